"""Rows that cut off what a solver let through within its tolerances. Their data are integers."""

from collections.abc import Iterable

import numpy as np

from cfenv.model.problem import Evaluation

from .program import Program
from .variables import Variables


def cut_missed_target(program: Program, variables: Variables, plan: Evaluation, k: int) -> None:
    """Forbid UE k's links together with as few of the others as still make it miss its target.

    No UE ever lowers another's interference, and without a coherent term no link does.
    """
    problem, network = plan.problem, plan.problem.network
    own_aps = network.ap_operator == plan.ue_operator[k]
    links = plan.links & own_aps
    must_stay_off = np.zeros_like(links)
    must_stay_off[k] = own_aps
    for i in np.flatnonzero(links.any(axis=1)):
        if i == k:
            continue
        coherent = network.terms.rank[k, i] > 0
        for aps in [own_aps] if coherent else np.flatnonzero(links[i]).tolist():
            fewer = links.copy()
            fewer[i, aps] = False
            if problem.evaluate(fewer).misses_target[k]:
                links = fewer
        must_stay_off[i] = own_aps & coherent & links[i].any()
    on, off = variables.links[links], variables.links[must_stay_off & ~links]
    program.add_rows("missed_target", (1, on), (-1, off), limit=len(on) - 1)


def cut_counts(
    program: Program, variables: Variables, plan: Evaluation, operators: Iterable[int]
) -> None:
    """Make one of the operators use fewer APs or fewer links than it does in the plan.

    Load and power never fall with either count, so all that is lost is at least as costly.
    """
    switches = []
    for m in operators:
        aps = plan.problem.network.ap_operator == m
        for columns, count in (
            (variables.active[aps], plan.ap_count[m]),
            (variables.links[:, aps].ravel(), plan.link_count[m]),
        ):
            fewer = program.add_columns("fewer", [[len(program.upper)]])
            most = len(columns)
            program.add_rows("fewer", (1, columns), (most - count + 1, fewer), limit=most)
            switches.append(fewer)
    program.add_rows("cheaper", (-1, np.concatenate(switches)), limit=-1)
