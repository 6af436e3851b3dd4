"""Fig. 1 and Fig. 2."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cfenv.drawing.style import INK, MUTED
from cfenv.model.power import PARTS
from cfenv.model.problem import SCENARIOS

from ..runs.figures import as_array, curve, figure_at
from .points import SAVINGS, Point

_TARGET = "Target SE (bit/s/Hz)"
_WHOSE = {"max": "Busiest operator", "total": "Whole network"}
_SCENARIO_LOOKS = {"fixed": ("#d55e00", "s"), "flexible": ("#0072b2", "o")}
_SAVING_LOOKS = (("#009e73", "^"), ("#6a4c9c", "D"))
_PART_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")


def draw_fig1(points: Sequence[Point], caption: str, path: Path) -> None:
    """Power, the saving from flexible operators, and the share of feasible drops, against SE."""
    with figure_at(path, 8.4, 6.4) as figure:
        (busiest, total), (saving, feasible) = figure.subplots(2, 2, sharex=True)
        se = sorted({point.se for point in points})
        for scenario, look in _SCENARIO_LOOKS.items():
            own = [point for point in points if point.scenario == scenario]
            name = f"{scenario.capitalize()} operators"
            for axes, whose in zip((busiest, total), _WHOSE, strict=True):
                curve(
                    axes, se, as_array([p.mean[f"{whose}_power_w"] for p in own]), look
                ).set_label(name)
            curve(feasible, se, 100 * as_array([p.feasible for p in own]), look).set_label(name)
        flexible = [point for point in points if point.scenario == "flexible"]
        for key, name, look in zip(SAVINGS, _WHOSE.values(), _SAVING_LOOKS, strict=True):
            curve(saving, se, as_array([p.mean[key] for p in flexible]), look).set_label(name)
        busiest.set(title=f"(a) {_WHOSE['max']}", ylabel="Mean power (W)")
        total.set(title=f"(b) {_WHOSE['total']}", ylabel="Mean power (W)")
        saving.set(title="(c) Saving from flexible operators", ylabel="Mean saving (W)")
        saving.set_ylim(bottom=min(saving.dataLim.y0, 0))
        found = "with a plan found" if any(p.unproved for p in points) else "that are feasible"
        feasible.set(title=f"(d) Drops {found}", ylabel="Share of drops (%)", ylim=(0, 102))
        for axes in (busiest, total, saving):
            axes.legend(loc="upper left")
        feasible.legend(loc="lower left")
        for axes in (saving, feasible):
            axes.set_xlabel(_TARGET)
        figure.supxlabel(caption, size=8, color=MUTED)


def _stack(axes: Axes, points: Sequence[Point], whose: str, shift: float, hatch: str) -> None:
    x, bottom = np.arange(len(points)) + shift, np.zeros(len(points))
    for part, colour in zip(PARTS, _PART_COLOURS, strict=True):
        watts = as_array([point.mean[f"{whose}_{part}_w"] for point in points])[0]
        axes.bar(x, watts, 0.38, bottom, color=colour, hatch=hatch, edgecolor="white", lw=0.4)
        bottom = bottom + watts
    _, low, high = as_array([point.mean[f"{whose}_power_w"] for point in points])
    axes.vlines(x, low, high, color=INK, linewidth=1)


def draw_fig2(points: Sequence[Point], caption: str, path: Path) -> None:
    """The four parts of the power, stacked, with the two scenarios side by side."""
    with figure_at(path, 8.4, 6.4) as figure:
        panels = figure.subplots(2, 1, sharex=True)
        hatches = dict(zip(SCENARIOS, ("", "////"), strict=True))
        for axes, letter, (whose, title) in zip(panels, "ab", _WHOSE.items(), strict=True):
            for shift, (scenario, hatch) in zip((-0.2, 0.2), hatches.items(), strict=True):
                _stack(axes, [p for p in points if p.scenario == scenario], whose, shift, hatch)
            axes.set(title=f"({letter}) {title}", ylabel="Mean power (W)")
        se = sorted({point.se for point in points})
        step = -(-len(se) // 20)
        panels[1].set_xticks(range(0, len(se), step), [f"{each:g}" for each in se[::step]])
        panels[1].set(xlabel=_TARGET, xlim=(-0.6, len(se) - 0.4))
        keys = [
            Patch(color=colour, label=part.replace("_", " ").capitalize())
            for part, colour in zip(PARTS, _PART_COLOURS, strict=True)
        ]
        keys += [
            Patch(fc=MUTED, ec="white", hatch=hatch, label=f"{scenario.capitalize()} ({side})")
            for (scenario, hatch), side in zip(hatches.items(), ("left", "right"), strict=True)
        ]
        figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
        figure.supxlabel(caption, size=8, color=MUTED)
