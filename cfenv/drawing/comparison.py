"""The picture that lays many schedules, or a whole day's, over each other as curves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from cfenv.arrays import Floats
from cfenv.drawing.schedule import decorate, heading, set_time_axis, slot_edges, totals
from cfenv.drawing.style import FAINT, label, series_styles
from cfenv.timeline.problem import TimelineEvaluation
from cfenv.timeline.timeline import Timeline

MAX_SCHEDULES = 20
_MAX_STEPS = 90
_PERIODS_S = (60, 300, 900, 3600, 7200, 21600, 86400)
"""The round periods over which a long timeline is averaged."""


def draw_comparison(figure: Figure, reports: Mapping[str, TimelineEvaluation]) -> None:
    """Draw the load and each schedule's APs, power and outages, beside a legend with totals."""
    *_, last = reports.values()
    timeline = last.timeline
    step = _slots_per_step(timeline)
    bounds = np.append(np.arange(0, len(timeline), step), len(timeline))
    edges = slot_edges(timeline)[bounds]

    def mean_sum(values: NDArray[Any]) -> Floats:
        """Add up (T, n) over n, and average the sums over each step."""
        means: Floats = np.add.reduceat(values.sum(axis=1), bounds[:-1]) / np.diff(bounds)
        return means

    margins = {"left": 0.06, "right": 0.655, "bottom": 0.08, "top": 0.88, "hspace": 0.3}
    charts = figure.subplots(4, sharex=True, height_ratios=(1, 2, 2, 1), gridspec_kw=margins)
    load, *curves = charts
    load.stairs(mean_sum(timeline.se), edges, fill=True, color=FAINT, gid="demand")
    styles, handles = series_styles(list(reports)), []
    is_mixed = len({report.scenario for report in reports.values()}) > 1
    for n, (name, report) in enumerate(reports.items()):
        is_dashed = is_mixed and report.scenario == "fixed"
        style = {"color": styles[name][0], "ls": "--" if is_dashed else "-"}
        width = 2.4 - 1.3 * (n + 1) / len(reports)  # Later curves leave equal ones visible.
        drawn = {"aps": report.active, "power": report.power_w, "outages": report.unserved}
        for axes, (gid, values) in zip(curves, drawn.items(), strict=True):
            axes.stairs(mean_sum(values), edges, baseline=None, lw=width, gid=f"{gid}-{n}", **style)
        handles.append(Line2D([], [], lw=2.5, **style))

    titles = ("Demand (bit/s/Hz)", "APs on", "Power (W)", "Unserved UEs")
    for axes, title in zip(charts, titles, strict=True):
        decorate(axes, title, [])
        axes.set_ylim(0, 1.08 * axes.dataLim.y1 or 1)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4, 5, 10]))
        axes.grid(axis="y", color=FAINT, lw=0.5)
        axes.set_axisbelow(True)
    set_time_axis(charts[-1], timeline)
    if step > 1:
        minutes = step * timeline.slot_s / 60
        period = f"{minutes:.3g} min" if minutes < 60 else f"{minutes / 60:.3g} h"
        charts[-1].set_xlabel(f"{charts[-1].get_xlabel()}, with means over {period}")

    legend = figure.legend(
        handles,
        ["name"] * len(handles),
        loc="upper left",
        bbox_to_anchor=(0.665, 0.91),
        fontsize=min(9, 118 / len(handles)),
        labelspacing=1.4 if len(handles) <= 10 else 0.6,
    )
    # The names are set afterwards, because a legend drops labels that start with an underscore.
    for text, (name, report) in zip(legend.get_texts(), reports.items(), strict=True):
        text.set_text(f"{heading(label(name, 26), report, last)}\n{totals(report)}")


def _slots_per_step(timeline: Timeline) -> int:
    """Return how many slots to average, so that a curve has few enough steps to be read."""
    least = len(timeline) / _MAX_STEPS
    if least <= 1:
        return 1
    periods = (int(each / timeline.slot_s) for each in _PERIODS_S if each % timeline.slot_s == 0)
    return next((slots for slots in periods if slots >= least), math.ceil(least))
