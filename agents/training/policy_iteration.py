"""Policy iteration on prices: fit them to what the policy's own branches went on to cost.

Only the states that nearly won a slot are compared, so the prices are right where they decide.
The optimum in hindsight is never shown: its choices rest on a future that no policy knows.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor

from cfenv.envs.timeline.source import Source
from cfenv.timeline.problem import TimelineProblem

from ..design import Design
from ..pricing.branches import Labels, label
from ..pricing.network import PriceNetwork
from .muon import Muon, rate_share
from .varying import varied

_FIRST_SLOTS = 600
"""Labelled before the first update, also after resuming, since the buffer is not saved."""
_MOST_PAIRS = 2**22
"""Of UEs and APs in the buffer, whatever its size in slots: 400 MB."""


def loss_of(network: PriceNetwork, labels: Labels) -> Tensor:
    """The variance, among a slot's states, of their later cost less their prices."""
    device = next(network.parameters()).device
    *inputs, active, places, later, counts = (torch.from_numpy(each).to(device) for each in labels)
    ap, ue = network(*inputs)
    missed = later - (active * ap[:, None]).sum(2) - (places * ue[:, None]).sum((2, 3))
    centre = (missed * counts).sum(1, keepdim=True) / counts.sum(1, keepdim=True)
    loss: Tensor = ((missed - centre) ** 2 * counts).mean()
    return loss


class PolicyIteration:
    """A learner, as `run.train` drives it. A step is a slot of the policy's own run."""

    def __init__(
        self,
        design: Design,
        source: Source,
        options: Mapping[str, Any],
        seed: int,
        device: torch.device,
    ) -> None:
        self._source, self._options, self._rng = source, options, np.random.default_rng(seed)
        torch.manual_seed(seed)
        self.policy = PriceNetwork(design.width, design.depth).to(device)
        self.optimizer = Muon(self.policy.parameters(), 0.0, options["weight_decay"])
        self._room = min(options["buffer_size"], _MOST_PAIRS // (design.size[0] * design.size[1]))
        self._buffer: list[Any] = []
        self._labelled = 0

    def learn(self, done: int, total: int, logger: Logger, tick: Callable[[int], None]) -> None:
        """Go on from step `done` to `total`, and call `tick` with the steps after each episode."""
        size, first = self._options["batch_size"], min(_FIRST_SLOTS, (total - done) // 2)
        while done < total:
            problem = self._draw()
            self._remember(label(self.policy.arrays(), problem, self._rng))
            for group in self.optimizer.param_groups:
                group["lr"] = self._options["learning_rate"] * rate_share(done, total)
            updates = -(-len(problem.timeline) * self._options["uses_per_slot"] // size)
            for _ in range(updates if self._labelled >= first else 0):
                rows = self._rng.integers(min(self._labelled, self._room), size=size)
                loss = loss_of(self.policy, Labels._make(each[rows] for each in self._buffer))
                self.optimizer.zero_grad()
                torch.autograd.backward(loss)
                self.optimizer.step()
                logger.record_mean("train/price_loss", loss.item())
            done += len(problem.timeline)
            logger.dump(done)
            tick(done)

    def _draw(self) -> TimelineProblem:
        problem = self._source.draw(self._rng)
        return varied(problem, self._rng) if self._options["varied"] else problem

    def _remember(self, labels: Labels) -> None:
        if not self._buffer:
            self._buffer = [np.empty((self._room, *each.shape[1:]), each.dtype) for each in labels]
        rows = (self._labelled + np.arange(len(labels.later))) % self._room
        for kept, new in zip(self._buffer, labels, strict=True):
            kept[rows] = new
        self._labelled += len(rows)
