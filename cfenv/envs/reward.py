"""The default score of a plan."""

from collections.abc import Callable

from cfenv.compiled import kernel
from cfenv.model.evaluation import Evaluation
from cfenv.model.power import Costs, operator_power_w

Reward = Callable[[Evaluation], float]


@kernel
def default_score(costs: Costs, violation: float, max_power_w: float) -> float:
    """`default_reward` from the judge's figures."""
    if violation > 0:
        return 1 - violation
    return 1 + operator_power_w(costs, 1, 1) / max_power_w if max_power_w > 0 else 2.0


def default_reward(evaluation: Evaluation) -> float:
    """1 − violation for an infeasible plan, and 1 + P₁ / maximum power for a feasible one.

    P₁ is what an operator draws with one AP and one link. So the empty plan scores 0, no
    infeasible plan more than 1, and a feasible one more than 1 and at most 2.
    """
    return default_score(evaluation.problem.costs, evaluation.violation, evaluation.max_power_w)
