"""A method's figures over many cases, gathered in constant memory."""

import collections
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

from ...kinds.kind import Kind
from ...methods.answers import FAILURES
from ..runs.intervals import Mean
from .judging import BEATS_A_PROOF, is_feasible

_Key = TypeVar("_Key", bound=Hashable)


class Score(NamedTuple):
    """Shares and gaps are fractions, and None where no case defines them.

    Attributes:
        cases: Those with a known feasible plan. Shares, gaps and times are over these alone.
        feasible: How many of them the method gave a feasible plan for.
        feasible_share: feasible / cases.
        optimal_share: Of the cases with a proved optimum, where it reached that figure.
        mean_gap: Its figure / the reference's − 1, over its feasible plans.
        gap_low: The 95 % interval of the mean gap, with networks as the independent units.
        gap_high: Its other end.
        worst_gap: The largest gap of a feasible plan.
        mean_seconds: Wall-clock time a case, without imports and compilation.
        worst_seconds: The longest.
        failed: Errors, timeouts, crashes and invalid answers, over all cases.
        unproved: Of `cases`, those whose reference is only the best known plan.
        impossible: Cases that are proved to have no feasible plan.
        undecided: Cases with neither a known plan nor that proof.
        improved: Unproved or undecided cases in which it beat all that was known.
        contradictions: Feasible plans below a proved bound. Any would be a bug in cfenv.
    """

    cases: int
    feasible: int
    feasible_share: float | None
    optimal_share: float | None
    mean_gap: float | None
    gap_low: float | None
    gap_high: float | None
    worst_gap: float | None
    mean_seconds: float | None
    worst_seconds: float | None
    failed: int
    unproved: int
    impossible: int
    undecided: int
    improved: int
    contradictions: int


def _ratio(part: float, whole: int) -> float | None:
    return part / whole if whole else None


class Tally:
    """Takes rows one at a time, those of a network together."""

    def __init__(self, kind: Kind) -> None:
        self.first_failure = ""
        self._labels = {"foresight": ""} if kind.over_time else {}
        self._terms = {name: Mean() for name in kind.terms}
        self._references: collections.Counter[str] = collections.Counter()
        self._outcomes: collections.Counter[str] = collections.Counter()
        self._gap = Mean()
        self._worst_gap: float | None = None
        self._timed, self._seconds, self._worst_seconds = 0, 0.0, 0.0
        self._improved = self._contradictions = 0

    def add(self, row: Any) -> None:
        self._references[row.reference] += 1
        self._outcomes[row.outcome] += 1
        if row.gap is not None:
            self._gap.add(row.gap, row.network)
            self._worst_gap = row.gap if self._worst_gap is None else max(self._worst_gap, row.gap)
        if row.outcome in FAILURES and not self.first_failure:
            self.first_failure = f"First failure of {row.method}, in case {row.case}: {row.reason}"
        self._labels = {name: getattr(row, name) for name in self._labels}
        for name, mean in self._terms.items():
            if is_feasible(row.outcome):
                mean.add(getattr(row, name), row.network)
        if is_feasible(row.reference) and row.seconds is not None:
            self._timed += 1
            self._seconds += row.seconds
            self._worst_seconds = max(self._worst_seconds, row.seconds)
        if row.outcome == "feasible" and row.reason == BEATS_A_PROOF:
            self._contradictions += 1
        elif row.outcome == "feasible" and (row.gap is None or row.gap < 0):
            self._improved += 1

    def details(self) -> dict[str, Any]:
        """What only some kinds of problem have: the method's foresight, and the terms' means."""
        return self._labels | {name: mean.interval().value for name, mean in self._terms.items()}

    def score(self) -> Score:
        proved, unproved = self._references["optimal"], self._references["feasible"]
        gap = self._gap.interval()
        if gap.low is not None and not (self._improved or self._contradictions):
            gap = gap._replace(low=max(gap.low, 0.0))  # No gap is negative.
        return Score(
            cases=proved + unproved,
            feasible=self._gap.count,
            feasible_share=_ratio(self._gap.count, proved + unproved),
            optimal_share=_ratio(self._outcomes["optimal"], proved),
            mean_gap=gap.value,
            gap_low=gap.low,
            gap_high=gap.high,
            worst_gap=self._worst_gap,
            mean_seconds=_ratio(self._seconds, self._timed),
            worst_seconds=self._worst_seconds if self._timed else None,
            failed=sum(self._outcomes[each] for each in FAILURES),
            unproved=unproved,
            impossible=self._references["infeasible"],
            undecided=self._references["unknown"],
            improved=self._improved,
            contradictions=self._contradictions,
        )


def tallies_by(rows: Iterable[Any], key: Callable[[Any], _Key], kind: Kind) -> dict[_Key, Tally]:
    """A tally for each group of rows, in the order in which the groups first appear."""
    tallies: dict[_Key, Tally] = collections.defaultdict(lambda: Tally(kind))
    for row in rows:
        tallies[key(row)].add(row)
    return dict(tallies)
