"""The arrays that hold a batch of episodes. A single environment is a batch of one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Floats32, Ints, Places, Records, records
from cfenv.compiled import inline_kernel
from cfenv.envs.observation import as_fields, observation_tables
from cfenv.envs.reward import least_value_w
from cfenv.model.evaluator import Constraints
from cfenv.model.network import Terms
from cfenv.model.power import Costs
from cfenv.model.problem import Problem


class Report:
    """Where an episode stands."""

    steps: int
    done: bool
    reward: float
    score: float
    violation: float
    feasible: bool
    max_power_w: float
    total_power_w: float
    se_shortfall: float
    cost: float
    effort_limited: bool


class Numbers:
    """A problem's single numbers, but for its `Costs`."""

    data_share: float
    of_max: float  # The objective's `ObjectiveWeights`.
    of_total: float
    least_value_w: float


class Problems(NamedTuple):
    """The `Terms` and `Constraints` of problems, one in each row. Episodes may share a row."""

    amplitude: Floats
    variance: Floats
    factor: Floats
    rank: Ints
    gain_db: Floats  # (·, K, L)
    se: Floats
    min_sinr: Floats
    ap_operator: Ints
    fixed_operator: Ints
    start_operator: Ints  # (·, K)
    capacity: Ints
    costs: Records[Costs]
    numbers: Records[Numbers]


class State(NamedTuple):
    """What changes during an episode."""

    row: Ints  # (B,): the episode's place in `Problems`
    active: Bools  # (B, L)
    ue_operator: Ints  # (B, K)
    links: Bools  # (B, K, L)
    limited: Bools  # (B, M): whether the effort limit cut an operator's completion short
    mask: Bools  # (B, actions)
    report: Any  # (B,) records of `Report`


class Plan(NamedTuple):
    """One episode's rows of `State`, which an action changes in place."""

    active: Bools  # (L,)
    ue_operator: Ints  # (K,)
    links: Bools  # (K, L)
    limited: Bools  # (M,)
    mask: Bools  # (actions,)
    start_operator: Ints  # (K,), read-only


class Observed(NamedTuple):
    """Views of the observations as records, whose fields are the `FEATURES`."""

    aps: Any  # (B, L)
    ues: Any  # (B, K)
    links: Any  # (B, K, L)
    operators: Any  # (B, M)
    network: Any  # (B,)


class Scratch(NamedTuple):
    """Room for one episode's step."""

    changed: Bools  # (M,): the operators that the action changed
    switched: Bools  # (M,): those of them that switched an AP
    last_active: Bools  # (L,): the plan before the action
    last_operator: Ints  # (K,)
    last_links: Bools  # (K, L)
    places: Places  # (2, max(K, L))
    rows: Floats  # (2, max(K, L))
    ratios: Floats32  # (K · (L + 1),)


def new_problems(copies: int, ues: int, aps: int, operators: int) -> Problems:
    """Room for problems of one size."""
    return Problems(
        amplitude=np.zeros((copies, ues, aps)),
        variance=np.zeros((copies, ues, ues, aps)),
        factor=np.zeros((copies, ues, ues, 0, aps)),
        rank=np.zeros((copies, ues, ues), dtype=np.int64),
        gain_db=np.zeros((copies, ues, aps)),
        se=np.zeros((copies, ues)),
        min_sinr=np.zeros((copies, ues)),
        ap_operator=np.zeros((copies, aps), dtype=np.int64),
        fixed_operator=np.zeros((copies, ues), dtype=np.int64),
        start_operator=np.zeros((copies, ues), dtype=np.int64),
        capacity=np.zeros((copies, operators, 2), dtype=np.int64),
        costs=records(Costs, copies),
        numbers=records(Numbers, copies),
    )


def new_state(copies: int, ues: int, aps: int, operators: int, mask_size: int) -> State:
    """Episodes that have yet to be reset, and so count as done."""
    state = State(
        row=np.arange(copies),
        active=np.zeros((copies, aps), dtype=np.bool_),
        ue_operator=np.zeros((copies, ues), dtype=np.int64),
        links=np.zeros((copies, ues, aps), dtype=np.bool_),
        limited=np.zeros((copies, operators), dtype=np.bool_),
        mask=np.ones((copies, mask_size), dtype=np.bool_),
        report=records(Report, copies),
    )
    state.report["done"] = True
    return state


def as_records(observations: Mapping[str, Floats32]) -> Observed:
    """A batch of observations for the kernels to write."""
    return Observed._make(
        as_fields(table.values, table.names) for table in observation_tables(observations)
    )


def new_scratch(ues: int, aps: int, operators: int) -> Scratch:
    """Room for a step."""
    return Scratch(
        changed=np.zeros(operators, np.bool_),
        switched=np.zeros(operators, np.bool_),
        last_active=np.zeros(aps, np.bool_),
        last_operator=np.zeros(ues, np.int64),
        last_links=np.zeros((ues, aps), np.bool_),
        places=np.zeros((2, max(ues, aps)), np.uint32),
        rows=np.zeros((2, max(ues, aps))),
        ratios=np.zeros(ues * (aps + 1), np.float32),
    )


def put(problems: Problems, b: int, problem: Problem) -> Problems:
    """Write a problem into row b. Returns new `Problems` if its factor needed more room."""
    terms, rules = problem.network.terms, problem.constraints
    rows, room = terms.factor.shape[2], problems.factor.shape[3]
    if rows > room:
        more = [(0, 0), (0, 0), (0, 0), (0, rows - room), (0, 0)]
        problems = problems._replace(factor=np.pad(problems.factor, more))
    if rows > 0:
        problems.factor[b, :, :, :rows] = terms.factor
    problems.amplitude[b] = terms.amplitude
    problems.variance[b] = terms.variance
    problems.rank[b] = terms.rank
    problems.gain_db[b] = problem.network.gain_over_noise_db
    problems.se[b] = rules.se
    problems.min_sinr[b] = rules.min_sinr
    problems.ap_operator[b] = rules.ap_operator
    problems.fixed_operator[b] = rules.fixed_operator
    problems.start_operator[b] = problem.start_operator
    problems.capacity[b] = rules.capacity
    problems.costs[b] = rules.costs
    problems.numbers[b] = (rules.data_share, *problem.criterion.value_w, least_value_w(problem))
    return problems


@inline_kernel
def plan_of(problems: Problems, state: State, b: int) -> Plan:
    """Episode b's plan."""
    start = problems.start_operator[state.row[b]]
    return Plan(
        state.active[b],
        state.ue_operator[b],
        state.links[b],
        state.limited[b],
        state.mask[b],
        start,
    )


@inline_kernel
def terms_of(problems: Problems, b: int) -> Terms:
    """The terms in row b."""
    return Terms(problems.amplitude[b], problems.variance[b], problems.factor[b], problems.rank[b])


@inline_kernel
def rules_of(problems: Problems, b: int) -> Constraints:
    """The rules in row b."""
    c = problems.costs[b]
    return Constraints(
        problems.se[b],
        problems.min_sinr[b],
        problems.numbers[b].data_share,
        problems.ap_operator[b],
        problems.fixed_operator[b],
        problems.capacity[b],
        Costs(
            c.dispatcher_w, c.radio_w, c.onu_w, c.line_card_w, c.du_w, c.w_per_gops,
            c.ap_gops, c.link_gops, c.fixed_gops, c.du_gops, c.aps_per_line_card,
            c.radio_idle_w, c.transmit_slope,
        ),
    )  # fmt: skip
