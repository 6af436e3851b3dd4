"""The reference policies that plan some slots ahead, and keep the plan's first slot."""

from collections.abc import Callable, Sequence

import numpy as np

from cfenv.arrays import Ints
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.prices import State, restarted
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.slot import Slot

from .polishing import polish
from .recursion import Recursion, TooHardError
from .stage import Stage, fits, new_stage

FORECAST_SLOTS, LOOKAHEAD_SLOTS = 2, 5
"""The default horizons. `benchmarks.timeline_tuning` and `timeline_leaderboard` try others."""


class Planner:
    """Plans over `horizon` slots, or as many as are left.

    With a problem it is shown that one's next slots. Without, it takes them to be like the present.
    """

    def __init__(
        self, horizon: int, pause: Callable[[], None], future: TimelineProblem | None = None
    ) -> None:
        self._horizon, self._pause, self._future = horizon, pause, future
        self._stages: dict[SlotCosts, list[tuple[Stage, bool]]] = {}

    def __call__(self, slot: Slot) -> State:
        slots = range(slot.index, slot.index + min(self._horizon, slot.slots_left))
        if len(slots) == 1:
            return slot.solve()
        ahead = [slot.costs if self._future is None else self._future.costs(t) for t in slots]
        restart_at = np.full((len(slots), len(slot.se)), -1)
        if self._future is not None:
            restart_at = self._future.timeline.restart_at[slots.start : slots.stop]
        try:
            plan = self._exactly(slot, ahead, restart_at)
        except TooHardError:
            plan, slot.effort_limited = self._roughly(slot, ahead, restart_at), True
        return State(plan.active[0], plan.ue_operator[0])

    def _exactly(self, slot: Slot, ahead: Sequence[SlotCosts], restart_at: Ints) -> State:
        if not all(map(fits, ahead)):
            raise TooHardError
        self._stages = {
            costs: self._stages.get(costs)
            or [new_stage(costs, group, self._pause) for group in costs.groups or ()]
            for costs in dict.fromkeys(ahead)
        }
        plan = slot.last.repeated(1)
        for g, group in enumerate(slot.costs.groups or ()):
            recursion = Recursion(group, slot.last, slot.prices, self._pause)
            for t, costs in enumerate(ahead):
                stage, exact = self._stages[costs][g]
                slot.effort_limited |= not exact
                recursion.step(stage, restart_at[t], final=t == len(ahead) - 1, keep_ties=t == 0)
                if t == 0:
                    recursion.prefer_first_by_ties()
            recursion.write_best(plan)
        return plan

    def _roughly(self, slot: Slot, ahead: Sequence[SlotCosts], restart_at: Ints) -> State:
        states = [slot.last]
        for t, costs in enumerate(ahead):
            self._pause()
            last = restarted(states[-1], restart_at[t])
            states.append(Slot(costs, t, len(ahead) - t, last, slot.mean_gain_db).solve())
        plan = State(*map(np.array, zip(*states[1:], strict=True)))
        polish(ahead, slot.last, restart_at, plan, self._pause, sweeps=1)
        return plan
