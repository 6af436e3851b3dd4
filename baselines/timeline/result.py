"""The result of a solver or a policy on a timeline."""

from dataclasses import dataclass

from cfenv.arrays import Bools, Ints
from cfenv.timeline.problem import TimelineEvaluation

from ..result import Status


@dataclass(frozen=True, eq=False)
class TimelineResult:
    """The outcome of `solve` on a `TimelineProblem`. Its cost always comes from the evaluator.

    Attributes:
        status: "optimal" (proved, in hindsight) or "feasible". Every schedule is feasible, so it
            is "unknown" only for a user's method that returned none.
        evaluation: The schedule with its costs, links and power.
        bound_j: A lower bound on every schedule's cost, or None if the method proves nothing.
        seconds: The wall-clock time of the solve.
        solver: The name of the solver that ran.
        notes: Why it stopped early or has no proof.
        interrupted: Whether Ctrl-C ended it. A loop over many solves should then stop too.
        timed_out: Whether the time limit stopped a policy before the last slot. The schedule then
            holds its last state from there on, and `bench` counts the case as a timeout.

    Example:
        >>> import cfenv
        >>> config = {"aps": 4, "ues": 2, "side_m": 300, "slots": 3}
        >>> timeline = cfenv.generate_timeline(config, seed=0)
        >>> from cfenv.baselines import solve
        >>> result = solve(cfenv.TimelineProblem(timeline))
        >>> result.status, result.active.shape, result.bound_j == result.total_j
        ('optimal', (3, 4), True)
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
        """The schedule's cost in joules."""
        return None if self.evaluation is None else self.evaluation.total_j

    @property
    def active(self) -> Bools | None:
        """(T, L): whether each AP is on in each slot."""
        return None if self.evaluation is None else self.evaluation.active

    @property
    def ue_operator(self) -> Ints | None:
        """(T, K): each UE's operator in each slot."""
        return None if self.evaluation is None else self.evaluation.ue_operator

    @property
    def effort_limited(self) -> bool:
        """Whether a search for a slot's state or links stopped at its limit of effort."""
        return self.evaluation is not None and self.evaluation.effort_limited
