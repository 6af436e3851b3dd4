"""Compare exact solvers with the enumeration of every link table, on fresh problems.

python -m benchmarks.exactness --count 200000 --seed 1

With controlled powers there is too much to enumerate, so the peer is the cone program on SCIP:

python -m benchmarks.exactness --power controlled --count 2000 --solvers scip gurobi
"""

import argparse
import dataclasses
import itertools
import sys
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import cfenv
from cfenv.baselines import Result, solve
from cfenv.baselines.snapshot.power_control.solvers import REFUTED
from cfenv.model import equations
from tests.cone_enumeration import random_controlled_problem
from tests.enumeration import Optimum, Plans, count_plans
from tests.strategies import COSTS, random_network, random_targets

MAX_PLANS = 120_000
CONTROLLED_SIZES = [(3, 2), (3, 3), (4, 2), (2, 4), (2, 3), (4, 3)]
"""APs and UEs of the problems with controlled powers."""
PROVED = ("optimal", "infeasible")
DRAWS = 12
"""The number of sets of targets and clouds on each network. Each is solved for both objectives."""


class Case(NamedTuple):
    """A problem, its answer by enumeration, and what makes it hard."""

    network: int
    problem: cfenv.Problem
    optimum: Optimum | None
    traits: dict[str, bool]


def _network(rng: np.random.Generator) -> cfenv.Network:
    """Draw a network of 1 to 12 APs and 1 to 8 UEs, mostly near the limit of enumeration."""
    operators, least = int(rng.choice([1, 2, 2, 2, 3, 3])), 2000 * (rng.random() < 0.93)
    while True:
        aps, ues = int(rng.integers(1, 13)), int(rng.integers(1, 9))
        if least <= (operators * (2 ** (aps / operators) - 1) + 1) ** ues <= MAX_PLANS:
            costs = str(rng.choice(["paper", "paper", *COSTS]))
            network: cfenv.Network = random_network(rng, aps, ues, operators, costs)
            if count_plans(network) <= MAX_PLANS:
                return network


def _near_the_limit(
    problem: cfenv.Problem, plans: Plans, rng: np.random.Generator
) -> cfenv.Problem:
    """Scale a problem's SINR targets to about the most that any plan reaches."""
    scale = plans.highest_common_sinr(problem, problem.min_sinr) * (1.01 - 0.4 * rng.random() ** 2)
    se = equations.spectral_efficiency(problem.network.config, scale * problem.min_sinr)
    return cfenv.Problem(problem.network, se.clip(1e-4) * ~problem.idle, problem.scenario)


def _with_config(problem: cfenv.Problem, **changes: Any) -> cfenv.Problem:
    network = dataclasses.replace(problem.network, config=problem.network.config.replace(**changes))
    return cfenv.Problem(network, problem.se, problem.scenario)


def _tightened(problem: cfenv.Problem, optimum: Optimum, rng: np.random.Generator) -> cfenv.Problem:
    """Shrink a cloud until it is just too small for the optimum, in GOPS or line cards."""
    plan = problem.evaluate(optimum.links)
    busiest = np.arange(len(plan.gops)) == plan.gops.argmax()
    if plan.line_cards.max() > 1 and rng.random() < 0.5:
        return _with_config(problem, line_cards=(plan.line_cards + 1 - 2 * busiest).tolist())
    dus = int(rng.integers(1, 4))
    gops = plan.gops.max() / dus * rng.choice([0.9, 1 - 1e-6])
    return _with_config(problem, du_capacity_gops=gops, dus=(dus * (2 - busiest)).tolist())


def _cases(seed: int, number: int) -> Iterator[Case]:
    rng = np.random.default_rng([seed, number])
    drawn = _network(rng)
    plans, (ues, _, operators) = Plans(drawn), drawn.size
    for _ in range(DRAWS):
        scenario = str(rng.choice(["fixed", "flexible", "flexible"]))
        se = random_targets(drawn, rng, scenario) * (rng.random(ues) >= rng.choice([0, 0, 0.3]))
        problem = cfenv.Problem(drawn, se, scenario)
        if se.any() and rng.random() < 0.5:
            problem = _near_the_limit(problem, plans, rng)
            se = problem.se
        optimum = roomy = plans.optimum(problem)
        if optimum is not None and se.any() and rng.random() < 0.2:
            problem = _tightened(problem, optimum, rng)
            optimum = plans.optimum(problem)
            roomy = plans.optimum(_with_config(problem, dus=10**6, line_cards=None))
        total = cfenv.Problem(problem.network, se, scenario, "total")
        least_total = plans.optimum(total)
        traits = {
            "flexible": scenario == "flexible",
            "with two or three operators": operators > 1,
            "with an idle UE": not se.all(),
            "infeasible": optimum is None,
            "with a UE that needs several links": optimum is not None
            and optimum.links.sum(axis=1).max() > 1,
            "with a cloud tightened so that it changes the answer": _differ(optimum, roomy),
            "with another optimum for each objective": _differ(optimum, least_total),
        }
        yield Case(number, problem, optimum, traits)
        yield Case(number, total, least_total, traits)


def _differ(one: Optimum | None, other: Optimum | None) -> bool:
    if one is None or other is None:
        return one is not other
    gaps_w = one.max_power_w - other.max_power_w, one.total_power_w - other.total_power_w
    return bool(max(map(abs, gaps_w)) > 2e-5)


def _agrees(result: Result, case: Case) -> bool:
    """Return whether a result matches enumeration in its status, both powers and its bound."""
    if case.optimum is None or result.evaluation is None:
        return case.optimum is None and result.status == "infeasible"
    found = Optimum(result.links, result.max_power_w, result.total_power_w)
    value_w = getattr(case.optimum, f"{case.problem.objective}_power_w")
    proved = result.status == "optimal" and abs((result.bound_w or 0.0) - value_w) <= 2e-5
    return proved and not _differ(found, case.optimum)


def _controlled_traits(problem: cfenv.Problem, best: Result) -> dict[str, bool]:
    network, plan = problem.network, best.evaluation
    config = network.config.replace(dus=10**6, line_cards=None)
    roomy = solve(problem.replace(network=dataclasses.replace(network, config=config)))
    highest_mw = 0.0 if plan is None else plan.power_mw.sum(axis=0).max()
    return {
        "flexible": problem.scenario == "flexible",
        "with an idle UE": bool(problem.idle.any()),
        "infeasible": plan is None,
        "with an AP at its power limit": highest_mw > 0.9999 * config.ap_power_mw,
        "with contaminated pilots": config.tau_p < config.ues,
        "with a dense C": network.statistics.factor.shape[2] > 2,
        "with a cloud that changes the answer": not _same_value(problem, best, roomy),
    }


def _same_value(problem: cfenv.Problem, one: Result, other: Result) -> bool:
    if one.evaluation is None or other.evaluation is None:
        return one.evaluation is other.evaluation
    value_w = problem.criterion.value_w
    return abs(value_w(one.evaluation) - value_w(other.evaluation)) <= 1e-3


def _compare_controlled(seeds: range, peers: list[str]) -> int:
    """Compare the default solver with each peer, to 1 mW. Return the exit status."""
    traits: Counter[str] = Counter()
    outcomes = {peer: Counter[str]() for peer in peers}
    for seed in seeds:
        problem = random_controlled_problem(seed, *CONTROLLED_SIZES[seed % len(CONTROLLED_SIZES)])
        own = solve(problem)
        traits.update(
            {name: int(holds) for name, holds in _controlled_traits(problem, own).items()}
        )
        traits["left unproved by the default solver"] += own.status not in PROVED
        for peer, counts in outcomes.items():
            try:
                result = solve(problem, peer, time_limit=4)
            except OSError:
                counts["too large for the licence"] += 1
                continue
            if own.interrupted or result.interrupted:
                return 130
            outcome = "agree" if _same_value(problem, own, result) else "disagree"
            outcome = outcome if result.status in PROVED else "left unproved"
            if any(note.startswith(REFUTED) for note in result.notes):
                outcome = "refuted by the default solver's plan"
            counts[outcome] += 1
            if outcome != "agree":
                print(
                    f"seed {seed}, {outcome}: {own.evaluation}; {peer} {result.evaluation}",
                    flush=True,
                )
    for name, count in traits.items():
        print(f"{count / len(seeds):7.1%} {name}")
    for peer, counts in outcomes.items():
        print(f"{peer}:", ", ".join(f"{count:,} {name}" for name, count in counts.items()))
    return int(any(counts["disagree"] for counts in outcomes.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=5000, help="problems")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first-network", type=int, default=0, help="to repeat a disagreement")
    parser.add_argument("--solvers", nargs="+", help="by default search and auto, or scip")
    parser.add_argument("--power", choices=["fixed", "controlled"], default="fixed")
    arguments = parser.parse_args()
    if arguments.count < 1 or min(arguments.seed, arguments.first_network) < 0:
        parser.error("--count must be at least 1, and --seed and --first-network at least 0")
    if arguments.power == "controlled":
        first = 10**6 * (arguments.seed + 1) + arguments.first_network
        return _compare_controlled(
            range(first, first + arguments.count), arguments.solvers or ["scip"]
        )
    arguments.solvers = arguments.solvers or ["search", "auto"]
    numbers = itertools.count(arguments.first_network)
    cases = itertools.chain.from_iterable(_cases(arguments.seed, number) for number in numbers)
    traits: Counter[str] = Counter()
    wrong: Counter[str] = Counter()
    started = time.process_time()
    for done, case in enumerate(itertools.islice(cases, arguments.count), start=1):
        traits.update({name: int(holds) for name, holds in case.traits.items()})
        for solver in arguments.solvers:
            result = solve(case.problem, solver)
            if result.interrupted:
                return 130
            if not _agrees(result, case):
                wrong[solver] += 1
                print(f"network {case.network}, {case.problem}: {solver} is {result.status},")
                print(f"  {result.evaluation}, bound {result.bound_w}; not {case.optimum}")
        if done % 10_000 == 0:
            print(f"{done:,} done, {wrong.total()} wrong", file=sys.stderr)

    each_ms = 1000 * (time.process_time() - started) / done
    networks = case.network - arguments.first_network + 1
    print(f"{done:,} problems on {networks:,} networks, in {each_ms:.2f} ms of CPU each")
    for name, count in traits.items():
        print(f"{count / done:7.1%} {name}")
    for solver in arguments.solvers:
        print(
            f"{solver}: {done - wrong[solver]:,} agree with enumeration, {wrong[solver]:,} do not"
        )
    return int(wrong.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
