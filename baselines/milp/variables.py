"""What both formulations have in common: the plan's variables and the operators' power."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Ints
from cfenv.model.objectives import Weights
from cfenv.model.problem import Problem

from .program import Program


class Variables(NamedTuple):
    """Where a program keeps the plan and its power."""

    links: Ints  # (K, L): x
    active: Ints  # (L,): z
    power: Ints  # (M,): TPC_m
    highest: Ints  # (1,): TPC^max

    def weighted(self, weights: Weights) -> tuple[Ints, Floats]:
        """The columns and coefficients of a sum of the maximum and the total power, as in (15)."""
        coefficients = np.append(weights.of_max, np.full(len(self.power), weights.of_total))
        return np.append(self.highest, self.power), coefficients


class Cloud(NamedTuple):
    """Columns whose sums are one operator's counts."""

    aps: Ints
    links: Ints
    line_cards: Ints
    dus: Ints


def operator_aps(problem: Problem) -> list[Ints]:
    """Each operator's APs."""
    network = problem.network
    return [np.flatnonzero(network.ap_operator == m) for m in range(network.config.operators)]


def allowed_ues(problem: Problem, m: int) -> Ints:
    """The UEs that operator m may serve, of which none is idle."""
    bound_to = problem.rules.bound_to
    return np.flatnonzero(((bound_to < 0) | (bound_to == m)) & ~problem.idle)


def add_variables(program: Program, problem: Problem) -> Variables:
    """The variables of Table I that describe a plan, with (16) and (20)."""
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


def add_cloud(program: Program, problem: Problem, cloud: Cloud, power: int, unit_w: float) -> None:
    """(17) and (25)–(27) for one operator, whose own DUs alone count in (26)."""
    costs = problem.costs
    prices_w = (costs.ap_w, costs.link_w, costs.line_card_w, costs.du_w)
    parts = [(-price / unit_w, columns) for price, columns in zip(prices_w, cloud, strict=True)]
    program.add_rows("c17", (1, power), *parts, limit=costs.fixed_w / unit_w, equal=True)
    # A line card never has more APs than the network, and a huge Wmax would drown the row.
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
