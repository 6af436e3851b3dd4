"""Improve a schedule of any size: plan one AP or UE anew over all slots, with the rest held."""

from collections.abc import Callable, Sequence

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.prices import TOLERANCE_J, State


def polish(
    slots: Sequence[SlotCosts],
    start: State,
    restart_at: Ints,
    plan: State,
    pause: Callable[[], None],
    sweeps: int,
) -> None:
    """Change `plan`, which has a row for each slot. It is whole whenever `pause` is called."""
    prices, snapshot = slots[0].prices, slots[0].snapshot
    owner, (ues, _, operators) = snapshot.network.ap_operator, snapshot.network.size
    known: dict[tuple[int, int, bytes, bytes], float] = {}

    def cost_j(t: int, m: int, ap: int = -1, k: int = -1, choice: int = 0) -> float:
        state = State(plan.active[t].copy(), plan.ue_operator[t].copy())
        (state.active if k < 0 else state.ue_operator)[max(ap, k)] = choice
        served = (state.ue_operator == m) & (slots[t].snapshot.se > 0)
        key = t, m, np.packbits(state.active[owner == m]).tobytes(), np.packbits(served).tobytes()
        if key not in known:
            pause()
            known[key] = slots[t].service(m, state).cost_j
        return known[key]

    times, everyone = range(len(slots)), range(operators)
    wake_j = np.broadcast_to([[0, prices.wake_j], [0, 0]], (len(slots), 2, 2))
    handover_j = prices.handover_j * (1 - np.eye(operators))
    for _ in range(sweeps):
        changed = False
        for ap in np.flatnonzero(plan.active.any(axis=0) | start.active).tolist():
            table = [[cost_j(t, int(owner[ap]), ap, choice=on) for on in (0, 1)] for t in times]
            changed |= _replan(np.array(table), wake_j, int(start.active[ap]), plan.active[:, ap])
        for k in range(ues if snapshot.scenario == "flexible" and operators > 1 else 0):
            table = [
                [cost_j(t, m, k=k, choice=m) - cost_j(t, m, k=k, choice=-1) for m in everyone]
                for t in times
            ]
            moves_j = handover_j[np.where(restart_at[:, [k]] < 0, everyone, restart_at[:, [k]])]
            changed |= _replan(
                np.array(table), moves_j, start.ue_operator[k], plan.ue_operator[:, k]
            )
        if not changed:
            break


def _replan(cost_j: Floats, switch_j: Floats, first: int, path: Ints | Bools) -> bool:
    """Viterbi's best path through (T, n) costs at (T, from, to) prices, if it beats `path`."""
    old = path.astype(np.int64)
    times = np.arange(len(old))
    old_j = cost_j[times, old].sum() + switch_j[times, np.append(first, old[:-1]), old].sum()
    value_j, parents = switch_j[0, first] + cost_j[0], []
    for row_j, step_j in zip(cost_j[1:], switch_j[1:], strict=True):
        ways_j = value_j[:, None] + step_j
        parents.append(ways_j.argmin(axis=0))
        value_j = ways_j.min(axis=0) + row_j
    if value_j.min() >= old_j - TOLERANCE_J:
        return False
    new = [value_j.argmin()]
    for parent in reversed(parents):
        new.append(parent[new[-1]])
    path[:] = new[::-1]
    return True
