"""Pictures of schedules against time, and the frames of an episode on a timeline."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, MultipleLocator

from cfenv.arrays import Floats
from cfenv.drawing.map import draw_map, has_positions, site_points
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
from cfenv.text import counted
from cfenv.timeline.problem import TimelineEvaluation
from cfenv.timeline.timeline import Timeline

_HEIGHTS = (3.6, 1.3, 1.0, 0.8)
"""The relative heights of the charts of APs, power, demand and events."""
_OFF_TINT, _WAKE_TINT = 0.92, -0.55
"""The tints of an operator's colour for an AP that is off, and for one that wakes."""
_MAX_LEGEND_OPERATORS = 4
_TRAIL_SLOTS, _TRAIL_S = 8, 300.0
"""A trail reaches back by at most so many slots, and so many seconds."""


def spans_hours(timeline: Timeline) -> bool:
    """Return whether a timeline is long enough to be shown in hours, and not in minutes."""
    return len(timeline) * timeline.slot_s > 3 * 3600


def slot_edges(timeline: Timeline) -> Floats:
    """Return (T + 1,): where the slots begin and end on the time axis, in minutes or hours."""
    elapsed_s = timeline.slot_s * np.arange(len(timeline) + 1.0)
    if spans_hours(timeline):
        return timeline.config.start_hour + elapsed_s / 3600
    return elapsed_s / 60


def set_time_axis(axes: Axes, timeline: Timeline) -> None:
    """Give the x axis the limits, ticks and label that go with `slot_edges`."""
    start, *_, end = slot_edges(timeline)
    axes.set(xlim=(start, end), xlabel="Time (h)" if spans_hours(timeline) else "Time (min)")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 5, 6, 10]))
    if spans_hours(timeline) and end - start > 48:
        axes.xaxis.set_major_locator(MultipleLocator(24 * np.ceil((end - start) / (24 * 8))))
    elif spans_hours(timeline) and timeline.config.day_profile:
        axes.xaxis.set_major_locator(MultipleLocator(np.ceil((end - start) / 8)))
        axes.xaxis.set_major_formatter(lambda hour, _: f"{hour % 24 if end > 24 else hour:g}")
        axes.set_xlabel("Hour of the day")


def totals(report: TimelineEvaluation) -> str:
    """Give a schedule's energy, its share of demands served and its energy efficiency."""
    kwh = f"{report.energy_kwh:.3g}" if report.energy_kwh < 100 else f"{report.energy_kwh:,.0f}"
    served = np.floor(1e4 * report.served_share + 1e-9) / 100  # 100 % only if all were served.
    return f"{kwh} kWh, {served:g} % served, {report.mbit_per_j:.3g} Mbit/J"


def heading(name: str, report: TimelineEvaluation, last: TimelineEvaluation) -> str:
    """Name a schedule with its cost: in joules for a picture's last, and else relative to that."""
    excess = f"{100 * gap(report.total_j, last.total_j):+.1f} %"
    return f"{name or 'Schedule'} (cost {f'{last.total_j:,.0f} J' if report is last else excess})"


def _event_counts(report: TimelineEvaluation) -> str:
    """Give the numbers of wakes, handovers and outages in words."""
    events = {"wake": report.wakes, "handover": report.handovers, "outage": report.unserved}
    return ", ".join(counted(int(each.sum()), noun) for noun, each in events.items())


def draw_schedules(figure: Figure, reports: Mapping[str, TimelineEvaluation]) -> None:
    """Draw named schedules side by side on equal scales, and compare each cost with the last."""
    *_, last = reports.values()
    margins = {"left": 0.085, "right": 0.98, "bottom": 0.075, "top": 0.775}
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
        named = heading(label(name, 66 // len(reports)), report, last)
        left = column[0].get_position().x0
        figure.text(left, 0.895, named, size=11 if len(reports) < 3 else 9.5, weight="bold")
        figure.text(left, 0.863, totals(report), size=9)
        figure.text(left, 0.834, _event_counts(report), size=9, color=MUTED)
        _draw_charts(list(column), report, last.timeline)
    for axes in grid[1:, 0]:
        axes.set_ylim(0, max(axes.get_ylim()[1], 1))


def _draw_charts(charts: Sequence[Axes], report: TimelineEvaluation, timeline: Timeline) -> None:
    """Draw one schedule on four axes. It may cover only the first slots of the timeline."""
    aps, power, demand, events = charts
    edges = slot_edges(timeline)[: len(report.active) + 1]
    _draw_aps(aps, report, edges)
    _draw_power(power, report, edges)

    asked, unserved = report.timeline.se, report.unserved
    demand.stairs(asked.sum(axis=1), edges, fill=True, color=FAINT, gid="demand")
    demand.stairs((asked * unserved).sum(axis=1), edges, fill=True, color=BAD, gid="unserved")
    handles = [Patch(fc=FAINT, label="served"), Patch(fc=BAD, label="unserved")]
    decorate(demand, "Demand (bit/s/Hz)", handles)

    events.stairs(unserved.sum(axis=1), edges, fill=True, color=BAD, gid="outages")
    events.stairs(report.handovers.sum(axis=1), edges, color=INK, lw=0.8, gid="handovers")
    line = Line2D([], [], color=INK, lw=0.8, label="handovers")
    decorate(events, "Outages and handovers", [Patch(fc=BAD, label="outages"), line])

    for axes in charts[1:]:
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
    set_time_axis(events, timeline)


def _draw_aps(axes: Axes, report: TimelineEvaluation, edges: Floats) -> None:
    """Draw a row of cells for each AP, grouped by operator, that shows when it is on."""
    network = report.timeline.networks[0]
    order = np.argsort(network.ap_operator, kind="stable")
    colours = operator_colours(network.config.operators)[network.ap_operator]
    cells = np.where(report.active[..., None], colours, tinted(colours, _OFF_TINT))
    cells = np.where(report.wakes[..., None], tinted(colours, _WAKE_TINT), cells)
    extent = (edges[0], edges[-1], len(order) - 0.5, -0.5)
    image = cells[:, order].swapaxes(0, 1)
    axes.imshow(image, extent=extent, aspect="auto", interpolation="nearest", gid="schedule")
    rows = np.arange(len(order))
    if len(rows) <= 4 * MAX_TICK_LABELS:
        axes.hlines(rows[1:] - 0.5, *extent[:2], colors="white", lw=min(1.2, 24 / len(rows)))
    named = labelled_ticks(len(rows))
    axes.set_yticks(named, [label(network.ap_names[ap], 12) for ap in order[named]])
    tints = {"wakes": _WAKE_TINT, "on": 0.0, "off": _OFF_TINT}
    grey = np.full(3, 0.5)
    decorate(
        axes, "APs", [Patch(fc=tuple(tinted(grey, t)), label=name) for name, t in tints.items()]
    )


def _draw_power(axes: Axes, report: TimelineEvaluation, edges: Floats) -> None:
    """Draw the power in each slot, stacked by operator."""
    names = operator_labels(report.timeline.networks[0])
    colours, tops = operator_colours(len(names)), report.power_w.cumsum(axis=1)
    for m in reversed(range(len(names))):
        axes.stairs(tops[:, m], edges, fill=True, color=tuple(colours[m]), gid=f"power-{m}")
    width = 30 // len(names)
    handles = [
        Patch(fc=tuple(colours[m]), label=label(name, width)) for m, name in enumerate(names)
    ]
    decorate(axes, "Power (W)", handles if len(handles) <= _MAX_LEGEND_OPERATORS else [])


def decorate(axes: Axes, title: str, handles: Sequence[Patch | Line2D]) -> None:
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
        timeline: The whole timeline, which sets the scales of all frames. With a lead only the
            slots of `report` set those of the map and the demand, which would give away later ones.
        report: The evaluation of the slots played so far, or of a finished schedule.
        slot: For a finished schedule, the slot to show. By default the latest.
    """

    timeline: Timeline
    report: TimelineEvaluation
    slot: int | None = None


def draw_frame(figure: Figure, frame: Frame, title: str | None) -> None:
    """Fill an empty figure with the map of one slot, beside the schedule."""
    timeline, report, slot = frame
    t = len(report.active) - 1 if slot is None else slot
    if slot is None:
        draw_title(figure, f"Slot {t}, at {_clock(timeline, t)}" if title is None else title)
        summary = f"So far {totals(report)}"
    else:
        draw_title(figure, title or "", width=52)
        summary = f"At {_clock(timeline, t)}. In all {totals(report)}"
    figure.text(MARGIN, 0.905, summary, size=10, c=MUTED)

    problem = Problem(timeline.networks[t], timeline.se[t], report.scenario)
    plan = problem.evaluate(report.links[t], report.active[t])
    known = report.timeline if report.parameters.get("lead_slots") else timeline
    tracks = np.array([site_points(network)[1] for network in known.networks])
    map_axes = draw_map(figure, plan, tracks.reshape(-1, 2), report.wakes[t])
    if has_positions(problem.network):
        _draw_trails(map_axes, timeline, tracks, t)

    margins = {"left": 0.585, "right": 0.98, "bottom": 0.08, "top": 0.915, "hspace": 0.3}
    charts = figure.subplots(
        len(_HEIGHTS), sharex=True, height_ratios=_HEIGHTS, gridspec_kw=margins
    )
    _draw_charts(list(charts), report, timeline)
    for axes in () if slot is None else charts:
        axes.axvline(slot_edges(timeline)[t : t + 2].mean(), color=INK, lw=1.2, gid="now")
    # The power axis grows in steps of 500 W, so that it seldom changes from frame to frame.
    charts[1].set_ylim(0, 500 * (report.power_w.sum(axis=1).max() // 500 + 1))
    charts[2].set_ylim(0, max(known.se.sum(axis=1).max(), 1))
    charts[3].set_ylim(0, timeline.size[0])


def _clock(timeline: Timeline, t: int) -> str:
    """Say when slot t begins: as the time of day, or as the time since slot 0."""
    if not spans_hours(timeline):
        minutes, seconds = divmod(round(t * timeline.slot_s, 3), 60)
        return f"{minutes:.0f} min {seconds:g} s" if minutes else f"{seconds:g} s"
    days, minutes = divmod(round(60 * slot_edges(timeline)[t]), 24 * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f" on day {days + 1}" if days else "")


def _draw_trails(axes: Axes, timeline: Timeline, tracks: Floats, t: int) -> None:
    """Draw where each UE was before slot t, as fading dots, since only links are lines."""
    ages = np.arange(min(t, _TRAIL_SLOTS, int(_TRAIL_S / timeline.slot_s)) + 1)
    # Before a slot from which a UE is absent, its column may have been another UE's.
    age, ue = np.nonzero(np.logical_and.accumulate(timeline.present[t - ages])[1:])
    x, y = tracks[t - 1 - age, ue].T
    axes.scatter(x, y, s=11 * 0.8**age, color=INK, alpha=0.6, lw=0, zorder=2.5, gid="trails")
