"""Why a problem has no plan: UEs out of reach, clouds that are too small, or interference."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.network import Network
from cfenv.model.power import cloud_load, cloud_overload
from cfenv.model.problem import Problem
from cfenv.text import counted

from .clock import clock
from .result import Result
from .search import solve_search

_MOST_S = 2.0
"""For each solve of a changed problem."""
_PLENTY = 10**6


def causes(problem: Problem, time_limit: float) -> Iterator[str]:
    """In words, for a problem that is proved infeasible. Each cause is proved too."""
    deadline = clock() + time_limit

    def solved(se: Floats, **changes: Any) -> Result:
        network = _with_config(problem.network, **changes)
        limit_s = min(max(deadline - clock(), 0.0), _MOST_S)
        result = solve_search(Problem(network, se, problem.scenario), time_limit=limit_s)
        if result.interrupted:
            raise KeyboardInterrupt
        return result

    network, plenty = problem.network, {"dus": _PLENTY, "line_cards": None}
    needed = cloud_load(problem.costs, 0, 0)[1]
    small = [m for m, (dus, _) in enumerate(problem.rules.capacity.tolist()) if dus < needed]
    if small:
        yield (
            f"too few DUs at {', '.join(network.operator_names[m] for m in small)}: at these "
            f"targets a cloud needs {counted(int(needed), 'DU')} even with every AP off"
        )
    reached, most = _sinr_alone(problem)
    beyond, unsettled = most < problem.min_sinr, False
    for k in np.flatnonzero((reached < problem.min_sinr) & ~beyond).tolist():
        status = solved(problem.se * (np.arange(len(most)) == k), **plenty).status
        beyond[k], unsettled = status == "infeasible", unsettled or status == "unknown"
    if beyond.any():
        most_se = np.ceil(100 * problem.rules.data_share * np.log2(1 + most)) / 100
        names = ", ".join(
            f"{network.ue_names[k]} (at most {min(most_se[k], problem.se[k]):g} bit/s/Hz)"
            for k in np.flatnonzero(beyond).tolist()
        )
        where = "its home operator" if problem.scenario == "fixed" else "any operator"
        yield f"cannot be served even alone, by {where} and with any cloud: {names}"
        return

    roomy = solved(problem.se, **plenty) if _clouds_can_fill(problem) else Result("infeasible")
    if roomy.status == "infeasible":
        alone = "" if unsettled else "each UE can be served alone, but "
        yield f"{alone}interference keeps the UEs from their targets together, with any cloud"
    elif roomy.evaluation is None:
        yield "there was no time to tell whether larger clouds would help"
    elif network.config.line_cards is None:
        yield _shortage(problem, "DUs, each with its line card", roomy)
    elif (more := solved(problem.se, dus=_PLENTY)).evaluation is not None:
        yield _shortage(problem, "DUs", more)
    elif (more := solved(problem.se, line_cards=_PLENTY)).evaluation is not None:
        yield _shortage(problem, "line cards", more)
    else:
        yield _shortage(problem, "DUs and line cards", roomy)


def _with_config(network: Network, **changes: Any) -> Network:
    return dataclasses.replace(network, config=network.config.replace(**changes))


def _sinr_alone(problem: Problem) -> tuple[Floats, Floats]:
    """(K,) each: an SINR that a UE reaches alone, and one that it cannot exceed.

    But for coherent terms, the best links are those above some ratio of amplitude to variance.
    """
    terms, owner = problem.network.terms, problem.network.ap_operator
    ues, bound_to = np.arange(len(problem.se)), problem.rules.bound_to[:, None]
    own = terms.variance[ues, ues]
    by_ratio = ues[:, None], (own / (terms.amplitude + 1e-200)).argsort(axis=1)
    operators = np.arange(problem.network.config.operators)[:, None, None]
    usable = (owner[by_ratio[1]] == operators) & ((bound_to < 0) | (bound_to == operators))

    def running(values: Floats) -> Floats:
        return np.cumsum(values[by_ratio] * usable, axis=2)

    signal, noise = running(terms.amplitude) ** 2, 1 + running(own)
    rows = range(terms.rank.diagonal().max())
    coherent = sum(running(terms.factor[ues, ues, row]) ** 2 for row in rows)
    reached, most = (
        (signal / (noise + coherent)).max(axis=(0, 2)),
        (signal / noise).max(axis=(0, 2)),
    )
    return reached, most * (1 + 1e-11)


def _clouds_can_fill(problem: Problem) -> bool:
    clouds, ues = problem.rules.capacity.tolist(), len(problem.se)
    owned = np.bincount(problem.network.ap_operator, minlength=len(clouds)).tolist()
    return any(
        cloud_overload(problem.costs, dus, line_cards, aps, aps * ues) > 0
        for (dus, line_cards), aps in zip(clouds, owned, strict=True)
    )


def _shortage(problem: Problem, lacking: str, relieved: Result) -> str:
    """Names the clouds that a plan of the relieved problem overloads."""
    assert relieved.links is not None
    plan, capacity = problem.evaluate(relieved.links), problem.rules.capacity.tolist()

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
