"""The shipped agent for timelines away from the defaults, against rivals tuned for each setting.

python -m benchmarks.timeline_transfer [SETTING ...]
"""

import argparse
import collections

from cfenv import agents
from cfenv.baselines import solve
from cfenv.baselines.experiments.report.intervals import Mean
from cfenv.model.objectives import gap

from .timeline_tuning import SETTINGS

FIRST_SEED = 20_000
TUNED = {
    "fixed": (300, 200),
    "fast": (400, 300),
    "loaded": (400, 450),
    "dear": (800, 3600),
    "cheap": (50, 50),
    "medium": (300, 100),
}
"""The discounts of `hysteresis` and `coverage` that `benchmarks.timeline_tuning` found best."""
TOO_LARGE = {"medium"}
"""For an optimum, and so for `forecast`."""


def costs_j(name: str, seed: int, agent: agents.Agent) -> dict[str, float]:
    """Each policy's cost on one timeline, and the optimum where there is one."""
    problem, (flat_j, spread_j) = SETTINGS[name].problem(seed), TUNED[name]
    results = {
        "agent": agent.solve(problem),
        "myopic": solve(problem, "myopic"),
        "hysteresis": solve(problem, "hysteresis", discount_j=flat_j),
        "coverage": solve(problem, "coverage", discount_j=spread_j),
    }
    if name not in TOO_LARGE:
        results["forecast"] = solve(problem, "forecast", horizon=2)  # Its best in every setting
        results["optimum"] = solve(problem)
        if results["optimum"].status != "optimal":
            print(f"{name}, seed {seed}: the optimum is the best found, and is not proved")
    return {policy: result.total_j for policy, result in results.items()}


def percent(mean: Mean) -> str:
    return "{:.1%} ({:.1%} to {:.1%})".format(*mean.interval())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", default=TUNED, help=", ".join(TUNED))
    parser.add_argument("--timelines", type=int, default=30)
    parser.add_argument("--agent", default="timeline", help="a run's folder")
    given = parser.parse_args()
    agent = agents.load(given.agent)
    for name in given.settings:
        gaps, leads = collections.defaultdict(Mean), collections.defaultdict(Mean)
        for n in range(given.timelines):
            found = costs_j(name, FIRST_SEED + n, agent)
            optimum_j = found.pop("optimum", None)
            for policy, cost_j in found.items():
                gaps[policy].add(optimum_j and gap(cost_j, optimum_j), n)
                leads[policy].add(1 - found["agent"] / cost_j, n)
        for policy, mean in gaps.items():
            words = [f"gap {percent(mean)}"] if mean.count else []
            words += [f"the agent saves {percent(leads[policy])}"] * (policy != "agent")
            print(f"{name}, {policy}: {'; '.join(words)}", flush=True)


if __name__ == "__main__":
    main()
