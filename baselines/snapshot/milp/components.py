"""The variables and rows that both formulations share: the plan, the power, and the SINR rows."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.model.objectives import ObjectiveWeights
from cfenv.model.problem import Problem

from .program import Program

_SMALLEST = 1e-6
"""A relaxed row's smallest coefficient, and its slack. It is above the solvers' tolerances."""


class Variables(NamedTuple):
    """The indices of the columns that hold the plan and its power."""

    links: Ints  # (K, L): x
    active: Ints  # (L,): z
    power: Ints  # (M,): TPC_m
    highest: Ints  # (1,): TPC^max

    def weighted(self, weights: ObjectiveWeights) -> tuple[Ints, Floats]:
        """Return the columns and coefficients of a weighted objective, which generalises (15)."""
        coefficients = np.append(weights.of_max, np.full(len(self.power), weights.of_total))
        return np.append(self.highest, self.power), coefficients


class Cloud(NamedTuple):
    """The columns whose sums are one operator's numbers of APs, links, line cards and DUs."""

    aps: Ints
    links: Ints
    line_cards: Ints
    dus: Ints


def operator_aps(problem: Problem) -> list[Ints]:
    """Return the indices of each operator's APs."""
    network = problem.network
    return [np.flatnonzero(network.ap_operator == m) for m in range(network.config.operators)]


def allowed_ues(problem: Problem, m: int) -> Ints:
    """Return the indices of the UEs that are not idle and that operator m may serve."""
    fixed = problem.constraints.fixed_operator
    return np.flatnonzero(((fixed < 0) | (fixed == m)) & ~problem.idle)


def add_variables(program: Program, problem: Problem) -> Variables:
    """Add the variables of Table I that describe a plan, and the rows (16) and (20)."""
    ues, aps, operators = problem.network.size
    variables = Variables(
        links=program.add_grid("x", (ues, aps)),
        active=program.add_grid("z", (aps,)),
        power=program.add_grid("tpc", (operators,), np.inf, integer=False),
        highest=program.add_columns("tpc_max", [[]], np.inf, integer=False),
    )
    program.add_rows("c16", (1, variables.power[:, None]), (-1, variables.highest))
    program.add_rows("c20", (1, variables.active[:, None]), (-1, variables.links.T))
    return variables


def add_cloud(
    program: Program,
    problem: Problem,
    cloud: Cloud,
    power: int,
    unit_w: float,
    loads: Ints | None = None,
) -> None:
    """Add the rows (17) and (25)–(27) for one operator. Only its own DUs count in (26).

    Under power control, the columns `loads` hold the share of pmax that each of its APs radiates.
    """
    costs = problem.costs
    prices_w = (costs.ap_w, costs.link_w, costs.line_card_w, costs.du_w)
    parts = [(-price / unit_w, columns) for price, columns in zip(prices_w, cloud, strict=True)]
    if loads is not None:
        full_w = costs.radio_w - costs.radio_idle_w
        parts[0] = ((full_w - costs.ap_w) / unit_w, cloud.aps)
        parts.append((-full_w / unit_w, loads))
    program.add_rows("c17", (1, power), *parts, limit=costs.fixed_w / unit_w, equal=True)
    # A line card never has more APs than the network, and a huge Wmax would scale the row badly.
    per_card = min(costs.aps_per_line_card, problem.network.config.aps)
    program.add_rows("c25", (1, cloud.aps), (-per_card, cloud.line_cards))
    program.add_rows(
        "c26",
        (costs.ap_gops / costs.du_gops, cloud.aps),
        (costs.link_gops / costs.du_gops, cloud.links),
        (-1, cloud.dus),
        limit=-costs.fixed_gops / costs.du_gops,
    )
    if costs.fixed_gops > 0:  # (26) implies this, but a tiny F would pass within the tolerance.
        program.add_rows("one_du", (-1, cloud.dus), limit=-1)
    program.add_rows("c27", (1, cloud.line_cards), (-1, cloud.dus))


def sinr_coefficients(problem: Problem, k: int, ues: Ints, aps: Ints) -> Floats:
    """Return the matrices C̄_ki of (8) for the given UEs i and APs, with shape (u, n, n).

    UE k meets its target when Σ_i x_iᵀ C̄_ki x_i + 1 ≤ 0, as in (9).
    """
    terms = problem.network.terms
    factor = terms.factor[k][ues][:, :, aps]
    coefficients: Floats = factor.swapaxes(1, 2) @ factor
    diagonal = np.arange(len(aps))
    coefficients[:, diagonal, diagonal] += terms.variance[k][np.ix_(ues, aps)]
    amplitude = terms.amplitude[k, aps]
    coefficients[ues == k] -= np.outer(amplitude, amplitude) / problem.min_sinr[k]
    return coefficients


def tightened(coefficients: Floats) -> Floats:
    """Tighten the coefficients c of a row c · v + 1 ≤ 0, without changing its 0/1 solutions.

    A coefficient that is large enough to violate or satisfy the row by itself is cut to the
    smallest size that still does so. This narrows the range of the coefficients.
    """
    capped = np.minimum(coefficients, -coefficients.clip(max=0).sum())
    result: Floats = np.maximum(capped, -1 - capped.clip(min=0).sum())
    return result


def add_scaled_row(
    program: Program, name: str, coefficients: Floats, columns: Ints, limit: float, *, relax: bool
) -> None:
    """Add a row over 0/1 columns, scaled so that its largest coefficient is 1.

    With `relax`, coefficients that a solver could not tell from 0 are rounded down, and the limit
    up. That only ever admits more plans, and the evaluator rejects those.
    """
    scale = max(np.abs(coefficients).max(initial=0), abs(limit), 1.0)
    values, limit = coefficients / scale, limit / scale
    if relax:
        values = np.where(np.abs(values) < _SMALLEST, -_SMALLEST * (values < 0), values)
        limit += _SMALLEST
    program.add_rows(name, (values, columns), limit=limit)
