"""`RateProblem` as a `ProblemType`, with its reporting."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from cfenv import Network, RateProblem
from cfenv.arrays import as_floats, require
from cfenv.envs import environment_ids
from cfenv.model.rates import RATE_OBJECTIVE, RateEvaluation

from ..problem_type import (
    Column,
    Env,
    Episodes,
    Metric,
    Parameters,
    Plan,
    ProblemType,
    Reporting,
    Solver,
    TextTable,
)
from ..snapshot.problem_type import NETWORKS
from ..snapshot.reporting import network_document, save_solved
from .solvers import TOLERANCE_SE, RateResult

SOLVERS = {
    "auto": Solver("rates.solvers:solve_auto", exact=True),
    "wmmse": Solver("rates.solvers:solve_wmmse"),
    "equal": Solver("rates.solvers:solve_equal"),
    "fractional": Solver("rates.solvers:solve_fractional"),
}
_HEADINGS = {
    "optimal": "Optimal powers",
    "feasible": "Best powers found",
    "unknown": "No powers were found",
}
_WORDS = {"max-min": "least SE", "sum": "sum of the SEs"}


def _describe(problem: RateProblem) -> str:
    return f"highest {_WORDS[problem.objective]}"


def _ues(plan: RateEvaluation) -> list[dict[str, Any]]:
    network, operators = plan.problem.network, plan.plan.ue_operator.tolist()
    return [
        {
            "name": name,
            "operator": None if operator < 0 else network.operator_names[operator],
            "se": plan.se[k],
            "power_mw": plan.power_mw[k].sum(),
        }
        for k, (name, operator) in enumerate(zip(network.ue_names, operators, strict=True))
    ]


def _summary(problem: RateProblem, plan: RateEvaluation) -> Iterator[str | TextTable]:
    yield f"SE:      least {plan.least_se:.4f}, sum {plan.sum_se:.4f} bit/s/Hz"
    rows = [
        (ue["name"], ue["operator"] or "-", f"{ue['se']:.3f}", f"{ue['power_mw']:.4g}")
        for ue in _ues(plan)
    ]
    yield TextTable(["UE", "Operator", "SE", "Radiated mW"], rows, left=(0, 1))


def _document(problem: RateProblem, result: RateResult) -> dict[str, Any]:
    plan = result.evaluation
    return {
        "value": result.value,
        "bound": result.bound,
        **problem.parameters,
        "se": result.se,
        "power_mw": result.power_mw,
        "links": problem.links,
        "ues": None if plan is None else _ues(plan),
        **network_document(problem.network),
    }


def _draw(path: Path, problem: RateProblem, result: RateResult) -> None:
    """Draw the allocation or, without one, the network with no power."""
    from cfenv.drawing import save_picture

    plan = result.evaluation or problem.evaluate(np.zeros(problem.links.shape))
    save_picture(plan, path, f"{_HEADINGS[result.status]}: {_describe(problem)}")


def _make_env(env_id: str, problem: RateProblem) -> Env:
    options = {"networks": [problem.network], **problem.parameters}
    return gymnasium.make(env_id, disable_env_checker=True, **options)


class RateType(ProblemType[Network, RateProblem, RateEvaluation, RateResult]):
    """A method answers with the powers (K, L) in mW, or an object that has `power_mw`."""

    name = "rates"
    problem_class = RateProblem
    result_class = RateResult
    bound_key = "bound"
    plan_keys = ("power_mw",)
    solvers = SOLVERS
    instances = NETWORKS
    episodes = Episodes[RateProblem, RateEvaluation](
        env_ids=environment_ids(RateProblem),
        optimum_key="optimal_value",
        make=_make_env,
        actions=lambda env, plan: env.get_wrapper_attr("actions_for")(plan.power_mw),
        plan=lambda env, info: info["power_mw"],
        value=lambda problem, info: float(info["value"]),
    )
    reporting = Reporting[RateProblem, RateEvaluation, RateResult](
        columns={
            "least_se": Column(float, lambda plan: plan.least_se, "Least SE (bit/s/Hz)"),
            "sum_se": Column(float, lambda plan: plan.sum_se, "Sum of the SEs (bit/s/Hz)"),
            "radiated_w": Column(
                float, lambda plan: plan.power_mw.sum() / 1000, "Radiated power (W)"
            ),
        },
        reference_columns={"least_se": "reference_least_se", "sum_se": "reference_sum_se"},
        ue_se=lambda plan: plan.se[plan.problem.counted],
        describe=_describe,
        summary=_summary,
        document=_document,
        save=save_solved,
        draw=_draw,
    )

    def metric(self, parameters: Parameters) -> Metric:
        objective = parameters.get(RATE_OBJECTIVE.name, RATE_OBJECTIVE.default)
        return Metric(
            "rate",
            _WORDS[objective],
            "bit/s/Hz",
            lambda plan: plan.sum_se if objective == "sum" else plan.least_se,
            maximised=True,
            tolerance=TOLERANCE_SE,
            decimals=3,
        )

    def read_plan(self, problem: RateProblem, answer: Any) -> Plan | None:
        power_mw = getattr(answer, "power_mw", answer)
        if power_mw is None:
            return None
        checked_mw = as_floats("power_mw", power_mw, problem.links.shape)
        require("power_mw", checked_mw, checked_mw >= 0, "at least 0")
        if np.asarray(power_mw).dtype == np.bool_:
            raise ValueError("a rate problem takes powers in mW, and not links as booleans")
        return {"power_mw": checked_mw.ravel().tolist()}

    def evaluate(self, problem: RateProblem, plan: Plan) -> RateEvaluation:
        return problem.evaluate(np.reshape(plan["power_mw"], problem.links.shape))

    def violations(self, evaluation: RateEvaluation) -> Sequence[str]:
        return evaluation.violations
