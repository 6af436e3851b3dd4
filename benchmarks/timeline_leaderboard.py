"""Every policy for timelines on the frozen suite, with `lookahead` at several horizons.

python -m benchmarks.timeline_leaderboard [RUN ...] [--out DIR]
"""

import argparse
import functools

from cfenv.baselines import bench, solve

CAUSAL = ("agent", "coverage", "hysteresis", "myopic", "forecast", "snapshot", "all-on")
HORIZONS = (2, 3, 5, 8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", nargs="*", help="folders of `cfenv train`, or any other methods")
    parser.add_argument("--out")
    given = parser.parse_args()
    methods: dict[str, object] = {name: name for name in (*CAUSAL, *given.runs)}
    for horizon in HORIZONS:
        ahead = functools.partial(solve, solver="lookahead", horizon=horizon)
        methods[f"lookahead {horizon}"] = ahead
    print(bench(methods, "timeline-v1", scenario="flexible", against="myopic", out=given.out))


if __name__ == "__main__":
    main()
