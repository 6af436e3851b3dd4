"""The learning curve as a picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from cfenv.arrays import Floats
from cfenv.baselines.experiments.runs.figures import figure_at
from cfenv.drawing.style import label

from .validation import Point


def draw_curves(path: Path, curves: Mapping[str, Sequence[Point]]) -> None:
    """The mean gap against steps for each named run, and the share feasible if it is not all."""
    rows = {name: np.array(points, dtype=np.float64).T for name, points in curves.items()}
    always_feasible = all((shares == 1).all() for *_, shares, _ in rows.values())
    width, draw = (6.0, _gap_alone) if always_feasible else (8.0, _share_and_gap)
    with figure_at(path, width, 3.2) as figure:
        draw(figure, rows)
        for axes in figure.axes:
            axes.set_xlabel("Steps")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.yaxis.set_major_formatter(PercentFormatter(1))


def _gap_alone(figure: Figure, rows: Mapping[str, Floats]) -> None:
    gap = figure.subplots()
    for name, (steps, *_, gaps) in rows.items():
        gap.plot(steps, gaps, marker=".", label=label(name, 48))
    # An untrained policy can be a hundred times as far off, which would flatten the rest.
    later = max(gaps[min(1, len(gaps) - 1) :].max() for *_, gaps in rows.values())
    top = min(gap.get_ylim()[1], 1.5 * later)
    gap.set(title="Mean gap to the optimum, on validation", ylim=(0, max(top, 0.01)))
    gap.legend(loc="best", frameon=False)


def _share_and_gap(figure: Figure, rows: Mapping[str, Floats]) -> None:
    feasible, gap = figure.subplots(1, 2, sharex=True)
    for name, (steps, *_, shares, gaps) in rows.items():
        feasible.plot(steps, shares, marker=".", clip_on=False, label=label(name, 40))
        gap.plot(steps, gaps, marker=".")
    feasible.set(title="Feasible, on validation", ylim=(0, 1))
    feasible.legend(loc="lower right", frameon=False)
    gap.set_title("Mean gap to the optimum, where feasible")
    gap.set_ylim(0, 1.05 * gap.get_ylim()[1])
