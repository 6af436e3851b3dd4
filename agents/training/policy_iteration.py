"""Approximate policy iteration for the price network, with Monte Carlo rollouts as labels.

In each slot of the policy's own episode, the slot solver also chooses at noisy prices. That gives
*branches*: states that nearly won the slot. The policy plays on from each branch until it merges
with another, which gives the branch's cost-to-go. The prices are then fitted to the differences in
cost-to-go, so they are accurate where they decide something.

The optimum in hindsight is never used, since its choices rest on a future that no policy knows.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor

from cfenv import Config, Slot, Timeline, TimelineProblem, generate_timeline
from cfenv.arrays import Floats, Floats32
from cfenv.envs.source import Cursor
from cfenv.timeline.costs import State

from ..price_features import SlotFeatures
from ..price_network import PriceNetwork, Weights, prices_j, with_noise
from .muon import Muon, learning_rate_factor
from .recipes import RunSpec
from .task import Task

_NOISE = np.array([0.15, 0.2, 0.25, 0.3, 0.4, 0.5])
"""The standard deviation of each branch's prices, in wakes and in handovers."""
LEARNING_STARTS = 600
"""The slots to label before the first update. A resumed run refills its replay buffer too."""
_MAX_LINKS = 2**22
"""The most pairs of a UE and an AP in the replay buffer, over all its slots. They take 400 MB."""


class Labels(NamedTuple):
    """Training data for T slots, each with C states: the policy's own, and then its branches.

    Costs are in units of one wake plus one handover.
    """

    links: Floats32  # With the next two, the `PriceInputs` of the policy's own episode
    near: Floats32
    owner: Floats32
    active: Floats32  # (T, C, L): the cost of a wake where an AP is on, else 0
    places: Floats32  # (T, C, K, M): the cost of a handover at each UE's operator, else 0
    later: Floats32  # (T, C): the cost-to-go, less that of the policy's own state
    counts: Floats32  # (T, C): the weight, 0 for a state that repeats an earlier one


class _SlotStates:
    """The distinct states that all branches reach in one slot, with their costs in that slot."""

    def __init__(self, slot: Slot) -> None:
        self._slot, self._numbers = slot, dict[bytes, int]()
        self.states: list[State] = []
        self.cost_j: list[float] = []

    def follow(self, last: State, ap_j: Floats, ue_j: Floats) -> int:
        """Solve the slot at these prices after `last`, and return the chosen state's index."""
        self._slot.last = last
        state = self._slot.solve(ap_j, ue_j)
        number = self._numbers.setdefault(b"".join(map(bytes, state)), len(self.states))
        if number == len(self.states):
            self.states.append(state)
            self.cost_j.append(sum(each.cost_j for each in self._slot.costs.services(state)))
        return number


def label(weights: Weights, problem: TimelineProblem, rng: np.random.Generator) -> Labels:
    """Play one episode with its branches, and compute each one's cost-to-go backwards."""
    penalties, networks, lasts = problem.penalties, problem.timeline.networks, [problem.start]
    seen, steps, chosen, states = [], [], [], []
    for t in range(len(networks)):
        slot = problem.slot(t, lasts[0])  # The policy's own state is always the first.
        inputs = SlotFeatures(slot, networks[max(t - 1, 0)]).after(_stacked(lasts))
        layer, (ap_j, ue_j) = _SlotStates(slot), prices_j(weights, inputs, penalties)
        following = [layer.follow(*each) for each in zip(lasts, ap_j, ue_j, strict=True)]
        cost_j = [
            layer.cost_j[n] + penalties.switching_j(last, layer.states[n])
            for last, n in zip(lasts, following, strict=True)
        ]
        branches = [
            layer.follow(lasts[0], *with_noise(ap_j[0], ue_j[0], noise, penalties, rng))
            for noise in _NOISE
        ]
        seen.append([each[0].copy() for each in inputs])
        steps.append((following, np.array(cost_j)))
        chosen.append([0, *branches])
        states.append(_stacked([layer.states[n] for n in chosen[-1]]))
        lasts = layer.states

    later_j, to_go_j = np.empty(np.shape(chosen)), np.zeros(len(lasts))
    for t, (following, step_j) in reversed(list(enumerate(steps))):
        later_j[t] = to_go_j[chosen[t]] - to_go_j[0]
        to_go_j = step_j + to_go_j[following]
    (active, ue_operator), numbers = _stacked(states), np.array(chosen)
    places = ue_operator[..., None] == np.arange(problem.timeline.size[2])
    repeats = np.tril(numbers[:, :, None] == numbers[:, None], -1).any(axis=2)
    unit_j = max(penalties.wake_j + penalties.handover_j, 1.0)
    costs = active * penalties.wake_j, places * penalties.handover_j, later_j
    parts = *map(np.array, zip(*seen, strict=True)), *(each / unit_j for each in costs), ~repeats
    return Labels._make(each.astype(np.float32) for each in parts)


def _stacked(states: list[State]) -> State:
    return State(*map(np.array, zip(*states, strict=True)))


def _loss(network: PriceNetwork, labels: Labels) -> Tensor:
    """Return the variance, among each slot's states, of the cost-to-go less the prices paid."""
    device = next(network.parameters()).device
    *inputs, active, places, later, counts = (torch.from_numpy(each).to(device) for each in labels)
    ap, ue = network(*inputs)
    residual = later - (active * ap[:, None]).sum(2) - (places * ue[:, None]).sum((2, 3))
    centre = (residual * counts).sum(1, keepdim=True) / counts.sum(1, keepdim=True)
    loss: Tensor = ((residual - centre) ** 2 * counts).mean()
    return loss


def _sometimes_denser(config: Config, rng: np.random.Generator) -> Timeline:
    """Draw a timeline. One in five has a smaller area, where more APs can replace each other."""
    if rng.random() < 0.2:
        config = config.replace(side_m=config.side_m * rng.uniform(0.5, 0.9))
    return generate_timeline(config, seed=int(rng.integers(2**63)))


def randomised(
    problem: TimelineProblem, rng: np.random.Generator, hiding: float = 0.1
) -> TimelineProblem:
    """Sometimes fix the operators, scale the switching penalties by up to 2, or hide positions."""
    timeline, (fixed, priced, unplaced) = problem.timeline, rng.random(3) < (0.15, 0.3, hiding)
    if unplaced:
        nowhere = [dataclasses.replace(each, ue_position_m=None) for each in timeline.networks]
        timeline = Timeline(nowhere, timeline.se, timeline.slot_s)
    wake, handover = 2 ** (priced * rng.uniform(-1, 1, 2))
    changes = {"wake_j": problem.wake_j * wake, "handover_j": problem.handover_j * handover}
    if fixed and timeline.networks[0].ue_operator.min() >= 0:
        changes["scenario"] = "fixed"
    return TimelineProblem(timeline, **problem.parameters | changes)


class PolicyIterationLearner:
    """A `Learner` for the price network. A step is one slot of the policy's own episode."""

    def __init__(self, task: Task, spec: RunSpec, seed: int, device: torch.device) -> None:
        design, options = spec.design, spec.options
        self._options, self._rng, self._cursor = options, np.random.default_rng(seed), Cursor()
        if task.instances is None:
            draw = functools.partial(_sometimes_denser, task.env_arguments["config"])
            timelines, episodes = (
                draw if options["varied"] else None,
                options["episodes_per_timeline"],
            )
            self._source = task.source(timelines, episodes, fresh_demand=True)
        else:
            self._source = task.source(task.instances)
        torch.manual_seed(seed)
        self.policy = PriceNetwork(design.width, design.depth).to(device)
        self.optimizer = Muon(self.policy.parameters(), 0.0, options["weight_decay"])
        self._capacity = min(
            options["buffer_size"], _MAX_LINKS // (design.size[0] * design.size[1])
        )
        self._buffer: list[Any] = []
        self._labelled = 0

    def learn(self, done: int, total: int, logger: Logger, on_steps: Callable[[int], None]) -> None:
        """Train from step `done` to `total`, and report the steps after each episode."""
        size, first = self._options["batch_size"], min(LEARNING_STARTS, (total - done) // 2)
        while done < total:
            problem = self._source.draw(self._cursor, self._rng)
            if self._options["varied"]:
                problem = randomised(problem, self._rng)
            self._add_to_buffer(label(self.policy.arrays(), problem, self._rng))
            factor = learning_rate_factor(1 - done / total)
            self.optimizer.set_learning_rate(self._options["learning_rate"] * factor)
            updates = -(-len(problem.timeline) * self._options["uses_per_slot"] // size)
            for _ in range(updates if self._labelled >= first else 0):
                rows = self._rng.integers(min(self._labelled, self._capacity), size=size)
                loss = _loss(self.policy, Labels._make(each[rows] for each in self._buffer))
                self.optimizer.zero_grad()
                torch.autograd.backward(loss)
                self.optimizer.step()
                logger.record_mean("train/price_loss", loss.item())
            done += len(problem.timeline)
            logger.dump(done)
            on_steps(done)

    def _add_to_buffer(self, labels: Labels) -> None:
        if not self._buffer:
            self._buffer = [
                np.empty((self._capacity, *each.shape[1:]), each.dtype) for each in labels
            ]
        rows = (self._labelled + np.arange(len(labels.later))) % self._capacity
        for kept, new in zip(self._buffer, labels, strict=True):
            kept[rows] = new
        self._labelled += len(rows)
