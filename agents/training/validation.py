"""How a policy does on problems that it never trained on, against their exact optima."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

from cfenv.baselines.dispatch import solve
from cfenv.baselines.kinds import kind_of
from cfenv.model.objectives import gap

from ..design import Policy
from ..rollouts import AnyProblem, batches, play

SOLVERS = {"snapshot": ("search", 5.0), "timeline": ("auto", 60.0)}
"""For each kind of problem, with the seconds that one may take: ample at the paper's size."""


class Point(NamedTuple):
    """One row of the learning curve. The gap is the mean over the feasible plans."""

    steps: int
    seconds: float
    cpu_seconds: float
    feasible_share: float
    mean_gap: float | None


def searched(problem: Any) -> Any:
    """The exact solver's result. Ctrl-C ends the training, not just this solve."""
    result = solve(problem, *SOLVERS[kind_of(problem).name])
    if result.interrupted:
        raise KeyboardInterrupt
    return result


class Reference(NamedTuple):
    """Each problem's least known value, None without a plan; and how many are unproved."""

    values: list[float | None]
    unproved: int

    @classmethod
    def of(cls, problems: Sequence[AnyProblem]) -> "Reference":
        """Solve them all."""
        kind, results = kind_of(problems[0]), [searched(problem) for problem in problems]
        values = [
            None if result.evaluation is None else kind.value(problem, result.evaluation)
            for problem, result in zip(problems, results, strict=True)
        ]
        if all(value is None for value in values):
            raise ValueError(
                f"none of the {len(problems)} validation problems has a feasible plan that the "
                "search can find: lower the target, or give the operators more DUs"
            )
        return cls(values, sum(result.status in ("feasible", "unknown") for result in results))


def validate(
    policy: Policy, env_id: str, problems: Sequence[AnyProblem], reference: Reference
) -> tuple[float, float | None]:
    """The share feasible and the mean gap of one deterministic rollout, where a plan exists."""
    cases = [case for case in zip(problems, reference.values, strict=True) if case[1] is not None]
    kind, gaps = kind_of(problems[0]), []
    for batch in batches(problems[0], len(cases)):
        chosen, optima = zip(*(cases[n] for n in batch), strict=True)
        plans = play(policy, env_id, chosen)
        gaps += [
            gap(kind.value(problem, plan), optimum)
            for problem, plan, optimum in zip(chosen, plans, optima, strict=True)
            if not kind.violations(plan)
        ]
    return len(gaps) / len(cases), fmean(gaps) if gaps else None
