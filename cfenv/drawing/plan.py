"""The picture of a plan: its map, each operator's power and each UE's spectral efficiency."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from cfenv.arrays import Floats
from cfenv.drawing.map import draw_map
from cfenv.drawing.style import (
    BAD,
    FAINT,
    GOOD,
    INK,
    MARGIN,
    MAX_TICK_LABELS,
    draw_legend,
    draw_title,
    label,
    labelled_ticks,
    operator_colours,
    operator_labels,
    tinted,
)
from cfenv.model.problem import Evaluation
from cfenv.model.rates import RateEvaluation
from cfenv.text import counted, sized

_TINTS = np.array([-0.4, 0.0, 0.4, 0.7])
"""The tint of an operator's colour for each part of its power."""


def draw_plan(figure: Figure, evaluation: Evaluation, title: str | None) -> None:
    """Fill an empty figure with the picture of one plan."""
    problem = evaluation.problem
    if title is None:
        title = f"{sized(*problem.network.size)}, {problem.scenario} scenario"
        title += ", power control" if problem.power == "controlled" else ""
    draw_title(figure, title)
    colour = GOOD if evaluation.feasible else BAD
    figure.text(MARGIN, 0.905, _summary(evaluation), size=10, c=colour)
    draw_map(figure, evaluation)
    _draw_power(figure.add_axes((0.575, 0.5, 0.4, 0.29)), evaluation)
    _draw_rates(figure.add_axes((0.575, 0.115, 0.4, 0.23)), evaluation)


def draw_allocation(figure: Figure, evaluation: RateEvaluation, title: str | None) -> None:
    """Fill an empty figure with the picture of a rate problem's power allocation."""
    network, plan = evaluation.problem.network, evaluation.plan
    if title is None:
        title = f"{sized(*network.size)}, {evaluation.problem.objective} SE"
    draw_title(figure, title)
    state = (
        "Feasible:"
        if evaluation.feasible
        else f"Not feasible: {label(evaluation.violations[0], 70)};"
    )
    rates = f"least SE {evaluation.least_se:.3f}, sum {evaluation.sum_se:.2f} bit/s/Hz"
    figure.text(MARGIN, 0.905, f"{state} {rates}", size=10, c=GOOD if evaluation.feasible else BAD)
    draw_map(figure, plan, missed_label="no signal")
    _draw_loads(figure.add_axes((0.575, 0.56, 0.4, 0.23)), plan)
    _draw_rates(figure.add_axes((0.575, 0.115, 0.4, 0.23)), plan, has_targets=False)


def _summary(evaluation: Evaluation) -> str:
    """Say in one line whether the plan is feasible, why not, and what power it draws."""
    power = (
        f"busiest operator {evaluation.max_power_w:,.1f} W, total {evaluation.total_power_w:,.1f} W"
    )
    if evaluation.feasible:
        return f"Feasible: {power}"
    missed = int(evaluation.misses_target.sum())
    asked = int((~evaluation.problem.idle).sum())
    causes = [f"{missed} of {counted(asked, 'UE')} below target"] if missed else []
    if evaluation.overload > 0:
        causes.append("a cloud is over capacity")
    return f"Not feasible: {', '.join(causes) or label(evaluation.violations[0], 70)}; {power}"


def _boxes(left: ArrayLike, right: ArrayLike, bottom: ArrayLike, top: ArrayLike) -> list[Floats]:
    """Return bars' corners for a PolyCollection, which draws hundreds of bars as fast as one."""
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return list(corners.transpose(2, 0, 1))


def _decorate(axes: Axes, title: str, handles: Sequence[Patch | Line2D]) -> None:
    """Give a chart its title and its legend."""
    axes.set_title(title, pad=24 if handles else 8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8)
    if handles:
        draw_legend(axes, handles, loc="lower left", bbox_to_anchor=(0, 1))


def _draw_power(axes: Axes, evaluation: Evaluation) -> None:
    """Draw a stacked bar of power for each operator. It is also the key to the map's colours."""
    names = operator_labels(evaluation.problem.network)
    rows, colours = np.arange(len(names)), operator_colours(len(names))[:-1]
    few = len(names) <= 4
    half = (0.19 if len(names) > 1 else 0.12) if few else 0.4
    start, handles = np.zeros(len(names)), []
    for (part, watts), tint in zip(evaluation.breakdown_w.items(), _TINTS, strict=True):
        boxes = _boxes(start, start + watts, rows - half, rows + half)
        axes.add_collection(PolyCollection(boxes, facecolors=tinted(colours, tint), gid=part))
        handles.append(
            Patch(fc=tuple(tinted(np.full(3, 0.45), tint)), label=part.replace("_", " "))
        )
        start = start + watts
    width = max(evaluation.max_power_w, 1e-3) * 1.2
    axes.set(xlim=(0, width), ylim=(len(names) - 0.5, -0.65), yticks=[])
    named = labelled_ticks(len(names))
    for m in named:
        watts_m = evaluation.power_w[m]
        busiest = watts_m == evaluation.max_power_w
        axes.text(
            watts_m + 0.012 * width,
            m,
            f"{watts_m:,.1f}",
            va="center",
            size=9 if few else 7,
            weight="bold" if busiest else "normal",
        )
        if few:
            aps, links = int(evaluation.ap_count[m]), int(evaluation.link_count[m])
            text = f"{label(names[m], 30)}: {counted(aps, 'AP')} on, {counted(links, 'link')}"
            if evaluation.chosen_mw is not None:
                own = evaluation.problem.network.ap_operator == m
                text += f", {evaluation.chosen_mw[:, own].sum():,.4g} mW radiated"
            axes.text(0.01 * width, m - half - 0.03, text, va="bottom", size=8.5)
    _decorate(axes, "Power by operator (W)", handles)
    if not few:
        axes.set_yticks(named, [label(names[m], 12) for m in named], size=7, color=INK)


def _draw_loads(axes: Axes, evaluation: Evaluation) -> None:
    """Draw what each AP radiates as a bar, with a line at the limit."""
    network, load_mw = evaluation.problem.network, evaluation.power_mw.sum(axis=0)
    aps, limit_mw = np.arange(len(load_mw)), network.config.ap_power_mw
    colours = operator_colours(network.config.operators)
    top_mw = 1.08 * np.clip(load_mw.max(), limit_mw, 10 * limit_mw)
    boxes = _boxes(aps - 0.32, aps + 0.32, np.zeros(len(aps)), load_mw.clip(max=top_mw))
    axes.add_collection(PolyCollection(boxes, facecolors=colours[network.ap_operator], gid="loads"))
    axes.axhline(limit_mw, color=INK, lw=1)
    axes.set(xlim=(-0.6, len(aps) - 0.4), ylim=(0, top_mw))
    names = operator_labels(network)[:4]
    handles: list[Patch | Line2D] = [Line2D([], [], color=INK, label="limit")]
    handles += [Patch(fc=tuple(colours[m]), label=label(x, 14)) for m, x in enumerate(names)]
    _decorate(axes, "Radiated power by AP (mW)", handles)
    _name_bars(axes, network.ap_names)


def _draw_rates(axes: Axes, evaluation: Evaluation, has_targets: bool = True) -> None:
    """Draw each UE's spectral efficiency as a bar, with a line at its target."""
    network, target = evaluation.problem.network, evaluation.problem.se
    ues, asked = np.arange(len(target)), np.flatnonzero(~evaluation.problem.idle & has_targets)
    colours = operator_colours(network.config.operators)[evaluation.ue_operator]
    boxes = _boxes(ues - 0.32, ues + 0.32, np.zeros(len(ues)), evaluation.se)
    axes.add_collection(PolyCollection(boxes, facecolors=colours, gid="rates"))
    inks = [INK if met else BAD for met in evaluation.meets_target[asked]]
    axes.hlines(target[asked], asked - 0.45, asked + 0.45, colors=inks, lw=1.8)
    for k in ues[evaluation.problem.idle] if len(ues) <= MAX_TICK_LABELS else ():
        axes.text(k, 0, "idle", size=7, color=INK, ha="center", va="bottom")
    top = max(evaluation.se.max(), target.max()) or 1.0
    axes.set(xlim=(-0.6, len(ues) - 0.4), ylim=(0, 1.08 * top))
    axes.grid(axis="y", color=FAINT, lw=0.5)
    handles = [Line2D([], [], color=INK, label="target"), Line2D([], [], color=BAD, label="missed")]
    _decorate(axes, "Spectral efficiency by UE (bit/s/Hz)", handles * has_targets)
    _name_bars(axes, network.ue_names)


def _name_bars(axes: Axes, all_names: Sequence[str]) -> None:
    """Write as many names under the bars as stay readable."""
    named = labelled_ticks(len(all_names))
    names = [label(all_names[place], 12) for place in named]
    if max(map(len, names)) * len(names) <= 50:
        axes.set_xticks(named, names)
    else:
        axes.set_xticks(named, names, size=7, rotation=40, ha="right", rotation_mode="anchor")
