"""The map of a plan: its APs, UEs and links."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from cfenv.arrays import Bools, Floats, Ints
from cfenv.checks import warn
from cfenv.drawing.style import (
    BAD,
    FAINT,
    INK,
    MARGIN,
    MUTED,
    PAPER,
    SIZE_IN,
    draw_legend,
    label,
    operator_colours,
)
from cfenv.maps.radio_map import RadioMap
from cfenv.model.network import Network
from cfenv.model.problem import Evaluation
from cfenv.model.propagation import offsets_m

_MAX_LABELS, _WAKE_COLOUR, _BACKDROP_COLOUR = 60, "#b5e8c4", "#bec5cf"
_GAIN_RANGE_DB = 60
# The candidate places of a label, as offsets from its site in half-widths and half-heights.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])


def draw_map(
    figure: Figure,
    evaluation: Evaluation,
    tracks: Floats | None = None,
    wakes: Bools | None = None,
    missed_label: str = "misses its target",
) -> Axes:
    """Add the map and its legend to the left half of a figure, and return the map's axes.

    Args:
        figure: The figure to draw on.
        evaluation: The plan.
        tracks: For a slot of a timeline, (n, 2) all positions that the UEs take in any slot. The
            map is made large enough for them.
        wakes: For a slot of a timeline, (L,) whether each AP has just woken.
        missed_label: What the legend calls a UE that does not get its target.
    """
    height = 0.76
    axes = figure.add_axes((MARGIN, 0.08, height * SIZE_IN[1] / SIZE_IN[0], height))
    network = evaluation.problem.network
    aps, ues = site_points(network)
    colours = operator_colours(network.config.operators)
    scale = float(np.clip(40 / (len(aps) + len(ues)), 0.2, 1))
    area = _set_area(axes, network, np.vstack([aps, ues if tracks is None else tracks]))

    ue, ap = np.nonzero(evaluation.links)
    segments, link = _link_segments(network, ue, ap)
    widths = np.full(len(ue), np.clip(12 / np.sqrt(len(ue) + 1), 0.3, 1.8))
    if evaluation.chosen_mw is not None:
        shares = (evaluation.chosen_mw[ue, ap] / network.config.ap_power_mw).clip(max=1)
        widths *= 0.15 + 2.5 * np.sqrt(shares)
    lines = LineCollection(
        list(segments),
        colors=colours[network.ap_operator[ap[link]]],
        linewidths=widths[link],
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
        axes.scatter(x, y, s=1300 * scale, color=_WAKE_COLOUR, lw=0, zorder=0.5, gid="wakes")
    missed = ues[evaluation.misses_target]
    mark(missed, "missed", 260, facecolors="none", edgecolors=BAD, linewidths=1.7 * scale**0.5)

    _label_sites(axes, evaluation, np.vstack([ues, aps]), segments, 9 * scale**0.5)
    link_label = "link" if evaluation.chosen_mw is None else "link, by power"
    _draw_legend(axes, wakes is not None, bool(idle.any()), missed_label, link_label)
    return axes


def _set_area(axes: Axes, network: Network, points: Floats) -> Rectangle:
    """Set the limits, ticks and caption, and return the square to which links are clipped."""
    low, high = points.min(axis=0), points.max(axis=0)
    centre, half = (low + high) / 2, max(0.58 * (high - low).max(), 1.0)
    caption = "metres"
    if wraps_around(network):
        half = network.config.side_m / 2
        centre, caption = np.full(2, half), "metres; opposite edges meet"
    if (site := _radio_map(network)) is not None:
        shown = np.vstack([np.reshape(site.extent_m, (2, 2)).T, points])  # An AP may be outside.
        centre, half = (shown.min(axis=0) + shown.max(axis=0)) / 2, np.ptp(shown, axis=0).max() / 2
        caption = _draw_backdrop(axes, site)
    if not has_positions(network):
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


def _radio_map(network: Network) -> RadioMap | None:
    """Return the network's radio map, if it has one that can still be read."""
    try:
        return network.config.site() if has_positions(network) else None
    except ValueError as error:
        warn(f"the picture has no map underneath, because {error}")
        return None


def _draw_backdrop(axes: Axes, site: RadioMap) -> str:
    """Draw the buildings, or without them the best AP's gain, and return a caption for it."""
    if site.buildings is not None:
        shade, caption = 0.6 * site.buildings, "metres; buildings in grey"
    else:
        best_db = site.best_gain_db
        strong = best_db.max()
        weak = np.clip(best_db.min(), strong - _GAIN_RANGE_DB, strong - 1)
        shade = np.interp(best_db, [weak, strong], [1.0, 0.0])
        caption = f"metres; best gain from {weak:.0f} dB (grey) to {strong:.0f} dB (white)"
    greys = LinearSegmentedColormap.from_list("backdrop", ["white", _BACKDROP_COLOUR])
    place: dict[str, Any] = {"origin": "lower", "extent": site.extent_m, "zorder": 0.2}
    axes.imshow(shade, cmap=greys, vmin=0, vmax=1, gid="backdrop", **place)
    if site.credit:
        edge: dict[str, Any] = {"transform": axes.transAxes, "rotation": 90, "va": "bottom"}
        axes.text(0.99, 0.02, label(site.credit, 90), size=6.5, color=MUTED, **edge)
    return caption


def _label_sites(
    axes: Axes, evaluation: Evaluation, points: Floats, segments: Floats, radius: float
) -> None:
    """Label the most important sites, each on a side where the text hides nothing.

    `points` (K + L, 2) are the UEs and then the APs. Of the free sides, the one that crosses the
    fewest link `segments` wins. `radius` is a marker's radius in typographic points.
    """
    network = evaluation.problem.network
    names = [*network.ue_names, *network.ap_names]
    # Priority 0 is a UE that misses its target, 1 another UE or an active AP, and 2 an AP that is
    # off. All sites up to the priority `level` get a label, which is as many as stay readable.
    priority = np.concatenate([~evaluation.misses_target, np.where(evaluation.active, 1, 2)])
    priority[np.flatnonzero(network.absent)] = 3  # An absent UE never gets a label.
    marker = np.concatenate([np.zeros(len(network.ue_names)), 1 + evaluation.active])
    level = next((n for n in (2, 1, 0) if (priority <= n).sum() <= _MAX_LABELS / (1 + n // 2)), -1)

    def in_points(xy: Floats) -> Floats:
        return np.asarray(axes.transData.transform(xy) * 72 / axes.figure.dpi)

    spots = in_points(points)
    low, high = in_points(np.array([axes.get_xlim(), axes.get_ylim()]).T)
    along = np.linspace(0, 1, 40)[:, None, None]
    link_points = in_points(
        (segments[:200, 0] * along + segments[:200, 1] * (1 - along)).reshape(-1, 2)
    )
    centres, halves = spots, np.full(spots.shape, 0.7 * radius)
    for site in np.argsort(priority, kind="stable")[: (priority <= level).sum()]:
        text = label(names[site], 18)
        half = np.array([2.4 * len(text), 4.5])
        gap = radius * np.where(np.abs(_SIDES).sum(axis=1, keepdims=True) == 2, 0.75, 1.1)
        options = spots[site] + _SIDES * (half + gap)
        hides = (np.abs(options[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
        free = ~hides & ((options - half >= low) & (options + half <= high)).all(axis=1)
        # A label that is nearer to another site with the same marker would seem to name that one.
        alike = np.flatnonzero(marker == marker[site])
        free &= alike[np.linalg.norm(options[:, None] - spots[alike], axis=2).argmin(1)] == site
        if not free.any():
            continue
        crossed = (np.abs(options[:, None] - link_points) < half + 1).all(axis=2).sum(axis=1)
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
            color=(BAD, INK, MUTED)[priority[site]],
        )


def _draw_legend(axes: Axes, over_time: bool, idle: bool, missed: str, link: str) -> None:
    def key(text: str, marker: str, size: float, face: str, edge: str) -> Line2D:
        return Line2D([], [], ls="", label=text, marker=marker, ms=size, mfc=face, mec=edge)

    handles = [
        key("AP on", "^", 10, MUTED, INK),
        key("AP off", "^", 8, "white", MUTED),
        *[key("wakes", "o", 12, _WAKE_COLOUR, _WAKE_COLOUR)] * over_time,
        key("UE", "o", 8, MUTED, "white"),
        *[key("idle", "o", 6, "white", MUTED)] * (over_time or idle),
        key("unserved" if over_time else missed, "o", 11, "none", BAD),
        Line2D([], [], color=MUTED, label=link),
        *[key("trail", "o", 3, INK, "none")] * over_time,
    ]
    draw_legend(
        axes,
        handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        handlelength=1.3,
        borderpad=0.4,
        columnspacing=0.5 if over_time else 1.0,
    )


def has_positions(network: Network) -> bool:
    """Return whether the network has positions for both its APs and its UEs."""
    return network.ap_position_m is not None and network.ue_position_m is not None


def wraps_around(network: Network) -> bool:
    """Return whether the map is a square whose opposite edges meet."""
    return has_positions(network) and network.config.wrap_around


def site_points(network: Network) -> tuple[Floats, Floats]:
    """Return where to draw the APs (L, 2) and the UEs (K, 2).

    A network without positions is drawn as two rings, with each UE near its strongest AP. The rings
    do not depend on the plan.
    """
    aps, ues = network.ap_position_m, network.ue_position_m
    if aps is None or ues is None:
        ap_rank = _rank(network.ap_operator)
        ue_rank = _rank(ap_rank[network.gain_over_noise_db.argmax(axis=1)])
        return _ring(ap_rank, 1.0), _ring(ue_rank, 0.55)
    if network.config.wrap_around:
        side = network.config.side_m
        aps, ues = (np.where((xy < 0) | (xy > side), xy % side, xy) for xy in (aps, ues))
    return aps, ues


def _rank(values: Ints) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"))


def _ring(rank: Ints, radius: float) -> Floats:
    angle = 2 * np.pi * (rank + 0.5) / len(rank)
    return np.column_stack([-radius * np.sin(angle), radius * np.cos(angle)])


def _link_segments(network: Network, ue: Ints, ap: Ints) -> tuple[Floats, Ints]:
    """Return line segments (S, 2, 2) for the links (ue, ap), and the link (S,) of each segment.

    A link that wraps around leaves the square at one edge and enters it at the opposite one, so it
    has a segment for each copy of the square that it may cross.
    """
    aps, ues = site_points(network)
    if not wraps_around(network):
        return np.stack([aps[ap], ues[ue]], axis=1), np.arange(len(ap))
    side = network.config.side_m
    direct = np.stack([aps[ap], aps[ap] + offsets_m(network.config, ues, aps)[ue, ap]], axis=1)
    shifts = side * np.array(list(itertools.product((0, -1, 1), repeat=2)))
    copies = direct[:, None] + shifts[:, None]
    shown = ((copies.max(axis=2) >= 0) & (copies.min(axis=2) <= side)).all(axis=2)
    return copies[shown], np.nonzero(shown)[0]
