"""The MILP as the paper prints it, (15)–(35). Rows carry the numbers of its equations.

An idle UE, which the paper does not have, is left out of (18), (28), (31), (33) and (34).
"""

import numpy as np

from cfenv.model.problem import Problem

from .program import Program
from .rows import add_scaled_row, sinr_coefficients
from .variables import (
    Cloud,
    Variables,
    add_cloud,
    add_variables,
    allowed_ues,
    operator_aps,
)


def count_products(problem: Problem) -> int:
    """The a_ilr, and with them the l_w and d_w, of which there may be as many."""
    ues, aps, _ = problem.network.size
    return ues * aps**2 + int(problem.rules.capacity.sum())


def state(program: Program, problem: Problem, unit_w: float, relax: bool) -> Variables:
    """Add the paper's variables and rows to an empty program."""
    ues, aps, _ = problem.network.size
    variables = add_variables(program, problem)
    x, z = variables.links, variables.active
    program.add_rows("c18", (-1, x[~problem.idle]), limit=-1)
    program.add_rows("idle", (1, x[problem.idle]))
    program.add_rows("c19", (1, x.T), (-ues, z[:, None]))
    a = program.add_grid("a", (ues, aps, aps))
    product, first, second = a[..., None], x[:, :, None, None], x[:, None, :, None]
    program.add_rows("c21", (1, product), (-1, first))
    program.add_rows("c22", (1, product), (-1, second))
    program.add_rows("c23", (-1, product), (1, first), (1, second), limit=1)

    for m, own in enumerate(operator_aps(problem)):
        dus, cards = problem.rules.capacity[m].tolist()
        program.add_rows("c24", (1, z[own]), limit=problem.costs.aps_per_line_card * dus)
        line_cards, units = program.add_grid(f"l_{m}", (cards,)), program.add_grid(f"d_{m}", (dus,))
        cloud = Cloud(z[own], x[:, own].ravel(), line_cards, units)
        add_cloud(program, problem, cloud, variables.power[m], unit_w)

        members = allowed_ues(problem, m)
        products = a[np.ix_(members, own, own)].ravel()
        if problem.scenario == "fixed":
            for k in members:
                row = sinr_coefficients(problem, k, members, own).ravel()
                add_scaled_row(program, "c28", row, products, -1, relax=relax)
            program.add_rows("c29", (1, np.delete(x[members], own, axis=1)[..., None]))
            continue
        rho = program.add_columns("rho", [(k, m) for k in members])
        for k, joined in zip(members, rho, strict=True):
            row = sinr_coefficients(problem, k, members, own).ravel()
            big_m = 1 + row.clip(min=0).sum()
            columns = np.append(products, joined)
            add_scaled_row(program, "c31", np.append(row, big_m), columns, big_m - 1, relax=relax)
        later = x[:, problem.network.ap_operator > m]
        program.add_rows("c32", (1, x[:, own, None, None]), (1, later[:, None, :, None]), limit=1)
        links = x[np.ix_(members, own)]
        program.add_rows("c33", (1, links[..., None]), (-1, rho[:, None, None]))
        program.add_rows("c34", (1, rho[:, None]), (-1, links))
    return variables
