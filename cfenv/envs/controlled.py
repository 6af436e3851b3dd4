"""Snapshot episodes under power control, in which the environment also adds the powers.

The compiled step runs first, as if the shares were fixed. Then each operator whose targets can be
met gets its cheapest links and powers instead. Any other keeps the links and the fixed shares of
that step, so that its shortfall still shrinks as the plan improves.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfenv.envs import dynamics
from cfenv.envs.batch import EpisodeBatch
from cfenv.links.controlled import LinkSelection, Service
from cfenv.links.service import EFFORT_LIMIT
from cfenv.model.evaluator import Summary
from cfenv.model.problem import Evaluation, Problem

_CACHED_SERVICES = 64
"""Each episode remembers this many operators' answers, since a step changes at most two."""


class ControlledBatch(EpisodeBatch):
    """An `EpisodeBatch` of problems with `power="controlled"`. It takes the same arguments."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._power_mw = np.zeros(self.state.links.shape)
        self._services: dict[int, Callable[..., Service]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_services": {}}

    @functools.cached_property
    def info(self) -> dict[str, NDArray[Any]]:
        """The `info` of fixed shares, and `power_mw`."""
        return super().info | {"power_mw": self._power_mw}

    def evaluate(self, b: int) -> Evaluation:
        """Evaluate episode b's present plan, with its powers."""
        return self.problem(b).evaluate(active=self.state.active[b], power_mw=self._power_mw[b])

    def run(self) -> None:
        """Carry out every episode's command."""
        self._kernel()
        for b in np.flatnonzero(self.commands != dynamics.WAIT).tolist():
            if self.commands[b] == dynamics.START or b not in self._services:
                self._services[b] = _cached_services(self.problem(b))
            self._choose_powers(b)
            self._record(b)
        self._replace_rewards()

    def _choose_powers(self, b: int) -> None:
        problem, state, power_mw = self.problem(b), self.state, self._power_mw[b]
        network, is_limited = problem.network, False
        power_mw[:] = network.power_mw * state.links[b]
        for m in range(network.config.operators):
            ues = np.flatnonzero((state.ue_operator[b] == m) & ~problem.idle)
            aps = np.flatnonzero((network.ap_operator == m) & state.active[b])
            if len(ues) and len(aps):
                service = self._services[b](m, tuple(ues.tolist()), tuple(aps.tolist()))
                is_limited |= service.lower_w == 0
                if service.power_mw is not None:
                    power_mw[ues] = service.power_mw[ues]
        state.links[b], state.status["effort_limited"][b] = power_mw > 0, is_limited

    def _record(self, b: int) -> None:
        """Evaluate episode b's plan, and rewrite its status and its observation."""
        plan, (_, buffers, results, _) = self.evaluate(b), self._buffers
        results.sinr[:], results.se[:], results.power_w[:] = plan.sinr, plan.se, plan.power_w
        summary = Summary._make(float(getattr(plan, name)) for name in Summary._fields)
        dynamics.record_plan(*self._operands, buffers, results, summary, b)


def _cached_services(problem: Problem) -> Callable[..., Service]:
    """Return a function from an operator, its UEs and its active APs to their `Service`."""
    selection = LinkSelection(problem)

    @functools.lru_cache(_CACHED_SERVICES)
    def service(m: int, ues: tuple[int, ...], aps: tuple[int, ...]) -> Service:
        return selection.complete(m, np.array(ues), np.array(aps), EFFORT_LIMIT)

    return service


def batch_class(power: str) -> type[EpisodeBatch]:
    """Return the class of batch for a value of `Problem.power`."""
    return ControlledBatch if power == "controlled" else EpisodeBatch
