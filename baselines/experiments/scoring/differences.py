"""Paired differences: two methods on the same drops, which is what a claim of a win needs."""

import collections
import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from cfenv.model.objectives import gap

from ..runs.intervals import Interval, Mean, flat, flat_names
from .judging import is_feasible

_Key = TypeVar("_Key", bound=Hashable)


class Difference(NamedTuple):
    """A method less the chosen one, over the cases in which both have a feasible plan.

    Each interval has a `value`, `low` and `high`. Below 0, the method is the better one.

    Attributes:
        pairs: How many such cases there are.
        wins: In how many of them its figure is lower.
        losses: In how many it is higher.
        only_this: Cases left out, because only this method has a feasible plan.
        only_other: Cases left out, because only the chosen one has.
        difference: In the figure's unit, such as watts.
        relative: As a fraction of the chosen method's figure.
        gap_difference: Of the gaps, as a fraction.
    """

    pairs: int
    wins: int
    losses: int
    only_this: int
    only_other: int
    difference: Interval
    relative: Interval
    gap_difference: Interval

    def cells(self) -> Sequence[Any]:
        """Under `COLUMNS`."""
        return [*self[:5], *flat(self[5:])]


COLUMNS = (*Difference._fields[:5], *flat_names(Difference._fields[5:]))


class _Tally:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(Difference._fields[:5], 0)
        self.means = Mean(), Mean(), Mean()

    def add(self, row: Any, other: Any, figure: Callable[[Any], float]) -> None:
        here, there = is_feasible(row.outcome), is_feasible(other.outcome)
        self.counts["only_this"] += here and not there
        self.counts["only_other"] += there and not here
        if here and there:
            relative = gap(figure(row), figure(other))
            self.counts["pairs"] += 1
            self.counts["wins"] += relative < 0
            self.counts["losses"] += relative > 0
            self.means[0].add(figure(row) - figure(other) if relative else 0.0, row.network)
            self.means[1].add(relative, row.network)
            if row.gap is not None and other.gap is not None:
                self.means[2].add(row.gap - other.gap, row.network)


def paired(
    rows: Iterable[Any],
    key: Callable[[Any], _Key],
    partner: Callable[[Any], tuple[int, str]],
    figure: Callable[[Any], Callable[[Any], float]],
) -> dict[_Key, Difference]:
    """The difference for each group of rows, in the order in which the groups first appear.

    Args:
        rows: Those of one network follow each other.
        key: A row's group.
        partner: The case and method of the row to set a row against, on the same network.
        figure: For a row, what measures both it and its partner.
    """
    tallies: dict[_Key, _Tally] = collections.defaultdict(_Tally)
    for _, group in itertools.groupby(rows, lambda row: row.network):
        found = {(row.case, row.method): row for row in group}
        for row in found.values():
            if (other := found[partner(row)]) is not row:
                tallies[key(row)].add(row, other, figure(row))
    return {
        name: Difference._make([*each.counts.values(), *(m.interval() for m in each.means)])
        for name, each in tallies.items()
    }
