"""Training of the outage network, by Poisson regression on the policy's own episodes.

What the APs do in one slot does not change the channels or the demand of the next. So once a slot
is seen, the outages of any set of APs in it can be counted, and not only of the chosen one. Each
decision is labelled with those counts for many sets near the policy's choice.

The optimum in hindsight is never used, since it keeps no reserve.
"""

import collections
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor

from cfenv import Config, Timeline, TimelineProblem, generate_timeline
from cfenv.arrays import Bools, Floats
from cfenv.envs.source import Cursor
from cfenv.timeline.assignment import assign
from cfenv.timeline.costs import Penalties, SlotCosts, State
from cfenv.timeline.tables import ap_set_costs, fits_ap_sets

from ..outage_features import outage_features
from ..outage_network import OutageNetwork
from ..set_features import SetInputs
from .muon import Muon, learning_rate_factor
from .policy_iteration import LEARNING_STARTS, randomised
from .recipes import RunSpec
from .task import Task

_SETS, _SETS_ONE_BY_ONE = 64, 16
"""The sets of APs that label a slot: with a table of all sets, and in networks too large for it."""
_COUNT_OUTAGES = Penalties(slot_s=0.0, wake_j=0.0, handover_j=0.0, outage_j=1.0)
_MAX_LINKS = 2**23
"""The most pairs of a UE and an AP in the replay buffer, over all its slots. They take 1 GB."""

Sample = tuple[Any, ...]
"""A batch: the fields of `SetInputs`, N sets of APs (B, N, L), and their unserved UEs (B, N)."""


def count_unserved(problem: TimelineProblem, t: int, sets: Bools) -> Floats:
    """Return the fewest unserved UEs (N,) with each set of APs (N, L) in slot t."""
    costs = SlotCosts(problem.costs(t).snapshot, _COUNT_OUTAGES)
    if len(sets) > _SETS_ONE_BY_ONE and fits_ap_sets(costs):
        return ap_set_costs(costs)[0][sets @ (1 << np.arange(sets.shape[1]))]
    states = (State(active, assign(costs, problem.start, active)[0]) for active in sets)
    return np.array([sum(each.unserved for each in costs.services(state)) for state in states])


def label(
    network: OutageNetwork, problem: TimelineProblem, rng: np.random.Generator
) -> Iterator[Sample]:
    """Play one episode, and yield a sample for each decision.

    To explore, the policy chooses at outage prices from a tenth to ten times the problem's.
    """
    (ues, aps, _), lead, chosen = problem.timeline.size, problem.lead_slots, problem.start.active
    count = _SETS if aps <= 16 and ues <= 10 else _SETS_ONE_BY_ONE
    for t in range(len(problem.timeline) - lead):
        slot = problem.slot(t, problem.start, np.tile(chosen, (lead, 1)))
        inputs = outage_features(slot, problem.timeline.networks[max(t - 1, 0)])
        chosen = network.choose(slot, inputs, problem.outage_j * 10 ** rng.triangular(-1, 0, 1))
        # On average, a set has one of the chosen APs fewer and one of the others more.
        alike = np.where(chosen, chosen.sum(), aps - chosen.sum())
        sets = chosen ^ (rng.random((count, aps)) < rng.uniform(0.5, 1.5, (count, 1)) / alike)
        unserved = count_unserved(problem, t + lead, sets).astype(np.float32)
        yield *inputs, torch.from_numpy(sets[None]), torch.from_numpy(unserved[None])


def _loss(network: OutageNetwork, samples: list[Sample]) -> Tensor:
    """Return the Poisson negative log-likelihood, which is least at the true mean."""
    device, by_shape = network.link_head.weight.device, collections.defaultdict(list)
    for sample in samples:
        by_shape[sample[0].shape].append(sample)
    total = torch.zeros((), device=device)
    for alike in by_shape.values():
        *inputs, sets, unserved = (torch.cat(each).to(device) for each in zip(*alike, strict=True))
        mean = network(SetInputs._make(inputs)).unserved(sets.float())
        total = total + (mean - unserved * torch.log(mean + 1e-4)).mean(1).sum()
    return total / len(samples)


def _varied_timeline(config: Config, rng: np.random.Generator) -> Timeline:
    """Draw a timeline. Sometimes the idle UEs count, or speeds, sessions, area or size differ."""
    counted, paced, bursty, dense, scattered, large = rng.random(6) < (0.3, 0.2, 0.1, 0.1, 0.1, 0.1)
    changes: dict[str, Any] = {"idle_ues": "counted"} if counted else {}
    if paced:
        fastest = config.max_speed_m_per_s * 10 ** rng.uniform(-1, 1)
        changes |= {"min_speed_m_per_s": 0, "max_speed_m_per_s": fastest}
    for key in ("session_s", "pause_s") if bursty else ():
        changes[key] = max(getattr(config, key) * 4 ** rng.uniform(-1, 1), config.slot_s)
    if config.radio_map is None and config.ap_operator is None and config.ue_operator is None:
        changes["side_m"] = config.side_m * (rng.uniform(0.5, 1) if dense else 1)
        changes |= {"layout": "random"} if scattered else {}
        if large:
            changes |= {"aps": config.aps * 9 // 4, "ues": config.ues * 3 // 2}
            changes["dus"] = np.multiply(config.dus, 3)
            changes["side_m"] *= rng.uniform(0.9, 1.5)
    return generate_timeline(config.replace(**changes), seed=int(rng.integers(2**63)))


class OutageLearner:
    """A `Learner` for the outage network. A step is one decision of the policy's own episode."""

    def __init__(self, task: Task, spec: RunSpec, seed: int, device: torch.device) -> None:
        design, options = spec.design, spec.options
        self._task, self._options, self._rng = task, options, np.random.default_rng(seed)
        torch.manual_seed(seed)
        self.policy = OutageNetwork(design.width, design.depth).to(device)
        self.optimizer = Muon(self.policy.parameters(), 0.0, options["weight_decay"])
        capacity = min(options["buffer_size"], _MAX_LINKS // (design.size[0] * design.size[1]))
        self._buffer = collections.deque[Sample](maxlen=capacity)

    def learn(self, done: int, total: int, logger: Logger, on_steps: Callable[[int], None]) -> None:
        """Train from step `done` to `total`, and report the steps after every few updates."""
        options, samples = self._options, self._samples()
        first = done + min(LEARNING_STARTS, (total - done) // 2)
        while done < total:
            fresh = min(options["batch_size"], total - done)
            self._buffer.extend(itertools.islice(samples, fresh))
            factor = learning_rate_factor(1 - done / total)
            self.optimizer.set_learning_rate(options["learning_rate"] * factor)
            done += fresh
            for _ in range(options["uses_per_slot"] if done >= first else 0):
                rows = self._rng.integers(len(self._buffer), size=options["batch_size"])
                loss = _loss(self.policy, [self._buffer[n] for n in rows])
                self.optimizer.zero_grad()
                torch.autograd.backward(loss)
                self.optimizer.step()
                logger.record_mean("train/outage_loss", loss.item())
            logger.dump(done)
            on_steps(done)

    def _samples(self) -> Iterator[Sample]:
        task, rng, is_varied = self._task, self._rng, self._options["varied"]
        source, cursor = task.source(task.instances), Cursor()
        while True:
            if is_varied and task.instances is None:  # A source would insist on one size.
                problem = TimelineProblem(_varied_timeline(source.config, rng), **task.parameters)
            else:
                problem = source.draw(cursor, rng)
            problem = randomised(problem, rng, hiding=0.2) if is_varied else problem
            yield from label(self.policy, problem, rng)
