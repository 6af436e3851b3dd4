"""The result that every solver, heuristic and agent returns for a snapshot problem."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cfenv.arrays import Bools, Floats, as_switches
from cfenv.model.problem import Evaluation, Problem

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of `solve`. Its links and powers are None if no plan was found.

    Attributes:
        status: "optimal" if the plan is proved best by the objective and its tie-break, "feasible"
            for any other plan, "infeasible" if it is proved that no plan exists, or else "unknown".
        evaluation: The report on the plan, which is always feasible.
        bound_w: A lower bound on the objective, in watts. It is infinite for an infeasible problem,
            and None from a method that proves nothing.
        seconds: The wall-clock time of the solve, without compilation.
        solver: The name of the solver that ran.
        notes: Why the solver fell back or stopped early, and the causes of an infeasibility.
        interrupted: Whether Ctrl-C ended the solve. A loop over many solves should then stop too.
        timed_out: Whether the time limit stopped a policy in mid-episode. The plan is then the one
            at which it stood, and `bench` counts the case as a timeout.

    Example:
        >>> import cfenv.baselines
        >>> result = cfenv.baselines.solve(cfenv.Problem(cfenv.generate(seed=0), se=1.0))
        >>> result.status, result.links.shape
        ('optimal', (8, 16))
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
        """Whether AP l serves UE k, with shape (K, L)."""
        return None if self.evaluation is None else self.evaluation.links

    @property
    def active(self) -> Bools | None:
        """Whether each AP is on, with shape (L,)."""
        return None if self.evaluation is None else self.evaluation.active

    @property
    def power_mw(self) -> Floats | None:
        """The power in mW that AP l radiates for UE k, with shape (K, L)."""
        return None if self.evaluation is None else self.evaluation.power_mw

    @property
    def max_power_w(self) -> float | None:
        """The power of the busiest operator, in watts."""
        return None if self.evaluation is None else self.evaluation.max_power_w

    @property
    def total_power_w(self) -> float | None:
        """The power of all operators together, in watts."""
        return None if self.evaluation is None else self.evaluation.total_power_w


def status_of(best: Evaluation | None, *, proved: bool) -> Status:
    """Return the status of a solve, given its best plan and whether it ended with a proof."""
    if best is None:
        return "infeasible" if proved else "unknown"
    return "optimal" if proved else "feasible"


def checked_start(problem: Problem, start: Any) -> Evaluation | None:
    """Evaluate a starting plan, given as an `Evaluation`, a `Result` or links (K, L).

    APs without a link are switched off. Raises ValueError if the plan is not feasible.
    """
    links = start.links if isinstance(start, Evaluation | Result) else start
    if links is None:
        return None
    if np.ndim(links) == 0:
        raise TypeError(
            "start must come from problem.evaluate or solve, or be a table of links, and not be a "
            f"{type(start).__name__}"
        )
    plan = problem.evaluate(as_switches("start", links, problem.network.size[:2]))
    if problem.power == "controlled" and not plan.feasible and links is not start:
        plan = problem.evaluate(power_mw=start.power_mw)
    if not plan.feasible:
        raise ValueError(f"start must be a feasible plan, but {plan.violations[0]}")
    return plan
