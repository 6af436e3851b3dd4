"""Tune `margin` for a configuration under deep sleep, on timelines of no suite.

python -m benchmarks.sleep_tuning [--config NAME|FILE] [--scenario fixed] [--outage-j J] ...

It prints the values to give to `solve(problem, "margin", margin_se=..., reserve_se=...)`.
"""

import argparse
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.timeline.sleep_policies import MARGINS
from cfenv.io.configs import excluding_idle_ues

FIRST_SEED = 1000
STEP_SE = 0.3
MOST_MOVES = 10


def quadratic_terms(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])


def tuned(
    problems: Sequence[cfenv.TimelineProblem], say: Callable[[str], None] = print
) -> tuple[float, float]:
    """Return the `margin_se` and `reserve_se` of least mean cost on these problems.

    Outages make the costs noisy, so the cheapest point of a grid would be chosen by luck. This fits
    a quadratic to 3 × 3 points instead, and moves them until its minimum is not at their edge.
    """
    start = np.array(MARGINS[problems[0].timeline.config.idle_ues])
    lowest = np.ceil(-start / STEP_SE - 1e-9) + 1

    @functools.cache
    def mean_j(*steps: float) -> float:
        margin_se, reserve_se = np.maximum(start + STEP_SE * np.array(steps), 0).round(2).tolist()
        options = {"margin_se": margin_se, "reserve_se": reserve_se}
        reports = [solve(each, "margin", **options).evaluation for each in problems]
        cost_j, served = np.mean([(each.total_j, each.served_share) for each in reports], axis=0)
        say(f"margin_se {margin_se}, reserve_se {reserve_se}: {cost_j:,.0f} J, {served:.2%} served")
        return float(cost_j)

    coarse, fine = (
        np.array([*itertools.product(np.linspace(-1, 1, n), repeat=2)]) for n in (3, 13)
    )
    centre, tried = np.zeros(2), set()
    while tuple(centre) not in tried and len(tried) < MOST_MOVES:
        tried.add(tuple(centre))
        costs_j = [mean_j(*point) for point in centre + coarse]
        fit = np.linalg.lstsq(quadratic_terms(coarse), costs_j)[0]
        offset = fine[(quadratic_terms(fine) @ fit).argmin()]
        best, centre = centre + offset, np.maximum(centre + np.trunc(offset), lowest)
    margin_se, reserve_se = np.maximum(start + STEP_SE * best, 0).round(2).tolist()
    return margin_se, reserve_se


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--config", help="a preset or a TOML file")
    parser.add_argument("--idle-ues", choices=MARGINS)
    parser.add_argument("--timelines", type=int, default=100)
    parser.add_argument("--slots", type=int, help="by default the configuration's")
    for each in cfenv.TimelineProblem.PARAMETERS:
        parser.add_argument(f"--{each.name.replace('_', '-')}", type=each.type, help=each.help)
    given = {key: value for key, value in vars(parser.parse_args()).items() if value is not None}
    keys = {key: given.pop(key) for key in ("idle_ues", "slots") if key in given}
    config = excluding_idle_ues(cfenv.load_config(given.pop("config", None)).replace(**keys))
    seeds = range(FIRST_SEED, FIRST_SEED + given.pop("timelines"))
    timelines = (cfenv.generate_timeline(config, seed) for seed in seeds)
    problems = [cfenv.TimelineProblem(each, **{"sleep": "deep"} | given) for each in timelines]
    print("tuned: margin_se {}, reserve_se {}".format(*tuned(problems)))


if __name__ == "__main__":
    main()
