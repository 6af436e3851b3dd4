"""Lay out the figures of `bench` and `sweep`, for `save_figure` to draw."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from cfenv.drawing.style import label

from ..problem_type import Parameters
from .grid import Grid, read_axes
from .report.figures import Axis, Curve, Panel, as_array, save_figure
from .report.intervals import Cdf, Interval
from .scoring.results import method_label
from .scoring.scores import Means, Summary
from .selection import axis_label, capitalised, in_words, is_number, shown

_MAX_PANELS = 12
_MAX_TICKS = 8
ENERGY_NOTE = "The energy leaves out wakes and handovers, for which the optimum also pays."


def energy_outage_panel(title: str, points: Sequence[Mapping[str, Means]]) -> Panel:
    """Plot each method's energy against its share of outages, with a line through its points."""
    curves = []
    for name in points[0]:
        served, energy = (
            as_array([each[name][column] for each in points])
            for column in ("served_share", "energy_kwh")
        )
        curves.append(Curve(name, 100 * (1 - served[[0, 2, 1]]), energy))
    return Panel(title, Axis("Demands not served", "gap"), Axis("Energy (kWh)"), curves)


class SweepFigures:
    """The first key with several numeric values runs along x.

    Each method is a curve, and each combination of the other keys a panel. If there is only one
    method, the other keys make the curves instead. If the scenario is among those, it alone does,
    so that it keeps its colour.
    """

    def __init__(
        self, grid: Grid, summaries: Sequence[Summary], caption: Callable[[str], str]
    ) -> None:
        self._grid, self._summaries, self._caption = grid, summaries, caption
        axes = grid.axes
        self._x_key = max(axes, key=lambda k: (len(axes[k]) > 1, all(map(is_number, axes[k]))))
        others = [key for key in axes if key != self._x_key]
        self._curve_keys = ["scenario"] if "scenario" in others else others
        if len({each.method for each in summaries}) > 1:
            self._curve_keys = []
        self._panel_keys = [key for key in others if key not in self._curve_keys]

    def _words(self, point: Parameters, keys: Iterable[str]) -> str:
        return ", ".join(in_words(self._grid.problem_type, {key: point[key] for key in keys}))

    def _layout(self, panel_keys: Sequence[str]) -> dict[str, dict[str, list[int]]]:
        """Number the summaries of each curve in each panel."""
        panels: dict[str, dict[str, list[int]]] = {}
        for n, each in enumerate(self._summaries):
            name = capitalised(self._words(each.at, self._curve_keys))
            curves = panels.setdefault(capitalised(self._words(each.at, panel_keys)), {})
            curves.setdefault(name or method_label(each.method, each.foresight), []).append(n)
        return panels

    def _x_axis(self, key: str) -> tuple[Axis, list[float]]:
        """Return a key's axis, and the place on it of each of its values."""
        values = self._grid.axes[key]
        numeric = all(map(is_number, values))
        places = values if numeric else list(range(len(values)))
        wide = numeric and 0 < 16 * min(places) <= max(places)
        few = not numeric or len(values) <= _MAX_TICKS
        ticks = dict(zip(places, map(shown, values), strict=True)) if few else None
        return Axis(axis_label(key), "log" if wide else "linear", ticks=ticks), places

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
            if all(each.method != against for each in self._summaries):
                ((key, (value,)),) = read_axes(against).items()
                against = self._words({key: value}, [key])
            y = Axis(f"{words} against {label(against, 28)} (%)")
            note = "Paired, over the drops that both can serve; a hollow mark leaves some out."
        (x, places), panels = self._x_axis(self._x_key), []
        scale, order = 100 if y.label.endswith("(%)") else 1, np.argsort(places)
        for title, members in self._layout(self._panel_keys).items():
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
        self._save(path, panels, note)

    def draw_energy_outage(self, service: Sequence[Mapping[str, Means]], path: Path) -> None:
        """Join the points along the outage penalty if that is varied. `service` is by point."""
        key = "outage_j" if "outage_j" in self._grid.axes else self._x_key
        others, (x, places) = [k for k in self._grid.axes if k != key], self._x_axis(key)
        lines: dict[str, list[Mapping[str, Means]]] = {}
        for point, means in zip(self._grid.points, service, strict=True):
            lines.setdefault(capitalised(self._words(point, others)), []).append(means)
        order = np.argsort(places)
        panels = [energy_outage_panel(t, [own[n] for n in order]) for t, own in lines.items()]
        values = ", ".join(shown(self._grid.axes[key][n]) for n in order)
        self._save(path, panels, f"{x.label} along each line: {values}. {ENERGY_NOTE}")

    def draw_cdfs(self, cdfs: Sequence[Cdf], path: Path) -> None:
        """Draw a panel for each point. `cdfs` are in the order of the summaries."""
        steps, panels = cdfs[0].steps, []
        x = Axis("SE of a UE (bit/s/Hz)", limits=(0, steps[-1]))
        y = Axis("Share of UEs", limits=(0, 1.02))
        keys = [key for key in self._grid.axes if key not in self._curve_keys]
        for title, members in self._layout(keys).items():
            curves = [
                Curve(name, steps, cdfs[n].intervals(), marked=False)
                for name, (n,) in members.items()
            ]
            panels.append(Panel(title, x, y, curves))
        which = "have a target" if self._grid.problem_type.targets else "may be served"
        note = f"Over the UEs that {which}, in each method's feasible plans."
        self._save(path, panels, note)

    def _save(self, path: Path, panels: Sequence[Panel], note: str) -> None:
        """Too many panels are thinned evenly."""
        method = f"Method: {self._summaries[0].method}. " if self._curve_keys else ""
        caption = self._caption(method + note)
        save_figure(path, panels[:: math.ceil(len(panels) / _MAX_PANELS)], caption)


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
