"""One frame of an episode over time: the present slot's map, beside the schedule so far."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cfenv.drawing import geometry
from cfenv.drawing.schedule import HEIGHTS, draw_charts, tally
from cfenv.drawing.sites import draw_sites
from cfenv.drawing.style import MUTED, label
from cfenv.model.problem import Problem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.timeline import Timeline

_TRAIL_SLOTS = 8


class Frame(NamedTuple):
    """A whole timeline, which sets the scales, and the report on its slots so far."""

    timeline: Timeline
    report: TimelineEvaluation


def draw_frame(figure: Figure, map_axes: Axes, frame: Frame, title: str | None) -> None:
    """Fill a figure that has only the map's axes."""
    timeline, report = frame
    t = len(report.active) - 1
    title = f"Slot {t}, at {t * timeline.slot_s:,g} s" if title is None else title
    figure.text(0.045, 0.945, label(title, 90), size=13, weight="bold")
    figure.text(0.045, 0.905, f"So far {report.total_j:,.0f} J: {tally(report)}", size=10, c=MUTED)

    problem = Problem(timeline.networks[t], timeline.se[t], report.scenario)
    plan = problem.evaluate(report.links[t], report.active[t])
    tracks = np.array([geometry.site_points(network)[1] for network in timeline.networks])
    draw_sites(map_axes, plan, tracks.reshape(-1, 2), report.wakes[t])
    if geometry.is_located(problem.network):
        trail = tracks[max(t - _TRAIL_SLOTS, 0) : t + 1]
        steps = np.stack([trail[:-1], trail[1:]], axis=2).reshape(-1, 2, 2)
        if geometry.wraps(problem.network):  # A step over the edge would cross the whole map.
            steps = steps[np.ptp(steps, axis=1).max(axis=1) < timeline.config.side_m / 2]
        lines = LineCollection(list(steps), colors=MUTED, lw=1, alpha=0.45, gid="trails")
        map_axes.add_collection(lines, autolim=False)

    margins = {"left": 0.585, "right": 0.98, "bottom": 0.08, "top": 0.915, "hspace": 0.3}
    charts = figure.subplots(len(HEIGHTS), sharex=True, height_ratios=HEIGHTS, gridspec_kw=margins)
    draw_charts(list(charts), report, len(timeline))
    charts[1].set_ylim(0, 500 * (report.power_w.sum(axis=1).max() // 500 + 1))  # It seldom jumps.
    charts[2].set_ylim(0, max(timeline.se.sum(axis=1).max(), 1))
    charts[3].set_ylim(0, timeline.size[0])
