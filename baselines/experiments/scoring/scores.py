"""A method's figures over many cases, gathered in constant memory."""

import collections
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar

from cfenv.model.objectives import TOLERANCE_W

from ..runs.intervals import Mean
from .answers import FAILURES
from .judging import CaseRow

_Key = TypeVar("_Key", bound=Hashable)


class Score(NamedTuple):
    """Shares and gaps are fractions, and None where no case defines them.

    Attributes:
        cases: Those with a known feasible plan. Shares, gaps and times are over these alone.
        feasible: How many of them the method gave a feasible plan for.
        feasible_share: feasible / cases.
        optimal_share: Of the cases with a proved optimum, where it reached that maximum power.
        mean_gap: Maximum power / the reference's − 1, over its feasible plans.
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


class _Tally:
    def __init__(self) -> None:
        self._references: collections.Counter[str] = collections.Counter()
        self._outcomes: collections.Counter[str] = collections.Counter()
        self._gap = Mean()
        self._worst_gap: float | None = None
        self._timed, self._seconds, self._worst_seconds = 0, 0.0, 0.0
        self._improved = self._contradictions = 0

    def add(self, row: CaseRow) -> None:
        self._references[row.reference] += 1
        self._outcomes[row.outcome] += 1
        if row.gap is not None:
            self._gap.add(row.gap, row.network)
            self._worst_gap = row.gap if self._worst_gap is None else max(self._worst_gap, row.gap)
        if row.reference_max_w is not None and row.seconds is not None:
            self._timed += 1
            self._seconds += row.seconds
            self._worst_seconds = max(self._worst_seconds, row.seconds)
        if row.outcome == "feasible" and row.max_power_w is not None:
            too_low = row.max_power_w < (row.bound_w or 0) - 2 * TOLERANCE_W
            if too_low or row.reference == "infeasible":
                self._contradictions += 1
            elif row.gap is None or row.gap < 0:
                self._improved += 1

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


def scores_by(rows: Iterable[CaseRow], key: Callable[[CaseRow], _Key]) -> dict[_Key, Score]:
    """A score for each group of rows, in the order in which the groups first appear."""
    tallies: dict[_Key, _Tally] = collections.defaultdict(_Tally)
    for row in rows:
        tallies[key(row)].add(row)
    return {name: tally.score() for name, tally in tallies.items()}
