"""The map: APs, UEs and links."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from cfenv.arrays import Bools, Floats
from cfenv.drawing import geometry
from cfenv.drawing.style import BAD, FAINT, INK, MUTED, PAPER, label, operator_colours
from cfenv.model.evaluation import Evaluation
from cfenv.model.network import Network

_MOST_LABELS, _GLOW = 60, "#b5e8c4"
# Where a name may go: its offset from the site in half-widths and half-heights of the text.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])


def draw_sites(
    axes: Axes, evaluation: Evaluation, tracks: Floats | None = None, wakes: Bools | None = None
) -> None:
    """Draw the map and its legend on square axes.

    Over time, `tracks` (n, 2) are all the places of UEs, and `wakes` (L,) the APs that just woke.
    """
    network = evaluation.problem.network
    aps, ues = geometry.site_points(network)
    colours = operator_colours(network.config.operators)
    scale = float(np.clip(40 / (len(aps) + len(ues)), 0.2, 1))
    area = _frame(axes, network, np.vstack([aps, ues if tracks is None else tracks]))

    ue, ap = np.nonzero(evaluation.links)
    segments, link = geometry.link_segments(network, ue, ap)
    lines = LineCollection(
        list(segments),
        colors=colours[network.ap_operator[ap[link]]],
        linewidths=np.clip(12 / np.sqrt(len(ue) + 1), 0.3, 1.8),
        alpha=np.clip(12 / np.sqrt(len(ue) + 1), 0.1, 0.75),
        gid="links",
    )
    axes.add_collection(lines, autolim=False)
    lines.set_clip_path(area)

    def mark(points: Floats, gid: str, size: float, **style: Any) -> None:
        axes.scatter(points[:, 0], points[:, 1], s=size * scale, gid=gid, zorder=3, **style)

    on, owner = evaluation.active, colours[network.ap_operator]
    mark(aps[~on], "aps-off", 80, marker="^", facecolors="white", edgecolors=owner[~on], alpha=0.7)
    mark(aps[on], "aps-on", 210, marker="^", facecolors=owner[on], edgecolors=INK, linewidths=0.8)
    idle, hosts = evaluation.problem.idle, colours[evaluation.ue_operator]
    mark(ues[idle & ~network.absent], "idle", 36, facecolors="white", edgecolors=MUTED)
    mark(ues[~idle], "ues", 95, facecolors=hosts[~idle], edgecolors="white")
    if wakes is not None:
        x, y = aps[wakes].T
        axes.scatter(x, y, s=1300 * scale, color=_GLOW, lw=0, zorder=0.5, gid="wakes")
    missed = ues[evaluation.misses_target]
    mark(missed, "missed", 260, facecolors="none", edgecolors=BAD, linewidths=1.7 * scale**0.5)

    _name_sites(axes, evaluation, np.vstack([ues, aps]), segments, 9 * scale**0.5)
    _legend(axes, over_time=wakes is not None, idle=bool(idle.any()))


def _frame(axes: Axes, network: Network, points: Floats) -> Rectangle:
    """Set limits, ticks and caption, and return the area that links stay within."""
    low, high = points.min(axis=0), points.max(axis=0)
    centre, half = (low + high) / 2, max(0.58 * (high - low).max(), 1.0)
    caption = "metres"
    if geometry.wraps(network):
        half = network.config.side_m / 2
        centre, caption = np.full(2, half), "metres; opposite edges meet"
    if not geometry.is_located(network):
        centre, half, caption = np.zeros(2), 1.2, "a schematic: the network has no positions"
        axes.set(xticks=[], yticks=[])
    area = Rectangle(tuple(centre - half), 2 * half, 2 * half, fc=PAPER, ec=FAINT, zorder=0)
    axes.add_patch(area)
    x, y = centre[:, None] + 1.04 * half * np.array([-1, 1])
    axes.set(xlim=x, ylim=y, xlabel=caption, aspect="equal")
    axes.spines[:].set_visible(False)
    axes.locator_params(nbins=5)
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="y", labelrotation=90)
    for tick in axes.get_yticklabels():
        tick.set_verticalalignment("center")
    return area


def _name_sites(
    axes: Axes, evaluation: Evaluation, points: Floats, segments: Floats, radius: float
) -> None:
    """Name the sites that matter most, each on a side where it hides nothing."""
    network = evaluation.problem.network
    names = [*network.ue_names, *network.ap_names]
    urgency = np.concatenate([~evaluation.misses_target, np.where(evaluation.active, 1, 2)])
    urgency[np.flatnonzero(network.absent)] = 3  # Never named
    look = np.concatenate([np.zeros(len(network.ue_names)), 1 + evaluation.active])
    level = next((n for n in (2, 1, 0) if (urgency <= n).sum() <= _MOST_LABELS / (1 + n // 2)), -1)

    def in_points(xy: Floats) -> Floats:
        return np.asarray(axes.transData.transform(xy) * 72 / axes.figure.dpi)

    spots = in_points(points)
    low, high = in_points(np.array([axes.get_xlim(), axes.get_ylim()]).T)
    along = np.linspace(0, 1, 40)[:, None, None]
    wires = in_points((segments[:200, 0] * along + segments[:200, 1] * (1 - along)).reshape(-1, 2))
    centres, halves = spots, np.full(spots.shape, 0.7 * radius)
    for site in np.argsort(urgency, kind="stable")[: (urgency <= level).sum()]:
        text = label(names[site], 18)
        half = np.array([2.4 * len(text), 4.5])
        gap = radius * np.where(np.abs(_SIDES).sum(axis=1, keepdims=True) == 2, 0.75, 1.1)
        options = spots[site] + _SIDES * (half + gap)
        hides = (np.abs(options[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        free = ~hides & ((options - half >= low) & (options + half <= high)).all(axis=1)
        # A name that is nearer to a site of the same look would be taken for that one's.
        alike = np.flatnonzero(look == look[site])
        free &= alike[np.linalg.norm(options[:, None] - spots[alike], axis=2).argmin(1)] == site
        if not free.any():
            continue
        crossed = (np.abs(options[:, None] - wires) < half + 1).all(axis=2).sum(axis=1)
        best = options[np.where(free, crossed, np.inf).argmin()]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
        axes.annotate(
            text,
            tuple(points[site]),
            tuple(best - spots[site]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=7.5,
            color=(BAD, INK, MUTED)[urgency[site]],
        )


def _legend(axes: Axes, over_time: bool, idle: bool) -> None:
    def key(text: str, marker: str, size: float, face: str, edge: str) -> Line2D:
        return Line2D([], [], ls="", label=text, marker=marker, ms=size, mfc=face, mec=edge)

    keys = [
        key("AP on", "^", 10, MUTED, INK),
        key("AP off", "^", 8, "white", MUTED),
        *[key("wakes", "o", 12, _GLOW, _GLOW)] * over_time,
        key("UE", "o", 8, MUTED, "white"),
        *[key("idle", "o", 6, "white", MUTED)] * (over_time or idle),
        key("unserved" if over_time else "misses its target", "o", 11, "none", BAD),
        Line2D([], [], color=MUTED, label="link"),
    ]
    axes.legend(
        handles=keys,
        ncols=len(keys),
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        handlelength=1.3,
        handletextpad=0.4,
        columnspacing=1.0,
        borderaxespad=0.2,
    )
