"""Draw and solve drops until each target has enough that are feasible in both scenarios."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cfenv.model.config import Config
from cfenv.model.evaluation import Evaluation
from cfenv.model.generator import draw_network
from cfenv.model.power import PARTS
from cfenv.model.problem import SCENARIOS, Problem

from ...suites.reference import solve_in_full
from ..runs.driver import Work
from ..runs.seeds import method_seed, stream
from ..runs.workers import Task


class DropRow(NamedTuple):
    """One drop at one target in one scenario. Counts are the whole network's."""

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


def _measures(report: Evaluation) -> dict[str, Any]:
    busiest, parts = report.power_w.argmax(), report.breakdown_w
    return {
        "max_power_w": report.max_power_w,
        "total_power_w": report.total_power_w,
        "active_aps": int(report.ap_count.sum()),
        "links": int(report.link_count.sum()),
        "dus": int(report.dus.sum()),
        "line_cards": int(report.line_cards.sum()),
        **{f"max_{part}_w": float(parts[part][busiest]) for part in PARTS},
        **{f"total_{part}_w": float(parts[part].sum()) for part in PARTS},
    }


def pairs(rows: Iterator[DropRow]) -> Iterator[tuple[DropRow, DropRow]]:
    """The fixed and the flexible row of each drop and target."""
    return zip(rows, rows, strict=True)


def is_common(pair: tuple[DropRow, DropRow]) -> bool:
    """Whether the drop has a plan in both scenarios."""
    return all(row.max_power_w is not None for row in pair)


@dataclass(frozen=True)
class Setup:
    """All that the rows of a reproduction depend on."""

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


class Drops(Work[DropRow]):
    """One task a drop.

    A worker that runs ahead may solve a target that has enough drops by the time its rows are due.
    Those rows are not wanted, so the table does not depend on how far ahead it ran.
    """

    row_type = DropRow
    unit = "common drops"

    def __init__(self, setup: Setup) -> None:
        self._setup, self._drawn = setup, 0
        self._missing = dict.fromkeys(setup.se, setup.drops)
        self.total = setup.drops * len(setup.se)

    def _open(self) -> list[float]:
        return [se for se, missing in self._missing.items() if missing]

    def key(self, row: DropRow) -> Hashable:
        """Drop, target and scenario."""
        return row[:3]

    def wanted(self) -> Sequence[Hashable]:
        """Both scenarios at each target that still lacks drops."""
        return [(self._drawn, se, scenario) for se in self._open() for scenario in SCENARIOS]

    def tasks(self) -> Iterator[Task[list[DropRow]]]:
        """Further drops, at the targets that are open when each is handed out."""
        for drop in range(self._drawn, self._setup.max_draws):
            yield functools.partial(self._setup.solve_drop, drop, self._open())

    def take(self, rows: Sequence[DropRow]) -> None:
        """Count the drop at each target where it is common."""
        for pair in filter(is_common, pairs(iter(rows))):
            self._missing[pair[0].se] -= 1
            self.done += 1
        self._drawn += 1
        if self._drawn == self._setup.max_draws:
            self.done = self.total
