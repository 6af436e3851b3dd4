"""The reference policies for a problem with a lead, which choose the APs before the demand is known.

Each supposes what the slot that it decides will be like, and chooses the APs that are best for
that. `persistence` supposes the present slot, `margin` a harder one, `sampled` many possible
futures, and `static` many slots of other timelines. None of them sees a later slot.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats, as_floats, require
from cfenv.checks import whole
from cfenv.model.network import Network
from cfenv.model.problem import MAX_SE, SE_RULE, is_valid_se
from cfenv.timeline.costs import SlotCosts, SlotSnapshot, State
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.slot import Slot
from cfenv.timeline.slot_statistics import with_busy

from ..deadline import Deadline
from .policies import policy_result
from .result import TimelineResult

MARGINS = {"excluded": (1.0, 1.25), "counted": (1.5, 2.0)}
"""The default `margin_se` and `reserve_se` for each rule for idle UEs."""
_BACK_OFFS = 3


def _supposed(slot: Slot, network: Network, se: Floats) -> SlotCosts:
    """Return the costs of a slot of this problem that has another network or other targets."""
    return SlotCosts(SlotSnapshot(network, se, slot.scenario, slot.sleep_w), slot.penalties)


def _before(slot: Slot) -> State:
    """Return what is known of the state from which the decided slot will begin."""
    return State(slot.pending[-1], slot.last.ue_operator) if slot.lead_slots else slot.last


def _best_state(slot: Slot, costs: SlotCosts, ap_price_j: Any = 0) -> State:
    ahead = Slot(costs, slot.index, slot.slots_left, _before(slot), slot.mean_gain_db)
    state = ahead.solve(ap_price_j)
    slot.effort_limited |= ahead.effort_limited
    return state


def persistence(slot: Slot) -> Bools:
    """Choose the APs that would be best if the decided slot were like this one."""
    return _best_state(slot, slot.costs).active


def _solver(policy: Callable[[Slot], Bools], problem: TimelineProblem, deadline: Deadline) -> TimelineResult:
    """Play a policy that chooses APs. Without a lead, they are for the slot that it sees."""
    if problem.lead_slots:
        return policy_result(deadline, problem, policy)
    return policy_result(deadline, problem, lambda slot: slot.assign(policy(slot)))


def solve_persistence(problem: TimelineProblem, *, time_limit: float, seed: int) -> TimelineResult:
    """Play `persistence`."""
    return _solver(persistence, problem, Deadline(time_limit))
