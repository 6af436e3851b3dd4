"""The default score of a snapshot's plan, and users' own scores. A reward is a change in score."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from cfenv.compiled import kernel
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Evaluation, Problem

Reward = Callable[[Evaluation], float]


def default_reward(evaluation: Evaluation) -> float:
    """Score a plan: 1 − `violation` if it is infeasible, and 1 + P₁ / P if it is feasible.

    P is the power that the problem's objective names, and P₁ is the same power for a plan of one
    AP and one link, which under power control radiates nothing. If all UEs are idle, P₁ is that of
    the empty plan.

    Args:
        evaluation: The result of `Problem.evaluate`.

    Returns:
        At most 1 for an infeasible plan, and more than 1 and at most 2 for a feasible one. The
        empty plan scores 0, or 2 if all UEs are idle.

    Example:
        >>> import numpy as np
        >>> import cfenv
        >>> problem = cfenv.Problem(cfenv.generate({"aps": 6, "ues": 3}, seed=0))
        >>> cfenv.default_reward(problem.evaluate(np.zeros((3, 6))))
        0.0
    """
    problem = evaluation.problem
    power_w = problem.criterion.value_w(evaluation)
    return default_score(evaluation.violation, power_w, reference_power_w(problem))


def check_reward(reward: Any) -> None:
    """Refuse a `reward` argument that is neither None nor a function."""
    if reward is not None and not callable(reward):
        raise TypeError(f"reward must be a function of an Evaluation, not {reward!r}")


def checked_score(score: Any) -> float:
    """Return what a user's reward function gave, which must be one finite number."""
    if isinstance(score, np.ndarray | np.generic) and score.shape == ():
        score = score.item()
    if not isinstance(score, numbers.Real) or not math.isfinite(score):
        raise ValueError(f"reward must return one finite number for every plan, not {score!r}")
    return float(score)


def reference_power_w(problem: Problem) -> float:
    """Return P₁ of `default_reward`, a lower bound on the objective of any feasible plan."""
    needed, others = int(problem.se.any()), problem.network.config.operators - 1
    radiated_w = 0.0 if problem.power == "controlled" else None
    one_w = operator_power_w(problem.costs, needed, needed, radiated_w)
    of_max, of_total = problem.criterion.value_w
    return of_max * one_w + of_total * (one_w + others * operator_power_w(problem.costs, 0, 0))


@kernel
def default_score(violation: float, power_w: float, reference_w: float) -> float:
    """Compute `default_reward` from the violation, P and P₁."""
    if violation > 0:
        return 1 - violation
    return 1 + reference_w / power_w if power_w > 0 else 2.0
