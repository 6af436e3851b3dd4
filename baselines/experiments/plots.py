"""Lay out the figures of `bench` and `sweep`, for `save_figure` to draw."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.drawing.style import label

from ..problem_type import Parameters
from .grid import Grid, read_axes
from .report.figures import Axis, Curve, Panel, as_array, save_figure
from .report.intervals import Cdf, Interval
from .report.tables import percent
from .scoring.results import method_label
from .scoring.scores import Means, Summary, Tally
from .selection import axis_label, capitalised, in_words, is_number, shown

_MAX_TICKS = 8

_Caption = Callable[[str], str]
"""Completes a figure's own note with the run's title and warnings."""


def draw_gap_time(
    tallies: Mapping[str, Tally], reference: str, caption: _Caption, path: Path
) -> None:
    """Draw each method's mean gap against its mean time. `reference` says what gaps are to."""
    curves, heading = [], "Share feasible"
    for name, tally in tallies.items():
        score, means = tally.score(), tally.intervals()
        share, bound = score.feasible_share, None
        if "served_share" in means:
            share, heading = means["served_share"].value, "Demands served"
        if (score.unproved or score.undecided) and score.mean_gap_to_bound is not None:
            bound = np.array([100 * score.mean_gap_to_bound])
        time_s = max(score.mean_seconds or 0, 1e-6) if score.feasible else np.nan
        gap, hollow = 100 * as_array([means["gap"]]), [score.feasible < score.cases]
        curves.append(Curve(f"{name}: {percent(share)}", [time_s], gap, hollow, bound))
    note = "A hollow mark leaves out cases that the method did not solve."
    note += " Dotted lines reach up to the gap to the bound." * any(
        c.bound is not None for c in curves
    )
    x, y = Axis("Mean time per case", "time"), Axis(f"Mean gap to the {reference}", "gap")
    save_figure(path, [Panel("", x, y, curves)], caption(note), heading)


def draw_profile(tallies: Mapping[str, Any], reference: str, caption: _Caption, path: Path) -> None:
    """Draw the performance profile of each `GroupTally`: how often it comes within a given gap."""
    gaps = [each.means["gap"] for each in tallies.values()]
    least, most = min(each.least for each in gaps), max(0.01, *(each.most for each in gaps))
    # The steps are even near 0 and grow in proportion beyond, as a wide axis does.
    first, last = np.arcsinh([100 * min(least, 0), 110 * min(most, 1e4)])
    steps = np.sinh(np.linspace(first, last, 1000))
    curves = [
        Curve(n, steps, 100 * t.profile(steps / 100), marked=False) for n, t in tallies.items()
    ]
    x = Axis(f"Gap to the {reference}", "gap", (None, steps[-1]))
    if most < 30 * least:
        x = Axis(f"{x.label} (%)", limits=(0, steps[-1]))
    y = Axis("Runs and cases within that gap (%)", limits=(0, 102))
    save_figure(path, [Panel("", x, y, curves)], caption("A failure is within no gap."))


def draw_energy_outage(
    panels: Mapping[str, Sequence[Mapping[str, Means]]], caption: _Caption, path: Path
) -> None:
    """Draw each method's energy against its outages, as a line through the points of a panel."""

    def curve(name: str, points: Sequence[Mapping[str, Means]]) -> Curve:
        served = as_array([each[name]["served_share"] for each in points])
        return Curve(name, 100 * (1 - served), as_array([p[name]["energy_kwh"] for p in points]))

    x, y = Axis("Demands not served", "gap"), Axis("Energy (kWh)")
    found = [Panel(t, x, y, [curve(name, own) for name in own[0]]) for t, own in panels.items()]
    note = "The energy leaves out wakes and handovers, for which the optimum also pays."
    save_figure(path, found, caption(note))


class SweepFigures:
    """The first key with several numeric values runs along x.

    Each method is a curve, and each combination of the other keys a panel. If there is only one
    method, the other keys make the curves instead. If the scenario is among those, it alone does,
    so that it keeps its colour.
    """

    def __init__(self, grid: Grid, summaries: Sequence[Summary], caption: _Caption) -> None:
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
        bounded = unproved and any(
            s.mean["gap_to_bound"].value is not None for s in self._summaries
        )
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
        values = ", ".join(shown(self._grid.axes[key][n]) for n in order)
        along = f"{x.label} along each line: {values}."
        panels = {title: [own[n] for n in order] for title, own in lines.items()}
        draw_energy_outage(panels, lambda note: self._caption(f"{along} {note}"), path)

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
        method = f"Method: {self._summaries[0].method}. " if self._curve_keys else ""
        save_figure(path, panels, self._caption(method + note))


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
