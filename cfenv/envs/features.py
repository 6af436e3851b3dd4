"""The compiled kernels that write observations. `observation.py` lists the features.

A UE's *margin* is its SINR over its target, in dB. The margins of all links take most of a step's
time. So their loops over APs have no branches, and their logarithms are taken in one loop that the
compiler can vectorise.
"""

from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Floats32, Ints, UnsignedInts
from cfenv.compiled import inline_kernel, inner_kernel, kernel
from cfenv.envs.observation import LEVEL_DB, MARGIN_DB, FeatureRecords
from cfenv.model.evaluator import Constraints, EvaluationBuffers, Summary
from cfenv.model.network import NO_PATH_DB, Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w
from cfenv.model.sinr import coherent_change
from cfenv.timeline.costs import State

_SQRT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_F = np.float32


class FeatureBuffers(NamedTuple):
    """Preallocated scratch space for writing one observation."""

    indices: UnsignedInts  # (2, max(K, L)): one operator's APs, and its UEs
    rows: Floats  # (2, max(K, L))
    ratios: Floats32  # (K (L + 1),): the SINRs over their targets, before they become margins


def new_feature_buffers(ues: int, aps: int) -> FeatureBuffers:
    """Allocate the buffers."""
    shape = 2, max(ues, aps)
    return FeatureBuffers(
        np.zeros(shape, np.uint32), np.zeros(shape), np.zeros(ues * (aps + 1), np.float32)
    )


# Scaling


@inline_kernel
def _scaled_db(ratio: float, full_scale_db: float) -> np.float32:
    """Return 10 log₁₀(ratio) / `full_scale_db`, clipped to ±1 and accurate to 10⁻⁶.

    libm's logarithm would not vectorise. With ratio = 2ⁿx and x near 1, this uses the series of
    ln x = 2 atanh((x − 1)/(x + 1)).
    """
    bits = _F(ratio).view(np.int32)
    n = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    x = np.int32(bits - (n << 23)).view(np.float32)
    z = (x - _F(1)) / (x + _F(1))
    ln = _F(n) * _F(np.log(2.0)) + z * (_F(2) + z * z * (_F(2 / 3) + z * z * _F(2 / 5)))
    return min(max(ln * _F(10 / np.log(10.0) / full_scale_db), _F(-1)), _F(1))


@inline_kernel
def _scaled_gain(gain_db: float) -> float:
    return min(max(gain_db / LEVEL_DB, -1.0), 1.0)


@inline_kernel
def _over_target(signal: float, noise: float, min_sinr: float) -> float:
    """Return a SINR divided by its target, which is infinite for an idle UE."""
    return signal / (noise * min_sinr) if min_sinr > 0 else np.inf


@inline_kernel
def _fraction(part: float, whole: float) -> float:
    """Return part / whole, clipped to [0, 1], and 0 if `whole` is 0."""
    return min(max(part / whole, 0.0), 1.0) if whole > 0 else 0.0


@inline_kernel
def _unit_power_w(costs: Costs) -> float:
    """Return the power of one AP with a link, a line card and a DU, which scales other powers."""
    return operator_power_w(costs, 1, 1) - operator_power_w(costs, 0, 0) + costs.du_w


# The features that snapshots and timelines share


@inner_kernel
def observe_channels(
    terms: Terms,
    constraints: Constraints,
    gain_db: Floats,
    buffers: FeatureBuffers,
    out: FeatureRecords,
) -> None:
    """Write the features that depend only on the network and the targets, and not on the plan."""
    (ues, aps), min_sinr = gain_db.shape, constraints.min_sinr
    weakness = buffers.rows[0]  # Interference that leaks to a weak UE counts for more.
    for ap in range(aps):
        out.aps[ap].operator = constraints.ap_operator[ap] / len(out.operators)
    for k in range(ues):
        out.ues[k].target = _scaled_db(min_sinr[k], MARGIN_DB)
        strongest = 0.0
        for ap in range(aps):
            strongest = max(strongest, terms.amplitude[k, ap])
        weakness[k] = 1 / (1 + _over_target(strongest**2, 1.0, min_sinr[k]))
    for k in range(ues):
        for ap in range(aps):
            own = exposure = leakage = 0.0
            for i in range(ues):
                received, caused = terms.variance[k, i, ap], terms.variance[i, k, ap]
                if terms.factor.shape[2] > 0:
                    for row in range(terms.rank[k, i]):
                        received += terms.factor[k, i, row, ap] ** 2
                    for row in range(terms.rank[i, k]):
                        caused += terms.factor[i, k, row, ap] ** 2
                if i == k:
                    own = received
                elif min_sinr[i] > 0:
                    exposure, leakage = exposure + received, leakage + caused * weakness[i]
            link, signal = out.links[k, ap], terms.amplitude[k, ap] ** 2
            link.gain = _scaled_gain(gain_db[k, ap])
            link.signal = _scaled_db(_over_target(signal, 1.0, min_sinr[k]), LEVEL_DB)
            link.self_interference = _scaled_db(own, LEVEL_DB)
            link.exposure = _scaled_db(exposure, LEVEL_DB)
            link.leakage = _scaled_db(leakage, LEVEL_DB)


@inline_kernel
def observe_operator(
    terms: Terms,
    constraints: Constraints,
    m: int,
    by_link: bool,
    aps_changed: bool,
    active: Bools,
    ue_operator: Ints,
    links: Bools,
    buffers: FeatureBuffers,
    out: FeatureRecords,
) -> None:
    """Write the features that depend only on operator m's part of the plan.

    These are in the operator's row, in the rows of its APs and UEs, and in its APs' links. With
    `by_link`, margins are those of the present links, and otherwise those of all active APs. Solo
    margins depend only on the active APs, so they are kept unless `aps_changed`.
    """
    ues, owned, members, ap_count, link_count = len(ue_operator), 0, 0, 0, 0
    for ap in range(len(active)):
        buffers.indices[0, owned] = ap
        owned += constraints.ap_operator[ap] == m
    aps = buffers.indices[0, :owned]
    for k in range(ues):
        together, buffers.indices[1, members], count = ue_operator[k] == m, k, 0
        members += together & (constraints.se[k] > 0)
        for ap in aps:
            out.links[k, ap].linked, out.links[k, ap].together = links[k, ap], together
            count += links[k, ap]
        if together:
            out.ues[k].link_count, out.ues[k].operator = count / (count + 2), m / len(out.operators)
    for ap in aps:
        served = 0
        for k in range(ues):
            served += links[k, ap]
        out.aps[ap].active, out.aps[ap].load = active[ap], served / ues
        ap_count, link_count = ap_count + active[ap], link_count + served
    out.operators[m].ue_share = members / ues
    _observe_cloud(constraints, m, ap_count, link_count, out.operators[m])
    for solo in range(2 if aps_changed else 1):
        others = buffers.indices[1, : 0 if solo else members]
        _observe_margins(
            terms, constraints.min_sinr, aps, others, by_link and not solo,
            active, links, buffers, out.links, solo > 0,
        )  # fmt: skip


@inline_kernel
def _observe_cloud(constraints: Constraints, m: int, aps: int, links: int, row: Any) -> None:
    """Write operator m's power, and what one more AP would cost and whether it would fit."""
    costs, dus, cards = constraints.costs, constraints.capacity[m, 0], constraints.capacity[m, 1]
    power_w = operator_power_w(costs, aps, links)
    next_ap_w = operator_power_w(costs, aps + 1, links + 1) - power_w
    fits = cloud_overload(costs, dus, cards, aps, links) == 0
    next_ap_fits = cloud_overload(costs, dus, cards, aps + 1, links + 1) == 0
    observe_power(costs, power_w, row)
    row.next_ap_cost = _fraction(next_ap_w, _unit_power_w(costs))
    row.ap_count, row.room = aps / (aps + 4), fits + next_ap_fits - 1


@inline_kernel
def observe_power(costs: Costs, power_w: float, row: Any) -> None:
    """Write the share of an operator's power that is above its power with no AP on."""
    row.power = _fraction(power_w - operator_power_w(costs, 0, 0), power_w)


@inner_kernel
def _observe_margins(
    terms: Terms,
    min_sinr: Floats,
    aps: UnsignedInts,
    others: UnsignedInts,
    by_link: bool,
    active: Bools,
    links: Bools,
    buffers: FeatureBuffers,
    out: Any,
    solo: bool,
) -> None:
    """Write each UE's margin at one operator: as it is, and with each of `aps` switched.

    The UEs in `others` interfere. With `by_link` every UE keeps its present links, and a switch
    changes one link. Otherwise every active AP serves every UE, and a switch changes an AP.
    """
    change, unused = buffers.rows[0], buffers.rows[1]  # What each switch adds to the denominator
    ratios, count = buffers.ratios, np.uint32(0)
    for k in range(len(min_sinr)):
        on, signal, noise, variance = links[k] if by_link else active, 0.0, 1.0, terms.variance[k]
        for ap in range(len(active)):
            change[ap] = variance[k, ap]
        for i in others:
            if i == k:
                continue
            if by_link:
                for ap in aps:
                    noise += variance[i, ap] * links[i, ap]
            else:
                for ap in range(len(active)):
                    change[ap] += variance[i, ap]
        for ap in aps:
            weight = np.float64(on[ap])
            signal, noise = signal + terms.amplitude[k, ap] * weight, noise + change[ap] * weight
            change[ap] *= 1 - 2 * weight
        if terms.factor.shape[2] > 0:
            noise += _coherent_interference(terms, k, k, aps, on, change)
            for i in others:
                if i != k:
                    theirs, altered = (links[i], unused) if by_link else (active, change)
                    noise += _coherent_interference(terms, k, np.int64(i), aps, theirs, altered)
        ratios[count] = _over_target(signal * signal, noise, min_sinr[k])
        for ap in aps:
            count += np.uint32(1)
            switched = signal + terms.amplitude[k, ap] * (1 - 2 * np.float64(on[ap]))
            ratios[count] = _over_target(switched**2, max(noise + change[ap], 1.0), min_sinr[k])
        count += np.uint32(1)
    for index in range(np.int64(count)):
        ratios[index] = _scaled_db(ratios[index], MARGIN_DB)
    count = np.uint32(0)
    for k in range(len(min_sinr)):
        now = ratios[count]
        for ap in aps:
            count += np.uint32(1)
            if solo:
                out[k, ap].solo_margin, out[k, ap].solo_margin_switched = now, ratios[count]
            else:
                out[k, ap].margin, out[k, ap].margin_switched = now, ratios[count]
        count += np.uint32(1)


@inline_kernel
def _coherent_interference(
    terms: Terms, k: int, i: Any, aps: UnsignedInts, on: Bools, change: Floats
) -> float:
    """Return the coherent interference at UE k when those of `aps` that are `on` serve UE i.

    Also add to `change` how much switching each of these links would alter it.
    """
    total = 0.0
    for row in range(terms.rank[k, i]):
        coherent = 0.0
        for ap in aps:
            coherent += terms.factor[k, i, row, ap] * on[ap]
        total += coherent * coherent
        for ap in aps:
            change[ap] += coherent_change(coherent, terms.factor[k, i, row, ap] * (1 - 2 * on[ap]))
    return total


# The features of one class of problem


@inner_kernel
def observe_evaluation(
    constraints: Constraints,
    results: EvaluationBuffers,
    summary: Summary,
    ue_operator: Ints,
    out: FeatureRecords,
) -> None:
    """Write the features of a snapshot that come from the evaluation of its whole plan."""
    unit_w, max_power_w = _unit_power_w(constraints.costs), summary.max_power_w
    for m in range(len(out.operators)):
        slack_w = max_power_w - results.power_w[m]
        out.operators[m].slack, out.operators[m].satisfied = _fraction(slack_w, slack_w + unit_w), 1
    for k in range(len(ue_operator)):
        ue, sinr, min_sinr = out.ues[k], results.sinr[k], constraints.min_sinr[k]
        ue.margin = _scaled_db(_over_target(sinr, 1.0, min_sinr), MARGIN_DB)
        ue.meets_target, ue.shortfall = sinr >= min_sinr, 0.0
        if sinr < min_sinr:
            ue.shortfall = _fraction(constraints.se[k] - results.se[k], constraints.se[k])
            out.operators[ue_operator[k]].satisfied = 0
    network, idle_w = out.network[0], operator_power_w(constraints.costs, 0, 0)
    network.feasible = summary.violation == 0
    network.violation = _fraction(summary.violation, summary.violation + 1)
    network.power = _fraction(max_power_w - idle_w, max_power_w)
    network.flexible = constraints.fixed_operator[0] < 0


@kernel
def observe_slot(
    terms: Terms,
    constraints: Constraints,
    gain_db: Floats,
    mean_gain_db: Floats,
    is_new_slot: bool,
    state: State,
    last: State,
    links: Bools,
    changed: Bools,
    buffers: FeatureBuffers,
    out: FeatureRecords,
) -> None:
    """Write a timeline's features, apart from `out.network`.

    Only the operators marked in `changed` (M,) are updated, and their marks are then cleared.
    """
    (ues, aps), (active, ue_operator) = links.shape, state
    if is_new_slot:
        observe_channels(terms, constraints, gain_db, buffers, out)
        for ap in range(aps):
            out.aps[ap].last_active = last.active[ap]
        for k in range(ues):
            out.ues[k].idle = constraints.se[k] == 0
            out.ues[k].last_operator = last.ue_operator[k] / len(changed)
            for ap in range(aps):
                out.links[k, ap].mean_gain = _scaled_gain(mean_gain_db[k, ap])
                out.links[k, ap].last_together = last.ue_operator[k] == constraints.ap_operator[ap]
    for m in range(len(changed)):
        if not changed[m]:
            continue
        observe_operator(
            terms, constraints, m, False, True, active, ue_operator, links, buffers, out
        )
        changed[m], unserved = False, 0
        for k in range(ues):
            if ue_operator[k] == m:
                is_unserved = constraints.se[k] > 0 and out.ues[k].link_count == 0
                out.ues[k].unserved, out.ues[k].moved = is_unserved, last.ue_operator[k] != m
                unserved += is_unserved
        out.operators[m].unserved = unserved / ues


@kernel
def observe_ahead(
    constraints: Constraints,
    gain_db: Floats,
    mean_gain_db: Floats,
    pending: Bools,
    ue_operator: Ints,
    links: Bools,
    buffers: FeatureBuffers,
    out: FeatureRecords,
) -> None:
    """Write the features of the sleep task, apart from `out.network`.

    `pending` has the APs of the slot that is shown, and of each later slot that is decided.
    """
    (ues, aps), operators, strength = links.shape, len(out.operators), buffers.rows[0]
    for m in range(operators):
        out.operators[m].ap_share = out.operators[m].ue_share = 0.0
    for ap in range(aps):
        row, history = out.aps[ap], 0.0
        for on in pending[:, ap]:
            history = (history + on) / 2
        row.active, row.decided, row.pending = pending[0, ap], pending[-1, ap], history
        row.operator = constraints.ap_operator[ap] / operators
        row.load = row.coverage = row.demand = 0.0
        out.operators[constraints.ap_operator[ap]].ap_share += pending[0, ap]
    for k in range(ues):
        ue, is_busy, best, link_count = out.ues[k], constraints.se[k] > 0, 0.0, 0
        for ap in range(aps):
            may_serve = constraints.fixed_operator[k] in (-1, constraints.ap_operator[ap])
            # Shadowing fades within a few slots, so the mean says as much of the next slot.
            expected_db = (gain_db[k, ap] + mean_gain_db[k, ap]) / 2
            strength[ap] = 10 ** (expected_db / 10) * may_serve * (expected_db > NO_PATH_DB)
            best, link_count = max(best, strength[ap]), link_count + links[k, ap]
        ue.target = _scaled_db(constraints.min_sinr[k], MARGIN_DB)
        ue.idle, ue.unserved = not is_busy, is_busy and link_count == 0
        ue.operator, ue.best_gain = ue_operator[k] / operators, _scaled_db(best, LEVEL_DB)
        out.operators[ue_operator[k]].ue_share += is_busy
        for ap in range(aps):
            link, row = out.links[k, ap], out.aps[ap]
            link.gain = _scaled_gain(gain_db[k, ap])
            link.trend = _scaled_gain(gain_db[k, ap] - mean_gain_db[k, ap])
            link.closeness = _fraction(strength[ap], best)
            row.load += links[k, ap]
            row.coverage = max(row.coverage, link.closeness)
            row.demand += link.closeness * constraints.se[k]
    for row in out.aps:
        row.load, row.demand = row.load / ues, row.demand / (row.demand + 1)
    for row in out.operators:
        row.ap_share, row.ue_share = row.ap_share / aps, row.ue_share / ues
