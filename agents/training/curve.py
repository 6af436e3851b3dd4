"""The learning curve as a picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import EngFormatter, PercentFormatter

from cfenv.baselines.experiments.runs.figures import figure_at
from cfenv.drawing.style import label

from .validation import Point


def draw_curves(path: Path, curves: Mapping[str, Sequence[Point]]) -> None:
    """The share feasible and the mean gap against steps, for each named run."""
    with figure_at(path, 8.0, 3.2) as figure:
        feasible, gap = figure.subplots(1, 2)
        for name, points in curves.items():
            steps, _, _, shares, gaps = np.array(points, dtype=np.float64).T
            feasible.plot(steps, shares, marker=".", clip_on=False, label=label(name, 40))
            gap.plot(steps, gaps, marker=".")
        feasible.set(title="Feasible, on validation", ylim=(0, 1))
        gap.set(title="Mean gap to the optimum, where feasible", xlim=feasible.get_xlim())
        gap.set_ylim(0, 1.05 * gap.get_ylim()[1])
        feasible.legend(loc="lower right", frameon=False)
        for axes in (feasible, gap):
            axes.set_xlabel("Steps")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
