"""A method's figures over many cases, gathered in constant memory."""

import collections
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

from ...kinds.kind import Figure, Kind
from ...methods.answers import FAILURES
from ..runs.intervals import Mean
from .judging import BEATS_A_PROOF, STOPPED, is_feasible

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
        mean_gap_to_bound: Its figure / the proved lower bound − 1. The true mean gap lies between
            `mean_gap` and this. The two are equal where every optimum is proved.
        effort_limited: Plans for which a search stopped at its limit of effort.
        stopped: Plans that were an anytime method's best so far when its time ran out.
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
    mean_gap_to_bound: float | None
    effort_limited: int
    stopped: int


def _ratio(part: float, whole: int) -> float | None:
    return part / whole if whole else None


class Tally:
    """Takes the rows of one method one at a time, those of a network together.

    Attributes:
        references: How often each status of the reference came up.
        outcomes: The same for the method's outcomes.
        means: Of "seconds" over all cases; of the figure, "gap" and columns over feasible plans.
        labels: In a problem over time, the method's "foresight".
    """

    def __init__(self, kind: Kind, figure: Figure) -> None:
        self.references: collections.Counter[str] = collections.Counter()
        self.outcomes: collections.Counter[str] = collections.Counter()
        names = (figure.name, "gap", "seconds", *kind.columns, "gap_to_bound")
        self.means = {name: Mean() for name in names}
        self.labels = {"foresight": ""} if kind.over_time else {}
        self.first_failure, self._kind, self._figure = "", kind, figure
        self._seconds = Mean()  # Over the cases with a known feasible plan.
        self._improved = self._contradictions = self._effort_limited = self._stopped = 0

    def add(self, row: Any) -> None:
        self.references[row.reference] += 1
        self.outcomes[row.outcome] += 1
        self.labels = {name: getattr(row, name) for name in self.labels}
        values = {"seconds": row.seconds}
        if is_feasible(row.outcome):
            values = row._asdict() | {self._figure.name: self._figure.of(row)}
        for name, mean in self.means.items():
            mean.add(values.get(name), row.network)
        if is_feasible(row.reference):
            self._seconds.add(row.seconds, row.network)
        self._effort_limited += bool(row.effort_limited)
        self._stopped += row.reason == STOPPED
        if row.outcome in FAILURES and not self.first_failure:
            self.first_failure = f"First failure of {row.method}, in case {row.case}: {row.reason}"
        if row.outcome == "feasible" and row.reason == BEATS_A_PROOF:
            self._contradictions += 1
        elif row.outcome == "feasible" and (row.gap is None or row.gap < 0):
            self._improved += 1

    def details(self) -> dict[str, Any]:
        """What only some kinds of problem have: foresight, the terms and the share served."""
        names = [*self._kind.terms, *["served_share"] * self._kind.over_time]
        return self.labels | {name: self.means[name].interval().value for name in names}

    def score(self) -> Score:
        proved, unproved = self.references["optimal"], self.references["feasible"]
        gaps = self.means["gap"]
        gap = gaps.unsigned_interval()
        return Score(
            cases=proved + unproved,
            feasible=gaps.count,
            feasible_share=_ratio(gaps.count, proved + unproved),
            optimal_share=_ratio(self.outcomes["optimal"], proved),
            mean_gap=gap.value,
            gap_low=gap.low,
            gap_high=gap.high,
            worst_gap=gaps.most if gaps.count else None,
            mean_seconds=self._seconds.interval().value,
            worst_seconds=self._seconds.most if self._seconds.count else None,
            failed=sum(self.outcomes[each] for each in FAILURES),
            unproved=unproved,
            impossible=self.references["infeasible"],
            undecided=self.references["unknown"],
            improved=self._improved,
            contradictions=self._contradictions,
            mean_gap_to_bound=self.means["gap_to_bound"].interval().value,
            effort_limited=self._effort_limited,
            stopped=self._stopped,
        )


def tallies_by(
    rows: Iterable[Any], key: Callable[[Any], _Key], kind: Kind, figure: Figure
) -> dict[_Key, Tally]:
    """A tally for each group of rows, in the order in which the groups first appear."""
    tallies: dict[_Key, Tally] = collections.defaultdict(lambda: Tally(kind, figure))
    for row in rows:
        tallies[key(row)].add(row)
    return dict(tallies)
