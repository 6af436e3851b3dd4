"""The solution that local search changes, with incremental SINRs, an undo log and greedy repair.

A solution may miss SINR targets. Local search minimises its penalty,

    Σ_k ue_weight_k · shortfall_k + link_weight · (number of links),

while a cap limits each operator's number of APs. An AP is on exactly when it has a link.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Records, records
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.model.network import Terms
from cfenv.model.problem import Problem
from cfenv.model.sinr import coherent_change

_REASSIGNED = -1
"""In the undo log, this takes the place of an AP if the UE changed its operator."""
_MIN_SHORTFALL = 0.05
"""A missed target's shortfall is this plus 1 − SINR/γ, so even the nearest miss is worth a link."""
_MAX_SWEEPS = 200


class Counters:
    """The scalar part of a solution."""

    changes: int  # the length of the undo log
    effort: int  # counted operations


class Change:
    """An entry of the undo log: a link that was flipped, or the operator that a UE left."""

    ue: int
    ap: int
    operator: int


class Solution(NamedTuple):
    """A plan with the running sums of (2). n is the largest number of APs of one operator."""

    # These fields describe the problem, and never change.
    terms: Terms
    min_sinr: Floats  # (K,)
    ap_operator: Ints  # (L,)
    variance: Floats  # (i, l, k): `terms.variance`, transposed so that one link's row is contiguous
    coupled: Ints  # (i, K + 1): the UEs k with coherent interference from UE i, followed by −1
    ranked: Ints  # (K, M, n + 1): each operator's APs by falling amplitude, followed by −1

    counters: Counters
    log: Records[Change]
    available: Bools  # (L,): the APs to which repair may add links
    links: Bools  # (K, L)
    linked: Ints  # (K, n): each UE's APs
    link_count: Ints  # (K,)
    ue_operator: Ints  # (K,): −1 for an idle UE
    members: Ints  # (M, K): each operator's UEs
    member_count: Ints  # (M,)
    ap_load: Ints  # (L,): each AP's number of links
    ap_count: Ints  # (M,): each operator's APs that have a link
    signal: Floats  # (K,): the square root of the numerator
    denominator: Floats  # (M, K): the denominator that each UE has, or would have, at each operator
    coherent: Floats  # (i, k, R): the `coherent_amplitude` from UE i at UE k


class PenaltyWeights(NamedTuple):
    """The weights of the penalty, and the caps under which it is minimised."""

    ue_weight: Floats  # (K,)
    link_weight: float
    ap_caps: Ints  # (M,)


def new_solution(problem: Problem) -> Solution:
    """Allocate a solution for a problem. `load` must fill it before it is used."""
    ues, aps, operators = problem.network.size
    terms, owner = problem.network.terms, problem.network.ap_operator
    most = int(np.bincount(owner).max())
    ranked, coupled = np.full((ues, operators, most + 1), -1), np.full((ues, ues + 1), -1)
    for m in range(operators):
        (own,) = (owner == m).nonzero()
        ranked[:, m, : len(own)] = own[(-terms.amplitude[:, own]).argsort(axis=1, kind="stable")]
    sources, victims = terms.rank.T.nonzero()
    coupled[sources, np.arange(len(sources)) - sources.searchsorted(sources)] = victims
    return Solution(
        terms=terms,
        min_sinr=problem.min_sinr,
        ap_operator=owner,
        variance=terms.variance.transpose(1, 2, 0).copy(),
        coupled=coupled,
        ranked=ranked,
        counters=records(Counters, 1)[0],
        log=records(Change, 8 * (ues + 1) * (most + 2)),  # One move makes fewer changes than this.
        available=np.ones(aps, dtype=np.bool_),
        links=np.zeros((ues, aps), dtype=np.bool_),
        linked=np.zeros((ues, most), dtype=np.int64),
        link_count=np.zeros(ues, dtype=np.int64),
        ue_operator=np.zeros(ues, dtype=np.int64),
        members=np.zeros((operators, ues), dtype=np.int64),
        member_count=np.zeros(operators, dtype=np.int64),
        ap_load=np.zeros(aps, dtype=np.int64),
        ap_count=np.zeros(operators, dtype=np.int64),
        signal=np.zeros(ues),
        denominator=np.zeros((operators, ues)),
        coherent=np.zeros(terms.factor.shape[:3]),
    )


@inline_kernel
def _toggle(entries: Ints, count: int, entry: int) -> int:
    """Remove an entry from `entries[:count]`, or add it if it is missing. Returns the new count."""
    for position in range(count):
        if entries[position] == entry:
            entries[position] = entries[count - 1]
            return count - 1
    entries[count] = entry
    return count + 1


@inline_kernel
def _log(solution: Solution, i: int, ap: int) -> None:
    change = solution.log[solution.counters.changes]
    change.ue, change.ap, change.operator = i, ap, solution.ue_operator[i]
    solution.counters.changes += 1


@inner_kernel
def flip(solution: Solution, i: int, ap: int) -> None:
    """Add or remove the link between UE i and an AP of its operator, and update all sums."""
    _log(solution, i, ap)
    terms, m, sign = solution.terms, solution.ap_operator[ap], 1 - 2 * solution.links[i, ap]
    solution.links[i, ap] = sign > 0
    solution.link_count[i] = _toggle(solution.linked[i], solution.link_count[i], ap)
    solution.ap_count[m] += (solution.ap_load[ap] + sign > 0) - (solution.ap_load[ap] > 0)
    solution.ap_load[ap] += sign
    signal = solution.signal[i] + sign * terms.amplitude[i, ap]
    solution.signal[i] = signal * (solution.link_count[i] > 0)
    denominator, variance = solution.denominator[m], solution.variance[i, ap]
    for k in range(len(denominator)):
        denominator[k] += sign * variance[k]
    for k in solution.coupled[i]:
        if k < 0:
            break
        for row in range(terms.rank[k, i]):
            step = sign * terms.factor[k, i, row, ap]
            denominator[k] += coherent_change(solution.coherent[i, k, row], step)
            solution.coherent[i, k, row] += step
            solution.counters.effort += 3
    solution.counters.effort += 30 + len(denominator) // 2


@inner_kernel
def reassign(solution: Solution, i: int, to: int) -> None:
    """Remove UE i's links, and assign it to operator `to`."""
    while solution.link_count[i] > 0:
        flip(solution, i, solution.linked[i, 0])
    _log(solution, i, _REASSIGNED)
    for m in (solution.ue_operator[i], to):
        solution.member_count[m] = _toggle(solution.members[m], solution.member_count[m], i)
    solution.ue_operator[i] = to


@inner_kernel
def undo(solution: Solution, mark: int) -> None:
    """Undo the changes since the log had the length `mark`."""
    for position in range(solution.counters.changes - 1, mark - 1, -1):
        change, solution.counters.changes = solution.log[position], position
        if change.ap == _REASSIGNED:
            reassign(solution, change.ue, change.operator)
        else:
            flip(solution, change.ue, change.ap)
    solution.counters.changes = mark


@kernel
def load(solution: Solution, links: Bools, ue_operator: Ints, available: Bools) -> None:
    """Set the solution to links (K, L) and operators (K,), and compute all sums from scratch.

    Links are left out if their AP is not `available` (L,), or belongs to another operator.
    """
    solution.counters.changes = solution.counters.effort = 0
    for counts in (solution.link_count, solution.member_count, solution.ap_load, solution.ap_count):
        counts.fill(0)
    solution.links.fill(False)
    solution.signal.fill(0.0)
    solution.coherent.fill(0.0)
    solution.denominator.fill(1.0)
    for i in range(len(links)):
        m = solution.ue_operator[i] = ue_operator[i] if solution.min_sinr[i] > 0 else -1
        if m >= 0:
            solution.member_count[m] = _toggle(solution.members[m], solution.member_count[m], i)
        for ap in range(len(available)):
            solution.available[ap] = available[ap]
            if links[i, ap] and available[ap] and solution.ap_operator[ap] == m:
                flip(solution, i, ap)


@inline_kernel
def _shortfall_of(signal: float, needed: float) -> float:
    """Return the shortfall for a signal amplitude, where `needed` is γ times the denominator."""
    return _MIN_SHORTFALL + 1 - signal * signal / needed if signal * signal < needed else 0.0


@inline_kernel
def shortfall(solution: Solution, k: int) -> float:
    """Return how far UE k, which must not be idle, is from its target. It is 0 if that is met."""
    denominator = solution.denominator[solution.ue_operator[k], k]
    return _shortfall_of(solution.signal[k], solution.min_sinr[k] * denominator)


@inner_kernel
def penalty(solution: Solution, weights: PenaltyWeights) -> float:
    """Return the penalty of the whole solution."""
    total = 0.0
    for k in range(len(solution.min_sinr)):
        if solution.ue_operator[k] >= 0:
            for_links = weights.link_weight * solution.link_count[k]
            total += weights.ue_weight[k] * shortfall(solution, k) + for_links
    solution.counters.effort += 3 * len(solution.min_sinr)
    return total


@inline_kernel
def _denominator_after(solution: Solution, i: int, ap: int, sign: float, k: int) -> float:
    """Return UE k's denominator if link (i, ap) were added (sign 1) or removed (sign −1)."""
    change = sign * solution.variance[i, ap, k]
    for row in range(solution.terms.rank[k, i]):
        step = sign * solution.terms.factor[k, i, row, ap]
        change += coherent_change(solution.coherent[i, k, row], step)
    return float(solution.denominator[solution.ue_operator[i], k] + change)


@inline_kernel
def _shortfall_after(solution: Solution, i: int, ap: int, sign: float) -> float:
    """Return UE i's own shortfall if its link to an AP were added or removed."""
    needed = solution.min_sinr[i] * _denominator_after(solution, i, ap, sign, i)
    return _shortfall_of(solution.signal[i] + sign * solution.terms.amplitude[i, ap], needed)


@inline_kernel
def _best_link_to_add(solution: Solution, weights: PenaltyWeights, i: int) -> int:
    """Return the AP whose link to UE i would lower the penalty most, or −1 if none would."""
    m, best, most = solution.ue_operator[i], -1, 0.0
    before, is_at_cap = shortfall(solution, i), solution.ap_count[m] >= weights.ap_caps[m]
    needed, weight = solution.min_sinr[i] * solution.denominator[m, i], weights.ue_weight[i]
    for ap in solution.ranked[i, m]:
        if ap < 0:
            break
        solution.counters.effort += 2
        if solution.links[i, ap]:
            continue
        if solution.ap_load[ap] == 0 and (is_at_cap or not solution.available[ap]):
            continue
        # Weaker APs follow, so stop if this one could not win even without any interference.
        at_best = _shortfall_of(solution.signal[i] + solution.terms.amplitude[i, ap], needed)
        if weight * (before - at_best) - weights.link_weight <= most:
            break
        gain = weight * (before - _shortfall_after(solution, i, ap, 1.0)) - weights.link_weight
        for k in solution.members[m, : solution.member_count[m]]:
            if gain <= most:
                break
            solution.counters.effort += 3
            theirs = solution.min_sinr[k] * _denominator_after(solution, i, ap, 1.0, k)
            if k != i and solution.signal[k] ** 2 < theirs:
                harm = _shortfall_of(solution.signal[k], theirs) - shortfall(solution, k)
                gain -= weights.ue_weight[k] * harm
        if gain > most:
            best, most = ap, gain
    return best


@inline_kernel
def _best_link_to_remove(solution: Solution, i: int) -> int:
    """Return the weakest AP without which UE i's shortfall would not grow, or −1."""
    before, amplitude, best = shortfall(solution, i), solution.terms.amplitude[i], -1
    for ap in solution.linked[i, : solution.link_count[i]]:
        is_weaker = best < 0 or amplitude[ap] < amplitude[best]
        if is_weaker and _shortfall_after(solution, i, ap, -1.0) <= before:
            best = ap
    solution.counters.effort += 5 + 5 * solution.link_count[i]
    return best


@inner_kernel
def repair_ue(solution: Solution, weights: PenaltyWeights, i: int) -> None:
    """Greedily add the links that UE i needs, and remove those that it does not."""
    for _ in range(solution.linked.shape[1]):
        ap = _best_link_to_add(solution, weights, i) if shortfall(solution, i) > 0 else -1
        if ap < 0:
            ap = _best_link_to_remove(solution, i)
        if ap < 0:
            break
        flip(solution, i, ap)


@inner_kernel
def repair_operator(solution: Solution, weights: PenaltyWeights, m: int, first: float) -> None:
    """Repair each UE of operator m once, starting at the fraction `first` of its list of UEs."""
    count = solution.member_count[m]
    for position in range(int(first * count) - count, int(first * count)):
        repair_ue(solution, weights, solution.members[m, position + count * (position < 0)])


@inline_kernel
def _amplitude_shortfall(solution: Solution, k: int) -> float:
    """Return 1 − √(SINR/γ) for UE k, or 0 if it meets its target or is idle."""
    m = solution.ue_operator[k]
    if m < 0 or shortfall(solution, k) == 0:
        return 0.0
    needed = np.sqrt(solution.min_sinr[k] * solution.denominator[m, k])
    return float(max(1 - solution.signal[k] / needed, 1e-16))


@kernel
def repair(solution: Solution, weights: PenaltyWeights, breakouts: int, missing: Floats) -> None:
    """Repair all UEs until no link changes.

    At such a local minimum, it doubles the weights of the UEs that still miss their targets and
    goes on, up to `breakouts` times. This is Morris's breakout method. `missing` (K,) receives each
    UE's 1 − √(SINR/γ) at the best local minimum, which is 0 if the final links meet all targets.
    """
    least = np.inf
    for sweep in range(_MAX_SWEEPS + 1):
        solution.counters.changes, total = 0, 0.0
        for k in range(len(missing)):
            if solution.ue_operator[k] >= 0:
                repair_ue(solution, weights, k)
        if solution.counters.changes > 0 and sweep < _MAX_SWEEPS:
            continue
        for k in range(len(missing)):
            total += _amplitude_shortfall(solution, k)
        for k in range(len(missing)):
            own = _amplitude_shortfall(solution, k)
            weights.ue_weight[k] *= 2 if own > 0 else 1
            if total < least:
                missing[k] = own
        least, breakouts = min(least, total), breakouts - 1
        if total == 0 or breakouts < 0:
            break
