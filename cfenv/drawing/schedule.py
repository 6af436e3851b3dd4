"""Schedules against time: APs, over power, demand and outages."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cfenv.drawing.bars import MOST_NAMES, operator_labels, tinted
from cfenv.drawing.style import BAD, FAINT, INK, MUTED, label, operator_colours
from cfenv.model.objectives import gap
from cfenv.text import counted, sized
from cfenv.timeline.report import TimelineEvaluation

HEIGHTS = (3.6, 1.3, 1.0, 0.8)
"""Of the four charts."""
_OFF, _WAKES = 0.92, -0.55
"""The tints of an operator's colour."""
_MOST_SCHEDULES, _MOST_OPERATORS = 3, 4


def tally(report: TimelineEvaluation) -> str:
    """The numbers of wakes, handovers and outages."""
    events = {"wake": report.wakes, "handover": report.handovers, "outage": report.unserved}
    return ", ".join(counted(int(each.sum()), noun) for noun, each in events.items())


def draw_schedules(
    figure: Figure, reports: Mapping[str, TimelineEvaluation], title: str | None
) -> None:
    """Named schedules side by side, on equal scales. Costs are compared with the last one's."""
    if not 1 <= len(reports) <= _MOST_SCHEDULES:
        raise ValueError(f"a picture holds 1 to {_MOST_SCHEDULES} schedules, not {len(reports)}")
    *_, last = reports.values()
    timeline = last.timeline
    if any(report.links.shape != last.links.shape for report in reports.values()):
        raise ValueError("schedules in one picture must have equal numbers of slots, UEs and APs")
    if title is None:
        title = f"{sized(*timeline.size)}, {last.scenario} scenario"
    figure.text(0.045, 0.945, label(title, 100), size=13, weight="bold")
    margins = {"left": 0.085, "right": 0.98, "bottom": 0.075, "top": 0.79}
    grid = figure.subplots(
        len(HEIGHTS),
        len(reports),
        sharex=True,
        sharey="row",
        squeeze=False,
        height_ratios=HEIGHTS,
        gridspec_kw=margins | {"hspace": 0.34, "wspace": 0.06},
    )
    for column, (name, report) in zip(grid.T, reports.items(), strict=True):
        heading = f"{label(name, 48 // len(reports))}{': ' if name else ''}{report.total_j:,.0f} J"
        if report is not last:
            heading += f", {gap(report.total_j, last.total_j):+.1%}"
        left = column[0].get_position().x0
        figure.text(left, 0.885, heading, size=11, weight="bold")
        figure.text(left, 0.852, tally(report), size=9, color=MUTED)
        draw_charts(list(column), report, len(timeline))
    for axes in grid[1:, 0]:
        axes.set_ylim(0, max(axes.get_ylim()[1], 1))


def draw_charts(charts: Sequence[Axes], report: TimelineEvaluation, slots: int) -> None:
    """One schedule on four axes, which have room for so many slots."""
    aps, power, demand, events = charts
    edges = np.arange(len(report.active) + 1)
    _draw_aps(aps, report)
    _draw_power(power, report)

    asked, unserved = report.timeline.se, report.unserved
    demand.stairs(asked.sum(axis=1), edges, fill=True, color=FAINT, gid="demand")
    demand.stairs((asked * unserved).sum(axis=1), edges, fill=True, color=BAD, gid="unserved")
    keys = [Patch(fc=FAINT, label="served"), Patch(fc=BAD, label="unserved")]
    _head(demand, "Demand (bit/s/Hz)", keys)

    events.stairs(unserved.sum(axis=1), edges, fill=True, color=BAD, gid="outages")
    events.stairs(report.handovers.sum(axis=1), edges, color=INK, lw=0.8, gid="handovers")
    line = Line2D([], [], color=INK, lw=0.8, label="handovers")
    _head(events, "Outages and handovers", [Patch(fc=BAD, label="outages"), line])

    for axes in charts[1:]:
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
    events.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    events.set(xlim=(0, slots), xlabel=f"slots of {report.timeline.slot_s:g} s")


def _draw_aps(axes: Axes, report: TimelineEvaluation) -> None:
    """A row for each AP, grouped by operator."""
    network = report.timeline.networks[0]
    order = np.argsort(network.ap_operator, kind="stable")
    colours = operator_colours(network.config.operators)[network.ap_operator]
    cells = np.where(report.active[..., None], colours, tinted(colours, _OFF))
    cells = np.where(report.wakes[..., None], tinted(colours, _WAKES), cells)
    extent = (0, len(cells), len(order) - 0.5, -0.5)
    image = cells[:, order].swapaxes(0, 1)
    axes.imshow(image, extent=extent, aspect="auto", interpolation="nearest", gid="schedule")
    rows = np.arange(len(order))
    if len(rows) <= 4 * MOST_NAMES:
        axes.hlines(rows[1:] - 0.5, 0, len(cells), colors="white", lw=min(1.2, 24 / len(rows)))
    named = rows[:: -(-len(rows) // MOST_NAMES)]
    axes.set_yticks(named, [label(network.ap_names[ap], 12) for ap in order[named]])
    tints = {"wakes": _WAKES, "on": 0.0, "off": _OFF}
    grey = np.full(3, 0.5)
    _head(axes, "APs", [Patch(fc=tuple(tinted(grey, t)), label=name) for name, t in tints.items()])


def _draw_power(axes: Axes, report: TimelineEvaluation) -> None:
    """Stacked by operator."""
    names = operator_labels(report.timeline.networks[0])
    colours, tops = operator_colours(len(names)), report.power_w.cumsum(axis=1)
    edges = np.arange(len(tops) + 1)
    for m in reversed(range(len(names))):
        axes.stairs(tops[:, m], edges, fill=True, color=tuple(colours[m]), gid=f"power-{m}")
    width = 30 // len(names)
    keys = [Patch(fc=tuple(colours[m]), label=label(name, width)) for m, name in enumerate(names)]
    _head(axes, "Power (W)", keys if len(keys) <= _MOST_OPERATORS else [])


def _head(axes: Axes, title: str, keys: Sequence[Patch | Line2D]) -> None:
    axes.set_title(title, pad=4, size=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=7.5, length=2)
    if keys:
        axes.legend(
            handles=keys,
            ncols=len(keys),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            fontsize=7.5,
            borderaxespad=0.1,
            borderpad=0.2,
            handlelength=1.1,
            handletextpad=0.4,
            columnspacing=0.9,
        )
