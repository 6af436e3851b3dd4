"""The evaluator: a plan's SINRs, its power, and the constraints that it violates.

Nothing else decides whether a plan is feasible. The evaluator is compiled, so that
`Problem.evaluate` and the environments' steps can share it. The functions at the end of this file
describe its results in words.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Ints, UnsignedInts
from cfenv.compiled import inline_kernel, kernel
from cfenv.model.network import NO_OPERATOR, Network, Terms
from cfenv.model.power import Costs, cloud_load, cloud_overload, operator_power_w
from cfenv.model.sinr import interference, signal_amplitude

# The bits of `EvaluationBuffers.violated`, one for each constraint that a UE can violate.
SEVERAL_OPERATORS = 1  # The UE has links at more than one operator, against (32).
WRONG_OPERATOR = 2  # The UE has a link away from its fixed operator, against (29).
IDLE_BUT_LINKED = 4  # The UE is idle but has a link.
MISSED_TARGET = 8  # The UE's SINR is too low, against (9), or it has no link, against (18).


class Constraints(NamedTuple):
    """A problem's targets, capacities and costs, in the form that kernels take."""

    se: Floats  # (K,): the targets in bit/s/Hz; 0 for an idle UE
    min_sinr: Floats  # (K,): the least SINR that meets each target; 0 for an idle UE
    data_share: float  # τd/τc
    ap_operator: Ints  # (L,)
    fixed_operator: Ints  # (K,): the operator that a UE must use, or −1 if any will do
    capacity: Ints  # (M, 2): the DUs and line cards that each operator owns
    costs: Costs


class EvaluationBuffers(NamedTuple):
    """Preallocated arrays, into which `evaluate` writes its results by UE, AP and operator."""

    sinr: Floats  # (K,)
    se: Floats  # (K,): achieved, in bit/s/Hz
    ue_operator: Ints  # (K,): −1 for a UE without a link
    violated: Ints  # (K,): the bits above
    is_off_but_linked: Bools  # (L,): against (19)
    signal: Floats  # (K,): the square root of the numerator of (2)
    denominator: Floats  # (M, K): the denominator of (2) that a UE would have at each operator
    counts: Ints  # (M, 2): active APs and links
    power_w: Floats  # (M,)
    overload: Floats  # (M,): above 0 if the cloud is too small, against (24)–(27)
    linked: UnsignedInts  # (L,): scratch space for the APs of one UE at one operator


class Summary(NamedTuple):
    """The scalar results of `evaluate`. `Evaluation` documents each of them."""

    violation: float
    max_power_w: float
    total_power_w: float
    se_shortfall: float
    overload: float


def new_evaluation_buffers(ues: int, aps: int, operators: int) -> EvaluationBuffers:
    """Allocate the buffers for evaluating plans on a network of this size."""
    return EvaluationBuffers(
        sinr=np.zeros(ues),
        se=np.zeros(ues),
        ue_operator=np.zeros(ues, dtype=np.int64),
        violated=np.zeros(ues, dtype=np.int64),
        is_off_but_linked=np.zeros(aps, dtype=np.bool_),
        signal=np.zeros(ues),
        denominator=np.ones((operators, ues)),
        counts=np.zeros((operators, 2), dtype=np.int64),
        power_w=np.zeros(operators),
        overload=np.zeros(operators),
        linked=np.zeros(aps, dtype=np.uint32),
    )


@inline_kernel
def _add_links(
    terms: Terms, constraints: Constraints, links: Bools, i: int, out: EvaluationBuffers
) -> None:
    """Add UE i's links to the sums of (2), and record its operator and any forbidden links."""
    ues, aps = links.shape
    fixed = constraints.fixed_operator[i]
    out.signal[i], out.ue_operator[i], out.violated[i] = 0.0, NO_OPERATOR, 0
    for m in range(len(out.power_w)):
        count = 0
        for ap in range(aps):  # This loop avoids a branch, which would often be mispredicted.
            out.linked[count] = ap
            count += links[i, ap] & (constraints.ap_operator[ap] == m)
        if count == 0:
            continue
        linked, is_first = out.linked[:count], out.ue_operator[i] == NO_OPERATOR
        out.counts[m, 1] += count
        for k in range(ues):
            out.denominator[m, k] += interference(terms, k, i, linked)
        signal = signal_amplitude(terms, i, linked)
        if is_first or signal > out.signal[i]:
            out.signal[i], out.ue_operator[i] = signal, m
        out.violated[i] |= SEVERAL_OPERATORS * (not is_first)
        out.violated[i] |= WRONG_OPERATOR * (fixed >= 0 and m != fixed)
        out.violated[i] |= IDLE_BUT_LINKED * (constraints.se[i] == 0)


@kernel
def evaluate(
    terms: Terms, constraints: Constraints, links: Bools, active: Bools, out: EvaluationBuffers
) -> Summary:
    """Compute the SINR (2), SE (1) and power (17) of a plan, and how far it is from feasible.

    The plan is `links` (K, L) and `active` (L,). A UE that has links at several operators is
    measured at the one that gives it the strongest signal.
    """
    ues, aps = links.shape
    for m in range(len(out.power_w)):
        out.counts[m, 0] = out.counts[m, 1] = 0
        for k in range(ues):
            out.denominator[m, k] = 1.0
    forbidden = 0
    for ap in range(aps):
        out.counts[constraints.ap_operator[ap], 0] += active[ap]
        links_while_off = 0
        for k in range(ues):
            links_while_off += links[k, ap] > active[ap]
        out.is_off_but_linked[ap] = links_while_off > 0
        forbidden += links_while_off
    for k in range(ues):
        _add_links(terms, constraints, links, k, out)
        forbidden += out.violated[k] != 0

    with_target, shortfall, missed_share = 0, 0.0, 0.0
    for k in range(ues):
        m = out.ue_operator[k]
        out.sinr[k] = out.signal[k] ** 2 / out.denominator[m, k] if m >= 0 else 0.0
        out.se[k] = constraints.data_share * np.log1p(out.sinr[k]) / np.log(2.0)
        with_target += constraints.se[k] > 0
        if out.sinr[k] < constraints.min_sinr[k]:  # This is never true of an idle UE.
            out.violated[k] |= MISSED_TARGET
            shortfall += constraints.se[k] - out.se[k]
            missed_share += 1 - out.se[k] / constraints.se[k]

    highest = total = overload = 0.0
    for m in range(len(out.power_w)):
        ap_count, link_count = out.counts[m, 0], out.counts[m, 1]
        dus, line_cards = constraints.capacity[m, 0], constraints.capacity[m, 1]
        out.power_w[m] = operator_power_w(constraints.costs, ap_count, link_count)
        out.overload[m] = cloud_overload(constraints.costs, dus, line_cards, ap_count, link_count)
        highest, total = max(highest, out.power_w[m]), total + out.power_w[m]
        overload += out.overload[m]
    violation = (missed_share + forbidden) / max(with_target, 1) + overload
    return Summary(violation, highest, total, shortfall, overload)


def describe_forbidden_links(
    network: Network, constraints: Constraints, links: Bools, results: EvaluationBuffers
) -> Iterator[str]:
    """Describe each link that no plan may have, whatever the channels are."""
    operators = network.operator_names
    for k in np.flatnonzero(results.violated).tolist():
        name, violated = network.ue_names[k], results.violated[k]
        servers = " and ".join(operators[m] for m in np.unique(network.ap_operator[links[k]]))
        if violated & IDLE_BUT_LINKED:
            yield f"{name} is idle but has a link"
        if violated & SEVERAL_OPERATORS:
            yield f"{name} is on more than one operator: {servers}"
        if violated & WRONG_OPERATOR:
            home = operators[constraints.fixed_operator[k]]
            yield f"{name} is away from its home, {home}: on {servers}"
    for ap in np.flatnonzero(results.is_off_but_linked).tolist():
        yield f"{network.ap_names[ap]} has a link but is switched off"


def describe_shortages(
    network: Network, constraints: Constraints, results: EvaluationBuffers
) -> Iterator[str]:
    """Describe each UE that misses its target, and then each cloud that is over capacity."""
    for k in np.flatnonzero(results.violated & MISSED_TARGET).tolist():
        name, target = network.ue_names[k], constraints.se[k]
        if results.ue_operator[k] == NO_OPERATOR:
            yield f"{name} is unserved"
        else:
            yield f"{name} misses its target: {results.se[k]:.6g} of {target:.6g} bit/s/Hz"
    for m in np.flatnonzero(results.overload).tolist():
        _, dus, line_cards = cloud_load(constraints.costs, *results.counts[m].tolist())
        yield (
            f"the cloud of {network.operator_names[m]} is over capacity: it needs {dus:.0f} DUs "
            f"and {line_cards:.0f} line cards, and has {constraints.capacity[m, 0]} and "
            f"{constraints.capacity[m, 1]}"
        )
