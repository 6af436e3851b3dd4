"""What a method did at one point of a sweep."""

from dataclasses import dataclass
from typing import Any

from ..runs.intervals import Interval, share
from ..scoring.differences import Difference
from ..scoring.scores import Tally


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
            ("power" or "cost"), of "gap" and "gap_to_bound", and of each column of a plan, such as
            "active_aps" or a timeline's "served_share".
        difference: From the chosen method or value; None for that one itself.
        effort_limited: Plans for which a search stopped at its limit of effort.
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

    @classmethod
    def of(
        cls, at: dict[str, Any], method: str, tally: Tally, difference: Difference | None
    ) -> "Summary":
        """From the rows of that method at that point."""
        score, drops = tally.score(), tally.outcomes.total()
        counts = drops, score.impossible, score.unproved + score.undecided, score.failed
        feasible = share(tally.outcomes["optimal"] + tally.outcomes["feasible"], drops)
        means = {name: mean.unsigned_interval() for name, mean in tally.means.items()}
        if (served := means.get("served_share")) and served.high is not None:
            means["served_share"] = served._replace(high=min(served.high, 1.0))
        labels = at, method, tally.labels.get("foresight")
        return cls(*labels, *counts, feasible, means, difference, score.effort_limited)
