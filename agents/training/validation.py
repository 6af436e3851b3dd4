"""How a policy does on problems that it never trained on, against their exact optima."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from stable_baselines3.common.policies import BasePolicy

from cfenv.baselines.dispatch import solve
from cfenv.baselines.result import Result
from cfenv.model.objectives import gap
from cfenv.model.problem import Problem

from ..rollouts import batches, environment_for, play

SEARCH_LIMIT_S = 5.0
"""For one problem. At the paper's size the search needs a thousandth of it."""


class Point(NamedTuple):
    """One row of the learning curve. The gap is the mean over the feasible plans."""

    steps: int
    seconds: float
    cpu_seconds: float
    feasible_share: float
    mean_gap: float | None


def searched(problem: Problem) -> Result:
    """The exact search's result. Ctrl-C ends the training, not just this solve."""
    result = solve(problem, "search", SEARCH_LIMIT_S)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


class Reference(NamedTuple):
    """Each problem's least known value, None without a plan; and how many are unproved."""

    power_w: list[float | None]
    unproved: int

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Reference":
        """Solve them all."""
        results = [searched(problem) for problem in problems]
        if all(result.evaluation is None for result in results):
            raise ValueError(
                f"none of the {len(problems)} validation problems has a feasible plan that the "
                "search can find: lower the target, or give the operators more DUs"
            )
        unproved = sum(result.status in ("feasible", "unknown") for result in results)
        plans = (result.evaluation for result in results)
        return cls([plan and plan.problem.criterion.value_w(plan) for plan in plans], unproved)


def validate(
    policy: BasePolicy, env_id: str, problems: Sequence[Problem], reference: Reference
) -> tuple[float, float | None]:
    """The share feasible and the mean gap of one deterministic rollout, where a plan exists."""
    cases = [case for case in zip(problems, reference.power_w, strict=True) if case[1] is not None]
    gaps = []
    for batch in batches(problems[0], len(cases)):
        chosen, optima_w = zip(*(cases[n] for n in batch), strict=True)
        plans = play(policy, environment_for(env_id, chosen[0], len(chosen)), chosen)
        gaps += [
            gap(plan.problem.criterion.value_w(plan), optimum_w)
            for plan, optimum_w in zip(plans, optima_w, strict=True)
            if plan.feasible
        ]
    return len(gaps) / len(cases), fmean(gaps) if gaps else None
