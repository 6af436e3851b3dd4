"""Draw the figures of runs. A figure is a grid of panels that share a legend and a caption.

`bench`, `sweep` and `reproduce` describe their panels as data, and `save_figure` draws them all in
one style.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from cfenv.arrays import Floats
from cfenv.drawing.figure import write_figure
from cfenv.drawing.style import (
    FAINT,
    INK,
    MUTED,
    house_style,
    label,
    operator_colours,
    series_styles,
)

from .intervals import Interval

_MAX_PANELS = 12
_HATCHES = ("", "////")
_GAP_TICKS = (0.5, *(base * 10**power for power in range(6) for base in (1, 2, 5)))

_Style = tuple[Any, str]
"""A colour and a marker."""


class Axis(NamedTuple):
    """One axis of a panel.

    Attributes:
        label: With its unit.
        scale: "time" is logarithmic in seconds. "gap" is in percent, and is linear up to 1 % and
            logarithmic above.
        limits: The lowest and highest value. None leaves one to the data.
        ticks: The text at each tick. By default the ticks are automatic.
    """

    label: str
    scale: Literal["linear", "log", "time", "gap"] = "linear"
    limits: tuple[float | None, float | None] = (None, None)
    ticks: Mapping[float, str] | None = None


class Curve(NamedTuple):
    """A line with confidence intervals.

    Attributes:
        name: Its entry in the legend. Curves of the same name have the same style.
        x: (n,), in rising order. Or (3, n) as `y` is, and both intervals are then drawn as bars.
        y: (3, n), as `as_array` gives it.
        hollow: (n,), the points to mark as resting on only some of the cases.
        bound: (n,), a second value for each point, which is drawn dotted.
        marked: Whether the points have markers.
        shown: If False, it only reserves its style, so that the others' match in related figures.
    """

    name: str
    x: ArrayLike
    y: Floats
    hollow: Sequence[bool] = ()
    bound: Floats | None = None
    marked: bool = True
    shown: bool = True


class Bars(NamedTuple):
    """Stacked bars at x = 0, 1, 2 and so on. A panel may have two such series side by side.

    Attributes:
        name: The series' entry in the legend.
        parts: The (n,) heights of each part of the stacks, by its name.
        total: (3, n), the stacks' heights with their intervals.
    """

    name: str
    parts: Mapping[str, Floats]
    total: Floats


class Panel(NamedTuple):
    """One pair of axes. `zero_line` marks y = 0, for differences."""

    title: str
    x: Axis
    y: Axis
    curves: Sequence[Curve] = ()
    bars: Sequence[Bars] = ()
    zero_line: bool = False


def as_array(intervals: Sequence[Interval]) -> Floats:
    """Return the values, lows and highs as (3, n), with NaN for what is missing."""
    return np.array(intervals, dtype=np.float64).T


def save_figure(path: Path, panels: Sequence[Panel], caption: str, legend_title: str = "") -> None:
    """Draw panels in a grid. They share the x axis, and the y axis too if theirs are equal.

    A legend with a title goes on the right, and any other on top. A PDF is meant for a paper,
    which sets its own caption. So it holds the caption only in its metadata, unless that warns.
    Too many panels are thinned evenly.
    """
    panels = panels[:: math.ceil(len(panels) / _MAX_PANELS)]
    columns = 1 if panels[0].bars else 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    styles = series_styles([curve.name for panel in panels for curve in panel.curves])
    width = 6.0 if len(panels) == 1 and not legend_title else 8.4
    height = max(4.2, 1.4 + 2.5 * rows, 1.6 + 0.24 * len(styles) if legend_title else 0)
    same_y = all(panel.y == panels[0].y for panel in panels) and not panels[0].bars
    with house_style():
        figure = Figure(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(figure)
        legend: dict[str, Artist] = {}
        for n, panel in enumerate(panels):
            first = figure.axes[0] if n else None
            axes = figure.add_subplot(
                rows, columns, n + 1, sharex=first, sharey=first if same_y else None
            )
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", color=FAINT, linewidth=0.6)
            axes.set_axisbelow(True)
            axes.set_title(label(panel.title, 36))
            for curve in (each for each in panel.curves if each.shown):
                legend[curve.name] = _draw_curve(axes, curve, styles[curve.name])
            legend |= _draw_bars(axes, panel.bars)
            if panel.zero_line:
                axes.axhline(0, color=MUTED, linewidth=0.8)
        for n, (axes, panel) in enumerate(zip(figure.axes, panels, strict=True)):
            _set_axis(axes, "x", panel.x, figure.axes, labelled=n + columns >= len(panels))
            sharing = figure.axes if same_y else [axes]
            _set_axis(axes, "y", panel.y, sharing, labelled=not same_y or n % columns == 0)
        _draw_legend(figure, legend, legend_title)
        metadata = {"CreationDate": None, "Subject": caption} if path.suffix == ".pdf" else None
        if metadata is None or "WARNING" in caption:
            lines = textwrap.wrap(caption, int(16 * width))
            figure.supxlabel("\n".join(lines), size=8, color=MUTED)
        write_figure(figure, path, dpi=150, metadata=metadata)


def _draw_curve(axes: Axes, curve: Curve, style: _Style) -> Line2D:
    """Draw a curve, and return its entry for the legend."""
    (x, *x_limits), (value, low, high), (colour, marker) = np.atleast_2d(curve.x), curve.y, style
    marks: dict[str, Any] = {"clip_on": False, "in_layout": False, "color": colour}
    marks |= {"marker": marker if curve.marked else "", "ms": 6 if len(x) == 1 else 4}
    (line,) = axes.plot(x, value, linestyle="none" if len(x) == 1 else "-", **marks)
    if x_limits:
        axes.hlines(value, *x_limits, color=colour, alpha=0.35, linewidth=1)
        axes.vlines(x, low, high, color=colour, alpha=0.35, linewidth=1)
        return line
    axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    known = np.pad(np.isfinite(low), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # A band needs two points.
        axes.vlines(x[alone], low[alone], high[alone], color=colour)
    if (hollow := np.flatnonzero(curve.hollow)).size:
        (marked,) = axes.plot(x[hollow], value[hollow], linestyle="none", mfc="white", **marks)
        marked.set_markersize(marks["ms"] + 1)
        line = marked if len(x) == 1 else line
    if curve.bound is not None and len(x) == 1:
        axes.plot([*x, *x], [*value, *curve.bound], ":_", markevery=[1], ms=9, color=colour)
    elif curve.bound is not None:
        axes.plot(x, curve.bound, ":_", color=colour)
    return line


def _draw_bars(axes: Axes, series: Sequence[Bars]) -> dict[str, Artist]:
    """Draw up to two series of stacked bars, and return their entries for the legend."""
    parts: dict[str, Artist] = {}
    hatches: dict[str, Artist] = {}
    for bars, shift, hatch in zip(series, (-0.2, 0.2), _HATCHES, strict=False):
        x, bottom = np.arange(bars.total.shape[1]) + shift, np.zeros(bars.total.shape[1])
        for n, (name, heights) in enumerate(bars.parts.items()):
            colour = tuple(operator_colours(len(bars.parts))[n])
            axes.bar(x, heights, 0.38, bottom, color=colour, hatch=hatch, edgecolor="white", lw=0.4)
            bottom, parts[name] = bottom + heights, Patch(color=colour)
        axes.vlines(x, bars.total[1], bars.total[2], color=INK, linewidth=1)
        hatches[bars.name] = Patch(fc=MUTED, ec="white", hatch=hatch)
    return parts | hatches


def _set_axis(axes: Axes, which: str, spec: Axis, sharing: Sequence[Axes], labelled: bool) -> None:
    """Set up the "x" or "y" axis. Its range covers the data of all the axes in `sharing`."""
    axis, (low, high) = getattr(axes, f"{which}axis"), spec.limits
    set_scale, set_limits = getattr(axes, f"set_{which}scale"), getattr(axes, f"set_{which}lim")
    ends = np.array([getattr(each.dataLim, f"interval{which}") for each in sharing])
    data = ends[np.isfinite(ends)].tolist()
    if spec.scale == "time":  # Whole decades, so that there are at least two labels.
        decades = np.floor(np.log10([each for each in data if each > 0] or [1]))
        low, high = 10 ** decades.min(), 10 ** (decades.max() + 1)
        set_scale("log")
        # The default labels are formulas, which the house style does not parse.
        axis.set_major_formatter(lambda s, _: f"{s:g} s" if s >= 1 else f"{1e3 * s:g} ms")
    elif spec.scale == "gap":
        low, high = 1.3 * min([0, *data]) - 0.1, high or max(1.3 * max([0, *data]), 1)
        set_scale("symlog", linthresh=1, linscale=0.6)
        axis.set_ticks([*(-each for each in reversed(_GAP_TICKS)), 0, *_GAP_TICKS])
        axis.set_major_formatter("{x:g} %")
    elif spec.scale == "log":
        set_scale("log")
        axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
    if spec.ticks:
        axis.set_ticks(list(spec.ticks), [label(text, 16) for text in spec.ticks.values()])
    set_limits(low, high)
    axis.set_label_text(spec.label if labelled else "")
    if not labelled:
        axis.set_tick_params(label1On=False)


def _draw_legend(figure: Figure, entries: Mapping[str, Artist], title: str) -> None:
    place: dict[str, Any] = {"loc": "outside right upper", "title": title, "alignment": "left"}
    if not title:  # As many columns as fit, at about 14 characters an inch.
        room, widths = int(14 * figure.get_figwidth()), [len(name) + 6 for name in entries]
        columns = len(widths) if sum(widths) <= room else room // max(widths)
        place = {"loc": "outside upper center", "ncols": max(columns, 1)}
    legend = figure.legend(list(entries.values()), ["name"] * len(entries), **place)
    # The names are set afterwards, because a legend drops labels that start with an underscore.
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label(name, 52))
