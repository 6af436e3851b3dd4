"""What a method did at one point of a sweep."""

from dataclasses import dataclass
from typing import Any

from ...kinds.kind import Figure, Kind
from ...methods.answers import FAILURES
from ..runs.intervals import Interval, Mean, share
from ..scoring.differences import Difference
from ..scoring.judging import is_feasible


@dataclass(frozen=True)
class Summary:
    """One method at one point. Each interval has a `value`, and 95 % limits `low` and `high`.

    Attributes:
        at: The point, such as {"ues": 4}.
        method: The method's name.
        foresight: For timelines, "causal" or "clairvoyant".
        drops: How many were run.
        impossible: How many of them are proved to have no feasible plan.
        unproved: How many have a reference that is not proved.
        failed: Errors, timeouts, crashes and invalid answers.
        feasible: The share of all drops for which the method gave a feasible plan.
        mean: Of "seconds" over all drops. Over the method's feasible plans, of what is minimised
            ("power" or "cost"), of "gap", and of each column of a plan, such as "active_aps".
        difference: From the chosen method or value; None for that one itself.
    """

    at: dict[str, Any]
    method: str
    foresight: str | None
    drops: int
    impossible: int
    unproved: int
    failed: int
    feasible: Interval
    mean: dict[str, Interval]
    difference: Difference | None


class Tally:
    """Takes the rows of one method at one point."""

    def __init__(self, kind: Kind, figure: Figure) -> None:
        self._figure, self._foresight = figure, None
        self._means = {name: Mean() for name in (figure.name, "gap", "seconds", *kind.columns)}
        self._drops = self._impossible = self._unproved = self._failed = 0

    def add(self, row: Any) -> None:
        self._foresight = getattr(row, "foresight", None)
        self._drops += 1
        self._impossible += row.reference == "infeasible"
        self._unproved += row.reference in ("feasible", "unknown")
        self._failed += row.outcome in FAILURES
        values = {"seconds": row.seconds}
        if is_feasible(row.outcome):
            values = row._asdict() | {self._figure.name: self._figure.of(row)}
        for name, mean in self._means.items():
            if values.get(name) is not None:
                mean.add(values[name], row.network)

    def summary(self, at: dict[str, Any], method: str, difference: Difference | None) -> Summary:
        counts = self._drops, self._impossible, self._unproved, self._failed
        feasible = share(self._means[self._figure.name].count, self._drops)
        means = {name: mean.interval() for name, mean in self._means.items()}
        for name, mean in self._means.items():
            if (low := means[name].low) is not None and mean.least >= 0:
                means[name] = means[name]._replace(low=max(low, 0.0))
        return Summary(at, method, self._foresight, *counts, feasible, means, difference)
