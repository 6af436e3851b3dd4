"""A further type of problem in one file: share a budget among the UEs to maximise their rates.

It is unlike the built-in types in every way that the interface allows. Its metric is maximised, its
plan holds real numbers, it has neither scenarios nor targets, and one parameter is a preset.
"""

import dataclasses
from types import SimpleNamespace

import numpy as np

from cfenv.baselines import problem_type as interface
from cfenv.baselines.registry import PROBLEM_TYPES
from cfenv.baselines.snapshot.problem_type import NETWORKS
from cfenv.parameters import Parameter, choice, values_of

PLAIN_W, BOOSTED_W = 6.0, 14.0


class Rates:
    PARAMETERS = (
        choice("preset", ("plain", "boost"), "plain", "A boost raises the default budget."),
        Parameter("budget_w", float, PLAIN_W, "The power to share.", lambda _, value: float(value)),
    )

    def __init__(self, network, preset="plain", budget_w=None):
        self.network, self.preset = network, preset
        self.budget_w = budget_w or (BOOSTED_W if preset == "boost" else PLAIN_W)

    @property
    def parameters(self):
        return values_of(self, self.PARAMETERS)

    def evaluate(self, power_w):
        se = np.log2(1 + np.array(power_w))
        return SimpleNamespace(power_w=power_w, se=se, sum_se=se.sum())


@dataclasses.dataclass
class RatesResult:
    status: str
    evaluation: object = None
    bound_se: float | None = None
    seconds: float = 0.0
    solver: str = ""
    notes: tuple = ()
    interrupted: bool = False
    timed_out: bool = False


def equal(problem):
    """The optimum, since the logarithm is concave."""
    return np.full(problem.network.config.ues, problem.budget_w / problem.network.config.ues)


def lopsided(problem):
    return [problem.budget_w - 0.5, 0.5]


def optimum(problem, *, time_limit, seed):
    best = problem.evaluate(equal(problem))
    return RatesResult("optimal", best, best.sum_se)


class RatesType(interface.ProblemType):
    name, problem_class, result_class = "toy", Rates, RatesResult
    bound_key, plan_keys, instances = "bound_se", ("power_w",), NETWORKS
    solvers = dict.fromkeys(["auto"], SimpleNamespace(load=lambda: optimum, exact=True))
    episodes = interface.Episodes((), "optimal_se", *[None] * 4)
    reporting = interface.Reporting(
        {"sum_se": interface.Column(float, lambda plan: plan.sum_se)},
        {"sum_se": "reference_se"},
        lambda plan: plan.se,
        *[None] * 5,
    )

    def problem(self, instance, **parameters):
        return Rates(instance, **parameters)

    def metric(self, parameters):
        sum_se = self.reporting.columns["sum_se"].of
        return interface.Metric("rate", "sum SE", "bit/s/Hz", sum_se, maximised=True, decimals=3)

    def read_plan(self, problem, answer):
        return {"power_w": list(map(float, answer))}

    def evaluate(self, problem, plan):
        return problem.evaluate(plan["power_w"])

    def config_for(self, config, parameters):
        return config.replace(ues=2)


PROBLEM_TYPES["toy"] = RatesType()
