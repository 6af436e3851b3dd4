"""Block coordinate descent on a schedule of any size.

A block is one AP's or one UE's decisions in all slots. With everything else fixed, the Viterbi
algorithm finds the best of those exactly.
"""

from collections.abc import Sequence

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.timeline.costs import TOLERANCE_J, SlotCosts, State, switching_matrices

from ..deadline import Deadline


def improve_schedule(
    slots: Sequence[SlotCosts],
    start: State,
    restart_at: Ints,
    schedule: State,
    deadline: Deadline,
    sweeps: int,
) -> None:
    """Lower the cost of a schedule in place.

    Args:
        slots: The T slots.
        start: The state before the first of them.
        restart_at: (T, K), as in `Timeline`.
        schedule: Has a row for each slot. It is valid whenever the deadline stops the work.
        deadline: Checked regularly.
        sweeps: The most passes over all APs and UEs.
    """
    network, scenario = slots[0].snapshot.network, slots[0].snapshot.scenario
    owner, (ues, _, operators) = network.ap_operator, network.size
    cache: dict[tuple[int, int, bytes, bytes], float] = {}

    def cost_j(t: int, m: int, ap: int = -1, k: int = -1, value: int = 0) -> float:
        """Return operator m's cost in slot t, if AP `ap` or else UE k had this value."""
        state = State(schedule.active[t].copy(), schedule.ue_operator[t].copy())
        (state.active if k < 0 else state.ue_operator)[max(ap, k)] = value
        busy = (state.ue_operator == m) & (slots[t].snapshot.se > 0)
        key = t, m, np.packbits(state.active[owner == m]).tobytes(), np.packbits(busy).tobytes()
        if key not in cache:
            deadline.check()
            cache[key] = slots[t].service(m, state).cost_j
        return cache[key]

    times, hosts = range(len(slots)), range(operators)
    ap_switching_j, ue_switching_j = switching_matrices(slots[0].penalties, operators)
    for _ in range(sweeps):
        changed = False
        for ap in np.flatnonzero(schedule.active.any(axis=0) | start.active).tolist():
            slot_j = [[cost_j(t, int(owner[ap]), ap, value=on) for on in (0, 1)] for t in times]
            switching_j = np.broadcast_to(ap_switching_j, (len(slots), 2, 2))
            on = schedule.active[:, ap]
            changed |= _viterbi(np.array(slot_j), switching_j, int(start.active[ap]), on)
        for k in range(ues if scenario == "flexible" and operators > 1 else 0):
            slot_j = [
                [cost_j(t, m, k=k, value=m) - cost_j(t, m, k=k, value=-1) for m in hosts]
                for t in times
            ]
            origin = np.where(restart_at[:, [k]] < 0, hosts, restart_at[:, [k]])
            switching_j, path = ue_switching_j[origin], schedule.ue_operator[:, k]
            changed |= _viterbi(np.array(slot_j), switching_j, start.ue_operator[k], path)
        if not changed:
            break


def _viterbi(slot_j: Floats, switching_j: Floats, start: int, path: Ints | Bools) -> bool:
    """Replace `path` (T,) by the cheapest path if that is better, and return whether it is.

    `slot_j` (T, n) has the cost of each value, and `switching_j` (T, from, to) that of each change.
    """
    old = path.astype(np.int64)
    times = np.arange(len(old))
    old_j = slot_j[times, old].sum() + switching_j[times, np.append(start, old[:-1]), old].sum()
    value_j, parents = switching_j[0, start] + slot_j[0], []
    for row_j, step_j in zip(slot_j[1:], switching_j[1:], strict=True):
        via_j = value_j[:, None] + step_j
        parents.append(via_j.argmin(axis=0))
        value_j = via_j.min(axis=0) + row_j
    if value_j.min() >= old_j - TOLERANCE_J:
        return False
    new = [value_j.argmin()]
    for parent in reversed(parents):
        new.append(parent[new[-1]])
    path[:] = new[::-1]
    return True
