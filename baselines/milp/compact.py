"""The paper's MILP without what cannot matter: the same optimum from a third of the variables.

Products a_ilr exist only within one operator and for l < r, and are tied to the links only from
the side that the SINR rows push on. DUs and line cards are counted, not switched one by one.
"""

import numpy as np

from cfenv.arrays import Ints
from cfenv.model.problem import Problem

from .program import Program
from .rows import add_scaled_row, clipped, sinr_coefficients
from .variables import (
    Cloud,
    Variables,
    add_cloud,
    add_variables,
    allowed_ues,
    operator_aps,
)


def count_products(problem: Problem) -> int:
    """The a_ilr."""
    return sum(
        len(allowed_ues(problem, m)) * len(aps) * (len(aps) - 1) // 2
        for m, aps in enumerate(operator_aps(problem))
    )


def state(program: Program, problem: Problem, unit_w: float, relax: bool) -> Variables:
    """Add the compact formulation's variables and rows to an empty program."""
    ues, _, operators = problem.network.size
    variables = add_variables(program, problem)
    x, z = variables.links, variables.active
    rho = program.add_grid("rho", (ues, operators))
    # With (33) and (34), this stands for (18) and (32).
    program.add_rows("one_operator", (1, rho[~problem.idle]), limit=1, equal=True)
    for m, aps in enumerate(operator_aps(problem)):
        members = allowed_ues(problem, m)
        excluded = np.setdiff1d(np.arange(ues), members)
        program.upper[x[np.ix_(excluded, aps)]] = program.upper[rho[excluded, m]] = 0
        links, joined = x[np.ix_(members, aps)], rho[members, m]
        program.add_rows("c19", (1, links[..., None]), (-1, z[aps, None]))
        program.add_rows("c33", (1, links[..., None]), (-1, joined[:, None, None]))
        program.add_rows("c34", (1, joined[:, None]), (-1, links))
        _add_targets(program, problem, members, aps, links, joined, relax)

        dus, cards = problem.rules.capacity[m].tolist()
        line_cards = program.add_columns("line_cards", [[m]], cards)
        cloud = Cloud(z[aps], links.ravel(), line_cards, program.add_columns("dus", [[m]], dus))
        add_cloud(program, problem, cloud, variables.power[m], unit_w)
    return variables


def _add_targets(
    program: Program, problem: Problem, ues: Ints, aps: Ints, links: Ints, joined: Ints, relax: bool
) -> None:
    """(31) at one operator, and the products that it needs."""
    first, second = np.triu_indices(len(aps), 1)
    labels = np.stack(np.broadcast_arrays(ues[:, None], aps[first], aps[second]), axis=-1)
    products = program.add_columns("a", labels.reshape(-1, 3)).reshape(len(ues), len(first))
    columns = np.hstack([links, products])
    negative, positive = np.zeros((2, *products.shape), dtype=np.bool_)
    for place, k in enumerate(ues):
        full = sinr_coefficients(problem, k, ues, aps)
        row = clipped(np.hstack([full.diagonal(axis1=1, axis2=2), 2 * full[:, first, second]]))
        negative |= row[:, len(aps) :] < 0
        positive |= row[:, len(aps) :] > 0
        used = row != 0
        values, where, limit = row[used], columns[used], -1.0
        if problem.scenario == "flexible":
            # A UE that is elsewhere has no links here, so only the others' terms need outweighing.
            big_m = 1 + np.delete(row, place, axis=0).clip(min=0).sum()
            values, where = np.append(values, big_m), np.append(where, joined[place])
            limit += big_m
        add_scaled_row(program, "sinr", values, where, limit, relax=relax)

    a, left, right = products[..., None], links[:, first, None], links[:, second, None]
    program.add_rows("c21", (1, a[negative]), (-1, left[negative]))
    program.add_rows("c22", (1, a[negative]), (-1, right[negative]))
    program.add_rows("c23", (-1, a[positive]), (1, left[positive]), (1, right[positive]), limit=1)
