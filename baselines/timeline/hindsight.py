"""The optimum in hindsight or, past the limits, a good schedule and a lower bound."""

import dataclasses
import operator

import numpy as np

from cfenv.arrays import Floats
from cfenv.model.power import cloud_overload
from cfenv.timeline.costs import SlotCosts
from cfenv.timeline.prices import TOLERANCE_J, State
from cfenv.timeline.problem import TimelineProblem
from cfenv.timeline.report import TimelineEvaluation
from cfenv.timeline.slot import Slot

from ..deadline import Deadline
from ..snapshot.auto import solve_auto
from . import policies
from .polishing import polish
from .recursion import Recursion, TooHardError
from .result import TimelineResult
from .stage import fits, new_stage

SNAPSHOT_S = 1.0
"""The most time for the bound of one slot that is too large for tables."""
_SWEEPS = 3
_cost = operator.attrgetter("total_j")


def solve_hindsight(
    problem: TimelineProblem, *, time_limit: float, seed: int = 0
) -> TimelineResult:
    """The best schedule, knowing every slot."""
    solver = _Hindsight(problem, Deadline(time_limit))
    with solver.deadline:
        solver.run()
    return solver.result()


def _bounded_by_snapshot(costs: SlotCosts) -> bool:
    """Whether a slot has no tables, and serving all its UEs takes a plan of its snapshot.

    Not so if F alone overloads a cloud: the snapshot has no plan, but other operators can serve.
    """
    rules = costs.snapshot.constraints
    overloads = (cloud_overload(rules.costs, dus, cards, 0, 0) for dus, cards in rules.capacity)
    return costs.groups is None and not any(overloads)


class _Hindsight:
    def __init__(self, problem: TimelineProblem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self.slots = [problem.costs(t) for t in range(len(problem.timeline))]
        nobody = np.zeros(problem.timeline.size[2], np.int64)
        self.bounds_j: Floats = np.array([costs.floor_j(nobody) for costs in self.slots])
        self.best = policies.play_until(deadline, problem, self._myopic_with_bound)
        self.timed_out = deadline.timed_out  # It has no whole schedule.
        self.recursions: list[Recursion] = []
        self.done, self.done_j, self.exact = 0, 0.0, True  # The recursions' slots, and their cost
        self.rough: State | None = None
        self.notes: tuple[str, ...] = ()

    def _myopic_with_bound(self, slot: Slot) -> State:
        if slot.tables is not None:
            free = slot.solve(switching=False)
            cost_j = sum(service.cost_j for service in slot.costs.services(free))
            if not slot.effort_limited:
                self.bounds_j[slot.index] = cost_j
        return slot.solve()

    def run(self) -> None:
        if not all(map(fits, self.slots)):
            self.notes = ("the timeline is too large for a proof",)
        else:
            try:
                self._recur()
            except TooHardError:
                self.notes = (f"slot {self.done} took too much effort for a proof",)
        if self.notes:
            self._improve()

    def _recur(self) -> None:
        self.deadline.reserve_s = self.deadline.elapsed_s  # `myopic` runs again after a stop.
        self.deadline.check()
        start, prices, pause = self.problem.start, self.problem.prices, self.deadline.check
        self.recursions = [
            Recursion(group, start, prices, pause) for group in self.slots[0].groups or ()
        ]
        for t, costs in enumerate(self.slots):
            for recursion, group in zip(self.recursions, costs.groups or (), strict=True):
                stage, exact = new_stage(costs, group, pause)
                self.exact &= exact
                recursion.step(
                    stage, self.problem.timeline.restart_at[t], final=t == len(self.slots) - 1
                )
            self.done, self.done_j = t + 1, sum(each.least_j for each in self.recursions)

    def _improve(self) -> None:
        """Half of the time goes to bounds, and the rest to the schedule."""
        large = [t for t, costs in enumerate(self.slots) if _bounded_by_snapshot(costs)]
        share_s = min(SNAPSHOT_S, self.deadline.remaining_s / 2 / max(len(large), 1))
        for t in large:
            self.deadline.check()
            result = solve_auto(self.slots[t].snapshot, time_limit=max(share_s, 0.0))
            if result.interrupted:
                raise KeyboardInterrupt
            prices, floor_j = self.problem.prices, self.bounds_j[t]
            link_j = prices.slot_s * self.slots[t].snapshot.costs.link_w
            outage_j = floor_j + max(prices.outage_j - link_j, 0.0)
            self.bounds_j[t] = max(floor_j, min(prices.slot_s * (result.bound_w or 0.0), outage_j))
        for policy in (policies.coverage, policies.hysteresis):
            self.deadline.check()
            self.best = min(
                self.best, policies.play_until(self.deadline, self.problem, policy), key=_cost
            )
        self.rough = State(self.best.active.copy(), self.best.ue_operator.copy())
        start, restart_at = self.problem.start, self.problem.timeline.restart_at
        polish(self.slots, start, restart_at, self.rough, self.deadline.check, _SWEEPS)

    def _recursions_way(self) -> TimelineEvaluation:
        """Their best way as far as they came, and `myopic` from there."""
        way = self.problem.start.repeated(self.done)
        for recursion in self.recursions:
            recursion.write_best(way)
        return self.problem.play(
            lambda slot: (
                State(*(each[slot.index] for each in way))
                if slot.index < self.done
                else slot.solve()
            )
        )

    def result(self) -> TimelineResult:
        found = [self._recursions_way()] if self.done else []
        found += [] if self.rough is None else [self.problem.evaluate(*self.rough)]
        best = min([*found, self.best], key=_cost)
        if self.exact:
            bound_j = self.done_j + self.bounds_j[self.done :].sum()
        else:
            bound_j = self.bounds_j.sum()
            self.notes += ("a search for links stopped at its limit of effort",)
            best = dataclasses.replace(best, effort_limited=True)
        slack_j = 1e-11 * bound_j + TOLERANCE_J
        if best.total_j < bound_j - slack_j:
            raise RuntimeError(f"a schedule costs {best.total_j} J, under the bound {bound_j} J")
        proved = best.total_j <= bound_j + slack_j
        return TimelineResult(
            "optimal" if proved else "feasible",
            best,
            best.total_j if proved else float(bound_j),
            solver="hindsight",
            notes=() if proved else self.notes + self.deadline.notes,
            interrupted=self.deadline.interrupted,
            timed_out=self.timed_out and not proved,
        )
