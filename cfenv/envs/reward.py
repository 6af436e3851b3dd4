"""The default score of a plan."""

from collections.abc import Callable

from cfenv.compiled import kernel
from cfenv.model.evaluation import Evaluation
from cfenv.model.power import operator_power_w
from cfenv.model.problem import Problem

Reward = Callable[[Evaluation], float]


def least_value_w(problem: Problem) -> float:
    """The objective's value with one AP and one link or, if all UEs are idle, with none."""
    needed, others = int(problem.se.any()), problem.network.config.operators - 1
    one_w = operator_power_w(problem.costs, needed, needed)
    of_max, of_total = problem.criterion.value_w
    return of_max * one_w + of_total * (one_w + others * operator_power_w(problem.costs, 0, 0))


@kernel
def default_score(violation: float, value_w: float, least_w: float) -> float:
    """`default_reward` from the judge's figures."""
    if violation > 0:
        return 1 - violation
    return 1 + least_w / value_w if value_w > 0 else 2.0


def default_reward(evaluation: Evaluation) -> float:
    """1 − violation for an infeasible plan, and 1 + P₁ / P for a feasible one.

    P is the power that the problem's objective names, and P₁ is the same for a plan of one AP and
    one link. So the empty plan scores 0, no infeasible plan more than 1, and a feasible one more
    than 1 and at most 2. If all UEs are idle, P₁ is that of the empty plan, which scores 2.
    """
    problem = evaluation.problem
    value_w = problem.criterion.value_w(evaluation)
    return default_score(evaluation.violation, value_w, least_value_w(problem))
