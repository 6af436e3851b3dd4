"""The causal reference policies' cost at each discount and horizon, on timelines of no suite.

python -m benchmarks.timeline_tuning [SETTING ...]
"""

import argparse
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

import cfenv
from cfenv.baselines import solve
from cfenv.io.configs import ConfigLike
from cfenv.timeline.problem import WAKE_J

FIRST_SEED = 1000
DISCOUNTS_J = {
    "hysteresis": (50, 100, 200, 300, 350, 400, 450, 500, 600),
    "coverage": (50, 100, 200, 300, 450, 600, 800, 1000, 1200),
}
DEAR_DISCOUNTS_J = (800, 1600, 2400, 3600, 5400)
HORIZONS = (2, 3, 5, 8)


class Setting(NamedTuple):
    config: ConfigLike = None
    parameters: Mapping[str, Any] = {}

    def problem(self, seed: int) -> cfenv.TimelineProblem:
        return cfenv.TimelineProblem(cfenv.generate_timeline(self.config, seed), **self.parameters)


SETTINGS = {
    "default": Setting(),
    "fixed": Setting(None, {"scenario": "fixed"}),
    "fast": Setting({"min_speed_m_per_s": 10, "max_speed_m_per_s": 10}),
    "loaded": Setting({"load_profile": 2}),
    "dear": Setting(None, {"wake_j": 4 * WAKE_J}),
    "cheap": Setting(None, {"wake_j": WAKE_J / 4}),
    "medium": Setting("medium"),
}


def trials(setting: Setting, timelines: int, planned: int) -> Iterator[str]:
    """A line for each policy and option."""
    problems = [setting.problem(FIRST_SEED + n) for n in range(timelines)]
    myopic_j = np.array([solve(problem, "myopic").total_j for problem in problems])
    more = DEAR_DISCOUNTS_J if problems[0].wake_j > WAKE_J else ()
    tried = [
        (name, "discount_j", value, timelines)
        for name, values in DISCOUNTS_J.items()
        for value in sorted({*values, *more})
    ]
    tried += [("forecast", "horizon", value, planned) for value in HORIZONS if planned]
    for name, option, value, count in tried:
        results = [solve(each, name, None, 0, **{option: value}) for each in problems[:count]]
        saved = 1 - np.array([each.total_j for each in results]) / myopic_j[:count]
        error = saved.std(ddof=1) / len(saved) ** 0.5
        yield f"{name}, {option} {value}: saves {saved.mean():.2%} ± {error:.2%} of myopic's cost"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", default=["default"], help=", ".join(SETTINGS))
    parser.add_argument("--timelines", type=int, default=100)
    parser.add_argument("--planned", type=int, default=20, help="how many `forecast` plays")
    given = parser.parse_args()
    for name in given.settings:
        for line in trials(SETTINGS[name], given.timelines, given.planned):
            print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    main()
