"""A beam search that turns the relaxation's plans into a schedule.

A partial schedule is a plan for each slot so far. It does not say when an AP goes to sleep: once
the AP is needed again, it has either stayed on or is woken, whichever is cheaper. The multipliers
estimate what each partial schedule is worth in the slots that follow.
"""

from collections.abc import Generator

import numpy as np

from cfenv.timeline.costs import State
from cfenv.timeline.plans import prices_of

from .lagrangian import Relaxation

_WIDTHS = (30, 100, 200, 300)
"""The number of partial schedules that the first searches keep. Later ones take the last."""
_PLANS, _REACH = 3000, 0.6
"""The most plans of a slot's catalogue that are tried, and their most wakes above the best."""


def beam_search(relaxation: Relaxation, number: int) -> Generator[None, None, State]:
    """Return a schedule, and yield after each slot.

    Args:
        relaxation: Supplies the plans and the multipliers.
        number: Of this search among several. Later ones are wider, and they differ in how much of
            a line card and a DU they charge an AP that waits.
    """
    problem, restart_at = relaxation.problem, relaxation.problem.timeline.restart_at
    (ues, aps, operators), wake_j = problem.timeline.size, problem.wake_j
    power, width = problem.costs(0).snapshot.costs, _WIDTHS[min(number, len(_WIDTHS) - 1)]
    waiting_j = problem.timeline.slot_s * (power.ap_w + (1, 0, 2)[number % 3] * power.ap_share_w)
    unpriced = prices_of(problem.costs(0), np.zeros(aps), np.zeros((ues, operators)))
    salt = np.random.default_rng(0).random(aps + ues)
    # For each partial schedule: its cost, the further cost of using each AP, and each UE's operator
    value_j = np.zeros(1)
    use_j = wake_j * ~problem.start.active[None]
    at = problem.start.ue_operator[None]
    levels, (ap_j, ue_j) = [], relaxation.slot_prices_j()
    for t in range(len(restart_at)):
        prices = prices_of(problem.costs(t), ap_j[t], ue_j[t])
        plans = relaxation.known_plans(t, relaxation.table(t), prices, _PLANS, _REACH)
        plan_j, needed = plans.completed(unpriced)
        at = np.where(restart_at[t] < 0, at, restart_at[t])
        next_j, next_ue_j = relaxation.wake_j[t + 1], relaxation.handover_j[t + 1]
        if t + 1 < len(restart_at):
            next_ue_j = next_ue_j * (restart_at[t + 1, :, None] < 0)
        # A score is the cost so far, plus the estimate for an AP that waits and a UE that stays,
        # plus what each AP and each UE of the plan changes in both.
        waited_j = np.minimum(use_j + waiting_j - next_j, 0)
        stayed_j = -next_ue_j[np.arange(ues), at]
        handover_j = problem.handover_j * (at[..., None] != range(operators))
        move_j = handover_j - next_ue_j - stayed_j[..., None]
        changes_j = np.hstack([use_j - next_j - waited_j, move_j.reshape(len(at), -1)])
        one_hot = plans.ue_operator[..., None] == range(operators)
        chosen = np.hstack([needed, one_hot.reshape(len(needed), -1)])
        unchanged_j = value_j + waited_j.sum(1) + stayed_j.sum(1)
        score_j = unchanged_j[:, None] + plan_j + changes_j @ chosen.T
        count = min(4 * width, np.isfinite(score_j).sum())
        best = np.argpartition(score_j, count - 1, axis=None)[:count]
        parent, plan = np.divmod(best[score_j.flat[best].argsort()], len(plan_j))
        new_at = np.where(plans.ue_operator[plan] < 0, at[parent], plans.ue_operator[plan])
        new_use_j = np.minimum(use_j[parent] + waiting_j, wake_j) * ~needed[plan]
        # Of partial schedules with the same future, only the best is kept.
        hashes = (np.hstack([new_use_j, new_at]) * salt).sum(1)
        kept = np.sort(np.unique(hashes, return_index=True)[1])[:width]
        parent, plan = parent[kept], plan[kept]
        value_j = value_j[parent] + plan_j[plan] + (use_j[parent] * needed[plan]).sum(1)
        value_j += problem.handover_j * (new_at[kept] != at[parent]).sum(1)
        levels.append((parent, needed[plan], use_j[parent] < wake_j, new_at[kept].astype(np.int16)))
        use_j, at = new_use_j[kept], new_at[kept]
        yield
    schedule = problem.start.repeated(len(levels))
    index = value_j.argmin()
    stays_on = np.zeros(aps, np.bool_)
    for t, (parent, needed, has_waited, operator) in reversed(list(enumerate(levels))):
        schedule.active[t], schedule.ue_operator[t] = needed[index] | stays_on, operator[index]
        stays_on, index = schedule.active[t] & has_waited[index], parent[index]
    return schedule
