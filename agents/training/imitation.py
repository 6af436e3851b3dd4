"""Imitation learning from the exact search on `CellFree-v0`, in the manner of DAgger.

The states are those that the policy's own choices lead to. An *expert action* is any that brings
the plan nearer to the search's best. The loss is the negative log-probability of taking some expert
action, so the policy is free to do first what it is surest of. An episode mostly continues with an
expert action. With probability `own_share` it continues with any action, so that the policy learns
to undo its mistakes.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.nn import functional as F

from cfenv import Config, Network, Problem
from cfenv.arrays import Bools, Floats, Ints
from cfenv.baselines.experiments.runs.seeds import stream
from cfenv.baselines.solve import solve_in_full
from cfenv.envs import default_reward, observation_tables
from cfenv.envs.source import MAX_SKIPS, Cursor, EpisodeSource
from cfenv.model.generator import draw_network

from ..set_features import snapshot_features
from ..set_heads import MASKED_LOGIT, switch_and_move
from .muon import Muon, learning_rate_factor
from .recipes import RunSpec
from .task import Task

_ENV_ID = "cfenv/CellFree-v0"
_TARGETS_PER_NETWORK = 4
"""Drawing a network costs more than solving it, so each is solved at several targets."""
_MAX_TERMS = 2**24
"""The most networks × K²L that one data set keeps, which takes under 1 GB."""
_SEARCH_LIMIT_S = 5.0
_NEAR = 1.015
"""A plan within this factor of the optimum has only a few links more, so the expert stops there."""
_WARM_UP = 100
"""The number of updates over which the learning rate rises."""
_LOG_EVERY = 64


class _Demonstration(NamedTuple):
    """A problem with its best plan: the active APs (L,), UEs' operators (K,), power and reward."""

    problem: Problem
    active: Bools
    ue_operator: Ints
    value_w: float
    score: float


class _Dataset:
    """A fixed set of demonstrations of one size. Each is solved when it is first picked.

    Args:
        source: Draws their problems.
        count: About how many demonstrations there are.
        seed: The run's seed.
        number: Tells the data sets of a run apart.
        also_fixed: Whether each network is solved in the fixed scenario too.
    """

    def __init__(
        self,
        source: EpisodeSource[Network, Problem],
        count: float,
        seed: int,
        number: int,
        also_fixed: bool,
    ) -> None:
        ues, aps, _ = source.size
        wanted, fitting = int(count / _TARGETS_PER_NETWORK), _MAX_TERMS // (ues**2 * aps)
        self._networks = max(min(wanted, fitting), 1)
        self._source, self._stream, self._also_fixed = source, (seed, number), also_fixed
        self._drawn: dict[int, list[Problem]] = {}
        self._solved: dict[Problem, _Demonstration | None] = {}

    def pick(self, rng: np.random.Generator) -> _Demonstration:
        """Return a random demonstration. Problems without a feasible plan are skipped."""
        for _ in range(MAX_SKIPS):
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
            problems = [self._source.draw(cursor, rng) for _ in range(_TARGETS_PER_NETWORK)]
            if self._also_fixed:  # With fixed operators, the highest targets are rarely feasible.
                first = problems[0]
                problems.append(first.replace(se=0.8 * first.se, scenario="fixed"))
            self._drawn[network] = problems
        return self._drawn[network]


def _demonstration(problem: Problem) -> _Demonstration | None:
    plan = solve_in_full(problem, "search", _SEARCH_LIMIT_S).evaluation
    if plan is None:
        return None
    # An idle UE has no operator in a plan, and stays where it starts.
    ue_operator = np.where(problem.idle, problem.start_operator, plan.ue_operator)
    value_w = problem.criterion.value_w(plan)
    return _Demonstration(problem, plan.active, ue_operator, value_w, default_reward(plan))


class _Variety(NamedTuple):
    """One part of the mix of networks that the option `varied` trains on."""

    batches: int  # Its number of batches in every 16.
    share: float  # Its share of the demonstrations, which is small where they are slow to solve.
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


def _batch_schedule(task: Task, count: float, seed: int, varied: bool) -> list[_Dataset]:
    """Return each batch's data set in a cycle: the task's own, or a mix of sizes and scenarios."""
    if not varied:
        source = task.source(task.instances, _TARGETS_PER_NETWORK)
        return [_Dataset(source, count, seed, 0, also_fixed=False)] * 8
    cycle = []
    for number, (batches, share, configs) in enumerate(_VARIETIES):
        source = task.source(functools.partial(_one_of, configs), _TARGETS_PER_NETWORK)
        dataset = _Dataset(source, count * share, seed, number, also_fixed=True)
        cycle += [((n + 0.5) / batches, number, dataset) for n in range(batches)]
    return [dataset for *_, dataset in sorted(cycle)]


class _Episodes:
    """A batch of episodes, each on a demonstration of one data set."""

    def __init__(self, dataset: _Dataset, copies: int, rng: np.random.Generator) -> None:
        self._dataset, self._rng = dataset, rng
        self.demonstrations = [dataset.pick(rng) for _ in range(copies)]
        first = self.demonstrations[0].problem
        self.env = gymnasium.make_vec(
            _ENV_ID, copies, networks=[first.network], autoreset_mode="Disabled", **first.parameters
        )
        self.masks = np.zeros((copies, getattr(self.env.single_action_space, "n", 0)), np.int8)
        self.value_w = np.zeros(copies)
        self._reset(np.ones(copies, dtype=np.bool_))

    def _reset(self, ended: Bools) -> None:
        options = {"reset_mask": ended, "problem": [each.problem for each in self.demonstrations]}
        self.observation, info = self.env.reset(options=options)
        self.masks[ended] = info["action_mask"][ended]
        self.value_w[ended] = self._value_w(info)[ended]

    def _value_w(self, info: Mapping[str, Floats]) -> Floats:
        of_max, of_total = self.demonstrations[0].problem.criterion.value_w
        return of_max * info["max_power_w"] + of_total * info["total_power_w"]

    def step(self, actions: Ints) -> None:
        self.observation, _, ended, _, info = self.env.step(actions)
        self.masks, self.value_w = info["action_mask"], self._value_w(info)
        if ended.any():
            for b in np.flatnonzero(ended):
                self.demonstrations[b] = self._dataset.pick(self._rng)
            self._reset(ended)


def _expert_actions(
    observation: Mapping[str, Tensor], active: Tensor, ue_operator: Tensor, near: Tensor
) -> Tensor:
    """Mark (B, actions), before masking: stop if feasible and `near`, or else approach the plan."""
    tables = observation_tables(observation)
    done = (near & (tables.network["feasible"] > 0))[:, None]
    switches = active != (tables.aps["active"] > 0)
    moves = F.one_hot(ue_operator, tables.operators.values.shape[1]).flatten(1) > 0
    return torch.cat([switches & ~done, moves & ~done, done], 1)


def check_imitation(task: Task, spec: RunSpec) -> None:
    """Refuse the arguments that imitation would ignore."""
    if "reward" in task.env_arguments:
        raise ValueError("imitation follows the exact search, and so takes no reward")
    if spec.options["varied"] and (task.instances is not None or spec.design.scenario == "fixed"):
        raise ValueError("varied brings its own networks and scenarios: give neither with it")


class ImitationLearner:
    """A `Learner` that imitates the exact search. A step is one state of one episode."""

    def __init__(self, task: Task, spec: RunSpec, seed: int, device: torch.device) -> None:
        self._rng, self._options = np.random.default_rng(seed), spec.options
        count = max(spec.steps / spec.options["steps_per_lesson"], 400)
        self._datasets = _batch_schedule(task, count, spec.seed, spec.options["varied"])
        network = self._datasets[0].pick(self._rng).problem.network
        torch.manual_seed(seed)
        self.policy: Any = spec.design.build(gymnasium.make(_ENV_ID, networks=[network]))
        self.policy.to(device)
        self.optimizer = Muon(self.policy.parameters(), 0.0, spec.options["weight_decay"])

    def learn(self, done: int, total: int, logger: Logger, on_steps: Callable[[int], None]) -> None:
        """Train from step `done` to `total`, and report the steps after each update."""
        size, batches = self._options["batch_size"], dict[int, _Episodes]()
        while done < total:
            update = done // size
            # Cycling keeps the steps of one episode out of consecutive updates.
            index = update % len(self._datasets)
            if index not in batches:
                batches[index] = _Episodes(self._datasets[index], size, self._rng)
            factor = min((update + 1) / _WARM_UP, learning_rate_factor(1 - done / total))
            self.optimizer.set_learning_rate(self._options["learning_rate"] * factor)
            for name, loss in self._update(batches[index]).items():
                logger.record_mean(f"train/{name}_loss", loss.item())
            done += size
            if (update + 1) % _LOG_EVERY == 0:
                logger.dump(done)
            on_steps(done)

    def _update(self, batch: _Episodes) -> dict[str, Tensor]:
        """Make one gradient update and one environment step, from a single forward pass."""

        def tensor(values: Any) -> Tensor:
            return torch.as_tensor(np.asarray(values), device=self.policy.device)

        observation = {key: tensor(rows) for key, rows in batch.observation.items()}
        _, active, ue_operator, optimum_w, score = zip(*batch.demonstrations, strict=True)
        on, served_by = tensor(active), tensor(ue_operator)
        near = tensor(batch.value_w <= _NEAR * np.array(optimum_w))
        allowed = tensor(batch.masks) > 0
        allowed[:, -1] = observation_tables(observation).network["feasible"] > 0
        expert = _expert_actions(observation, on, served_by, near) & allowed
        # Only the limit on the effort of adding links can leave no expert action.
        stuck = ~expert.any(1)
        expert[:, -1] |= stuck

        outputs = self.policy.network(snapshot_features(observation))
        log_probs = (
            switch_and_move(outputs, observation).masked_fill(~allowed, MASKED_LOGIT).log_softmax(1)
        )
        expert_log_probs = log_probs.masked_fill(~expert, 2 * MASKED_LOGIT)
        losses = {
            "action": -(expert_log_probs.logsumexp(1) * ~stuck).mean(),
            "ap": 4 * F.binary_cross_entropy_with_logits(outputs.on, on.float()),
            "ue": 2 * F.cross_entropy(outputs.served_by.transpose(1, 2), served_by),
            "value": 10 * F.smooth_l1_loss(outputs.value, tensor(score).float(), beta=0.5),
        }
        self.optimizer.zero_grad()
        torch.autograd.backward(list(losses.values()))
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0, foreach=True)
        self.optimizer.step()

        free = self._rng.random((len(expert), 1)) < self._options["own_share"]
        logits = torch.where(tensor(free), log_probs, expert_log_probs).detach().cpu().numpy()
        batch.step((logits + self._rng.gumbel(size=logits.shape)).argmax(axis=1))
        return losses
