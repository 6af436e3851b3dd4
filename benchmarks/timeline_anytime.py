"""Measure the solvers for timelines that are too large for a proof.

python -m benchmarks.timeline_anytime [PART ...] [--seeds N] [--share S]

The solver's clock is the CPU time of this process, so other load does not change the results. With
one seed the targets take 13 minutes, or the given share of that.
"""

import argparse
import time

import numpy as np

import cfenv
from cfenv.baselines import deadline, solve

FIRST_SEED = 9000
CHEAP_WAKES = {"wake_j": 84, "handover_j": 0}
TARGETS = {
    "medium-cheap": ("medium", CHEAP_WAKES, 30, 3),
    "large-cheap": ("large", CHEAP_WAKES, 300, 6),
    "small": ({"aps": 22, "ues": 10, "side_m": 1173}, {}, 120, 6),
    "medium": ("medium", {}, 300, 12),
}
"""The configuration, penalties and seconds, and the target for the cost over the bound in %."""


def warm_up() -> None:
    config = cfenv.load_config("medium").replace(slots=2, realisations=20)
    timeline = cfenv.generate_timeline(config, seed=0)
    solve(cfenv.TimelineProblem(timeline), rounds=5)
    solve(cfenv.Problem(timeline.networks[0], 1.0, objective="total"))
    solve(cfenv.TimelineProblem(cfenv.generate_timeline({"slots": 2}, seed=0)), time_limit=60)


def target(name: str, seed: int, share: float) -> None:
    config, penalties, limit_s, target_percent = TARGETS[name]
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=seed), **penalties)
    result = solve(problem, time_limit=share * limit_s)
    percent = 100 * (result.total_j / result.bound_j - 1)
    print(
        f"{name}, seed {seed}, {share * limit_s:g} s: {result.total_j:,.0f} J is {percent:.2f} % "
        f"above the bound of {result.bound_j:,.0f} J. The target is {target_percent} %",
        flush=True,
    )


def slot_solver(seed: int) -> None:
    """Compare the slot solver with the proved optimum of every third slot, switching ignored."""
    for name in ("medium", "large"):
        problem = cfenv.TimelineProblem(cfenv.generate_timeline(name, seed=seed))
        started = time.process_time()
        played = solve(problem, "snapshot").evaluation
        slot_s = (time.process_time() - started) / len(problem.timeline)
        found_j, gaps = played.terms_j[:, [0, 3]].sum(axis=1), []
        started = time.process_time()
        for t in range(0, len(found_j), 3):
            best = solve(problem.costs(t).snapshot)
            if best.status == "optimal":
                gaps.append(found_j[t] / (problem.timeline.slot_s * best.total_power_w) - 1)
        print(
            f"{name}, seed {seed}: {100 * np.mean(gaps):.2f} % above {len(gaps)} optima, in "
            f"{1e3 * slot_s:.0f} ms a slot. A proof takes "
            f"{1e3 * (time.process_time() - started) / len(gaps):.0f} ms",
            flush=True,
        )


def short_limits(seed: int) -> None:
    for name, limits_s in (("medium", (0.2, 1, 5)), ("city", (0.2, 1, 5))):
        timeline = cfenv.generate_timeline(name, seed=seed)
        all_on_j = solve(cfenv.TimelineProblem(timeline), "all-on").total_j
        for limit_s in limits_s:
            started = time.process_time()
            result = solve(cfenv.TimelineProblem(timeline), time_limit=limit_s)
            print(
                f"{name}, seed {seed}, {limit_s} s: took {time.process_time() - started:.2f} s, "
                f"and costs {100 * result.total_j / all_on_j:.0f} % of all-on",
                flush=True,
            )


def main() -> None:
    others = {"slots": slot_solver, "limits": short_limits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join([*TARGETS, *others])}.")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--share", type=float, default=1.0, help="Of each target's time.")
    given = parser.parse_args()
    if unknown := set(given.parts) - {*TARGETS, *others}:
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    warm_up()
    deadline.clock = time.process_time
    for seed in range(FIRST_SEED, FIRST_SEED + given.seeds):
        for part in given.parts or [*TARGETS, *others]:
            if part in TARGETS:
                target(part, seed, given.share)
            else:
                others[part](seed)


if __name__ == "__main__":
    main()
