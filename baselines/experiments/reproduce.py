"""`reproduce`: the paper's Fig. 1 and Fig. 2, for its network or for any other.

It draws and solves networks until each target has enough that are feasible in both scenarios.
These are the *common drops*, over which all means are taken.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfenv.checks import seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.config import Config
from cfenv.model.generator import draw_network
from cfenv.model.power import PARTS
from cfenv.model.problem import SCENARIOS, Evaluation, Problem
from cfenv.text import counted, sized

from ..solve import solve_in_full
from . import selection
from .report.intervals import Interval, Mean, flat, flat_names, share
from .runs.folder import Folder, Reports
from .runs.rows import read_rows, write_csv
from .runs.runner import Execution, Work, execute
from .runs.seeds import method_seed, stream
from .runs.workers import Task
from .scoring.scores import ceilings

PAPER_SE = tuple(step / 4 for step in range(1, 13))
PAPER_DROPS = 35
_DRAWS_PER_DROP = 100
_WHOSE = {"max": "Busiest operator", "total": "Whole network"}
_POWERS = ("max_power_w", "total_power_w")
_SAVINGS = ("max_saving_w", "total_saving_w")
"""Fixed minus flexible, drop by drop. Pairing gives a far tighter interval than two means do."""


@dataclass(frozen=True)
class Point:
    """The results at one target in one scenario.

    Each interval has a `value`, and 95 % limits `low` and `high`.

    Attributes:
        se: The target in bit/s/Hz.
        scenario: "fixed" or "flexible".
        drawn: The number of networks that were tried at this target.
        drops: How many of them had a plan in both scenarios.
        unproved: How many of the drawn ended without a proof of optimality or infeasibility.
        feasible: The share of the drawn that had a plan in this scenario.
        mean: The mean of each column of drops.csv, such as "max_power_w", over the networks that
            had a plan in both scenarios. The flexible scenario also has "max_saving_w" and
            "total_saving_w".
    """

    se: float
    scenario: str
    drawn: int
    drops: int
    unproved: int
    feasible: Interval
    mean: dict[str, Interval]


def reproduce(
    out: PathLike | None = None,
    *,
    drops: int = PAPER_DROPS,
    se: float | Sequence[float] = PAPER_SE,
    config: ConfigLike = None,
    solver: str = "auto",
    time_limit: float = 60,
    max_draws: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Point]:
    """Find the least power at each target in both scenarios, as the paper's two figures do.

    Args:
        out: A folder for the figures and their tables. The same call resumes the run there.
        drops: Each point is the mean over this many networks, the first that are feasible in both
            scenarios at its target.
        se: The targets in bit/s/Hz. The default is 0.25 to 3 in steps of 0.25.
        config: The configuration of the networks. The default is the paper's.
        solver: Any name that `solve` takes.
        time_limit: The seconds for one solve.
        max_draws: The number of networks after which to give up on a target that few of them
            reach. The default is 100 × `drops`.
        seed: Fixes the networks.
        overwrite: Replace the run in `out`.
        jobs: The number of processes, or -1 for every core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        progress: Whether to show progress on standard error.

    Returns:
        A `Point` for each target and scenario, ordered by target.

    Raises:
        ValueError: If an argument is invalid, or `out` holds a run with other settings.

    Example:
        >>> from cfenv.baselines import reproduce
        >>> fixed, flexible = reproduce(se=0.5, drops=2, progress=False)
        >>> flexible.mean["max_power_w"].value <= fixed.mean["max_power_w"].value
        True
    """
    execution, drops = Execution(jobs, scheduler, overwrite, progress), whole("drops", drops, 1)
    most = _DRAWS_PER_DROP * drops if max_draws is None else max_draws
    setup = _Setup(
        config=load_config(config),
        se=selection.targets(se),
        drops=drops,
        max_draws=whole("max_draws", most, drops),
        solver=solver,
        time_limit=seconds("time_limit", time_limit),
        seed=whole("seed", seed, 0),
    )
    # A wrong solver or network fails here, before the folder is touched.
    trial = draw_network(setup.config, 0)
    solve_in_full(Problem(trial, setup.se[0]), solver, 0)

    @functools.cache
    def points() -> list[Point]:
        return _points_of(read_rows(DropRow, folder.rows), ceilings(trial))

    def draw(number: int, path: Path) -> None:
        caption = " ".join([_caption(setup, points()), *folder.notes])
        (_draw_fig1, _draw_fig2)[number - 1](points(), caption, path)

    reports: Reports = {
        "fig1.csv": lambda path: _write_fig1_csv(points(), path),
        "fig2.csv": lambda path: _write_fig2_csv(points(), path),
        **{f"fig{n}.{end}": functools.partial(draw, n) for n in (1, 2) for end in ("pdf", "png")},
    }
    folder = Folder(out, "drops.csv", reports)
    settings = {"command": "reproduce", **dataclasses.asdict(setup), "numpy": np.__version__}
    execute(_DropWork(setup), folder, settings | {"config": setup.config.model_dump()}, execution)
    return points()


class DropRow(NamedTuple):
    """A row of drops.csv: one network at one target in one scenario. Counts are network-wide."""

    drop: int
    se: float
    scenario: str
    status: str
    max_power_w: float | None = None
    total_power_w: float | None = None
    active_aps: int | None = None
    links: int | None = None
    dus: int | None = None
    line_cards: int | None = None
    max_dispatcher_w: float | None = None
    max_radio_units_w: float | None = None
    max_fronthaul_w: float | None = None
    max_processors_w: float | None = None
    total_dispatcher_w: float | None = None
    total_radio_units_w: float | None = None
    total_fronthaul_w: float | None = None
    total_processors_w: float | None = None


_MEASURES = DropRow._fields[4:]


def _measures(plan: Evaluation) -> dict[str, Any]:
    busiest, parts = plan.power_w.argmax(), plan.breakdown_w
    return {
        "max_power_w": plan.max_power_w,
        "total_power_w": plan.total_power_w,
        "active_aps": int(plan.ap_count.sum()),
        "links": int(plan.link_count.sum()),
        "dus": int(plan.dus.sum()),
        "line_cards": int(plan.line_cards.sum()),
        **{f"max_{part}_w": float(parts[part][busiest]) for part in PARTS},
        **{f"total_{part}_w": float(parts[part].sum()) for part in PARTS},
    }


def _pairs(rows: Iterator[DropRow]) -> Iterator[tuple[DropRow, DropRow]]:
    """Pair the fixed and the flexible row of each drop and target."""
    return zip(rows, rows, strict=True)


def _is_common(pair: tuple[DropRow, DropRow]) -> bool:
    """Return whether the drop has a plan in both scenarios."""
    return all(row.max_power_w is not None for row in pair)


@dataclass(frozen=True)
class _Setup:
    """All the settings that the rows depend on."""

    config: Config
    se: tuple[float, ...]
    drops: int
    max_draws: int
    solver: str
    time_limit: float
    seed: int

    def solve_drop(self, drop: int, targets: Sequence[float]) -> list[DropRow]:
        """Draw one network, and solve it at these targets in both scenarios."""
        network = draw_network(self.config, stream("reproduce", self.seed, drop))
        seed, rows = method_seed(self.seed, drop), []
        for se in targets:
            for scenario in SCENARIOS:
                problem = Problem(network, se, scenario)
                result = solve_in_full(problem, self.solver, self.time_limit, seed)
                measures = {} if result.evaluation is None else _measures(result.evaluation)
                rows.append(DropRow(drop, se, scenario, result.status, **measures))
        return rows


class _DropWork(Work[DropRow]):
    """One task for each drop.

    A worker that runs ahead may solve a target that has enough drops by the time its rows are due.
    Those rows are discarded, so the table does not depend on how far ahead it ran.
    """

    row_type = DropRow
    unit = "common drops"

    def __init__(self, setup: _Setup) -> None:
        self._setup, self._drawn = setup, 0
        self._missing = dict.fromkeys(setup.se, setup.drops)
        self.total = setup.drops * len(setup.se)

    def _open_targets(self) -> list[float]:
        return [se for se, missing in self._missing.items() if missing]

    def key(self, row: DropRow) -> Hashable:
        return row[:3]

    def wanted(self) -> Sequence[Hashable]:
        return [
            (self._drawn, se, scenario) for se in self._open_targets() for scenario in SCENARIOS
        ]

    def tasks(self) -> Iterator[Task[list[DropRow]]]:
        for drop in range(self._drawn, self._setup.max_draws):
            yield functools.partial(self._setup.solve_drop, drop, self._open_targets())

    def take(self, rows: Sequence[DropRow]) -> None:
        for pair in filter(_is_common, _pairs(iter(rows))):
            self._missing[pair[0].se] -= 1
            self.done += 1
        self._drawn += 1
        if self._drawn == self._setup.max_draws:
            self.done = self.total


def _points_of(rows: Iterator[DropRow], most: dict[str, float]) -> list[Point]:
    """Aggregate the rows, by target and then by scenario. No interval passes `most`."""
    statuses: dict[Any, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    means: dict[Any, dict[str, Mean]] = collections.defaultdict(
        lambda: {name: Mean() for name in (*_MEASURES, *_SAVINGS)}
    )
    for fixed, flexible in _pairs(rows):
        common = _is_common((fixed, flexible))
        for row in (fixed, flexible):
            statuses[row.se, row.scenario][row.status] += 1
            for name in _MEASURES if common else ():
                means[row.se, row.scenario][name].add(getattr(row, name), row.drop)
        for saving, power in zip(_SAVINGS, _POWERS, strict=True) if common else ():
            watts = getattr(fixed, power) - getattr(flexible, power)
            means[flexible.se, flexible.scenario][saving].add(watts, flexible.drop)

    def interval(name: str, mean: Mean) -> Interval:
        # The optimum's maximum power cannot rise with flexible operators, but its total power can.
        signed = name == "total_saving_w" or mean.least < 0
        return mean.interval().within(-math.inf if signed else 0.0, most.get(name, math.inf))

    return [  # The first drop is solved at every target, so the keys are in order.
        Point(
            se=key[0],
            scenario=key[1],
            drawn=counts.total(),
            drops=means[key]["max_power_w"].count,
            unproved=counts["feasible"] + counts["unknown"],
            feasible=share(counts["optimal"] + counts["feasible"], counts.total()),
            mean={name: interval(name, mean) for name, mean in means[key].items()},
        )
        for key, counts in statuses.items()
    ]


def _write_fig1_csv(points: Sequence[Point], path: Path) -> None:
    """Write the share feasible, the powers and the savings, each with its interval."""
    counts, names = ("se", "scenario", "drawn", "drops", "unproved"), (*_POWERS, *_SAVINGS)
    rows = [
        [*(getattr(p, name) for name in counts), *flat([p.feasible, *(p.mean[n] for n in names)])]
        for p in points
    ]
    write_csv(path, [*counts, *flat_names(["feasible", *names])], rows)


def _write_fig2_csv(points: Sequence[Point], path: Path) -> None:
    """Write the mean of each part of the power, and the mean counts of hardware behind it."""
    rows = [[p.se, p.scenario, p.drops, *(p.mean[n].value for n in _MEASURES)] for p in points]
    write_csv(path, ["se", "scenario", "drops", *_MEASURES], rows)


def _caption(setup: _Setup, points: Sequence[Point]) -> str:
    config, fewest = setup.config, min(point.drops for point in points)
    drops = counted(setup.drops, "drop") + (f" or fewer ({fewest})" if fewest < setup.drops else "")
    plans = "Proved optima"
    if any(point.unproved for point in points):
        plans = f"Plans by {setup.solver}, not all proved optimal"
    return (
        f"{sized(config.ues, config.aps, config.operators)}. {plans}. "
        f"Means over {drops} a point that are feasible in both scenarios, with 95 % intervals."
    )


def _by_scenario(points: Sequence[Point]) -> dict[str, list[Point]]:
    return {
        f"{s.capitalize()} operators": [p for p in points if p.scenario == s] for s in SCENARIOS
    }


def _draw_fig1(points: Sequence[Point], caption: str, path: Path) -> None:
    """Draw the power, the saving from flexible operators and the share feasible against SE."""
    from .report.figures import Axis, Curve, Panel, as_array, save_figure

    series, se = _by_scenario(points), sorted({point.se for point in points})
    x, panels = Axis(selection.axis_label("se")), []
    flexible = [point for point in points if point.scenario == "flexible"]
    for letter, whose, power in zip("ab", _WHOSE.values(), _POWERS, strict=True):
        curves = [
            Curve(name, se, as_array([p.mean[power] for p in own])) for name, own in series.items()
        ]
        panels.append(Panel(f"({letter}) {whose}", x, Axis("Mean power (W)"), curves))
    curves = [
        Curve(f"Saving, {whose.lower()}", se, as_array([p.mean[saving] for p in flexible]))
        for whose, saving in zip(_WHOSE.values(), _SAVINGS, strict=True)
    ]
    title = "(c) Saving from flexible operators"
    panels.append(Panel(title, x, Axis("Mean saving (W)"), curves, zero_line=True))
    curves = [
        Curve(name, se, 100 * as_array([p.feasible for p in own])) for name, own in series.items()
    ]
    found = "with a plan found" if any(p.unproved for p in points) else "that are feasible"
    panels.append(
        Panel(f"(d) Drops {found}", x, Axis("Share of drops (%)", limits=(0, 102)), curves)
    )
    save_figure(path, panels, caption)


def _draw_fig2(points: Sequence[Point], caption: str, path: Path) -> None:
    """Draw the four parts of the power, stacked, with the two scenarios side by side."""
    from .report.figures import Axis, Bars, Panel, as_array, save_figure

    se, panels = sorted({point.se for point in points}), []
    ticks = {float(n): f"{se[n]:g}" for n in range(0, len(se), math.ceil(len(se) / 20))}
    x = Axis(selection.axis_label("se"), limits=(-0.6, len(se) - 0.4), ticks=ticks)
    for letter, (whose, title) in zip("ab", _WHOSE.items(), strict=True):
        bars = []
        for name, own in _by_scenario(points).items():
            parts = {
                part.replace("_", " ").capitalize(): as_array(
                    [p.mean[f"{whose}_{part}_w"] for p in own]
                )[0]
                for part in PARTS
            }
            bars.append(Bars(name, parts, as_array([p.mean[f"{whose}_power_w"] for p in own])))
        panels.append(Panel(f"({letter}) {title}", x, Axis("Mean power (W)"), bars=bars))
    save_figure(path, panels, caption)
