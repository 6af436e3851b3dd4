"""Lay out the figures of a sweep: a quantity against the varied key, and the CDF of the SE."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfenv.drawing.style import label

from .grid import Grid
from .report.figures import Axis, Curve, Panel, as_array, save_figure
from .report.intervals import Cdf, Interval
from .scoring.results import method_label
from .scoring.scores import Summary
from .selection import axis_label, capitalised, in_words, is_number, shown

_MAX_PANELS = 12
_MAX_TICKS = 8


class SweepFigures:
    """The first key with several numeric values runs along x.

    Each method is a curve, and each combination of the other keys a panel. If there is only one
    method, the other keys make the curves instead.
    """

    def __init__(
        self, grid: Grid, summaries: Sequence[Summary], title: str, notes: Sequence[str]
    ) -> None:
        self._grid, self._summaries, self._title, self._notes = grid, summaries, title, notes
        axes = grid.axes
        self._x_key = max(axes, key=lambda k: (len(axes[k]) > 1, all(map(is_number, axes[k]))))
        self._other_keys = [key for key in axes if key != self._x_key]
        self._by_method = len({each.method for each in summaries}) > 1 or not self._other_keys

    def _words(self, summary: Summary, keys: Sequence[str]) -> str:
        settings = {key: summary.at[key] for key in keys}
        return capitalised(", ".join(in_words(self._grid.problem_type, settings)))

    def _curve_name(self, summary: Summary) -> str:
        if self._by_method:
            return method_label(summary.method, summary.foresight)
        return self._words(summary, self._other_keys)

    def _layout(self, panel_keys: Sequence[str]) -> dict[str, dict[str, list[int]]]:
        """Number the summaries of each curve in each panel. Too many panels are thinned evenly."""
        panels: dict[str, dict[str, list[int]]] = {}
        for n, each in enumerate(self._summaries):
            curves = panels.setdefault(self._words(each, panel_keys), {})
            curves.setdefault(self._curve_name(each), []).append(n)
        return dict(list(panels.items())[:: math.ceil(len(panels) / _MAX_PANELS)])

    def _x_axis(self) -> tuple[Axis, list[float]]:
        """Return the axis, and the place on it of each value of its key."""
        values = self._grid.axes[self._x_key]
        numeric = all(map(is_number, values))
        places = values if numeric else list(range(len(values)))
        wide = numeric and 0 < 16 * min(places) <= max(places)
        few = not numeric or len(values) <= _MAX_TICKS
        ticks = dict(zip(places, map(shown, values), strict=True)) if few else None
        return Axis(axis_label(self._x_key), "log" if wide else "linear", ticks=ticks), places

    def draw(self, name: str, metric_words: str, unit: str, against: str, path: Path) -> None:
        """Draw one quantity. `name` is that of its file, such as "gap" or "time"."""
        problem_type, words = self._grid.problem_type, capitalised(metric_words)
        column = problem_type.reporting.columns.get(name)
        y = Axis(column.title if column else f"{words} ({unit})")
        note = "Over each method's feasible plans; a hollow mark leaves some drops out."
        unproved = name == "gap" and any(each.unproved for each in self._summaries)
        bounded = unproved and any(each.has_bound for each in self._summaries)
        if name == "gap":
            y = Axis(f"Gap to the {'best known' if unproved else 'optimum'} (%)")
            note += " Dotted lines are the gap to the bound." * bounded
        elif name == "feasible":
            what = "Whole schedules" if problem_type.over_time else "Feasible"
            y, note = Axis(f"{what} (%)", limits=(0, 102)), "Over all drops."
        elif name == "time":
            y, note = Axis("Time", "time"), "Over all drops."
        elif name == "difference":
            y = Axis(f"{words} against {label(against, 24)} (%)")
            note = "Paired, over the drops that both can serve; a hollow mark leaves some out."
        (x, places), panels = self._x_axis(), []
        scale, order = 100 if y.label.endswith("(%)") else 1, np.argsort(places)
        for title, members in self._layout(self._other_keys if self._by_method else []).items():
            curves = []
            for curve_name, numbers in members.items():
                own = [self._summaries[numbers[n]] for n in order]
                intervals, hollow = zip(*(_quantity(name, each) for each in own), strict=True)
                curve = Curve(curve_name, sorted(places), scale * as_array(intervals), hollow)
                if bounded:
                    bound = as_array([each.mean["gap_to_bound"] for each in own])[0]
                    curve = curve._replace(bound=scale * bound)
                is_baseline = name == "difference" and not any(each.difference for each in own)
                curves.append(curve._replace(shown=not is_baseline))
            panels.append(Panel(title, x, y, curves, zero_line=name == "difference"))
        save_figure(path, panels, self._caption(note))

    def draw_cdfs(self, cdfs: Sequence[Cdf], path: Path) -> None:
        """Draw a panel for each point. `cdfs` are in the order of the summaries."""
        steps, panels = cdfs[0].steps, []
        x = Axis("SE of a UE (bit/s/Hz)", limits=(0, steps[-1]))
        y = Axis("Share of UEs", limits=(0, 1.02))
        keys = list(self._grid.axes) if self._by_method else [self._x_key]
        for title, members in self._layout(keys).items():
            curves = [
                Curve(name, steps, cdfs[n].intervals(), marked=False)
                for name, (n,) in members.items()
            ]
            panels.append(Panel(title, x, y, curves))
        which = "have a target" if self._grid.problem_type.targets else "may be served"
        note = f"Over the UEs that {which}, in each method's feasible plans."
        save_figure(path, panels, self._caption(note))

    def _caption(self, note: str) -> str:
        method = [] if self._by_method else [f"Method: {self._summaries[0].method}."]
        intervals = "With 95\N{NO-BREAK SPACE}% intervals."
        return " ".join([f"{self._title}.", *method, note, intervals, *self._notes])


def _quantity(name: str, summary: Summary) -> tuple[Interval, bool]:
    """Return what a figure shows of a summary, and whether that leaves out some drops."""
    if name == "feasible":
        return summary.feasible, False
    if name == "time":
        time = summary.mean["seconds"]
        if time.value is not None and time.low is not None:  # A logarithmic axis cannot reach 0.
            time = time._replace(low=max(time.low, time.value / 10))
        return time, False
    if name != "difference":
        return summary.mean[name], summary.feasible.value != 1
    if summary.difference is None:
        return Interval(), False
    return summary.difference.relative, summary.difference.pairs < summary.drops
