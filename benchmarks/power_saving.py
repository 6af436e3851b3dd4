"""How much does power control save, beside what sharing UEs saves?

python -m benchmarks.power_saving --drops 500 --figure power_saving.png
"""

import argparse
from pathlib import Path

import numpy as np

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.experiments.report.figures import Axis, Curve, Panel, as_array, save_figure
from cfenv.baselines.experiments.report.intervals import Interval, Mean, share

TARGETS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
OPTIONS = {
    "Neither": ("fixed", "fixed"),
    "Power control": ("fixed", "controlled"),
    "Sharing UEs": ("flexible", "fixed"),
    "Both": ("flexible", "controlled"),
}
"""The scenario and the power setting of each curve."""
FIRST_SEED = 20_000


def optima_w(network: cfenv.Network) -> list[list[float]]:
    """The busiest operator's least power, by target and option; NaN where none is feasible."""
    problems = [
        [cfenv.Problem(network, se, scenario, power=power) for scenario, power in OPTIONS.values()]
        for se in TARGETS
    ]
    results = [[solve(problem) for problem in row] for row in problems]
    assert all(result.status in ("optimal", "infeasible") for row in results for result in row)
    return [[result.max_power_w or np.nan for result in row] for row in results]


def mean_percent(shares: np.ndarray) -> Interval:
    mean = Mean()
    for drop, value in enumerate(shares.tolist()):
        mean.add(100 * value, drop)
    return mean.interval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--figure", type=Path, default=Path("power_saving.png"))
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.drops)
    power_w = np.array([optima_w(cfenv.generate(seed=seed)) for seed in seeds])
    feasible = ~np.isnan(power_w)
    savings, shares = [], []
    for option, name in enumerate(OPTIONS):
        saved = 1 - power_w[:, :, option] / power_w[:, :, 0]
        means = as_array([mean_percent(column[~np.isnan(column)]) for column in saved.T])
        served = 100 * as_array([share(int(n), len(seeds)) for n in feasible[:, :, option].sum(0)])
        savings.append(Curve(name, TARGETS, means, shown=option > 0))
        shares.append(Curve(name, TARGETS, served))
        print(name, "saves, %:", ", ".join("{:.1f} ({:.1f} to {:.1f})".format(*m) for m in means.T))
        print(name, "is feasible, %:", ", ".join(f"{each:.1f}" for each in served[0]))
    target = Axis("Target SE (bit/s/Hz)")
    panels = [
        Panel(
            "Saving at the busiest operator", target, Axis("Saving (%)", limits=(0, None)), savings
        ),
        Panel("Drops with a feasible plan", target, Axis("Share (%)", limits=(0, 102)), shares),
    ]
    caption = (
        f"Proved optima on {len(seeds)} drops of 16 APs and 8 UEs, with 95 % intervals. A saving "
        "is the mean over the drops that are feasible with neither power control nor sharing."
    )
    save_figure(arguments.figure, panels, caption)


if __name__ == "__main__":
    main()
