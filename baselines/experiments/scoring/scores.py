"""Aggregate the rows of a run, in constant memory: scores of a method, and paired differences."""

import collections
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...methods.calling import FAILURES
from ...problem_type import AnyProblemType, Metric
from ..report.intervals import Interval, Mean, flat, flat_names
from .case_rows import BEATS_A_PROOF, SERVICE, STOPPED, is_feasible

_Key = TypeVar("_Key", bound=Hashable)
Means = dict[str, Interval]
"""Means by the names that `measures` gives."""
_LEAST_IMPROVEMENT = 5e-5
"""A smaller one shows as 0.00 %. Two runs of a local search differ by as much at one optimum."""


class Score(NamedTuple):
    """A method's results over many cases. Shares and gaps are fractions, or None if undefined.

    A plan's gap is its power or cost divided by the reference's, minus 1. For rates, where more is
    better, it is 1 − value / reference. In a group, a case counts once for each run, and the
    interval is a bootstrap's over runs and networks.

    Attributes:
        cases: The number of cases with a known feasible plan. Shares, gaps and times cover these.
        feasible: In how many of them the method gave a feasible plan.
        feasible_share: feasible / cases.
        optimal_share: Of the cases with a proved optimum, the share in which it reached that.
        mean_gap: The mean gap of its feasible plans.
        gap_low: The lower end of that mean's 95 % interval. Networks are the independent units.
        gap_high: The upper end.
        worst_gap: The largest gap of a feasible plan.
        mean_seconds: The mean wall-clock time of a case, without imports and compilation.
        worst_seconds: The longest such time.
        failed: The number of errors, timeouts, crashes and invalid answers, over all cases.
        unproved: How many of `cases` have a reference that is only the best known plan.
        impossible: The number of cases that are proved to have no feasible plan.
        undecided: The number of cases with neither a known plan nor that proof.
        improved: In how many cases it beat an unproved reference by at least 0.005 %, or found a
            plan where none was known.
        contradictions: The number of its plans that beat a proved bound. Any is a bug in cfenv.
        mean_gap_to_bound: The mean gap to the proved bound. The true mean gap lies between
            `mean_gap` and this. The two are equal if every optimum is proved.
        effort_limited: The number of plans for which a search stopped at its limit of effort.
        stopped: The number of plans that were an anytime method's best when its time ran out.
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


def ceilings(instance: Any) -> dict[str, float]:
    """Return the most that each count can be on a network or a timeline, by its column's name."""
    config, slots = instance.config, len(getattr(instance, "networks", [instance]))
    owned = {"dus": config.dus, "line_cards": config.line_cards or config.dus}
    return {
        "active_aps": config.aps,
        "links": config.aps * config.ues,
        "unserved": config.ues * slots,
        "radiated_w": config.aps * config.ap_power_mw / 1000,
        **{name: int(np.broadcast_to(n, config.operators).sum()) for name, n in owned.items()},
    }


def measures(problem_type: AnyProblemType, metric: Metric, row: Any) -> dict[str, Any]:
    """Return the numbers of a row that are averaged. Those of a plan are None unless feasible."""
    found = row._asdict() | {metric.name: metric.of(row)} if is_feasible(row.outcome) else {}
    names = (metric.name, "gap", "seconds", *problem_type.reporting.columns, "gap_to_bound")
    always = ("seconds", *(SERVICE.values() if problem_type.over_time else ()))
    return {name: found.get(name) for name in names} | {name: getattr(row, name) for name in always}


class Tally:
    """Accumulates rows of one method. The rows of one network must be consecutive.

    Attributes:
        references: How often each status of the reference occurred.
        outcomes: How often each outcome of the method occurred.
        means: The mean of each of the `measures`.
        foresight: In a problem over time, "causal" or "clairvoyant". Otherwise None.
        first_failure: A sentence on the first row that failed, if any.
        improvement: The largest fraction by which a plan beat an unproved reference.
    """

    def __init__(self, problem_type: AnyProblemType, metric: Metric) -> None:
        self.references: collections.Counter[str] = collections.Counter()
        self.outcomes: collections.Counter[str] = collections.Counter()
        self.means: dict[str, Mean] = collections.defaultdict(Mean)
        self.foresight: str | None = None
        self.first_failure, self._problem_type, self._metric = "", problem_type, metric
        self._seconds = Mean()  # Over the cases with a known feasible plan.
        self._improved = self._contradictions = self._effort_limited = self._stopped = 0
        self.improvement = 0.0

    def add(self, row: Any) -> None:
        """Count one row."""
        self.references[row.reference] += 1
        self.outcomes[row.outcome] += 1
        if self.foresight != "clairvoyant":  # A group is causal only if all its runs are.
            self.foresight = getattr(row, "foresight", None)
        for name, value in measures(self._problem_type, self._metric, row).items():
            self.means[name].add(value, row.network)
        if is_feasible(row.reference):
            self._seconds.add(row.seconds, row.network)
        self._effort_limited += bool(row.effort_limited)
        self._stopped += row.reason == STOPPED
        if row.outcome in FAILURES and not self.first_failure:
            self.first_failure = f"First failure of {row.method}, in case {row.case}: {row.reason}"
        gap = getattr(row, "untightened_gap", row.gap)
        if row.outcome == "feasible" and row.reason == BEATS_A_PROOF:
            self._contradictions += 1
        elif row.outcome == "feasible" and (gap is None or gap <= -_LEAST_IMPROVEMENT):
            self._improved += 1
            self.improvement = max(self.improvement, -(gap or 0))

    def intervals(self, most: Mapping[str, float] | None = None) -> Means:
        """Return each mean, with its interval cut to what is possible. `most` is `ceilings`."""
        # A gap is value / reference − 1, or minus that if the metric is maximised.
        least_gap, most_gap = (-math.inf, 1.0) if self._metric.maximised else (-1.0, math.inf)
        shares = {"served_share": 1.0, SERVICE["served_share"]: 1.0}
        most = {**shares, "gap": most_gap, "gap_to_bound": most_gap, **(most or {})}
        found = {}
        for name, mean in self.means.items():
            least = least_gap if mean.least < 0 else 0.0
            found[name] = mean.interval().within(least, most.get(name, math.inf))
        # The rows of an earlier version lack some columns, whose means would cover other cases.
        rows = dict.fromkeys(SERVICE, self.means[self._metric.name].count)
        rows |= dict.fromkeys(SERVICE.values(), self.outcomes.total())
        return found | {n: Interval() for n in found if self.means[n].count < rows.get(n, 0)}

    def details(self) -> dict[str, Any]:
        """Return what only a problem over time has: foresight, cost terms, service and energy."""
        means, names = self.intervals(), (*self._problem_type.reporting.terms, *SERVICE)
        found = {name: means[name].value for name in names if name in means}
        return found if self.foresight is None else {"foresight": self.foresight, **found}

    def score(self) -> Score:
        """Summarise the rows so far."""
        proved, unproved = self.references["optimal"], self.references["feasible"]
        gaps, gap = self.means["gap"], self.intervals()["gap"]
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


class Difference(NamedTuple):
    """One method's power or cost minus another's, over the cases in which both are feasible.

    Each interval has a `value`, and 95 % limits `low` and `high`. Where less is better, as for
    power and cost, an interval below 0 shows that the first method is the better one.

    Attributes:
        pairs: The number of such cases.
        wins: In how many of them the first method is better.
        losses: In how many it is worse.
        only_this: The number of cases left out because only the first has a feasible plan.
        only_other: The number of cases left out because only the other has one.
        difference: The mean difference, in watts, joules or bit/s/Hz.
        relative: The mean difference as a fraction of the other method's value.
        gap_difference: The mean difference of the gaps, as a fraction.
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
        """Return the values of `DIFFERENCE_COLUMNS`. Internal."""
        return [*self[:5], *flat(self[5:])]


DIFFERENCE_COLUMNS = (*Difference._fields[:5], *flat_names(Difference._fields[5:]))


class _PairTally:
    def __init__(self) -> None:
        self.counts = np.zeros(5, np.int64)
        self.absolute, self.relative, self.gaps = Mean(), Mean(), Mean()

    def add(self, row: Any, other: Any, metric: Metric) -> None:
        here, there, gap = is_feasible(row.outcome), is_feasible(other.outcome), 0.0
        if here and there:
            gap = metric.gap(metric.of(row), metric.of(other))
            self.absolute.add(metric.of(row) - metric.of(other) if gap else 0.0, row.network)
            self.relative.add(-gap if metric.maximised else gap, row.network)
            if row.gap is not None and other.gap is not None:
                self.gaps.add(row.gap - other.gap, row.network)
        self.counts += (here and there, gap < 0, gap > 0, here and not there, there and not here)

    def difference(self) -> Difference:
        means = self.absolute.interval(), self.relative.interval().within(-1), self.gaps.interval()
        return Difference._make([*self.counts.tolist(), *means])


def paired_differences(
    rows: Iterable[Any],
    key: Callable[[Any], _Key],
    partner: Callable[[Any], tuple[int, str]],
    metric: Callable[[Any], Metric],
) -> dict[_Key, Difference]:
    """Compute the difference for each group of rows, in the order in which the groups appear.

    Args:
        rows: The rows. Those of one network must be consecutive.
        key: Returns a row's group.
        partner: Returns the case and method of the row to compare with, on the same network.
        metric: Returns the metric by which a row and its partner are compared.
    """
    tallies: dict[_Key, _PairTally] = collections.defaultdict(_PairTally)
    for _, group in itertools.groupby(rows, lambda row: row.network):
        found = {(row.case, row.method): row for row in group}
        for row in found.values():
            if (other := found[partner(row)]) is not row:
                tallies[key(row)].add(row, other, metric(row))
    return {name: each.difference() for name, each in tallies.items()}


@dataclass(frozen=True)
class Summary:
    """One method's results at one point of a sweep.

    Each interval has a `value`, and 95 % limits `low` and `high`.

    Attributes:
        at: The point, such as {"ues": 4}.
        method: The method's name.
        foresight: For timelines, "causal" or "clairvoyant". Otherwise None.
        drops: The number of networks or timelines that were run.
        impossible: How many of them are proved to have no feasible plan.
        unproved: How many have a reference that is not proved.
        failed: The number of errors, timeouts, crashes and invalid answers.
        feasible: The share of all drops for which the method gave a feasible plan.
        mean: Means by name. "seconds" is over all drops, and the others are over the method's
            feasible plans: "power" in W, "cost" in J or "rate" in bit/s/Hz, "gap" and
            "gap_to_bound" as fractions, and each column that describes a plan, such as
            "active_aps" or "energy_kwh". Timelines also have "reference_energy_kwh",
            "reference_served_share" and "reference_mbit_per_j", over all drops.
        difference: The paired difference to the run's `against`, or None for that itself.
        effort_limited: The number of plans for which a search stopped at its limit of effort.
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
    effort_limited: int
