"""The states that a search has met in each slot, and the cheapest schedule through them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools
from cfenv.timeline.costs import Service, State, restarted, switches
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem
from cfenv.timeline.slot import Slot, checked_state

_KEPT = 40
"""Each slot keeps this many states: that of the best schedule, and the newest others."""


class _Entry(NamedTuple):
    state: State
    services: list[Service]
    links: Bools


class SchedulePool:
    """Holds evaluated states. Its best schedule costs no more than any that it was offered."""

    def __init__(self, problem: TimelineProblem) -> None:
        self._problem = problem
        self._entries: list[dict[bytes, _Entry]] = [{} for _ in range(len(problem.timeline))]

    def offer(self, choose: Callable[[Slot], State], slots: int | None = None) -> Iterator[None]:
        """Add the states that a function chooses in the first `slots`, and yield after each."""
        last = self._problem.start
        for t, entries in enumerate(self._entries[:slots]):
            slot = self._problem.slot(t, last)
            last = checked_state(slot.costs.snapshot, *choose(slot))
            assert t >= self._problem.lead_slots or last.active.all(), "an AP is off in the lead"
            if (key := last.active.tobytes() + last.ue_operator.tobytes()) not in entries:
                state = State(last.active.copy(), last.ue_operator.copy())
                links = np.zeros(slot.network.size[:2], np.bool_)
                entries[key] = _Entry(state, slot.costs.services(state, links), links)
            yield

    def best(self) -> TimelineEvaluation:
        """Find the cheapest schedule by the Viterbi algorithm. Each slot must have a state."""
        problem, parents = self._problem, []
        last, value_j = problem.start.repeated(1), np.zeros(1)
        for entries, restart_at in zip(self._entries, problem.timeline.restart_at, strict=True):
            states = State(*map(np.array, zip(*(e.state for e in entries.values()), strict=True)))
            active, ue_operator = restarted(last, restart_at)
            wakes, handovers = switches(State(active[:, None], ue_operator[:, None]), states)
            via_j = value_j[:, None] + problem.wake_j * wakes.sum(axis=2)
            via_j += problem.handover_j * handovers.sum(axis=2)
            parents.append(via_j.argmin(axis=0))
            slot_j = [sum(each.cost_j for each in e.services) for e in entries.values()]
            last, value_j = states, via_j.min(axis=0) + slot_j
        index, path = value_j.argmin(), []
        for entries, parent in zip(self._entries[::-1], parents[::-1], strict=True):
            key = list(entries)[index]
            index, entries[key] = parent[index], entries.pop(key)
            path.append(entries[key])
            for old in list(entries)[:-_KEPT]:
                del entries[old]
        chosen, services, links = zip(*path[::-1], strict=True)
        schedule = State(*map(np.array, zip(*chosen, strict=True)))
        return problem.evaluation(schedule, services, np.array(links))
