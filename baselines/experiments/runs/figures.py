"""What the figures of all runs share."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from cfenv.arrays import Bools, Floats
from cfenv.drawing.figure import write_figure
from cfenv.drawing.style import FAINT, house_style, label, operator_colours

from .intervals import Interval

Look = tuple[Any, str]
"""A colour and a marker."""


@contextlib.contextmanager
def figure_at(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """An empty figure, which is saved when the block ends."""
    with house_style():
        figure = Figure(figsize=(width_in, height_in), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", color=FAINT, linewidth=0.6)
            axes.set_axisbelow(True)
        undated = {"CreationDate": None} if path.suffix == ".pdf" else None
        write_figure(figure, path, dpi=150, metadata=undated)


def looks(count: int) -> list[Look]:
    """So many that differ."""
    colours = map(tuple, operator_colours(count)[:count])
    return list(zip(colours, itertools.cycle("osD^vPXph<>*")))


def as_array(intervals: Sequence[Interval]) -> Floats:
    """(3, points): values, lows and highs, with NaN for what is missing."""
    return np.array(intervals, dtype=np.float64).T


def curve(axes: Axes, x: ArrayLike, y: Floats, look: Look, hollow: Bools | None = None) -> Line2D:
    """A line with its intervals, from `as_array`."""
    (colour, marker), x = look, np.asarray(x)
    unclipped: dict[str, Any] = {"clip_on": False, "in_layout": False}
    (line,) = axes.plot(x, y[0], marker=marker, ms=4, color=colour, **unclipped)
    axes.fill_between(x, y[1], y[2], color=colour, alpha=0.18, linewidth=0)
    known = np.pad(np.isfinite(y[1]), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # A band needs two points.
        axes.vlines(x[alone], y[1, alone], y[2, alone], color=colour)
    if hollow is not None:
        axes.plot(x[hollow], y[0, hollow], marker, ms=5, mec=colour, mfc="white", **unclipped)
    return line


def label_as_times(axis: Axis) -> None:
    """For a logarithmic axis in seconds, whose own labels would be formulas."""
    axis.set_major_formatter(
        lambda value, _: f"{value:g} s" if value >= 1 else f"{1e3 * value:g} ms"
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def legend_of(place: Any, marks: Mapping[str, Line2D], **options: Any) -> None:
    """Put a legend of users' names on axes or on a figure."""
    legend = place.legend(list(marks.values()), ["name"] * len(marks), **options)
    # Set afterwards, since a legend drops the labels that start with an underscore.
    for text, name in zip(legend.get_texts(), marks, strict=True):
        text.set_text(label(name, 52))
