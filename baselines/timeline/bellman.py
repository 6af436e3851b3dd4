"""One step of the recursion V_t(s) = cost_t(s) + min over s′ of V_(t−1)(s′) + switching(s′, s).

State s is dominated by s′ if V(s′) + switching(s′, s) ≤ V(s). A dominated state is never needed, so
a step takes and returns only the frontier: the states that are not dominated. There are two forms.

The sparse step searches from each state of the last frontier. A successor keeps some of its APs and
wakes others. It can only join the new frontier if its slot cost is under a ceiling, which the new
frontier so far sets. Waking one more AP never raises the ceiling, so a set of APs is extended,
breadth first, as long as one of its supersets is under the ceiling. A set that is under it itself
is tried with every assignment of the UEs.

The dense step fills an array of all states. It is usually slower, but its time does not depend on
the penalties, so it is the fallback where the frontier is very large.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cfenv.arrays import Floats, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.timeline.costs import Penalties, switching_matrices

from .state_space import StageCosts, all_assignments

DONE, PAUSED, FRONTIER_FULL, QUEUE_FULL = range(4)
_FRONT = 16
"""States that often dominate are kept among the first so many of the frontier, and tried first."""


class SwitchingCosts(NamedTuple):
    """The two numbers of `switching_matrices` that are not zero, in the form that kernels take."""

    wake_j: float
    handover_j: float

    @classmethod
    def of(cls, penalties: Penalties) -> Self:
        """Read the cost of switching one AP on, and of moving one UE to another operator."""
        ap_j, ue_j = switching_matrices(penalties, 2)
        return cls(float(ap_j[0, 1]), float(ue_j[0, 1]))


class Label:
    """A state on a frontier, with its value V and its predecessor's index in the last frontier."""

    value_j: float
    aps: int
    assignment: int
    parent: int


class Node:
    """A set of APs that is queued as a successor of state `parent` of the last frontier."""

    ceiling_j: float  # Only a slot cost below this can put the successor on the frontier.
    aps: int
    parent: int


class Progress:
    """The counters of a sparse step."""

    labels: int  # the number of states on the new frontier
    roots: int  # the states of the last frontier whose subsets of APs have been queued
    head: int  # of the queue
    tail: int
    effort: int


class SparseStep(NamedTuple):
    """The state of a sparse step. It can pause to check the clock, or to get larger arrays."""

    last: Records[Label]
    frontier: Records[Label]  # `progress.labels` entries are in use. The last one is scratch.
    queue: Records[Node]  # a ring buffer, whose length is a power of 2
    progress: Progress
    entering: SwitchingCosts  # into this slot
    leaving: SwitchingCosts  # out of it, which decides dominance; zeros after the final slot
    margin_j: float  # A state is kept if it escapes dominance by more. Below 0, ties are kept.
    cost_j: Floats  # (S,): scratch


@inline_kernel
def _popcount(bits: int) -> int:
    """Count the bits that are set. The compiler turns this into one instruction."""
    x = np.uint64(bits)
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@inline_kernel
def _value_via_j(switching: SwitchingCosts, source: Label, aps: int, assignment: int) -> float:
    """Return V(source) + switching(source, s), for the state s = (`aps`, `assignment`)."""
    wakes, handovers = _popcount(aps & ~source.aps), _popcount(assignment & ~source.assignment)
    return source.value_j + switching.wake_j * wakes + switching.handover_j * handovers


@inline_kernel
def _threshold_j(step: SparseStep, aps: int, assignment: int, stop_j: float, rivals: int) -> float:
    """Return the value from which a state is dominated by one of the frontier's first `rivals`.

    The scan stops early once that value is `stop_j` or less. The strongest rival moves forward.
    """
    labels, threshold_j, best, index = step.frontier, np.inf, 0, 0
    rivals, stop_j = min(rivals, step.progress.labels), stop_j + step.margin_j
    while threshold_j > stop_j and index < rivals:
        via_j = _value_via_j(step.leaving, labels[np.uint64(index)], aps, assignment)
        if via_j < threshold_j:
            threshold_j, best = via_j, index
        index += 1
    step.progress.effort += index + _FRONT
    if best > 0:
        nearer = min(best - 1, _FRONT // 2 + (best & (_FRONT // 2 - 1)))
        labels[len(labels) - 1] = labels[best]
        labels[best] = labels[nearer]
        labels[nearer] = labels[len(labels) - 1]
    return threshold_j - step.margin_j


@inner_kernel
def _insert(step: SparseStep, value_j: float, aps: int, assignment: int, parent: int) -> None:
    """Add a state to the frontier, and remove those that it dominates."""
    frontier, kept = step.frontier, 0
    new = frontier[len(frontier) - 1]
    new.value_j, new.aps, new.assignment, new.parent = value_j, aps, assignment, parent
    for index in range(step.progress.labels):
        old = frontier[index]
        if old.value_j < _value_via_j(step.leaving, new, old.aps, old.assignment) - step.margin_j:
            frontier[kept] = old
            kept += 1
    frontier[kept] = new
    step.progress.effort += step.progress.labels
    step.progress.labels = kept + 1


@inline_kernel
def _enqueue(step: SparseStep, ceiling_j: float, aps: int, parent: int) -> None:
    node = step.queue[step.progress.tail & (len(step.queue) - 1)]
    node.ceiling_j, node.aps, node.parent = ceiling_j, aps, parent
    step.progress.tail += 1


@inner_kernel
def _enqueue_roots(step: SparseStep, pause_at: int) -> int:
    """Queue the subsets of the APs of each last state, and return how that ended.

    A subset is left out, with its own subsets, if an earlier last state reaches it as cheaply.
    """
    progress, rivals = step.progress, step.frontier  # The frontier is still empty.
    while progress.roots < len(step.last):
        last, head, count = step.last[progress.roots], progress.tail, 0
        if progress.effort >= pause_at:
            return PAUSED
        if progress.tail + (1 << _popcount(last.aps)) > len(step.queue):
            return QUEUE_FULL
        for index in range(progress.roots):
            earlier = rivals[count] = step.last[index]
            count += _value_via_j(step.entering, earlier, 0, last.assignment) <= last.value_j
        _enqueue(step, np.inf, last.aps, progress.roots)
        while head < progress.tail:
            aps, head = step.queue[head].aps, head + 1
            progress.effort += count
            dropped = last.aps ^ aps  # APs are dropped in descending order, so no set comes twice.
            rest = aps & ((dropped & -dropped) - 1)
            while rest:
                fewer, rest = aps ^ (rest & -rest), rest & (rest - 1)
                for index in range(count):
                    via_j = _value_via_j(step.entering, rivals[index], fewer, last.assignment)
                    if via_j <= last.value_j:
                        break
                else:
                    _enqueue(step, np.inf, fewer, progress.roots)
        progress.roots += 1
        progress.effort += progress.roots
    return DONE


@inner_kernel
def _try_assignments(
    stage: StageCosts, step: SparseStep, ceiling_j: float, aps: int, parent: int
) -> None:
    """Combine a set of APs with every assignment, and insert the states that are not dominated."""
    last, first_bit, cost_j = step.last[parent], stage.first_bit, step.cost_j
    for s in range(len(cost_j)):
        cost_j[s] = 0.0
    for g in range(len(stage.cost_j)):
        column = (aps & ((1 << first_bit[g + 1]) - 1)) >> first_bit[g]
        for s in range(len(cost_j)):
            cost_j[s] += stage.cost_j[g, stage.rows[s, g], column]
    step.progress.effort += len(stage.rows)
    for s in range(len(cost_j)):
        if cost_j[s] < ceiling_j:
            assignment = last.assignment & ~stage.busy_mask | stage.assignments[s]
            value_j = _value_via_j(step.entering, last, aps, assignment) + cost_j[s]
            if value_j < _threshold_j(step, aps, assignment, value_j, len(step.frontier)):
                _insert(step, value_j, aps, assignment, parent)


@kernel
def advance_sparse_step(stage: StageCosts, step: SparseStep, pause_at: int) -> int:
    """Search until the step is DONE, the effort reaches `pause_at`, or an array is full."""
    outcome = _enqueue_roots(step, pause_at)
    if outcome != DONE:
        return outcome
    progress, bits, superset_min_j = step.progress, stage.first_bit[-1], stage.superset_min_j
    while progress.head < progress.tail:
        if progress.effort >= pause_at:
            return PAUSED
        if progress.tail - progress.head + bits > len(step.queue):
            return QUEUE_FULL
        if progress.labels + len(stage.rows) >= len(step.frontier):
            return FRONTIER_FULL
        node = step.queue[progress.head & (len(step.queue) - 1)]
        aps, ceiling_j, parent = node.aps, node.ceiling_j, node.parent
        last = step.last[parent]
        progress.head += 1
        # One ceiling holds for all assignments: a handover adds its full cost to the value via
        # `last`, and at most that to the value via a rival.
        base_j = _value_via_j(step.entering, last, aps, last.assignment)
        rivals = len(step.frontier) if ceiling_j == np.inf else _FRONT
        threshold_j = _threshold_j(step, aps, last.assignment, base_j + superset_min_j[aps], rivals)
        ceiling_j = min(ceiling_j, threshold_j - base_j)
        if stage.min_j[aps] < ceiling_j:
            _try_assignments(stage, step, ceiling_j, aps, parent)
        for index in range(bits - 1 if superset_min_j[aps] < ceiling_j else -1, -1, -1):
            bit = 1 << index
            if bit & aps & ~last.aps:  # APs are woken in ascending order, so no set comes twice.
                break
            if not bit & last.aps and superset_min_j[aps | bit] < ceiling_j:
                _enqueue(step, ceiling_j, aps | bit, parent)
    return DONE


def dense_step(
    stage: StageCosts,
    last: Any,
    ues: int,
    switching: tuple[SwitchingCosts, SwitchingCosts],
    margin_j: float,
    checkpoint: Callable[[], None],
) -> Any:
    """Compute the next frontier through an array of all states.

    The switching cost is a sum over APs and UEs, so the minimum over s′ takes one pass for each.

    Args:
        stage: The slot's costs.
        last: The last frontier, an array of `Label`.
        ues: The number of UEs, idle ones included.
        switching: The costs into the slot and out of it.
        margin_j: As in `SparseStep`.
        checkpoint: Called regularly. It may raise an exception to stop the work.
    """
    operators, bits = len(stage.cost_j), int(stage.first_bit[-1])
    movable = np.arange(ues if operators > 1 else 0)
    assignments = all_assignments(movable, operators)
    value_j = np.full(len(assignments) << bits, np.inf)

    def relax(origin: NDArray[np.int32], costs: SwitchingCosts, margin_j: float) -> None:
        for bit in range(bits):
            checkpoint()
            _relax_ap(value_j, origin, 1 << bit, costs.wake_j, margin_j)
        for k in movable.tolist():
            checkpoint()
            _relax_ue(value_j, origin, operators**k << bits, operators, costs.handover_j, margin_j)

    index = np.searchsorted(assignments, last["assignment"]) << bits | last["aps"]
    np.minimum.at(value_j, index, last["value_j"])  # States can coincide after a UE has left.
    cheapest = np.flatnonzero(last["value_j"] == value_j[index])
    parent = np.zeros(len(value_j), np.int32)
    parent[index[cheapest]] = cheapest
    relax(parent, switching[0], 0.0)

    of_busy_ues = np.searchsorted(stage.assignments, assignments & stage.busy_mask)
    for row_j, s in zip(value_j.reshape(len(assignments), -1), of_busy_ues, strict=True):
        checkpoint()
        cost_j = np.zeros(1)
        for g, width in enumerate(2 ** np.diff(stage.first_bit)):
            cost_j = np.add.outer(stage.cost_j[g, stage.rows[s, g], :width], cost_j).ravel()
        row_j += cost_j

    origin = np.arange(len(value_j), dtype=np.int32)
    relax(origin, switching[1], margin_j)  # Only a dominated state takes another's value.
    index = np.flatnonzero(origin == np.arange(len(origin), dtype=np.int32))
    frontier: Any = records(Label, len(index))
    frontier["value_j"], frontier["parent"] = value_j[index], parent[index]
    frontier["aps"], frontier["assignment"] = index % (1 << bits), assignments[index >> bits]
    return frontier


@kernel
def _relax_ap(
    value_j: Floats, origin: NDArray[np.int32], stride: int, wake_j: float, margin_j: float
) -> None:
    """Let each state take the value and origin via the state with one AP toggled, if no higher."""
    for start in range(0, len(value_j), 2 * stride):
        for off in range(start, start + stride):
            on = off + stride
            if value_j[on] <= value_j[off] + margin_j:
                value_j[off], origin[off] = value_j[on], origin[on]
            elif value_j[off] + wake_j <= value_j[on] + margin_j:
                value_j[on], origin[on] = value_j[off] + wake_j, origin[off]


@kernel
def _relax_ue(
    value_j: Floats,
    origin: NDArray[np.int32],
    stride: int,
    operators: int,
    handover_j: float,
    margin_j: float,
) -> None:
    """Do as `_relax_ap` among the states that differ only in one UE's operator."""
    for start in range(0, len(value_j), operators * stride):
        for first in range(start, start + stride):
            best = first
            for other in range(first, first + operators * stride, stride):
                best = other if value_j[other] < value_j[best] - margin_j else best
            for other in range(first, first + operators * stride, stride):
                if value_j[best] + handover_j <= value_j[other] + margin_j and other != best:
                    value_j[other], origin[other] = value_j[best] + handover_j, origin[best]
