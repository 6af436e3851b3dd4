"""The optimum in hindsight: the cheapest schedule, given all slots in advance.

The solver holds an incumbent schedule and a lower bound for each slot, so it can stop at any time.
It starts from `myopic`, and then runs the exact recursion. If the timeline is too large for that,
it tightens the bounds with the snapshot solver and improves the incumbent by heuristics.
"""

import dataclasses

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.model.power import cloud_overload
from cfenv.timeline.costs import TOLERANCE_J, SlotCosts, State
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem
from cfenv.timeline.slot import Slot

from ..deadline import Deadline
from ..snapshot.auto import solve_auto
from .coordinate_descent import improve_schedule
from .policies import all_on, coverage, hysteresis, myopic, play_until
from .recursion import ExactSolver, TooHardError
from .result import TimelineResult
from .state_space import is_provable

SNAPSHOT_S = 1.0
"""The time limit for bounding one slot with the snapshot solver."""
_SWEEPS = 3


def solve_hindsight(
    problem: TimelineProblem, *, time_limit: float, seed: int = 0
) -> TimelineResult:
    """Find the cheapest schedule or, past the limits, a good one and a lower bound.

    Args:
        problem: The timeline and its penalties.
        time_limit: In seconds.
        seed: Unused. Every solver takes one.
    """
    solver = _HindsightSolver(problem, Deadline(time_limit))
    with solver.deadline:
        solver.run()
    return solver.result()


def is_too_large_to_prove(problem: TimelineProblem) -> bool:
    """Return True if `solve_hindsight` cannot prove an optimum, whatever its time limit."""
    # Past the recursion's limits the bound leaves out wakes, so it is met only if none is paid.
    pays_for_wakes = problem.wake_j > 0 and bool(problem.timeline.se.any())
    slots = map(problem.costs, range(len(problem.timeline)))
    return pays_for_wakes and not all(map(is_provable, slots))


def _needs_snapshot_bound(costs: SlotCosts) -> bool:
    """Return whether a slot is too large for cost tables, and its snapshot gives a valid bound.

    The bound is not valid if the fixed load F alone overloads a cloud. The snapshot is then
    infeasible, although in a timeline the other operators can still serve the UEs.
    """
    snapshot = costs.snapshot
    clouds = snapshot.constraints.capacity
    overloads = (cloud_overload(snapshot.costs, dus, cards, 0, 0) for dus, cards in clouds)
    return costs.groups is None and not any(overloads)


class _HindsightSolver:
    """One solve. After its construction, `result` is valid wherever `run` was stopped."""

    def __init__(self, problem: TimelineProblem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self.slots = [problem.costs(t) for t in range(len(problem.timeline))]
        no_aps = np.zeros(problem.timeline.size[2], np.int64)
        self.slot_bounds_j: Floats = np.array([costs.lower_bound_j(no_aps) for costs in self.slots])
        self.incumbent = play_until(deadline, problem, self._myopic_with_bound)
        self.myopic_timed_out = deadline.timed_out
        self.recursion = ExactSolver(problem, deadline)
        self.improved: State | None = None  # the schedule that coordinate descent works on
        self.notes: tuple[str, ...] = ()

    def run(self) -> None:
        if not all(map(is_provable, self.slots)):
            self.notes = ("the timeline is too large for a proof",)
        else:
            try:
                self._run_recursions()
            except TooHardError:
                self.notes = (
                    f"slot {self.recursion.solved_slots} took too much effort for a proof",
                )
        if self.notes:
            self._bound_by_snapshots()
            if not self.problem.lead_slots:
                self._improve_incumbent()

    def _myopic_with_bound(self, slot: Slot) -> State | Bools:
        """Act as `myopic`, and record the slot's optimum without switching as its bound."""
        if slot.costs.groups is not None:
            best = slot.solve(switching=False)
            cost_j = sum(service.cost_j for service in slot.costs.services(best))
            if not slot.effort_limited:
                self.slot_bounds_j[slot.index] = cost_j
        return all_on(slot) if slot.lead_slots else myopic(slot)

    def _run_recursions(self) -> None:
        deadline = self.deadline
        deadline.reserve_s = deadline.elapsed_s  # After a stop, `myopic` plays the remaining slots.
        deadline.check()
        self.recursion.run()

    def _bound_by_snapshots(self) -> None:
        """Spend up to half of the remaining time on the bounds of the slots without cost tables.

        Either a slot serves every UE, and draws at least its snapshot's bound, or it has an outage.
        """
        penalties = self.problem.penalties
        large = [t for t, costs in enumerate(self.slots) if _needs_snapshot_bound(costs)]
        time_limit = min(SNAPSHOT_S, self.deadline.remaining_s / 2 / max(len(large), 1))
        for t in large:
            self.deadline.check()
            snapshot, bound_j = self.slots[t].snapshot, self.slot_bounds_j[t]
            result = solve_auto(snapshot, time_limit=time_limit)
            if result.interrupted:
                raise KeyboardInterrupt
            all_served_j = penalties.slot_s * (result.bound_w or 0.0)
            link_j = penalties.slot_s * snapshot.costs.link_w
            with_outage_j = bound_j + max(penalties.outage_j - link_j, 0.0)
            self.slot_bounds_j[t] = max(bound_j, min(all_served_j, with_outage_j))

    def _improve_incumbent(self) -> None:
        problem, deadline = self.problem, self.deadline
        for policy in (coverage, hysteresis):
            deadline.check()
            self.incumbent = _cheapest(self.incumbent, play_until(deadline, problem, policy))
        self.improved = State(self.incumbent.active.copy(), self.incumbent.ue_operator.copy())
        restart_at = problem.timeline.restart_at
        improve_schedule(self.slots, problem.start, restart_at, self.improved, deadline, _SWEEPS)

    def _recursions_schedule(self) -> TimelineEvaluation:
        """Follow the recursions' optimum through the slots that they solved, and then `myopic`."""
        problem, states = self.problem, list(map(State, *self.recursion.schedule()))
        for t in range(len(states), len(self.slots)):
            slot = problem.slot(t, states[-1])
            states.append(
                slot.assign(problem.start.active) if t < problem.lead_slots else myopic(slot)
            )
        return problem.evaluate(*zip(*states, strict=True))

    def result(self) -> TimelineResult:
        found = [self._recursions_schedule()] if self.recursion.solved_slots else []
        found += [] if self.improved is None else [self.problem.evaluate(*self.improved)]
        best = _cheapest(*found, self.incumbent)
        if self.recursion.exact:
            unsolved_j = self.slot_bounds_j[self.recursion.solved_slots :].sum()
            bound_j = self.recursion.solved_j + unsolved_j
        else:
            bound_j = self.slot_bounds_j.sum()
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
            timed_out=self.myopic_timed_out and not proved,
        )


def _cheapest(*evaluations: TimelineEvaluation) -> TimelineEvaluation:
    return min(evaluations, key=lambda evaluation: evaluation.total_j)
