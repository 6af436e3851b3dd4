"""The optimum in hindsight: the cheapest schedule, given all slots in advance.

The solver holds a schedule and a lower bound, so it can stop at any time. If the timeline is small
enough, the exact recursion proves the optimum. Otherwise it works in rounds, each of which improves
the multipliers of a Lagrangian relaxation. They give the bound, and guide the search for schedules.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from cfenv.arrays import Floats
from cfenv.checks import whole
from cfenv.timeline.costs import TOLERANCE_J, SlotCosts, State
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem
from cfenv.timeline.slot import Slot

from ..deadline import Deadline
from . import policies
from .beam import beam_search
from .lagrangian import Relaxation
from .recursion import ExactSolver, TooHardError
from .result import TimelineResult
from .schedule_pool import SchedulePool
from .state_space import is_provable

ROUNDS = 15
"""The number of rounds without a time limit. The baseline policies are played after this many."""
_STEPS, _FIRST_STEP, _HALVING_ROUNDS = 25, 0.08, 6
"""A round's supergradient steps, their first length, and the rounds after which it has halved."""
_CATALOGUE_ROUND, _BOUND_ROUND = 2, 9
"""When the catalogues are listed, and from when the multipliers are good enough to be bounded."""
_FIRST_EFFORT, _MOST_EFFORT, _ROUND_EFFORT = 5_000_000, 2_000_000_000, 25_000_000
"""The first and the highest limit for bounding one slot, and its mean allowance in a round."""
_SMALL = 8
"""The most busy UEs in a group, and APs of an operator, of a slot whose tables are quick."""


def solve_hindsight(
    problem: TimelineProblem, *, time_limit: float, seed: int = 0, rounds: int | None = None
) -> TimelineResult:
    """Find the cheapest schedule or, past the limits of a proof, a good one and a lower bound.

    Args:
        problem: The timeline and its penalties.
        time_limit: In seconds.
        seed: Fixes the random choices past the limits of a proof.
        rounds: The most rounds past those limits. By default they fill the time limit, or number
            `ROUNDS` if there is none.
    """
    most = ROUNDS if time_limit == math.inf else math.inf
    solver = _HindsightSolver(problem, Deadline(time_limit), whole("seed", seed, 0))
    work = solver.work(most if rounds is None else whole("rounds", rounds, 0))
    solver.deadline.run(work, solver.describe)
    return solver.result()


def is_too_large_to_prove(problem: TimelineProblem) -> bool:
    """Return True if `solve_hindsight` is unlikely to prove an optimum, however long it has."""
    # Past the recursion's limits the bound seldom meets the schedule, unless no wake is paid.
    pays_for_wakes = problem.wake_j > 0 and bool(problem.timeline.se.any())
    slots = map(problem.costs, range(len(problem.timeline)))
    return pays_for_wakes and not all(map(is_provable, slots))


def _has_slow_tables(costs: SlotCosts) -> bool:
    """Return whether the slot solver would use tables, and might not pause for half a second."""
    return any(max(len(group.ues), group.aps.shape[1]) > _SMALL for group in costs.groups or ())


def _is_small(costs: SlotCosts) -> bool:
    return costs.groups is not None and not _has_slow_tables(costs)


class _HindsightSolver:
    """One solve. `result` is valid wherever `work` was stopped."""

    def __init__(self, problem: TimelineProblem, deadline: Deadline, seed: int) -> None:
        self.problem, self.deadline, self.seed = problem, deadline, seed
        self.slots = [problem.costs(t) for t in range(len(problem.timeline))]
        no_aps = np.zeros(problem.timeline.size[2], np.int64)
        self.slot_bounds_j = np.array([costs.lower_bound_j(no_aps) for costs in self.slots])
        self.relaxed_j = 0.0  # the best bound that the relaxation has given
        self.recursion, self.pool = ExactSolver(problem, deadline), SchedulePool(problem)
        self.relaxation = Relaxation(problem, seed)
        self.best: TimelineEvaluation | None = None
        self.has_started = False  # whether every slot has had its first guess
        self._effort, self._spent = _FIRST_EFFORT, 0  # the limit for bounding a slot, and the total
        self.notes: tuple[str, ...] = ()

    @property
    def bound_j(self) -> float:
        solved, recursion = self.recursion.solved_slots, self.recursion
        recursed_j = (
            recursion.solved_j + self.slot_bounds_j[solved:].sum() if recursion.exact else 0
        )
        return float(max(self.relaxed_j, self.slot_bounds_j.sum(), recursed_j))

    @property
    def gap_j(self) -> float:
        """By how much the best schedule exceeds the bound, or 0 if that is only rounding."""
        gap_j = math.inf if self.best is None else self.best.total_j - self.bound_j
        return 0.0 if abs(gap_j) <= 1e-11 * self.bound_j + TOLERANCE_J else gap_j

    def describe(self) -> str:
        best = "no schedule yet" if self.best is None else f"best {self.best.total_j:,.0f} J"
        return f"{best}, lower bound {self.bound_j:,.0f} J"

    def work(self, rounds: float) -> Iterator[None]:
        provable = all(map(is_provable, self.slots))
        self.notes = () if provable else ("the timeline is too large for a proof",)
        if not provable or self.deadline.time_limit < math.inf:
            yield from self._start()
        if provable:
            self._recurse()
        if self.gap_j > 0:
            yield from self._start()
            yield from self._improve(rounds)

    def _offer(self, choose: Callable[[Slot], State], slots: int | None = None) -> Iterator[None]:
        yield from self.pool.offer(choose, slots)
        self.best = self.pool.best()
        yield

    def _all_on(self, slot: Slot) -> State:
        """Act as `all-on`. With a lead, a large slot is spared its slow assignment."""
        if self.problem.lead_slots and _is_small(slot.costs):
            return slot.assign(self.problem.start.active)
        return policies.strongest(slot)

    def _start(self) -> Iterator[None]:
        """Play `all-on`, which no time limit stops, and then a first guess for each slot."""
        if self.best is None:
            list(self._offer(self._all_on))
        if not self.has_started:
            yield
            yield from self._offer(self._first_guess)
            self.has_started = True

    def _first_guess(self, slot: Slot) -> State:
        """Act as `myopic` in a small slot, and bound it. In a larger one, act nearly so."""
        if not _is_small(slot.costs):
            return self.relaxation.guess(slot)
        cost_j = sum(each.cost_j for each in slot.costs.services(slot.solve(switching=False)))
        if not slot.effort_limited:
            self.slot_bounds_j[slot.index] = cost_j
        return self._all_on(slot) if slot.index < self.problem.lead_slots else slot.solve()

    def _recurse(self) -> None:
        """Run the exact recursion, unless it gets too hard or clearly cannot end in time."""
        deadline, recursion, began_s = self.deadline, self.recursion, self.deadline.elapsed_s

        def check_pace() -> None:
            spent_s, left = deadline.elapsed_s - began_s, len(self.slots) - recursion.solved_slots
            needed_s = spent_s / recursion.solved_slots * left
            if spent_s > deadline.time_limit / 5 and needed_s > 1.25 * deadline.remaining_s:
                self.notes = ("a proof would take longer than the time limit",)
                raise TooHardError

        try:
            recursion.run(check_pace)
        except TooHardError:
            self.notes = self.notes or (
                f"slot {recursion.solved_slots} took too much effort for a proof",
            )
        if not recursion.exact:
            self.notes += ("a search for links stopped at its limit of effort",)
        if not self.notes:
            self.best = self.problem.evaluate(*recursion.schedule())

    def _solved_part(self) -> State:
        recursion = self.recursion
        return recursion.schedule() if recursion.solved_slots else self.problem.start.repeated(0)

    def _offer_schedule(self, schedule: State) -> Iterator[None]:
        """Offer the states of the first slots, or of all."""
        states = list(map(State, *schedule))
        return self._offer(lambda slot: states[slot.index], len(states))

    def _improve(self, rounds: float) -> Iterator[None]:
        """Bound the slots on their own, and then work in rounds until the gap closes."""
        problem, relaxation = self.problem, self.relaxation
        yield from self._offer_schedule(self._solved_part())
        yield from self._bound(self.slot_bounds_j)
        is_slow = any(map(_has_slow_tables, self.slots))
        if self.gap_j > 0 and not (problem.lead_slots or is_slow):
            yield from self._offer(policies.coverage)
        # With large tables the policies take minutes, so the rounds get to converge first.
        number, policy_round = 0, 10 * ROUNDS if is_slow else min(rounds, ROUNDS)
        while self.gap_j > 0 and number < rounds:
            number += 1
            if number == 1:
                yield from self._bound(self.slot_bounds_j)
            if number == _CATALOGUE_ROUND:
                yield from relaxation.list_catalogues()
            yield from relaxation.explore(self.best if number % 3 == 1 else None)
            yield from relaxation.ascend(_STEPS, _FIRST_STEP / (1 + number / _HALVING_ROUNDS))
            if number % 3 == 0 or number in (1, rounds):
                yield from self._offer_schedule((yield from beam_search(relaxation, number // 3)))
            has_credit = self._spent <= number * len(self.slots) * _ROUND_EFFORT
            if number == rounds or (number % 3 == 0 and number >= _BOUND_ROUND and has_credit):
                yield from self._bound(np.full(len(self.slots), -np.inf))
            if number == policy_round:
                for policy in policies.baselines(problem, self.deadline):
                    yield from self._offer(policy) if self.gap_j > 0 else ()

    def _bound(self, bounds_j: Floats) -> Iterator[None]:
        """Raise `bounds_j` (T,), which must hold for the slots at the present multipliers."""
        relaxation, is_complete = self.relaxation, True
        prices_j, tolerance_j = relaxation.slot_prices_j(), self.gap_j // (200 * len(self.slots))
        for t in range(len(self.slots)):
            search = yield from relaxation.search(t, prices_j, self._effort, tolerance_j)
            bounds_j[t], self._spent = max(bounds_j[t], search.bound_j), self._spent + search.effort
            is_complete &= search.is_complete
        self.relaxed_j = max(self.relaxed_j, bounds_j.sum() + relaxation.constant_j())
        self._effort = self._effort if is_complete else min(4 * self._effort, _MOST_EFFORT)

    def result(self) -> TimelineResult:
        if self.best is None and self.deadline.interrupted and not self.notes:
            list(self._start())
        if self.gap_j > 0:
            list(self.pool.offer(self._all_on) if self.best is None else ())
            list(self._offer_schedule(self._solved_part()))
        assert self.best is not None
        if self.gap_j < 0:
            raise RuntimeError(f"a schedule costs {-self.gap_j} J less than the bound")
        proved = self.gap_j == 0
        return TimelineResult(
            "optimal" if proved else "feasible",
            self.best,
            self.best.total_j if proved else self.bound_j,
            solver="hindsight",
            notes=() if proved else self.notes + self.deadline.notes,
            interrupted=self.deadline.interrupted,
            timed_out=not (proved or self.has_started) and self.deadline.timed_out,
        )
