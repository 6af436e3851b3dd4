"""A solved problem as tables for people, as JSON and as a picture."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import cfenv
from cfenv.model.evaluation import Evaluation
from cfenv.model.power import PARTS
from cfenv.model.problem import Problem
from cfenv.text import sized

from .output import number, print_table, say

if TYPE_CHECKING:
    from cfenv.baselines import Result

_MEANINGS = {
    "optimal": "proved",
    "feasible": "not proved optimal",
    "infeasible": "proved: no plan meets every target",
    "unknown": "no plan was found, and none is ruled out",
}


def _targets(problem: Problem) -> str:
    low, high = problem.se.min(), problem.se.max()
    return f"SE {low:g}{'' if low == high else f' to {high:g}'} bit/s/Hz"


def print_problem(problem: Problem, source: str, notes: Sequence[str]) -> None:
    """Say what is about to be solved, how it was read and what was assumed."""
    say(f"Network: {source}: {sized(*problem.network.size)}")
    for text in notes:
        say(f"  {text}")
    say(f"Problem: {problem.scenario} scenario, {_targets(problem)}")
    sys.stdout.flush()


def print_result(problem: Problem, result: "Result") -> None:
    """The status, and the plan by operator and by UE."""
    how = f"{result.solver}, {result.seconds:.3f} s"
    say(f"Status:  {result.status} ({_MEANINGS[result.status]}; {how})")
    for text in result.notes:
        say(f"  {text}")
    if result.status in ("feasible", "unknown") and result.bound_w is not None:
        say(f"Bound:   no plan has a maximum power below {number(result.bound_w)} W")
    if (plan := result.evaluation) is None:
        return
    say(f"Power:   maximum {plan.max_power_w:.2f} W, total {plan.total_power_w:.2f} W")
    say()
    _print_operators(plan)
    say()
    rows = [
        (ue["name"], ue["operator"], f"{ue['se']:.3f}", f"{ue['target']:g}", ", ".join(ue["aps"]))
        for ue in _ues(problem, plan)
    ]
    print_table(["UE", "Operator", "SE", "Target", "Served by"], rows, left=(0, 1, 4))


def _print_operators(plan: Evaluation) -> None:
    counts = {
        "APs on": plan.ap_count,
        "Links": plan.link_count,
        "DUs": plan.dus,
        "Line cards": plan.line_cards,
    }
    watts = {f"{part.replace('_', ' ').capitalize()} W": plan.breakdown_w[part] for part in PARTS}
    columns = {title: list(map(str, values)) for title, values in counts.items()} | {
        title: list(map(number, values))
        for title, values in {**watts, "Power W": plan.power_w}.items()
    }
    names = plan.problem.network.operator_names
    if len(names) <= 4:  # Few operators fit a narrow terminal better side by side.
        print_table(["", *names], [(title, *cells) for title, cells in columns.items()])
    else:
        print_table(["Operator", *columns], zip(names, *columns.values(), strict=True))


def _ues(problem: Problem, plan: Evaluation) -> list[dict[str, Any]]:
    network = problem.network
    return [
        {
            "name": name,
            "operator": network.operator_names[plan.ue_operator[k]],
            "se": plan.se[k],
            "target": problem.se[k],
            "aps": [network.ap_names[ap] for ap in np.flatnonzero(plan.links[k]).tolist()],
        }
        for k, name in enumerate(network.ue_names)
    ]


def document(
    problem: Problem, result: "Result", source: str, notes: Sequence[str]
) -> dict[str, Any]:
    """The JSON of `cfenv solve`. It always has the same keys; those of a plan may be null."""
    network, plan = problem.network, result.evaluation
    of_plan = ("links", "active", "power_w", "breakdown_w", "dus", "line_cards", "ue_operator")
    return {
        "format_version": 1,
        "cfenv_version": cfenv.__version__,
        "status": result.status,
        "max_power_w": result.max_power_w,
        "total_power_w": result.total_power_w,
        "bound_w": result.bound_w,
        "solver": result.solver,
        "seconds": result.seconds,
        "interrupted": result.interrupted,
        "source": source,
        "scenario": problem.scenario,
        "se": problem.se,
        **{key: None if plan is None else getattr(plan, key) for key in of_plan},
        "ues": None if plan is None else _ues(problem, plan),
        "ap_operator": network.ap_operator,
        "ap_names": network.ap_names,
        "ue_names": network.ue_names,
        "operator_names": network.operator_names,
        "notes": [*notes, *result.notes],
    }


def save_plot(problem: Problem, result: "Result", path: Path) -> None:
    """Draw the plan or, without one, the network with every AP off."""
    from cfenv.drawing import save_picture

    heading = {
        "optimal": "Optimal plan",
        "feasible": "Best plan found",
        "infeasible": "No feasible plan exists",
        "unknown": "No plan was found",
    }[result.status]
    plan = result.evaluation or problem.evaluate(np.zeros(problem.network.size[:2], dtype=bool))
    save_picture(plan, path, f"{heading}: {problem.scenario} scenario, {_targets(problem)}")
