"""The reference policies' mean cost at each discount and horizon, on timelines of no suite.

python -m benchmarks.timeline_tuning
"""

import argparse

import numpy as np

import cfenv
from cfenv.baselines import solve

FIRST_SEED = 1000
DISCOUNTS = {
    "hysteresis": (200, 300, 350, 400, 450, 500, 600),
    "coverage": (300, 450, 600, 700, 800, 900, 1000, 1200),
}
HORIZONS = {"forecast": (2, 3, 5, 8), "lookahead": (2, 3, 5, 8)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--timelines", type=int, default=100)
    parser.add_argument("--planned", type=int, default=20, help="how many the planners play")
    given = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + given.timelines)
    problems = [cfenv.TimelineProblem(cfenv.generate_timeline(seed=seed)) for seed in seeds]
    myopic_j = np.array([solve(problem, "myopic").total_j for problem in problems])
    for option, values, count in (
        ("discount_j", DISCOUNTS, given.timelines),
        ("horizon", HORIZONS, given.planned),
    ):
        for name, value in [(key, each) for key in values for each in values[key]]:
            results = [solve(each, name, None, 0, **{option: value}) for each in problems[:count]]
            saved = 1 - np.array([each.total_j for each in results]) / myopic_j[:count]
            error = saved.std(ddof=1) / len(saved) ** 0.5
            print(
                f"{name}, {option} {value}: saves {saved.mean():.2%} ± {error:.2%} of myopic's "
                f"cost, in {np.mean([each.seconds for each in results]):.2f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
