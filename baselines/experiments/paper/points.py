"""The points of the figures: means over common drops, and shares over all that were drawn."""

import collections
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cfenv.model.problem import SCENARIOS

from ..runs.intervals import Interval, Mean, flat, flat_names, share
from ..runs.rows import write_csv
from .drops import DropRow, is_common, pairs

MEASURES = DropRow._fields[4:]
_POWERS = ("max_power_w", "total_power_w")
SAVINGS = ("max_saving_w", "total_saving_w")
"""Fixed less flexible, drop by drop, which gives a far tighter interval than two means do."""


@dataclass(frozen=True)
class Point:
    """One target in one scenario.

    Attributes:
        se: The target.
        scenario: "fixed" or "flexible".
        drawn: How many drops were tried at this target.
        drops: How many of them had a plan in both scenarios.
        unproved: How many of the drawn ended without a proof of optimality or infeasibility.
        feasible: The share of the drawn with a plan in this scenario.
        mean: Over the common drops, each measure in drops.csv, such as "max_power_w"; in the
            flexible scenario also "max_saving_w" and "total_saving_w". Like `feasible`, each has
            a `value` and a 95 % interval from `low` to `high`.
    """

    se: float
    scenario: str
    drawn: int
    drops: int
    unproved: int
    feasible: Interval
    mean: dict[str, Interval]


class _Tally:
    def __init__(self) -> None:
        self.statuses: collections.Counter[str] = collections.Counter()
        self.means = {name: Mean() for name in (*MEASURES, *SAVINGS)}

    def point(self, se: float, scenario: str) -> Point:
        counts, drawn = self.statuses, self.statuses.total()
        return Point(
            se=se,
            scenario=scenario,
            drawn=drawn,
            drops=self.means["max_power_w"].count,
            unproved=counts["feasible"] + counts["unknown"],
            feasible=share(counts["optimal"] + counts["feasible"], drawn),
            mean={name: mean.interval() for name, mean in self.means.items()},
        )


def points_of(rows: Iterator[DropRow]) -> list[Point]:
    """By target, then scenario."""
    tallies: dict[tuple[float, str], _Tally] = collections.defaultdict(_Tally)
    for pair in pairs(rows):
        for row in pair:
            tallies[row.se, row.scenario].statuses[row.status] += 1
        if not is_common(pair):
            continue
        for row in pair:
            for name in MEASURES:
                tallies[row.se, row.scenario].means[name].add(getattr(row, name), row.drop)
        fixed, flexible = pair
        for saving, power in zip(SAVINGS, _POWERS, strict=True):
            watts = getattr(fixed, power) - getattr(flexible, power)
            tallies[flexible.se, flexible.scenario].means[saving].add(watts, flexible.drop)
    targets = sorted({se for se, _ in tallies})
    return [tallies[se, each].point(se, each) for se in targets for each in SCENARIOS]


def write_fig1_csv(points: Sequence[Point], path: Path) -> None:
    """Powers, savings and the share feasible, each with its interval."""
    names = (*_POWERS, *SAVINGS)
    header = ["se", "scenario", "drawn", "drops", "unproved"]
    header += flat_names(["feasible", *names])
    rows = [
        [
            p.se,
            p.scenario,
            p.drawn,
            p.drops,
            p.unproved,
            *flat([p.feasible, *map(p.mean.__getitem__, names)]),
        ]
        for p in points
    ]
    write_csv(path, header, rows)


def write_fig2_csv(points: Sequence[Point], path: Path) -> None:
    """The mean power of each part, and the mean counts behind it."""
    rows = [
        [point.se, point.scenario, point.drops, *(point.mean[name].value for name in MEASURES)]
        for point in points
    ]
    write_csv(path, ["se", "scenario", "drops", *MEASURES], rows)
