"""Explain why a problem is infeasible: UEs out of reach, too small a cloud, or interference.

Each cause is established by solving a relaxed problem with the exact search.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.power import cloud_load, cloud_overload
from cfenv.model.power_control import PowerControl
from cfenv.model.problem import Problem
from cfenv.text import counted

from ..deadline import Deadline
from ..result import Result
from .power_control import solvers as controlled
from .search.solver import solve_search

_TIME_LIMIT_S = 2.0
"""The time limit for each relaxed problem."""
_PLENTY = 10**6
"""A number of DUs or line cards that never binds."""


def causes(problem: Problem, time_limit: float) -> Iterator[str]:
    """Describe the proved causes of a problem's infeasibility, within `time_limit` seconds."""
    network, deadline = problem.network, Deadline(time_limit)

    def solved(se: Floats, **changes: Any) -> Result:
        relaxed = dataclasses.replace(network, config=network.config.replace(**changes))
        limit_s = min(deadline.remaining_s, _TIME_LIMIT_S)
        solver = solve_search if problem.power == "fixed" else controlled.solve_search
        result = solver(
            problem.replace(network=relaxed, se=se, objective="max"), time_limit=limit_s
        )
        if result.interrupted:
            raise KeyboardInterrupt
        return result

    plenty = {"dus": _PLENTY, "line_cards": None}
    needed = cloud_load(problem.costs, 0, 0)[1]
    small = np.flatnonzero(problem.constraints.capacity[:, 0] < needed).tolist()
    if small:
        yield (
            f"too few DUs at {', '.join(network.operator_names[m] for m in small)}: at these "
            f"targets a cloud needs {counted(int(needed), 'DU')} even with every AP off"
        )
    reached, most = (_sinr_alone if problem.power == "fixed" else _controlled_sinr_alone)(problem)
    beyond, unsettled = most < problem.min_sinr, False
    for k in np.flatnonzero((reached < problem.min_sinr) & ~beyond).tolist():
        status = solved(problem.se * (np.arange(len(most)) == k), **plenty).status
        beyond[k], unsettled = status == "infeasible", unsettled or status == "unknown"
    if beyond.any():
        most_se = np.ceil(100 * problem.constraints.data_share * np.log2(1 + most)) / 100
        names = ", ".join(
            f"{network.ue_names[k]} (at most {min(most_se[k], problem.se[k]):g} bit/s/Hz)"
            for k in np.flatnonzero(beyond).tolist()
        )
        where = "its home operator" if problem.scenario == "fixed" else "any operator"
        yield f"cannot be served even alone, by {where} and with any cloud: {names}"
        return

    any_cloud = (
        solved(problem.se, **plenty) if _capacity_can_bind(problem) else Result("infeasible")
    )
    if any_cloud.status == "infeasible":
        alone = "" if unsettled else "each UE can be served alone, but "
        yield f"{alone}interference keeps the UEs from their targets together, with any cloud"
    elif any_cloud.evaluation is None:
        yield "there was no time to tell whether larger clouds would help"
    elif network.config.line_cards is None:
        yield _shortage(problem, "DUs, each with its line card", any_cloud)
    elif (more := solved(problem.se, dus=_PLENTY)).evaluation is not None:
        yield _shortage(problem, "DUs", more)
    elif (more := solved(problem.se, line_cards=_PLENTY)).evaluation is not None:
        yield _shortage(problem, "line cards", more)
    else:
        yield _shortage(problem, "DUs and line cards", any_cloud)


def _sinr_alone(problem: Problem) -> tuple[Floats, Floats]:
    """Return lower and upper bounds (K,) on the best SINR that each UE can reach when it is alone.

    Without coherent interference, the best links are those whose ratio of amplitude to variance is
    above some threshold. The two bounds try every threshold, with and without the coherent part.
    """
    terms, owner = problem.network.terms, problem.network.ap_operator
    ues, fixed = np.arange(len(problem.se)), problem.constraints.fixed_operator[:, None]
    own = terms.variance[ues, ues]
    by_ratio = ues[:, None], (own / (terms.amplitude + 1e-200)).argsort(axis=1)
    operators = np.arange(problem.network.config.operators)[:, None, None]
    usable = (owner[by_ratio[1]] == operators) & ((fixed < 0) | (fixed == operators))

    def running(values: Floats) -> Floats:
        return np.cumsum(values[by_ratio] * usable, axis=2)

    signal, denominator = running(terms.amplitude) ** 2, 1 + running(own)
    rows = range(terms.rank.diagonal().max())
    coherent = sum(running(terms.factor[ues, ues, row]) ** 2 for row in rows)
    lower = (signal / (denominator + coherent)).max(axis=(0, 2))
    return lower, (signal / denominator).max(axis=(0, 2)) * (1 + 1e-11)


def _controlled_sinr_alone(problem: Problem) -> tuple[Floats, Floats]:
    """Return the same bounds under power control, from each UE's max-min problem."""
    control, fixed = PowerControl(problem.network), problem.constraints.fixed_operator
    owner, bounds = problem.network.ap_operator, np.zeros((2, len(fixed)))
    for k in np.flatnonzero(~problem.idle).tolist():
        links = np.zeros((len(fixed), len(owner)), np.bool_)
        links[k] = (fixed[k] < 0) | (owner == fixed[k])
        for cluster in control.clusters(links, np.ones(len(fixed))):
            bounds[:, k] = np.maximum(bounds[:, k], control.max_min(cluster, 1e-4)[:2])
    return bounds[0], bounds[1]


def _capacity_can_bind(problem: Problem) -> bool:
    """Return whether some cloud is too small for all of its operator's APs and links."""
    clouds, ues = problem.constraints.capacity.tolist(), len(problem.se)
    owned = np.bincount(problem.network.ap_operator, minlength=len(clouds)).tolist()
    return any(
        cloud_overload(problem.costs, dus, line_cards, aps, aps * ues) > 0
        for (dus, line_cards), aps in zip(clouds, owned, strict=True)
    )


def _shortage(problem: Problem, lacking: str, relaxed: Result) -> str:
    """Name the clouds that the plan of a relaxed problem overloads, and what each would need."""
    assert relaxed.links is not None
    plan, capacity = problem.evaluate(relaxed.links), problem.constraints.capacity.tolist()

    def lacks(m: int) -> Iterator[str]:
        parts = zip(
            (plan.dus[m], plan.line_cards[m]), capacity[m], ("DU", "line card"), strict=True
        )
        return (f"{counted(n, noun)} in place of {has}" for n, has, noun in parts if n > has)

    needs = "; ".join(
        f"{problem.network.operator_names[m]} has {' and '.join(lacks(m))}"
        for m in np.flatnonzero(plan.overloaded).tolist()
    )
    return f"too few {lacking}: the targets can be met if {needs}"
