"""A quantity against a sweep's parameter, and the CDF of the UEs' SE."""

import itertools
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cfenv.drawing.style import MUTED, label

from ...kinds.kind import Kind
from ..runs.figures import as_array, curve, figure_at, label_as_times, legend_of, looks
from ..runs.intervals import Cdf, Interval
from ..scoring.cells import labelled
from .grid import Grid, is_number, shown
from .summaries import Summary

_MOST_PANELS = 12
_OF_FEASIBLE = "Over each method's feasible plans; a hollow mark leaves some drops out."
_AXIS_TITLES = {"se": "Target SE (bit/s/Hz)", "aps": "APs", "ues": "UEs"}


class Quantity(NamedTuple):
    """What one figure shows. If `partial`, it leaves out the drops without a feasible plan."""

    title: str
    of: Callable[[Summary], Interval | None]
    scale: float = 1
    partial: bool = True
    is_time: bool = False
    zero_line: bool = False
    axes: Mapping[str, Any] = {}
    note: str = _OF_FEASIBLE
    dotted: str = ""  # A mean that is drawn too, where some references are not proved.


def quantity(name: str, kind: Kind, words: str, unit: str, against: str) -> Quantity:
    """By the name of its file. `words` and `unit` are those of what is minimised."""
    everything = {"partial": False, "note": "Over all drops."}
    special: dict[str, Any] = {
        "gap": {"title": "Gap to the best known (%)", "scale": 100, "dotted": "gap_to_bound"},
        "served_share": {"scale": 100},
        "feasible": {
            "title": "Whole schedules (%)" if kind.over_time else "Feasible (%)",
            "of": lambda s: s.feasible,
            "scale": 100,
        }
        | {"axes": {"ylim": (0, 102)}, **everything},
        "time": {"title": "Time", "of": lambda s: s.mean["seconds"], "is_time": True} | everything,
        "difference": {
            "title": f"{words.capitalize()} against {label(against, 24)} (%)",
            "of": lambda s: s.difference and s.difference.relative,
            "scale": 100,
            "zero_line": True,
            "note": "Paired, over the drops that both can serve; a hollow mark leaves some out.",
        },
    }
    title = kind.columns[name].title if name in kind.columns else f"{words.capitalize()} ({unit})"
    return Quantity(**{"title": title, "of": lambda s: s.mean[name]} | special.get(name, {}))


class Chart:
    """The first key of numbers runs along x. Lines are the methods, and panels the other keys.

    With a single method, the other keys make the lines instead.
    """

    def __init__(
        self, grid: Grid, summaries: Sequence[Summary], title: str, notes: Sequence[str]
    ) -> None:
        self._grid, self._summaries, self._title, self._notes = grid, summaries, title, notes
        axes = grid.axes
        self._x = max(axes, key=lambda k: (len(axes[k]) > 1, all(map(is_number, axes[k]))))
        self._others = [key for key in axes if key != self._x]
        self._by_method = len({each.method for each in summaries}) > 1 or not self._others
        names = list(dict.fromkeys(map(self._line, summaries)))
        self._looks = dict(zip(names, looks(len(names)), strict=True))

    def _line(self, each: Summary) -> str:
        if self._by_method:
            return labelled(each.method, vars(each))
        return self._grid.words(each.at, self._others)

    def _panels(self, keys: Sequence[str]) -> dict[str, list[int]]:
        """By title, the numbers of their summaries. Of too many, some are taken evenly."""
        found: dict[str, list[int]] = {}
        for n, each in enumerate(self._summaries):
            found.setdefault(self._grid.words(each.at, keys), []).append(n)
        step = math.ceil(len(found) / _MOST_PANELS)
        return dict(itertools.islice(found.items(), 0, None, step))

    def draw(self, quantity: Quantity, path: Path) -> None:
        """One quantity against the key along x."""
        values = self._grid.axes[self._x]
        places = np.array(values if all(map(is_number, values)) else range(len(values)), float)
        panels = self._panels(self._others if self._by_method else [])
        dotted = quantity.dotted if any(each.unproved for each in self._summaries) else ""
        note = quantity.note + " Dotted lines are the gap to the bound." * bool(dotted)
        with figure_at(path, *_size(len(panels))) as figure:
            marks = {}
            for axes, numbers in zip(_grid_of(figure, panels), panels.values(), strict=True):
                for name, look in self._looks.items():
                    own = [s for n in numbers if self._line(s := self._summaries[n]) == name]
                    if not any(map(quantity.of, own)):
                        continue
                    y = quantity.scale * as_array([quantity.of(s) or Interval() for s in own])
                    if quantity.is_time:
                        y[1] = np.maximum(y[1], y[0] / 10)
                    hollow = np.array([quantity.partial and _is_partial(s, quantity) for s in own])
                    order = places.argsort()
                    marks[name] = curve(axes, places[order], y[:, order], look, hollow[order])
                    if dotted:
                        y = quantity.scale * as_array([s.mean[dotted] for s in own])
                        axes.plot(places[order], y[0, order], ":_", color=look[0])
                _x_axis(axes, places, values)
                axes.set(**quantity.axes)
                if quantity.zero_line:
                    axes.axhline(0, color=MUTED, linewidth=0.8)
            if quantity.is_time:
                _time_axis(figure.axes)
            self._finish(figure, marks, _AXIS_TITLES.get(self._x, self._x), quantity.title, note)

    def draw_cdfs(self, cdfs: Sequence[Cdf], path: Path) -> None:
        """A panel for each point; `cdfs` are in the order of the summaries."""
        panels = self._panels(list(self._grid.axes) if self._by_method else [self._x])
        with figure_at(path, *_size(len(panels))) as figure:
            marks = {}
            for axes, numbers in zip(_grid_of(figure, panels), panels.values(), strict=True):
                for n in numbers:
                    name = self._line(self._summaries[n])
                    look = self._looks[name][0], ""
                    marks[name] = curve(axes, cdfs[n].steps, cdfs[n].intervals(), look)
                axes.set(xlim=(0, cdfs[0].steps[-1]), ylim=(0, 1.02))
            note = "Over the UEs that have a target, in each method's feasible plans."
            self._finish(figure, marks, "SE of a UE (bit/s/Hz)", "Share of UEs", note)

    def _finish(self, figure: Figure, marks: dict[str, Line2D], x: str, y: str, note: str) -> None:
        columns = _columns(len(figure.axes))
        for n, axes in enumerate(figure.axes):
            axes.set_ylabel("" if n % columns else y)
            if n + columns >= len(figure.axes):
                axes.set_xlabel(x)
                axes.tick_params(labelbottom=True)
        legend_of(figure, marks, loc="outside upper center", ncols=min(max(len(marks), 1), 3))
        only = [] if self._by_method else [f"Method: {self._summaries[0].method}."]
        caption = " ".join(
            [f"{self._title}.", *only, note, "With 95\N{NO-BREAK SPACE}% intervals.", *self._notes]
        )
        width = int(16 * figure.get_figwidth())
        figure.supxlabel("\n".join(textwrap.wrap(caption, width)), size=8, color=MUTED)


def _is_partial(each: Summary, quantity: Quantity) -> bool:
    if each.difference is not None and quantity.of(each) is each.difference.relative:
        return each.difference.pairs < each.drops
    return each.feasible.value != 1


def _columns(panels: int) -> int:
    return 2 if panels == 4 else min(panels, 3)


def _size(panels: int) -> tuple[float, float]:
    if panels == 1:
        return 6.0, 4.2
    return 8.4, 1.3 + 2.5 * math.ceil(panels / _columns(panels))


def _grid_of(figure: Figure, panels: dict[str, list[int]]) -> list[Axes]:
    columns = _columns(len(panels))
    for n, title in enumerate(panels):
        first = figure.axes[0] if n else None
        axes = figure.add_subplot(math.ceil(len(panels) / columns), columns, n + 1, sharey=first)
        axes.set_title(label(title, 36), size=9)
        axes.tick_params(labelleft=n % columns == 0)
    return figure.axes


def _time_axis(panels: Sequence[Axes]) -> None:
    """They share it. It spans whole decades, so that it has at least two labels."""
    low = min(axes.dataLim.y0 for axes in panels)
    high = max(axes.dataLim.y1 for axes in panels)
    if 0 < low <= high:
        limits = 10 ** math.floor(math.log10(low)), 10 ** math.floor(math.log10(high) + 1)
        panels[0].set(yscale="log", ylim=limits)
        label_as_times(panels[0].yaxis)


def _x_axis(axes: Axes, places: Any, values: Sequence[Any]) -> None:
    numbers = all(map(is_number, values))
    if numbers and places.min() > 0 and places.max() >= 16 * places.min():
        axes.set_xscale("log")
        axes.minorticks_off()
    if not numbers or len(values) <= 8:
        axes.set_xticks(places, [label(shown(each), 16) for each in values])
