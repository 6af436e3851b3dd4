"""The rules that a plan must keep, compiled so that `Problem.evaluate` and steps share them.

Nothing else decides whether a plan is feasible. `equations.py` has its SINR and power in the
paper's form, and `violations.py` puts its findings into words.
"""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, Places
from cfenv.compiled import inline_kernel, kernel
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w

# The bits of `Findings.faults`: the rules that one UE can break.
SPLIT = 1  # It is on more than one operator, against (32).
AWAY = 2  # It has a link away from the operator that it is bound to, against (29).
IDLE_LINKED = 4  # It is idle, and has a link.
MISSED = 8  # Its SINR is below its target's, against (9); as it is without a link, against (18).


class Rules(NamedTuple):
    """What a problem asks of a plan."""

    se: Floats  # (K,): 0 for an idle UE
    min_sinr: Floats  # (K,): 0 for an idle UE
    data_share: float  # τd/τc
    ap_operator: Ints  # (L,)
    bound_to: Ints  # (K,): the operator a UE must use, or −1
    capacity: Ints  # (M, 2): DUs and line cards
    costs: Costs


class Findings(NamedTuple):
    """What the judge writes down for each UE, AP and operator."""

    sinr: Floats  # (K,)
    se: Floats  # (K,)
    ue_operator: Ints  # (K,): −1 without a link
    faults: Ints  # (K,): the bits above
    is_off_but_linked: Bools  # (L,): against (19)
    signal: Floats  # (K, M): the numerator's root at each operator
    noise: Floats  # (K, M): the denominator at each operator
    counts: Ints  # (M, 2): active APs and links
    power_w: Floats  # (M,)
    overload: Floats  # (M,): above 0 against (24)–(27)
    linked: Places  # (L,): one UE's APs


class Verdict(NamedTuple):
    """The judge's summary."""

    violation: float  # 0 exactly when the plan is feasible
    max_power_w: float
    total_power_w: float
    se_shortfall: float
    overload: float


def blank_findings(ues: int, aps: int, operators: int) -> Findings:
    """Room for the findings on one plan."""
    return Findings(
        sinr=np.zeros(ues),
        se=np.zeros(ues),
        ue_operator=np.zeros(ues, dtype=np.int64),
        faults=np.zeros(ues, dtype=np.int64),
        is_off_but_linked=np.zeros(aps, dtype=np.bool_),
        signal=np.zeros((ues, operators)),
        noise=np.zeros((ues, operators)),
        counts=np.zeros((operators, 2), dtype=np.int64),
        power_w=np.zeros(operators),
        overload=np.zeros(operators),
        linked=np.zeros(aps, dtype=np.uint32),
    )


@inline_kernel
def _add_links(terms: Terms, ap_operator: Ints, links: Bools, i: int, out: Findings) -> bool:
    """Add UE i's links to (2) at each operator. Returns whether it is on more than one."""
    ues, aps = links.shape
    count = 0
    for ap in range(aps):  # No branch here, which the processor would often guess wrong.
        out.linked[count] = ap
        count += links[i, ap]
    split = False
    for ap in out.linked[:count]:
        m = ap_operator[ap]
        split |= m != ap_operator[out.linked[0]]
        out.counts[m, 1] += 1
        out.signal[i, m] += terms.amplitude[i, ap]
        for k in range(ues):
            out.noise[k, m] += terms.variance[k, i, ap]
    best = ap_operator[out.linked[0]] if count > 0 else -1
    for m in range(len(out.power_w) if count > 0 else 0):
        if not split and m != best:
            continue
        if out.signal[i, m] > out.signal[i, best]:
            best = m
        for k in range(ues if terms.factor.shape[2] > 0 else 0):
            for row in range(terms.rank[k, i]):
                coherent = 0.0
                for ap in out.linked[:count]:
                    coherent += terms.factor[k, i, row, ap] * (ap_operator[ap] == m)
                out.noise[k, m] += coherent * coherent
    out.ue_operator[i] = best
    return split


@inline_kernel
def _link_faults(rules: Rules, k: int, m: int, split: bool) -> int:
    """The rules that UE k breaks by having links at operator m and, if `split`, at another."""
    if m < 0:
        return 0
    away = rules.bound_to[k] >= 0 and (split or m != rules.bound_to[k])
    return int(SPLIT * split + AWAY * away + IDLE_LINKED * (rules.se[k] == 0))


@kernel
def judge(terms: Terms, rules: Rules, links: Bools, active: Bools, out: Findings) -> Verdict:
    """SINR (2), SE (1) and power (17) of a plan, and how far it is from feasible.

    A UE on several operators is measured at the one that gives it the strongest signal.
    """
    ues, aps = links.shape
    for m in range(len(out.power_w)):
        out.counts[m, 0] = out.counts[m, 1] = 0
        for k in range(ues):
            out.signal[k, m], out.noise[k, m] = 0.0, 1.0
    broken = 0
    for ap in range(aps):
        out.counts[rules.ap_operator[ap], 0] += active[ap]
        dead_links = 0
        for k in range(ues):
            dead_links += links[k, ap] > active[ap]
        out.is_off_but_linked[ap] = dead_links > 0
        broken += dead_links
    for k in range(ues):
        split = _add_links(terms, rules.ap_operator, links, k, out)
        out.faults[k] = _link_faults(rules, k, out.ue_operator[k], split)
        broken += out.faults[k] != 0

    with_target, shortfall, missed_share = 0, 0.0, 0.0
    for k in range(ues):
        m = out.ue_operator[k]
        out.sinr[k] = out.signal[k, m] ** 2 / out.noise[k, m] if m >= 0 else 0.0
        out.se[k] = rules.data_share * np.log1p(out.sinr[k]) / np.log(2.0)
        with_target += rules.se[k] > 0
        if out.sinr[k] < rules.min_sinr[k]:  # Never so for an idle UE.
            out.faults[k] |= MISSED
            shortfall += rules.se[k] - out.se[k]
            missed_share += 1 - out.se[k] / rules.se[k]

    highest = total = overload = 0.0
    for m in range(len(out.power_w)):
        on, used = out.counts[m, 0], out.counts[m, 1]
        dus, line_cards = rules.capacity[m, 0], rules.capacity[m, 1]
        out.power_w[m] = operator_power_w(rules.costs, on, used)
        out.overload[m] = cloud_overload(rules.costs, dus, line_cards, on, used)
        highest, total = max(highest, out.power_w[m]), total + out.power_w[m]
        overload += out.overload[m]
    violation = (missed_share + broken) / max(with_target, 1) + overload
    return Verdict(violation, highest, total, shortfall, overload)
