"""The kernels that write an observation. docs/environments.md defines its features."""

from typing import Any

from cfenv.arrays import Bools, Floats, Ints
from cfenv.compiled import inline_kernel, inner_kernel
from cfenv.envs.snapshot.margins import MARGIN_DB, decibels, over_target
from cfenv.envs.snapshot.state import Observed
from cfenv.model.evaluator import Constraints, EvaluationBuffers, Summary
from cfenv.model.network import Terms
from cfenv.model.power import cloud_overload, operator_power_w

LEVEL_DB = 40.0
"""The decibels that map to 1, for gains and powers."""


@inner_kernel
def observe_problem(
    terms: Terms, min_sinr: Floats, gain_db: Floats, rows: Floats, ues: Any, links: Any
) -> None:
    """The features that stay as they are through an episode."""
    count, aps = gain_db.shape
    weight = rows[0]
    for k in range(count):
        ues[k].target = decibels(min_sinr[k], MARGIN_DB)
        strongest = 0.0
        for ap in range(aps):
            strongest = max(strongest, terms.amplitude[k, ap])
        weight[k] = 1 / (1 + over_target(strongest**2, 1.0, min_sinr[k]))
    for k in range(count):
        for ap in range(aps):
            own = exposure = leakage = 0.0
            for i in range(count):
                heard, caused = terms.variance[k, i, ap], terms.variance[i, k, ap]
                if terms.factor.shape[2] > 0:
                    for row in range(terms.rank[k, i]):
                        heard += terms.factor[k, i, row, ap] ** 2
                    for row in range(terms.rank[i, k]):
                        caused += terms.factor[i, k, row, ap] ** 2
                if i == k:
                    own = heard
                elif min_sinr[i] > 0:
                    exposure, leakage = exposure + heard, leakage + caused * weight[i]
            links[k, ap].gain = min(max(gain_db[k, ap] / LEVEL_DB, -1.0), 1.0)
            links[k, ap].signal = decibels(
                over_target(terms.amplitude[k, ap] ** 2, 1.0, min_sinr[k]), LEVEL_DB
            )
            links[k, ap].self_interference = decibels(own, LEVEL_DB)
            links[k, ap].exposure = decibels(exposure, LEVEL_DB)
            links[k, ap].leakage = decibels(leakage, LEVEL_DB)


@inline_kernel
def share(part: float, whole: float) -> float:
    """A ratio within [0, 1], and 0 of nothing."""
    return min(max(part / whole, 0.0), 1.0) if whole > 0 else 0.0


@inner_kernel
def observe_plan(
    rules: Constraints,
    found: EvaluationBuffers,
    verdict: Summary,
    active: Bools,
    ue_operator: Ints,
    links: Bools,
    out: Observed,
    b: int,
) -> None:
    """The features of APs, UEs, operators and the network, from the judge's findings."""
    count, operators, costs = len(ue_operator), len(found.power_w), rules.costs
    aps, ues, network = out.aps[b], out.ues[b], out.network[b]
    for ap in range(len(active)):
        served = 0
        for k in range(count):
            served += links[k, ap]
        aps[ap].active, aps[ap].operator = active[ap], rules.ap_operator[ap] / operators
        aps[ap].load = served / count
    for k in range(count):
        used = 0
        for ap in range(len(active)):
            used += links[k, ap]
        ues[k].margin = decibels(over_target(found.sinr[k], 1.0, rules.min_sinr[k]), MARGIN_DB)
        ues[k].meets_target = found.sinr[k] >= rules.min_sinr[k]
        ues[k].shortfall = (
            0.0 if ues[k].meets_target else share(rules.se[k] - found.se[k], rules.se[k])
        )
        ues[k].link_count, ues[k].operator = used / (used + 2), ue_operator[k] / operators

    idle_w = operator_power_w(costs, 0, 0)
    network.feasible = verdict.violation == 0
    network.violation = share(verdict.violation, verdict.violation + 1)
    network.power = share(verdict.max_power_w - idle_w, verdict.max_power_w)
    network.flexible = rules.fixed_operator[0] < 0
    unit_w = operator_power_w(costs, 1, 1) - idle_w + costs.du_w  # An AP, a line card and a DU.
    for m in range(operators):
        on, used, power_w = found.counts[m, 0], found.counts[m, 1], found.power_w[m]
        own, satisfied = 0, True
        for k in range(count):
            if ue_operator[k] == m and rules.se[k] > 0:
                own, satisfied = own + 1, satisfied and ues[k].meets_target > 0
        dus, cards = rules.capacity[m, 0], rules.capacity[m, 1]
        fits = cloud_overload(costs, dus, cards, on, used) == 0
        more_fits = cloud_overload(costs, dus, cards, on + 1, used + 1) == 0
        slack_w = verdict.max_power_w - power_w
        row = out.operators[b, m]
        row.power, row.slack = share(power_w - idle_w, power_w), share(slack_w, slack_w + unit_w)
        row.ap_count, row.ue_share, row.satisfied = on / (on + 4), own / count, satisfied
        row.next_ap_cost = share(operator_power_w(costs, on + 1, used + 1) - power_w, unit_w)
        row.room = fits + more_fits - 1
