"""The arrays that hold a batch of episodes. A single environment is a batch of one."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Floats32, Ints, Places
from cfenv.compiled import inline_kernel
from cfenv.envs.observation import FEATURES
from cfenv.envs.reward import least_value_w
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.power import Costs
from cfenv.model.problem import Problem

# Columns of `State.report`
REWARD, DONE, VIOLATION, MAX_POWER, TOTAL_POWER, SHORTFALL, LIMITED, SCORE, STEPS = range(9)


class Problems(NamedTuple):
    """The `Terms` and `Rules` of problems, stacked on a first axis. Episodes may share a row."""

    amplitude: Floats
    variance: Floats
    factor: Floats
    rank: Ints
    gain_db: Floats  # (·, K, L)
    se: Floats
    min_sinr: Floats
    ap_operator: Ints
    bound_to: Ints
    start_operator: Ints  # (·, K)
    capacity: Ints
    numbers: Floats  # (·, 12): `Costs`, then the data share
    aim: Floats  # (·, 3): the objective's `Weights`, then its least value


class State(NamedTuple):
    """What changes during an episode."""

    row: Ints  # (B,): the episode's place in `Problems`
    active: Bools  # (B, L)
    ue_operator: Ints  # (B, K)
    links: Bools  # (B, K, L)
    limited: Bools  # (B, M): whether the effort limit cut an operator's completion short
    mask: Bools  # (B, actions)
    report: Floats  # (B, 9)


class Observed(NamedTuple):
    """The observations, with the features on the last axis."""

    aps: Floats32  # (B, L, ·)
    links: Floats32  # (B, K, L, ·)
    network: Floats32  # (B, ·): the whole network's features, then each operator's
    ues: Floats32  # (B, K, ·)


class Scratch(NamedTuple):
    """Room for one episode's step."""

    changed: Bools  # (M,): the operators that the action touched
    ues: Bools  # (K,)
    aps: Bools  # (L,)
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
        bound_to=np.zeros((copies, ues), dtype=np.int64),
        start_operator=np.zeros((copies, ues), dtype=np.int64),
        capacity=np.zeros((copies, operators, 2), dtype=np.int64),
        numbers=np.zeros((copies, len(Costs._fields) + 1)),
        aim=np.zeros((copies, 3)),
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
        report=np.zeros((copies, STEPS + 1)),
    )
    state.report[:, DONE] = 1
    return state


def new_observed(copies: int, ues: int, aps: int, operators: int) -> Observed:
    """Room for the observations."""
    width = {table: len(names) for table, names in FEATURES.items()}
    shapes = Observed._make(
        [
            (aps, width["aps"]),
            (ues, aps, width["links"]),
            (width["network"] + operators * width["operators"],),
            (ues, width["ues"]),
        ]
    )
    return Observed._make(np.zeros((copies, *shape), dtype=np.float32) for shape in shapes)


def new_scratch(ues: int, aps: int, operators: int) -> Scratch:
    """Room for a step."""
    changed, some_ues, some_aps = (np.zeros(n, dtype=np.bool_) for n in (operators, ues, aps))
    places, rows = np.zeros((2, max(ues, aps)), dtype=np.uint32), np.zeros((2, max(ues, aps)))
    ratios = np.zeros(ues * (aps + 1), dtype=np.float32)
    return Scratch(changed, some_ues, some_aps, places, rows, ratios)


def put(problems: Problems, b: int, problem: Problem) -> Problems:
    """Write a problem into row b. Returns new `Problems` if its factor needed more room."""
    terms, rules = problem.network.terms, problem.rules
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
    problems.bound_to[b] = rules.bound_to
    problems.start_operator[b] = problem.start_operator
    problems.capacity[b] = rules.capacity
    problems.numbers[b] = (*rules.costs, rules.data_share)
    problems.aim[b] = (*problem.criterion.value_w, least_value_w(problem))
    return problems


@inline_kernel
def terms_of(problems: Problems, b: int) -> Terms:
    """The terms in row b."""
    return Terms(problems.amplitude[b], problems.variance[b], problems.factor[b], problems.rank[b])


@inline_kernel
def rules_of(problems: Problems, b: int) -> Rules:
    """The rules in row b."""
    x = problems.numbers[b]
    return Rules(
        problems.se[b],
        problems.min_sinr[b],
        x[11],
        problems.ap_operator[b],
        problems.bound_to[b],
        problems.capacity[b],
        Costs(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8], x[9], x[10]),
    )
