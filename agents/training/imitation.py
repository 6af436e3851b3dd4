"""Imitation of the exact search, in the states that the policy's own choices lead to.

An action is right if it brings the plan nearer to the search's best in its time limit, and the loss
is the surprise of taking any right one, so the policy is free to do first what it is surest of.
Mostly it then goes on with a right action. Now and then it goes on with any, and so learns to undo
its mistakes.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor
from torch.nn import functional as F

from cfenv.arrays import Bools, Floats, Ints
from cfenv.envs import observation_tables

from ..design import STEPWISE, Design
from ..inputs import read
from ..logits import BARRED, switch_and_move
from ..rollouts import environment_for
from .demonstrations import Dataset
from .muon import Muon, rate_share

_NEAR = 1.015
"""A plan within this factor of the optimum has only a few links more, and stopping is right."""
_WARM_UP = 100
"""Updates over which the learning rate rises."""
_LOG_EVERY = 64


class _Episodes:
    """A batch of episodes, each on a demonstration of one data set."""

    def __init__(self, dataset: Dataset, copies: int, rng: np.random.Generator) -> None:
        self._dataset, self._rng = dataset, rng
        self.demonstrations = [dataset.pick(rng) for _ in range(copies)]
        self.env = environment_for(STEPWISE, self.demonstrations[0].problem, copies)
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


def right_actions(
    observation: Mapping[str, Tensor], active: Tensor, ue_operator: Tensor, near: Tensor
) -> Tensor:
    """(B, actions), before masking: stop if feasible and `near`, or else approach the plan."""
    tables = observation_tables(observation)
    done = (near & (tables.network["feasible"] > 0))[:, None]
    switches = active != (tables.aps["active"] > 0)
    moves = F.one_hot(ue_operator, tables.operators.values.shape[1]).flatten(1) > 0
    return torch.cat([switches & ~done, moves & ~done, done], 1)


class Imitation:
    """A learner, as `run.train` drives it."""

    def __init__(
        self,
        design: Design,
        datasets: list[Dataset],
        options: Mapping[str, Any],
        seed: int,
        device: torch.device,
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._datasets, self._options = datasets, options
        torch.manual_seed(seed)
        self.policy: Any = design.build(
            environment_for(STEPWISE, datasets[0].pick(self._rng).problem, 1)
        )
        self.policy.to(device)
        self.optimizer = Muon(self.policy.parameters(), 0.0, options["weight_decay"])

    def learn(self, done: int, total: int, logger: Logger, tick: Callable[[int], None]) -> None:
        """Go on from step `done` to `total`, and call `tick` with the steps after each update."""
        size, batches = self._options["batch_size"], dict[int, _Episodes]()
        while done < total:
            update = done // size
            # Cycling keeps the steps of one episode out of consecutive updates.
            index = update % len(self._datasets)
            if index not in batches:
                batches[index] = _Episodes(self._datasets[index], size, self._rng)
            share = min((update + 1) / _WARM_UP, rate_share(done, total))
            for group in self.optimizer.param_groups:
                group["lr"] = self._options["learning_rate"] * share
            for name, loss in self._update(batches[index]).items():
                logger.record_mean(f"train/{name}_loss", loss.item())
            done += size
            if (update + 1) % _LOG_EVERY == 0:
                logger.dump(done)
            tick(done)

    def _update(self, batch: _Episodes) -> dict[str, Tensor]:
        """One update and one step, from one pass through the network."""

        def tensor(values: Any) -> Tensor:
            return torch.as_tensor(np.asarray(values), device=self.policy.device)

        observation = {key: tensor(rows) for key, rows in batch.observation.items()}
        _, active, ue_operator, optimum_w, score = zip(*batch.demonstrations, strict=True)
        on, served_by = tensor(active), tensor(ue_operator)
        near = tensor(batch.value_w <= _NEAR * np.array(optimum_w))
        allowed = tensor(batch.masks) > 0
        allowed[:, -1] = observation_tables(observation).network["feasible"] > 0
        right = right_actions(observation, on, served_by, near) & allowed
        # Only the limit on the effort of adding links can leave no right action.
        stuck = ~right.any(1)
        right[:, -1] |= stuck

        outputs = self.policy.network(read(observation))
        of_all = switch_and_move(outputs, observation).masked_fill(~allowed, BARRED).log_softmax(1)
        of_right = of_all.masked_fill(~right, 2 * BARRED)
        losses = {
            "action": -(of_right.logsumexp(1) * ~stuck).mean(),
            "ap": 4 * F.binary_cross_entropy_with_logits(outputs.on, on.float()),
            "ue": 2 * F.cross_entropy(outputs.served_by.transpose(1, 2), served_by),
            "value": 10 * F.smooth_l1_loss(outputs.value, tensor(score).float(), beta=0.5),
        }
        self.optimizer.zero_grad()
        torch.autograd.backward(list(losses.values()))
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0, foreach=True)
        self.optimizer.step()

        free = self._rng.random((len(right), 1)) < self._options["own_share"]
        logits = torch.where(tensor(free), of_all, of_right).detach().cpu().numpy()
        batch.step((logits + self._rng.gumbel(size=logits.shape)).argmax(axis=1))
        return losses
