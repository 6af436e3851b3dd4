"""Problems with the exact search's plan, for imitation. Each is solved when it is first needed."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.envs.reward import default_reward
from cfenv.envs.snapshot.source import MOST_SKIPS, Cursor, Source
from cfenv.model.config import Config
from cfenv.model.generator import draw_network
from cfenv.model.network import Network
from cfenv.model.problem import Problem

from .task import Task
from .validation import searched

PER_NETWORK = 4
"""Drawing a network costs more than solving it, so each gets several targets."""
_MOST_TERMS = 2**24
"""Networks × K²L that one data set keeps: under 1 GB."""


class Demonstration(NamedTuple):
    """A problem, and its best plan's APs (L,), operators (K,), value and score."""

    problem: Problem
    active: Bools
    ue_operator: Ints
    value_w: float
    score: float


class Dataset:
    """A fixed set of demonstrations of one size.

    Args:
        source: Draws their problems.
        count: About how many.
        seed: With `number`, fixes them.
        number: Tells the data sets of a run apart.
        also_fixed: Whether each network is solved in the fixed scenario too.
    """

    def __init__(
        self, source: Source, count: float, seed: int, number: int, also_fixed: bool
    ) -> None:
        ues, aps, _ = source.size
        self._networks = max(min(int(count / PER_NETWORK), _MOST_TERMS // (ues**2 * aps)), 1)
        self._source, self._stream, self._also_fixed = source, (seed, number), also_fixed
        self._drawn: dict[int, list[Problem]] = {}
        self._solved: dict[Problem, Demonstration | None] = {}

    def pick(self, rng: np.random.Generator) -> Demonstration:
        """A demonstration at random. Problems without a plan are passed over."""
        for _ in range(MOST_SKIPS):
            problems = self._problems(int(rng.integers(self._networks)))
            problem = problems[rng.integers(len(problems))]
            if problem not in self._solved:
                self._solved[problem] = _demonstration(problem)
            if (found := self._solved[problem]) is not None:
                return found
        raise ValueError("nearly all training problems have no feasible plan: lower the target")

    def _problems(self, network: int) -> list[Problem]:
        if network not in self._drawn:
            rng, cursor = np.random.default_rng(stream("lessons", *self._stream, network)), Cursor()
            problems = [self._source.draw(cursor, rng) for _ in range(PER_NETWORK)]
            if self._also_fixed:  # With fixed operators, the highest targets are rarely feasible.
                first = problems[0]
                problems.append(Problem(first.network, 0.8 * first.se, "fixed", first.objective))
            self._drawn[network] = problems
        return self._drawn[network]


def _demonstration(problem: Problem) -> Demonstration | None:
    plan = searched(problem).evaluation
    if plan is None:
        return None
    # An idle UE has no operator in a plan, and stays where it starts.
    ue_operator = np.where(problem.idle, problem.start_operator, plan.ue_operator)
    value_w = problem.criterion.value_w(plan)
    return Demonstration(problem, plan.active, ue_operator, value_w, default_reward(plan))


class _Variety(NamedTuple):
    batches: int  # Of every 16.
    share: float  # Of the demonstrations, which is less where they are dear.
    configs: Sequence[Config]  # All of one size.


_DENSER = [Config(side_m=side_m, tau_p=6) for side_m in (500, 700)]
_VARIETIES = [
    _Variety(11, 0.80, [*[Config()] * 9, *_DENSER, Config(layout="random")]),
    _Variety(2, 0.13, [Config(operators=3), Config(operators=3, side_m=700, layout="random")]),
    _Variety(2, 0.06, [Config(aps=25, ues=10, dus=5), Config(aps=25, ues=10, dus=5, side_m=750)]),
    _Variety(1, 0.01, [Config(aps=36, ues=12, dus=6)]),
]


def _one_of(configs: Sequence[Config], rng: np.random.Generator) -> Network:
    return draw_network(configs[int(rng.integers(len(configs)))], rng)


def batch_schedule(task: Task, count: float, seed: int, varied: bool) -> list[Dataset]:
    """The data set of each batch in a cycle: the task's own, or a mix of sizes and scenarios."""
    if not varied:
        return [Dataset(task.source(PER_NETWORK), count, seed, 0, also_fixed=False)] * 8
    cycle = []
    for number, (batches, share, configs) in enumerate(_VARIETIES):
        source = task.source(PER_NETWORK, networks=functools.partial(_one_of, configs))
        dataset = Dataset(source, count * share, seed, number, also_fixed=True)
        cycle += [((n + 0.5) / batches, number, dataset) for n in range(batches)]
    return [dataset for *_, dataset in sorted(cycle)]
