"""The learning curve as a picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import EngFormatter, PercentFormatter

from cfenv.baselines.experiments.runs.figures import figure_at
from cfenv.drawing.style import label

from .validation import Point


def draw_curves(path: Path, curves: Mapping[str, Sequence[Point]]) -> None:
    """The mean gap against steps for each named run, and the share feasible if it is not all."""
    rows = {name: np.array(points, dtype=np.float64).T for name, points in curves.items()}
    always = all((shares == 1).all() for *_, shares, _ in rows.values())
    with figure_at(path, 6.0 if always else 8.0, 3.2) as figure:
        panels = figure.subplots(1, 1 if always else 2, sharex=True, squeeze=False)[0]
        feasible, gap = panels[0], panels[-1]
        for name, (steps, _, _, shares, gaps) in rows.items():
            gap.plot(steps, gaps, marker=".", label=label(name, 48))
            if not always:
                feasible.plot(steps, shares, marker=".", clip_on=False, label=label(name, 40))
        if always:
            # An untrained policy can be a hundred times as far off, which would flatten the rest.
            later = max(gaps[min(1, len(gaps) - 1) :].max() for *_, gaps in rows.values())
            top = min(gap.get_ylim()[1], 1.5 * later)
            gap.set(title="Mean gap to the optimum, on validation", ylim=(0, max(top, 0.01)))
        else:
            feasible.set(title="Feasible, on validation", ylim=(0, 1))
            gap.set_title("Mean gap to the optimum, where feasible")
            gap.set_ylim(0, 1.05 * gap.get_ylim()[1])
        feasible.legend(loc="best" if always else "lower right", frameon=False)
        for axes in panels:
            axes.set_xlabel("Steps")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
