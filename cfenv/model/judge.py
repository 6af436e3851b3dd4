"""The one judge of a plan, compiled so that `Problem.evaluate` and environment steps share it."""

from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inner_kernel, kernel
from cfenv.model.network import Terms
from cfenv.model.power import Costs, cloud_overload, operator_power_w


class Rules(NamedTuple):
    """What a problem asks of a plan."""

    se: Floats  # (K,)
    min_sinr: Floats  # (K,)
    data_share: float  # τd/τc
    ap_operator: Ints  # (L,)
    bound_to: Ints  # (K,): the operator a UE must use, or −1
    capacity: Ints  # (M, 2): DUs and line cards
    costs: Costs


class Findings(NamedTuple):
    """What the judge writes down for each UE and operator."""

    sinr: Floats  # (K,)
    se: Floats  # (K,)
    ue_operator: Ints  # (K,): −1 if unserved
    signal: Floats  # (K, M): the numerator's root at each operator
    noise: Floats  # (K, M): the denominator at each operator
    counts: Ints  # (M, 2): active APs and links
    power_w: Floats  # (M,)


class Verdict(NamedTuple):
    """The judge's summary."""

    violation: float  # 0 exactly when the plan is feasible
    max_power_w: float
    total_power_w: float
    se_shortfall: float
    overload: float


def blank_findings(ues: int, operators: int, *leading: int) -> Findings:
    """Room for the findings on one plan, or on a batch of shape `leading`."""
    return Findings(
        sinr=np.zeros((*leading, ues)),
        se=np.zeros((*leading, ues)),
        ue_operator=np.zeros((*leading, ues), dtype=np.int64),
        signal=np.zeros((*leading, ues, operators)),
        noise=np.zeros((*leading, ues, operators)),
        counts=np.zeros((*leading, operators, 2), dtype=np.int64),
        power_w=np.zeros((*leading, operators)),
    )


@inner_kernel
def _add_links(terms: Terms, ap_operator: Ints, links: Bools, i: int, out: Findings) -> int:
    """Add UE i's links to (2) at each operator. Returns how many operators it is linked to."""
    ues, aps = links.shape
    linked = 0
    out.ue_operator[i] = -1
    for m in range(len(out.power_w)):
        before = out.counts[m, 1]
        for ap in range(aps):
            if links[i, ap] and ap_operator[ap] == m:
                out.counts[m, 1] += 1
                out.signal[i, m] += terms.amplitude[i, ap]
                for k in range(ues):
                    out.noise[k, m] += terms.variance[k, i, ap]
        if out.counts[m, 1] == before:
            continue
        linked += 1
        if linked == 1 or out.signal[i, m] > out.signal[i, out.ue_operator[i]]:
            out.ue_operator[i] = m
        for k in range(ues):
            for row in range(terms.rank[k, i]):
                coherent = 0.0
                for ap in range(aps):
                    if links[i, ap] and ap_operator[ap] == m:
                        coherent += terms.factor[k, i, row, ap]
                out.noise[k, m] += coherent * coherent
    return linked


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
        if active[ap]:
            out.counts[rules.ap_operator[ap], 0] += 1
        else:
            for k in range(ues):
                broken += links[k, ap]
    for k in range(ues):
        linked = _add_links(terms, rules.ap_operator, links, k, out)
        away = rules.bound_to[k] >= 0 and linked == 1 and out.ue_operator[k] != rules.bound_to[k]
        broken += linked > 1 or away

    shortfall = missed_share = 0.0
    for k in range(ues):
        m = out.ue_operator[k]
        out.sinr[k] = out.signal[k, m] ** 2 / out.noise[k, m] if m >= 0 else 0.0
        out.se[k] = rules.data_share * np.log1p(out.sinr[k]) / np.log(2.0)
        if out.sinr[k] < rules.min_sinr[k]:
            shortfall += rules.se[k] - out.se[k]
            missed_share += 1 - out.se[k] / rules.se[k]

    highest = total = overload = 0.0
    for m in range(len(out.power_w)):
        on, used = out.counts[m, 0], out.counts[m, 1]
        out.power_w[m] = operator_power_w(rules.costs, on, used)
        highest, total = max(highest, out.power_w[m]), total + out.power_w[m]
        overload += cloud_overload(
            rules.costs, rules.capacity[m, 0], rules.capacity[m, 1], on, used
        )
    return Verdict((missed_share + broken) / ues + overload, highest, total, shortfall, overload)
