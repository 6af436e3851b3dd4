"""What every solver and policy returns for a timeline."""

from dataclasses import dataclass

from cfenv.arrays import Bools, Ints
from cfenv.timeline.report import TimelineEvaluation

from ..result import Status


@dataclass(frozen=True, eq=False)
class TimelineResult:
    """The outcome of a solve. Its schedule and cost are the evaluator's.

    Attributes:
        status: "optimal" (proved, in hindsight) or "feasible". Every schedule is feasible, so it
            is "unknown" only for a user's method that returned none.
        evaluation: The report on the schedule.
        bound_j: No schedule costs less. None from a method that proves nothing.
        seconds: Wall-clock time.
        solver: What ran.
        notes: Why it stopped early or has no proof.
        interrupted: Whether Ctrl-C ended it. A loop over many solves should then stop too.
        timed_out: Whether the time limit stopped a policy before the last slot. The schedule then
            holds its last state from there on, and `bench` counts the case as a timeout.
    """

    status: Status
    evaluation: TimelineEvaluation | None = None
    bound_j: float | None = None
    seconds: float = 0.0
    solver: str = ""
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    timed_out: bool = False

    @property
    def total_j(self) -> float | None:
        """The schedule's cost."""
        return None if self.evaluation is None else self.evaluation.total_j

    @property
    def active(self) -> Bools | None:
        """(T, L)."""
        return None if self.evaluation is None else self.evaluation.active

    @property
    def ue_operator(self) -> Ints | None:
        """(T, K)."""
        return None if self.evaluation is None else self.evaluation.ue_operator

    @property
    def effort_limited(self) -> bool:
        """Whether a search for a slot's state or links stopped at its limit of effort."""
        return self.evaluation is not None and self.evaluation.effort_limited
