"""Choose a formulation, and build it if it is of a size that can be built."""

from cfenv.checks import one_of
from cfenv.model.problem import Problem

from . import compact, paper
from .program import Program
from .variables import Variables

_FORMULATIONS = {
    "compact": (compact.count_products, compact.state),
    "paper": (paper.count_products, paper.state),
}
MAX_PRODUCTS = 100_000
MAX_COEFFICIENTS = 10_000_000
"""UEs × (products + links): the SINR rows, were they dense."""


class ModelTooLargeError(ValueError):
    """The MILP would take longer to set up than any solver could make use of."""


def build(
    problem: Problem, formulation: str, *, unit_w: float = 1.0, relax: bool = False
) -> tuple[Program, Variables]:
    """The MILP, with power in units of `unit_w`. See `add_scaled_row` for `relax`."""
    count_products, state = _FORMULATIONS[one_of("formulation", formulation, _FORMULATIONS)]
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
    return program, state(program, problem, unit_w, relax)
