"""The causal reference policies that decide by the slot solver alone.

Each is called once a slot, and returns that slot's (`active`, `ue_operator`).
"""

import numpy as np

from cfenv.timeline.prices import State
from cfenv.timeline.problem import SlotPolicy, TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.slot import Slot

from ..deadline import Deadline

HYSTERESIS_J, COVERAGE_J = 300.0, 450.0
"""The default discounts. `benchmarks.timeline_tuning` chooses them."""


def play_until(
    deadline: Deadline, problem: TimelineProblem, policy: SlotPolicy
) -> TimelineEvaluation:
    """Play a policy through a problem. After the deadline or Ctrl-C, the last state is held."""

    def guarded(slot: Slot) -> State:
        with deadline:
            deadline.check()
            return policy(slot)  # type: ignore[return-value]
        return slot.last

    with deadline:
        return problem.play(guarded)
    return problem.play(lambda slot: slot.last)  # Ctrl-C came between two calls of the policy.


def all_on(slot: Slot) -> State:
    """Every AP on and, if flexible, each UE at the owner of its strongest AP."""
    network = slot.network
    nearest = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
    places = nearest if slot.scenario == "flexible" else slot.last.ue_operator
    return State(np.ones_like(slot.last.active), places)


def snapshot(slot: Slot) -> State:
    """The least cost of this slot, with switching ignored."""
    return slot.solve(switching=False)


def myopic(slot: Slot) -> State:
    """The least cost of this slot, switching included."""
    return slot.solve()


def hysteresis(slot: Slot, *, discount_j: float = HYSTERESIS_J) -> State:
    """As `myopic`, with a discount on each AP that is on, so that it sleeps late."""
    return slot.solve(-discount_j)


def coverage(slot: Slot, *, discount_j: float = COVERAGE_J) -> State:
    """As `myopic`, with a discount that each UE, idle or not, spreads by its mean gains."""
    weight = 10 ** ((slot.mean_gain_db - slot.mean_gain_db.max(axis=1, keepdims=True)) / 10)
    shares = weight / weight.sum(axis=1, keepdims=True)
    return slot.solve(-discount_j * shares[~slot.network.absent].sum(axis=0))
