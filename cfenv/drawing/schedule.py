"""Pictures of schedules against time, and the frames of an episode on a timeline."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cfenv.drawing.map import draw_map, has_positions, site_points, wraps_around
from cfenv.drawing.style import (
    BAD,
    FAINT,
    INK,
    MARGIN,
    MAX_TICK_LABELS,
    MUTED,
    draw_legend,
    draw_title,
    label,
    labelled_ticks,
    operator_colours,
    operator_labels,
    tinted,
)
from cfenv.model.objectives import gap
from cfenv.model.problem import Problem
from cfenv.text import counted, sized
from cfenv.timeline.problem import TimelineEvaluation
from cfenv.timeline.timeline import Timeline

_HEIGHTS = (3.6, 1.3, 1.0, 0.8)
"""The relative heights of the charts of APs, power, demand and events."""
_OFF_TINT, _WAKE_TINT = 0.92, -0.55
"""The tints of an operator's colour for an AP that is off, and for one that wakes."""
_MAX_SCHEDULES, _MAX_LEGEND_OPERATORS = 3, 4

_TRAIL_SLOTS = 8


def _event_counts(report: TimelineEvaluation) -> str:
    """Give the numbers of wakes, handovers and outages in words."""
    events = {"wake": report.wakes, "handover": report.handovers, "outage": report.unserved}
    return ", ".join(counted(int(each.sum()), noun) for noun, each in events.items())


def draw_schedules(
    figure: Figure, reports: Mapping[str, TimelineEvaluation], title: str | None
) -> None:
    """Draw named schedules side by side on equal scales, and compare each cost with the last."""
    if not 1 <= len(reports) <= _MAX_SCHEDULES:
        raise ValueError(f"a picture holds 1 to {_MAX_SCHEDULES} schedules, not {len(reports)}")
    *_, last = reports.values()
    timeline = last.timeline
    if any(report.links.shape != last.links.shape for report in reports.values()):
        raise ValueError("schedules in one picture must have equal numbers of slots, UEs and APs")
    if title is None:
        title = f"{sized(*timeline.size)}, {last.scenario} scenario"
    draw_title(figure, title, width=100)
    margins = {"left": 0.085, "right": 0.98, "bottom": 0.075, "top": 0.79}
    grid = figure.subplots(
        len(_HEIGHTS),
        len(reports),
        sharex=True,
        sharey="row",
        squeeze=False,
        height_ratios=_HEIGHTS,
        gridspec_kw=margins | {"hspace": 0.34, "wspace": 0.06},
    )
    for column, (name, report) in zip(grid.T, reports.items(), strict=True):
        heading = f"{label(name, 48 // len(reports))}{': ' if name else ''}{report.total_j:,.0f} J"
        if report is not last:
            heading += f", {gap(report.total_j, last.total_j):+.1%}"
        left = column[0].get_position().x0
        figure.text(left, 0.885, heading, size=11, weight="bold")
        figure.text(left, 0.852, _event_counts(report), size=9, color=MUTED)
        _draw_charts(list(column), report, len(timeline))
    for axes in grid[1:, 0]:
        axes.set_ylim(0, max(axes.get_ylim()[1], 1))


def _draw_charts(charts: Sequence[Axes], report: TimelineEvaluation, slots: int) -> None:
    """Draw one schedule on four axes, whose time axis is `slots` long."""
    aps, power, demand, events = charts
    edges = np.arange(len(report.active) + 1)
    _draw_aps(aps, report)
    _draw_power(power, report)

    asked, unserved = report.timeline.se, report.unserved
    demand.stairs(asked.sum(axis=1), edges, fill=True, color=FAINT, gid="demand")
    demand.stairs((asked * unserved).sum(axis=1), edges, fill=True, color=BAD, gid="unserved")
    handles = [Patch(fc=FAINT, label="served"), Patch(fc=BAD, label="unserved")]
    _decorate(demand, "Demand (bit/s/Hz)", handles)

    events.stairs(unserved.sum(axis=1), edges, fill=True, color=BAD, gid="outages")
    events.stairs(report.handovers.sum(axis=1), edges, color=INK, lw=0.8, gid="handovers")
    line = Line2D([], [], color=INK, lw=0.8, label="handovers")
    _decorate(events, "Outages and handovers", [Patch(fc=BAD, label="outages"), line])

    for axes in charts[1:]:
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
    events.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    events.set(xlim=(0, slots), xlabel=f"slots of {report.timeline.slot_s:g} s")


def _draw_aps(axes: Axes, report: TimelineEvaluation) -> None:
    """Draw a row of cells for each AP, grouped by operator, that shows when it is on."""
    network = report.timeline.networks[0]
    order = np.argsort(network.ap_operator, kind="stable")
    colours = operator_colours(network.config.operators)[network.ap_operator]
    cells = np.where(report.active[..., None], colours, tinted(colours, _OFF_TINT))
    cells = np.where(report.wakes[..., None], tinted(colours, _WAKE_TINT), cells)
    extent = (0, len(cells), len(order) - 0.5, -0.5)
    image = cells[:, order].swapaxes(0, 1)
    axes.imshow(image, extent=extent, aspect="auto", interpolation="nearest", gid="schedule")
    rows = np.arange(len(order))
    if len(rows) <= 4 * MAX_TICK_LABELS:
        axes.hlines(rows[1:] - 0.5, 0, len(cells), colors="white", lw=min(1.2, 24 / len(rows)))
    named = labelled_ticks(len(rows))
    axes.set_yticks(named, [label(network.ap_names[ap], 12) for ap in order[named]])
    tints = {"wakes": _WAKE_TINT, "on": 0.0, "off": _OFF_TINT}
    grey = np.full(3, 0.5)
    _decorate(
        axes, "APs", [Patch(fc=tuple(tinted(grey, t)), label=name) for name, t in tints.items()]
    )


def _draw_power(axes: Axes, report: TimelineEvaluation) -> None:
    """Draw the power in each slot, stacked by operator."""
    names = operator_labels(report.timeline.networks[0])
    colours, tops = operator_colours(len(names)), report.power_w.cumsum(axis=1)
    edges = np.arange(len(tops) + 1)
    for m in reversed(range(len(names))):
        axes.stairs(tops[:, m], edges, fill=True, color=tuple(colours[m]), gid=f"power-{m}")
    width = 30 // len(names)
    handles = [
        Patch(fc=tuple(colours[m]), label=label(name, width)) for m, name in enumerate(names)
    ]
    _decorate(axes, "Power (W)", handles if len(handles) <= _MAX_LEGEND_OPERATORS else [])


def _decorate(axes: Axes, title: str, handles: Sequence[Patch | Line2D]) -> None:
    """Give a chart its title, and a legend if there are handles."""
    axes.set_title(title, pad=4, size=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=7.5, length=2)
    if handles:
        spacing = {"borderaxespad": 0.1, "columnspacing": 0.9}
        draw_legend(
            axes, handles, loc="lower right", bbox_to_anchor=(1, 1), fontsize=7.5, **spacing
        )


class Frame(NamedTuple):
    """One moment of an episode.

    Attributes:
        timeline: The whole timeline, which sets the scales of all frames.
        report: The evaluation of the slots played so far.
    """

    timeline: Timeline
    report: TimelineEvaluation


def draw_frame(figure: Figure, frame: Frame, title: str | None) -> None:
    """Fill an empty figure with the map of the latest slot, beside the schedule so far."""
    timeline, report = frame
    t = len(report.active) - 1
    title = f"Slot {t}, at {t * timeline.slot_s:,g} s" if title is None else title
    draw_title(figure, title)
    summary = f"So far {report.total_j:,.0f} J: {_event_counts(report)}"
    figure.text(MARGIN, 0.905, summary, size=10, c=MUTED)

    problem = Problem(timeline.networks[t], timeline.se[t], report.scenario)
    plan = problem.evaluate(report.links[t], report.active[t])
    tracks = np.array([site_points(network)[1] for network in timeline.networks])
    map_axes = draw_map(figure, plan, tracks.reshape(-1, 2), report.wakes[t])
    if has_positions(problem.network):
        recent = slice(max(t - _TRAIL_SLOTS, 0), t + 1)
        trail, present = tracks[recent], timeline.present[recent]
        steps = np.stack([trail[:-1], trail[1:]], axis=2)[present[:-1] & present[1:]]
        if wraps_around(problem.network):  # A step over the edge would cross the whole map.
            steps = steps[np.ptp(steps, axis=1).max(axis=1) < timeline.config.side_m / 2]
        lines = LineCollection(list(steps), colors=MUTED, lw=1, alpha=0.45, gid="trails")
        map_axes.add_collection(lines, autolim=False)

    margins = {"left": 0.585, "right": 0.98, "bottom": 0.08, "top": 0.915, "hspace": 0.3}
    charts = figure.subplots(
        len(_HEIGHTS), sharex=True, height_ratios=_HEIGHTS, gridspec_kw=margins
    )
    _draw_charts(list(charts), report, len(timeline))
    # The power axis grows in steps of 500 W, so that it seldom changes from frame to frame.
    charts[1].set_ylim(0, 500 * (report.power_w.sum(axis=1).max() // 500 + 1))
    charts[2].set_ylim(0, max(timeline.se.sum(axis=1).max(), 1))
    charts[3].set_ylim(0, timeline.size[0])
