"""What every solver, heuristic and agent returns."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cfenv.arrays import Bools, as_switches
from cfenv.model.problem import Evaluation, Problem

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve. Its plan and powers are the evaluator's, and None without a plan.

    Attributes:
        status: "optimal" (the objective and its tie-break, both proved), "feasible",
            "infeasible" (proved) or "unknown".
        evaluation: The report on the plan, which is always feasible.
        bound_w: No plan has a lower value of the objective. Infinite if there is none; None from
            a method that proves nothing.
        seconds: Wall-clock time.
        solver: What ran.
        notes: Why it fell back or stopped early, and why an infeasible problem is so.
        interrupted: Whether Ctrl-C ended it. A loop over many solves should then stop too.
        timed_out: Whether the time limit stopped a policy in mid-episode. The plan is then the one
            at which it stood, and `bench` counts the case as a timeout.
    """

    status: Status
    evaluation: Evaluation | None = None
    bound_w: float | None = None
    seconds: float = 0.0
    solver: str = ""
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    timed_out: bool = False

    def __post_init__(self) -> None:
        if (self.evaluation is not None) != (self.status in ("optimal", "feasible")):
            raise ValueError(f"status {self.status!r} does not fit the plan {self.evaluation!r}")
        if self.evaluation is not None and not self.evaluation.feasible:
            raise ValueError(f"a result's plan must be feasible: {self.evaluation.violations[0]}")

    @property
    def links(self) -> Bools | None:
        """(K, L)."""
        return None if self.evaluation is None else self.evaluation.links

    @property
    def active(self) -> Bools | None:
        """(L,)."""
        return None if self.evaluation is None else self.evaluation.active

    @property
    def max_power_w(self) -> float | None:
        """The busiest operator's power."""
        return None if self.evaluation is None else self.evaluation.max_power_w

    @property
    def total_power_w(self) -> float | None:
        """The power of all operators together."""
        return None if self.evaluation is None else self.evaluation.total_power_w


def checked_start(problem: Problem, start: Any) -> Evaluation | None:
    """An evaluation, a result or links (K, L) as judged on this problem, without unlinked APs."""
    links = start.links if isinstance(start, Evaluation | Result) else start
    if links is None:
        return None
    if np.ndim(links) == 0:
        raise TypeError(
            "start must come from problem.evaluate or solve, or be a table of links, and not be a "
            f"{type(start).__name__}"
        )
    plan = problem.evaluate(as_switches("start", links, problem.network.size[:2]))
    if not plan.feasible:
        raise ValueError(f"start must be a feasible plan, but {plan.violations[0]}")
    return plan
