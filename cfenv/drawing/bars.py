"""The two charts beside the map: power by operator, and spectral efficiency by UE."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from cfenv.arrays import Floats
from cfenv.drawing.style import BAD, FAINT, INK, label, operator_colours
from cfenv.model.evaluation import Evaluation
from cfenv.model.network import Network
from cfenv.text import counted

_TINTS = np.array([-0.4, 0.0, 0.4, 0.7])
"""Of an operator's colour, for each part of the power."""
MOST_NAMES = 16


def tinted(colour: Floats, tint: float) -> Floats:
    """The colour, so far towards black (−1) or white (1)."""
    return colour * (1 - abs(tint)) + max(tint, 0)


def operator_labels(network: Network) -> list[str]:
    """The operators' names, where a bare number becomes "operator 0"."""
    return [f"operator {name}" if name.isdecimal() else name for name in network.operator_names]


def _boxes(left: ArrayLike, right: ArrayLike, bottom: ArrayLike, top: ArrayLike) -> list[Floats]:
    """Corners for a PolyCollection, which draws hundreds of bars as fast as one."""
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return list(corners.transpose(2, 0, 1))


def _chart(axes: Axes, title: str, keys: list[Patch] | list[Line2D]) -> None:
    axes.set_title(title, pad=24)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=8)
    axes.legend(
        handles=keys,
        ncols=len(keys),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.2,
        borderpad=0.2,
        handlelength=1.1,
        handletextpad=0.4,
        columnspacing=1.0,
    )


def draw_power(axes: Axes, evaluation: Evaluation) -> None:
    """One stacked bar for each operator, which is also the key to the map's colours."""
    names = operator_labels(evaluation.problem.network)
    rows, colours = np.arange(len(names)), operator_colours(len(names))[:-1]
    roomy = len(names) <= 4
    half = (0.19 if len(names) > 1 else 0.12) if roomy else 0.4
    start, keys = np.zeros(len(names)), []
    for (part, watts), tint in zip(evaluation.breakdown_w.items(), _TINTS, strict=True):
        boxes = _boxes(start, start + watts, rows - half, rows + half)
        axes.add_collection(PolyCollection(boxes, facecolors=tinted(colours, tint), gid=part))
        keys.append(Patch(fc=tuple(tinted(np.full(3, 0.45), tint)), label=part.replace("_", " ")))
        start = start + watts
    width = max(evaluation.max_power_w, 1e-3) * 1.2
    axes.set(xlim=(0, width), ylim=(len(names) - 0.5, -0.65), yticks=[])
    named = rows[:: -(-len(names) // MOST_NAMES)]
    for m in named:
        watts_m = evaluation.power_w[m]
        busiest = watts_m == evaluation.max_power_w
        axes.text(
            watts_m + 0.012 * width,
            m,
            f"{watts_m:,.1f}",
            va="center",
            size=9 if roomy else 7,
            weight="bold" if busiest else "normal",
        )
        if roomy:
            aps, links = int(evaluation.ap_count[m]), int(evaluation.link_count[m])
            text = f"{label(names[m], 30)}: {counted(aps, 'AP')} on, {counted(links, 'link')}"
            axes.text(0.01 * width, m - half - 0.03, text, va="bottom", size=8.5)
    _chart(axes, "Power by operator (W)", keys)
    if not roomy:
        axes.set_yticks(named, [label(names[m], 12) for m in named], size=7, color=INK)


def draw_rates(axes: Axes, evaluation: Evaluation) -> None:
    """Each UE's spectral efficiency against its target."""
    network, target = evaluation.problem.network, evaluation.problem.se
    ues, asked = np.arange(len(target)), np.flatnonzero(~evaluation.problem.idle)
    colours = operator_colours(network.config.operators)[evaluation.ue_operator]
    boxes = _boxes(ues - 0.32, ues + 0.32, np.zeros(len(ues)), evaluation.se)
    axes.add_collection(PolyCollection(boxes, facecolors=colours, gid="rates"))
    inks = [INK if met else BAD for met in evaluation.meets_target[asked]]
    axes.hlines(target[asked], asked - 0.45, asked + 0.45, colors=inks, lw=1.8)
    for k in ues[evaluation.problem.idle] if len(ues) <= MOST_NAMES else ():
        axes.text(k, 0, "idle", size=7, color=INK, ha="center", va="bottom")
    top = max(evaluation.se.max(), target.max()) or 1.0
    axes.set(xlim=(-0.6, len(ues) - 0.4), ylim=(0, 1.08 * top))
    axes.grid(axis="y", color=FAINT, lw=0.5)
    keys = [Line2D([], [], color=INK, label="target"), Line2D([], [], color=BAD, label="missed")]
    _chart(axes, "Spectral efficiency by UE (bit/s/Hz)", keys)
    named = ues[:: -(-len(ues) // MOST_NAMES)]
    names = [label(network.ue_names[k], 12) for k in named]
    if max(map(len, names)) * len(names) <= 50:
        axes.set_xticks(named, names)
    else:
        axes.set_xticks(named, names, size=7, rotation=40, ha="right", rotation_mode="anchor")
