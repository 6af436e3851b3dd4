"""What other choices would have cost later: the labels of policy iteration.

In each slot of the policy's own run, the slot solver also chooses at prices with noise, which
gives the states that nearly won. The policy plays on from each until it meets another run.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Floats, Floats32
from cfenv.timeline.prices import State
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.slot import Slot

from .inputs import Inputs, View
from .network import Weights
from .policy import noisy, prices_j

_NOISE = np.array([0.15, 0.2, 0.25, 0.3, 0.4, 0.5])
"""The standard deviation of each branch's prices, in wakes and in handovers."""


class Labels(NamedTuple):
    """For T slots, the policy's state and its branches, C in all. Costs are in `unit_j`."""

    links: Floats32  # With the next two, the `Inputs` of the policy's own run
    near: Floats32
    owner: Floats32
    active: Floats32  # (T, C, L): a wake where an AP is on
    places: Floats32  # (T, C, K, M): a handover where a UE is
    later: Floats32  # (T, C): the cost of all later slots, less that of the first state
    counts: Floats32  # (T, C): 0 for a state that repeats an earlier one


class _Layer:
    """The distinct states in which the runs end a slot."""

    def __init__(self, slot: Slot) -> None:
        self._slot, self._numbers = slot, dict[bytes, int]()
        self.states: list[State] = []
        self.cost_j: list[float] = []

    def follow(self, last: State, ap_j: Floats, ue_j: Floats) -> int:
        """The number of the state that the slot solver chooses."""
        self._slot.last = last
        state = self._slot.solve(ap_j, ue_j)
        number = self._numbers.setdefault(b"".join(map(bytes, state)), len(self.states))
        if number == len(self.states):
            self.states.append(state)
            self.cost_j.append(sum(each.cost_j for each in self._slot.costs.services(state)))
        return number


def label(weights: Weights, problem: TimelineProblem, rng: np.random.Generator) -> Labels:
    """Play a problem with its branches."""
    prices, networks, lasts = problem.prices, problem.timeline.networks, [problem.start]
    seen, steps, chosen, states = [], [], [], []
    for t in range(len(networks)):
        slot = problem.slot(t, lasts[0])  # The policy's own run is always the first.
        inputs = View(slot, networks[max(t - 1, 0)]).after(_stacked(lasts))
        layer, (ap_j, ue_j) = _Layer(slot), prices_j(weights, inputs, prices)
        following = [layer.follow(*each) for each in zip(lasts, ap_j, ue_j, strict=True)]
        cost_j = [
            layer.cost_j[n] + prices.switching_j(last, layer.states[n])
            for last, n in zip(lasts, following, strict=True)
        ]
        branches = [
            layer.follow(lasts[0], *noisy(ap_j[0], ue_j[0], noise, prices, rng)) for noise in _NOISE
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
    unit_j = max(prices.wake_j + prices.handover_j, 1.0)
    costs = active * prices.wake_j, places * prices.handover_j, later_j
    parts = *Inputs(*map(np.array, zip(*seen, strict=True))), *(each / unit_j for each in costs)
    return Labels._make(each.astype(np.float32) for each in (*parts, ~repeats))


def _stacked(states: list[State]) -> State:
    return State(*map(np.array, zip(*states, strict=True)))
