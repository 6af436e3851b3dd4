"""How a solved snapshot is shown: as columns of a run, as text, as JSON and as a picture."""

from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from cfenv import Evaluation, Network, Problem, RateProblem
from cfenv.io.records import solved
from cfenv.io.saving import save_records
from cfenv.model.power import PARTS
from cfenv.text import counted

from ..problem_type import Column, Reporting, TextTable
from ..result import Result

_HEADINGS = {
    "optimal": "Optimal plan",
    "feasible": "Best plan found",
    "infeasible": "No feasible plan exists",
    "unknown": "No plan was found",
}


def _describe(problem: Problem) -> str:
    """Name the scenario, the targets and what is minimised."""
    parts, wanted = [f"{problem.scenario} scenario"], problem.se[~problem.idle]
    if wanted.size:
        low, high = wanted.min(), wanted.max()
        parts.append(f"SE {low:g}{'' if low == high else f' to {high:g}'} bit/s/Hz")
    if idle := int(problem.idle.sum()):
        parts.append(counted(idle, "idle UE"))
    if problem.power == "controlled":
        parts.append("controlled power")
    return ", ".join([*parts, f"least {problem.criterion.label}"])


def _summary(problem: Problem, evaluation: Evaluation) -> Iterator[str | TextTable]:
    """Yield the plan's power, a table by operator and a table by UE."""
    yield f"Power:   maximum {evaluation.max_power_w:.2f} W, total {evaluation.total_power_w:.2f} W"
    yield _operators(evaluation)
    rows = [
        (ue["name"], ue["operator"], f"{ue['se']:.3f}", f"{ue['target']:g}", ", ".join(ue["aps"]))
        if ue["target"]
        else (ue["name"], "-", "-", "idle", "-")
        for ue in _ues(evaluation)
    ]
    yield TextTable(["UE", "Operator", "SE", "Target", "Served by"], rows, left=(0, 1, 4))
    if problem.power == "controlled" and evaluation.links.any():
        yield _links(evaluation)


def _links(plan: Evaluation) -> TextTable:
    network = plan.problem.network
    rows = [
        (network.ap_names[ap], network.ue_names[k], f"{plan.power_mw[k, ap]:.4g}")
        for ap, k in np.argwhere(plan.links.T).tolist()
    ]
    return TextTable(["AP", "UE", "Radiated mW"], rows, left=(0, 1))


def _operators(plan: Evaluation) -> TextTable:
    counts = {
        "APs on": plan.ap_count,
        "Links": plan.link_count,
        "DUs": plan.dus,
        "Line cards": plan.line_cards,
    }
    watts = {f"{part.replace('_', ' ').capitalize()} W": plan.breakdown_w[part] for part in PARTS}
    columns = {title: list(map(str, values)) for title, values in counts.items()} | {
        title: [f"{each:.2f}" for each in values]
        for title, values in {**watts, "Power W": plan.power_w}.items()
    }
    names = plan.problem.network.operator_names
    if len(names) <= 4:  # Few operators fit a narrow terminal better side by side.
        return TextTable(["", *names], [(title, *cells) for title, cells in columns.items()])
    return TextTable(["Operator", *columns], zip(names, *columns.values(), strict=True))


def _ues(plan: Evaluation) -> list[dict[str, Any]]:
    network = plan.problem.network
    return [
        {
            "name": name,
            "operator": None if operator < 0 else network.operator_names[operator],
            "se": plan.se[k],
            "target": plan.problem.se[k],
            "aps": [network.ap_names[ap] for ap in np.flatnonzero(plan.links[k]).tolist()],
        }
        for k, (name, operator) in enumerate(zip(network.ue_names, plan.ue_operator, strict=True))
    ]


def network_document(network: Network) -> dict[str, Any]:
    """Return the owners and names with which the JSON of every type of problem ends."""
    keys = ("ap_operator", "ap_names", "ue_names", "operator_names")
    return {key: getattr(network, key) for key in keys}


def _document(problem: Problem, result: Result) -> dict[str, Any]:
    plan = result.evaluation
    of_plan = ("links", "active", "power_w", "breakdown_w", "dus", "line_cards", "ue_operator")
    return {
        "max_power_w": result.max_power_w,
        "total_power_w": result.total_power_w,
        "bound_w": result.bound_w,
        **problem.parameters,
        "se": problem.se,
        **{key: None if plan is None else getattr(plan, key) for key in of_plan},
        "power_mw": result.power_mw,
        "ues": None if plan is None else _ues(plan),
        **network_document(problem.network),
    }


def save_solved(path: Path, problem: Problem | RateProblem, result: Any) -> None:
    """Write a problem on one network, with its result's status and plan."""
    save_records(path, [solved(problem, result.status, result.evaluation)])


def _draw(path: Path, problem: Problem, result: Result) -> None:
    """Draw the plan or, without one, the network with every AP off."""
    from cfenv.drawing import save_picture

    plan = result.evaluation or problem.evaluate(np.zeros(problem.network.size[:2], dtype=bool))
    save_picture(plan, path, f"{_HEADINGS[result.status]}: {_describe(problem)}")


REPORTING = Reporting[Problem, Evaluation, Result](
    columns={
        "max_power_w": Column(float, attrgetter("max_power_w")),
        "total_power_w": Column(float, attrgetter("total_power_w"), "Total power (W)"),
        "active_aps": Column(int, lambda plan: plan.active.sum(), "Active APs"),
        "links": Column(int, lambda plan: plan.links.sum()),
    },
    reference_columns={"max_power_w": "reference_max_w", "total_power_w": "reference_total_w"},
    ue_se=lambda plan: plan.se[~plan.problem.idle],
    describe=_describe,
    summary=_summary,
    document=_document,
    save=save_solved,
    draw=_draw,
)
