"""`cfenv demo`."""

import contextlib
import functools
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cfenv
from cfenv.baselines.kinds import kind_of
from cfenv.model.objectives import OBJECTIVES, gap
from cfenv.model.problem import SCENARIOS
from cfenv.text import sized
from cfenv.timeline.report import TERMS

from .. import options
from ..output import INTERRUPTED, note, number, print_json, print_table, say

if TYPE_CHECKING:
    from cfenv.baselines import Result
    from cfenv.baselines.policies import Policy

_SLOTS = 20
_OVER_TIME = ("all-on", "snapshot", "myopic", "hysteresis", "coverage")


def _in_words(action: int, problem: cfenv.Problem, info: dict[str, Any]) -> str:
    network = problem.network
    ues, aps, operators = network.size
    if action < aps:
        return f"switch {network.ap_names[action]} {'on' if info['active'][action] else 'off'}"
    ue, operator = divmod(action - aps, operators)
    if ue == ues:
        return "stop"
    return f"move {network.ue_names[ue]} to {network.operator_names[operator]}"


def _play(policy: "Policy", problem: cfenv.Problem, aloud: bool = False) -> cfenv.Evaluation:
    with kind_of(problem).environment("cfenv/CellFree-v0", problem) as env:
        obs, info = env.reset(options={"problem": problem})
        ended = False
        while not ended:
            action = policy(obs, info)
            obs, _, ended, _, info = env.step(action)
            if aloud:
                served = int(cfenv.observation_tables(obs).ues["meets_target"].sum())
                power_w = problem.criterion.value_w(problem.evaluate(info["links"], info["active"]))
                state = f"{power_w:6.1f} W, {served} of {(~problem.idle).sum()} UEs on target"
                say(f"  {_in_words(action, problem, info):<26}{state}")
    return problem.evaluate(info["links"], info["active"])


def _agent() -> Callable[[cfenv.Problem], "Result"] | None:
    try:
        from cfenv import agents
    except ImportError:
        return None
    return agents.load().solve


def _row(name: str, plan: cfenv.Evaluation | None, optimum: "Result") -> dict[str, Any]:
    feasible, to_best = plan is not None and plan.feasible, None
    if plan and feasible and (best := optimum.evaluation):
        value_w = best.problem.criterion.value_w
        to_best = gap(value_w(plan), value_w(best))
    return {
        "method": name,
        "feasible": feasible,
        "max_power_w": plan and plan.max_power_w,
        "total_power_w": plan and plan.total_power_w,
        "gap": to_best,
    }


def _print(rows: list[dict[str, Any]], objective: str) -> None:
    cells = [
        (
            row["scenario"],
            row["method"],
            "yes" if row["feasible"] else "no",
            number(row["max_power_w"], ".1f"),
            number(row["total_power_w"], ".1f"),
            number(row["gap"], ".1%"),
        )
        for row in rows
    ]
    powers = {"max": "Busiest operator W", "total": "Total W"}
    titles = [title + " (minimised)" * (name == objective) for name, title in powers.items()]
    print_table(["Scenario", "Method", "Feasible", *titles, "Gap"], cells, left=(0, 1, 2))
    say()
    say(f"The gap is in the {OBJECTIVES[objective].words}, which is what is minimised here.")
    if objective == "max":
        say("So another plan may have a lower total: --objective total minimises that instead.")


def _regrets(seed: int) -> list[dict[str, Any]]:
    """The causal policies and the optimum on a short timeline."""
    from cfenv.baselines.suites.reference import solve_in_full

    problem = cfenv.TimelineProblem(cfenv.generate_timeline({"slots": _SLOTS}, seed))
    results = {name: solve_in_full(problem, name, None) for name in _OVER_TIME}
    best = solve_in_full(problem, "auto", None)
    results[f"{'optimum' if best.status == 'optimal' else 'best found'} in hindsight"] = best
    return [
        {
            "method": name,
            **{key: getattr(result.evaluation, key) for key in (*TERMS, "total_j")},
            "gap": gap(result.total_j, best.total_j),
        }
        for name, result in results.items()
    ]


def _start_worker(parent: int) -> None:
    from cfenv.baselines.experiments.runs.workers import exit_with_parent

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent(parent)


@contextlib.contextmanager
def _regrets_meanwhile(seed: int) -> Iterator[Callable[[], list[dict[str, Any]]]]:
    """What gives `_regrets`. A second core starts now, since a first run compiles for long."""
    from joblib.externals import loky

    if loky.cpu_count() < 2:
        yield functools.partial(_regrets, seed)
        return
    worker = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        yield worker.submit(_regrets, seed).result
    finally:
        worker.shutdown(kill_workers=True)


def _print_regrets(rows: list[dict[str, Any]]) -> None:
    cells = [
        (row["method"], *(f"{row[key]:,.0f}" for key in (*TERMS, "total_j")), f"{row['gap']:.1%}")
        for row in rows
    ]
    terms = ["Energy J", "Wakes J", "Handovers J", "Outages J"]
    print_table(["Policy", *terms, "Total J (minimised)", "Regret"], cells)
    say()
    say("The policies see only the past and the present. The optimum knows the whole timeline.")


def command(
    context: typer.Context,
    seed: options.Seed = 1,
    se: Annotated[float, typer.Option("--se", metavar="SE", help="The target in bit/s/Hz.")] = 1.5,
    objective: options.Objective = None,
    plot: options.Plot = Path("demo.png"),
    json: options.Json = False,
) -> int:
    """Let policies play a paper-size network and a short timeline, against the proved optima."""
    from cfenv.baselines import solve
    from cfenv.baselines.policies import greedy_policy, random_policy
    from cfenv.drawing.figure import check_picture_path

    assert plot is not None
    check_picture_path(plot)
    network = cfenv.generate(seed=seed)
    problems = [cfenv.Problem(network, se, scenario, objective or "max") for scenario in SCENARIOS]
    regrets = context.with_resource(_regrets_meanwhile(seed))
    say(f"Network: drawn with seed {seed}: {sized(*network.size)}, SE {se:g} bit/s/Hz")
    agent = _agent()
    rows: list[dict[str, Any]] = []
    for problem in problems:
        if aloud := problem.scenario == "flexible" and not json:
            say("The greedy policy plays cfenv/CellFree-v0 in the flexible scenario:")
        plans: dict[str, cfenv.Evaluation | None] = {
            "random policy": _play(random_policy(seed), problem),
            "greedy policy": _play(greedy_policy, problem, aloud),
        }
        if agent is not None:
            plans["trained agent"] = agent(problem).evaluation
        optimum = solve(problem)
        if optimum.interrupted:
            return INTERRUPTED
        plans["optimum" if optimum.evaluation else "no plan exists"] = optimum.evaluation
        rows += ({"scenario": problem.scenario, **_row(*each, optimum)} for each in plans.items())
    kind_of(problem).draw_result(plot, problem, optimum)
    if not json:
        say()
        _print(rows, problem.objective)
        say()
    note(f"Saved the picture to {plot}")
    if agent is None:
        note('A trained agent joins the table once its extra is there: pip install ".[agents]"')
    if json:
        asked = {"seed": seed, "se": se, "objective": problem.objective}
        found = {"rows": rows, "picture": plot, "timeline": regrets()}
        print_json({"format_version": 1, **asked, **found})
    else:
        say(f"Timeline: {_SLOTS} slots in which UEs walk, come and go, and switching has a price")
        say()
        _print_regrets(regrets())
    return 0
