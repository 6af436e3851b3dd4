"""The reference policies for timelines, and the solvers that play them within a time limit.

A policy is called once a slot with a `Slot`, and returns that slot's (`active`, `ue_operator`).
All are causal, except for a `RecedingHorizon` that is shown the future.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfenv.arrays import Bools, Ints
from cfenv.checks import whole
from cfenv.timeline.costs import SlotCosts, State, restarted
from cfenv.timeline.problem import SlotPolicy, TimelineEvaluation, TimelineProblem, checked_joules
from cfenv.timeline.slot import Slot

from ..deadline import Deadline
from .coordinate_descent import improve_schedule
from .recursion import Recursion, TooHardError
from .result import TimelineResult
from .state_space import StageCosts, is_tractable, stage_costs

HYSTERESIS_J, COVERAGE_J = 300.0, 450.0
"""The default discounts, as tuned by `benchmarks.timeline_tuning`."""
FORECAST_SLOTS, LOOKAHEAD_SLOTS = 2, 5
"""The default horizons. `benchmarks.timeline_tuning` and `timeline_leaderboard` try others."""


def all_on(slot: Slot) -> State | Bools:
    """Switch every AP on and, if flexible, put each UE at the owner of its strongest AP.

    With a lead a policy chooses only the APs, so the UEs get their cheapest operators.
    """
    return np.ones_like(slot.last.active) if slot.lead_slots else strongest(slot)


def strongest(slot: Slot) -> State:
    """Return the state that `all_on` chooses without a lead."""
    network = slot.network
    owners = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
    ue_operator = owners if slot.scenario == "flexible" else slot.last.ue_operator
    return State(np.ones_like(slot.last.active), ue_operator)


def snapshot(slot: Slot) -> State:
    """Minimise the cost of this slot, ignoring wakes and handovers."""
    return slot.solve(switching=False)


def myopic(slot: Slot) -> State:
    """Minimise the cost of this slot, including wakes and handovers."""
    return slot.solve()


def hysteresis(slot: Slot, *, discount_j: float = HYSTERESIS_J) -> State:
    """Act as `myopic`, with a discount for each AP that is on, so that APs go to sleep later."""
    return slot.solve(-discount_j)


def coverage(slot: Slot, *, discount_j: float = COVERAGE_J) -> State:
    """Act as `myopic`, with a discount for each AP that is on, in proportion to the UEs near it.

    AP l gets `discount_j` × Σ_k β_kl / Σ_r β_kr, where β is the running mean of the gains and k
    runs over all UEs that are present, idle or not.
    """
    gain = 10 ** ((slot.mean_gain_db - slot.mean_gain_db.max(axis=1, keepdims=True)) / 10)
    shares = gain / gain.sum(axis=1, keepdims=True)
    return slot.solve(-discount_j * shares[~slot.network.absent].sum(axis=0))


class RecedingHorizon:
    """Model predictive control: plan some slots ahead, and apply only the plan's first slot.

    Args:
        horizon: The number of slots to plan, including the present one.
        deadline: Checked regularly.
        future: The problem, whose later slots the policy may then see. Without it, the policy
            assumes that they are like the present one.
    """

    def __init__(self, horizon: int, deadline: Deadline, future: TimelineProblem | None) -> None:
        self._horizon, self._deadline, self._future = horizon, deadline, future
        self._stages: dict[SlotCosts, list[StageCosts]] = {}  # of the last plan, for each group

    def __call__(self, slot: Slot) -> State:
        first, count = slot.index, min(self._horizon, slot.slots_left)
        if count == 1:
            return slot.solve()
        if self._future is None:
            ahead, restart_at = [slot.costs] * count, np.full((count, len(slot.se)), -1)
        else:
            ahead = [self._future.costs(t) for t in range(first, first + count)]
            restart_at = self._future.timeline.restart_at[first : first + count]
        try:
            plan = self._exact_plan(slot, ahead, restart_at)
        except TooHardError:
            plan, slot.effort_limited = self._heuristic_plan(slot, ahead, restart_at), True
        return State(plan.active[0], plan.ue_operator[0])

    def _exact_plan(self, slot: Slot, ahead: Sequence[SlotCosts], restart_at: Ints) -> State:
        if not all(map(is_tractable, ahead)):
            raise TooHardError
        self._stages = {
            costs: self._stages.get(costs)
            or [stage_costs(costs, group, self._deadline.check) for group in costs.groups or ()]
            for costs in dict.fromkeys(ahead)
        }
        plan = slot.last.repeated(1)
        for g, group in enumerate(slot.costs.groups or ()):
            recursion = Recursion(group, slot.last, slot.penalties, self._deadline)
            for t, costs in enumerate(ahead):
                stage = self._stages[costs][g]
                slot.effort_limited |= not stage.exact
                recursion.step(stage, restart_at[t], final=t == len(ahead) - 1, keep_ties=t == 0)
                if t == 0:
                    recursion.break_first_ties()
            recursion.backtrack(plan)
        return plan

    def _heuristic_plan(self, slot: Slot, ahead: Sequence[SlotCosts], restart_at: Ints) -> State:
        """Play `myopic` through the horizon, and improve that by coordinate descent."""
        states = [slot.last]
        for t, costs in enumerate(ahead):
            self._deadline.check()
            last = restarted(states[-1], restart_at[t])
            states.append(myopic(Slot(costs, t, len(ahead) - t, last, slot.mean_gain_db)))
        plan = State(*map(np.array, zip(*states[1:], strict=True)))
        improve_schedule(ahead, slot.last, restart_at, plan, self._deadline, sweeps=1)
        return plan


def baselines(problem: TimelineProblem, deadline: Deadline) -> list[Callable[[Slot], State]]:
    """Return this file's policies that take a problem, at their default settings."""
    if problem.lead_slots:
        return [lambda slot: slot.assign(problem.start.active)]
    forecast = RecedingHorizon(FORECAST_SLOTS, deadline, None)
    lookahead = RecedingHorizon(LOOKAHEAD_SLOTS, deadline, problem)
    return [strongest, coverage, hysteresis, myopic, snapshot, forecast, lookahead]


def play_until(
    deadline: Deadline, problem: TimelineProblem, policy: SlotPolicy
) -> TimelineEvaluation:
    """Play a policy through a problem. After the deadline or Ctrl-C, the last state is held."""

    def hold(slot: Slot) -> State | Bools:
        return slot.pending[-1] if slot.lead_slots else slot.last

    def guarded(slot: Slot) -> Any:
        with deadline:
            deadline.check()
            return policy(slot)
        return hold(slot)

    with deadline:
        return problem.play(guarded)
    return problem.play(hold)  # Ctrl-C came between two calls of the policy.


# Each function below makes a solver, whose keywords after `seed` are the options of `solve`.
_Solver = Callable[..., TimelineResult]


def policy_result(
    deadline: Deadline, problem: TimelineProblem, policy: SlotPolicy
) -> TimelineResult:
    return TimelineResult(
        "feasible",
        play_until(deadline, problem, policy),
        notes=tuple(f"{note}, and held its last state from there" for note in deadline.notes),
        interrupted=deadline.interrupted,
        timed_out=deadline.timed_out,
    )


def without_options(policy: SlotPolicy) -> _Solver:
    def solve(problem: TimelineProblem, *, time_limit: float, seed: int) -> TimelineResult:
        return policy_result(Deadline(time_limit), problem, policy)

    return solve


def _with_discount(policy: Callable[..., State], default_j: float) -> _Solver:
    def solve(
        problem: TimelineProblem, *, time_limit: float, seed: int, discount_j: float = default_j
    ) -> TimelineResult:
        tuned = functools.partial(policy, discount_j=checked_joules("discount_j", discount_j))
        return policy_result(Deadline(time_limit), problem, tuned)

    return solve


def _with_horizon(default: int, *, clairvoyant: bool) -> _Solver:
    def solve(
        problem: TimelineProblem, *, time_limit: float, seed: int, horizon: int = default
    ) -> TimelineResult:
        deadline, future = Deadline(time_limit), problem if clairvoyant else None
        policy = RecedingHorizon(whole("horizon", horizon, 1), deadline, future)
        return policy_result(deadline, problem, policy)

    return solve


solve_all_on = without_options(all_on)
solve_snapshot = without_options(snapshot)
solve_myopic = without_options(myopic)
solve_hysteresis = _with_discount(hysteresis, HYSTERESIS_J)
solve_coverage = _with_discount(coverage, COVERAGE_J)
solve_forecast = _with_horizon(FORECAST_SLOTS, clairvoyant=False)
solve_lookahead = _with_horizon(LOOKAHEAD_SLOTS, clairvoyant=True)
