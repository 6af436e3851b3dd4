"""The two formulations of the MILP. Rows are named by the numbers of the paper's equations.

"paper" is (15)–(35) as printed. The paper has no idle UEs, and they are left out of (18), (28),
(31), (33) and (34).

"compact" has the same optimum with a third of the variables. Its products a_ilr = x_il x_ir exist
only within one operator and for l < r. Each is tied to its links only in the direction in which the
SINR rows push it. DUs and line cards are integer counts, and not one binary variable each.
"""

import numpy as np

from cfenv.arrays import Ints
from cfenv.checks import one_of
from cfenv.model.problem import Problem

from .components import (
    Cloud,
    Variables,
    add_cloud,
    add_scaled_row,
    add_variables,
    allowed_ues,
    operator_aps,
    sinr_coefficients,
    tightened,
)
from .program import Program

MAX_PRODUCTS = 100_000
MAX_COEFFICIENTS = 10_000_000
"""The limit on UEs × (products + links), which is the size of the SINR rows if they are dense."""


class ModelTooLargeError(ValueError):
    """The MILP is too large to be built and solved in a useful time."""


def build(
    problem: Problem, formulation: str, *, unit_w: float = 1.0, relax: bool = False
) -> tuple[Program, Variables]:
    """Build the MILP, with power in units of `unit_w` watts. `add_scaled_row` explains `relax`."""
    count_products, add_formulation = _FORMULATIONS[
        one_of("formulation", formulation, _FORMULATIONS)
    ]
    ues, aps, _ = problem.network.size
    products = count_products(problem)
    for name, size, limit in (
        ("product variables", products, MAX_PRODUCTS),
        ("SINR coefficients", ues * (products + ues * aps), MAX_COEFFICIENTS),
    ):
        if size > limit:
            raise ModelTooLargeError(
                f"the {formulation} MILP of {aps} APs and {ues} UEs is too large: it has up to "
                f"{size:,} {name}, and the limit is {limit:,}. Use solver 'search' or "
                "'local-search'"
            )
    program = Program()
    return program, add_formulation(program, problem, unit_w, relax)


def _count_paper(problem: Problem) -> int:
    """Count the paper's product variables a_ilr, plus its l_w and d_w, which can be as many."""
    ues, aps, _ = problem.network.size
    return ues * aps**2 + int(problem.constraints.capacity.sum())


def _add_paper(program: Program, problem: Problem, unit_w: float, relax: bool) -> Variables:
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
        dus, cards = problem.constraints.capacity[m].tolist()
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


def _count_compact(problem: Problem) -> int:
    """Count the product variables a_ilr of the compact formulation."""
    return sum(
        len(allowed_ues(problem, m)) * len(aps) * (len(aps) - 1) // 2
        for m, aps in enumerate(operator_aps(problem))
    )


def _add_compact(program: Program, problem: Problem, unit_w: float, relax: bool) -> Variables:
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
        _add_compact_sinr_rows(program, problem, members, aps, links, joined, relax)

        dus, cards = problem.constraints.capacity[m].tolist()
        line_cards = program.add_columns("line_cards", [[m]], cards)
        cloud = Cloud(z[aps], links.ravel(), line_cards, program.add_columns("dus", [[m]], dus))
        add_cloud(program, problem, cloud, variables.power[m], unit_w)
    return variables


def _add_compact_sinr_rows(
    program: Program, problem: Problem, ues: Ints, aps: Ints, links: Ints, joined: Ints, relax: bool
) -> None:
    """Add the rows (31) of one operator, and the product variables that they need."""
    first, second = np.triu_indices(len(aps), 1)
    labels = np.stack(np.broadcast_arrays(ues[:, None], aps[first], aps[second]), axis=-1)
    products = program.add_columns("a", labels.reshape(-1, 3)).reshape(len(ues), len(first))
    columns = np.hstack([links, products])
    negative, positive = np.zeros((2, *products.shape), dtype=np.bool_)
    for place, k in enumerate(ues):
        full = sinr_coefficients(problem, k, ues, aps)
        row = tightened(np.hstack([full.diagonal(axis1=1, axis2=2), 2 * full[:, first, second]]))
        negative |= row[:, len(aps) :] < 0
        positive |= row[:, len(aps) :] > 0
        used = row != 0
        values, where, limit = row[used], columns[used], -1.0
        if problem.scenario == "flexible":
            # A UE at another operator has no links here, so M must cover only the others' terms.
            big_m = 1 + np.delete(row, place, axis=0).clip(min=0).sum()
            values, where = np.append(values, big_m), np.append(where, joined[place])
            limit += big_m
        add_scaled_row(program, "sinr", values, where, limit, relax=relax)

    a, left, right = products[..., None], links[:, first, None], links[:, second, None]
    program.add_rows("c21", (1, a[negative]), (-1, left[negative]))
    program.add_rows("c22", (1, a[negative]), (-1, right[negative]))
    program.add_rows("c23", (-1, a[positive]), (1, left[positive]), (1, right[positive]), limit=1)


_FORMULATIONS = {"compact": (_count_compact, _add_compact), "paper": (_count_paper, _add_paper)}
