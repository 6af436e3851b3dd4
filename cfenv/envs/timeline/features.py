"""The kernels that write an observation. Its fields are the `TIMELINE_FEATURES`."""

from typing import Any, NamedTuple

import numpy as np

from cfenv.arrays import Bools, Floats, Floats32
from cfenv.compiled import inline_kernel, kernel
from cfenv.envs.observation import TIMELINE_FEATURES, as_fields
from cfenv.envs.snapshot.features import LEVEL_DB, observe_problem, share
from cfenv.envs.snapshot.margins import observe_operator
from cfenv.envs.snapshot.state import Scratch
from cfenv.model.judge import Rules
from cfenv.model.network import Terms
from cfenv.model.power import cloud_overload, operator_power_w
from cfenv.timeline.prices import State


class Observed(NamedTuple):
    """An observation's tables in the order of its keys: records, but for `network`."""

    aps: Any
    links: Any
    network: Floats32
    operators: Any
    ues: Any


def new_observed(ues: int, aps: int, operators: int) -> Observed:
    """Room for an observation."""

    def table(name: str, *rows: int) -> Any:
        values = np.zeros((*rows, len(TIMELINE_FEATURES[name])), np.float32)
        return as_fields(values, TIMELINE_FEATURES[name]) if rows else values

    return Observed._make(
        table(name, *rows)
        for name, rows in zip(
            Observed._fields, [[aps], [ues, aps], [], [operators], [ues]], strict=True
        )
    )


@inline_kernel
def _observe_slot(rules: Rules, mean_gain_db: Floats, last: State, out: Observed) -> None:
    ues, aps = mean_gain_db.shape
    operators = len(out.operators)
    for ap in range(aps):
        out.aps[ap].operator, out.aps[ap].last_active = (
            rules.ap_operator[ap] / operators,
            last.active[ap],
        )
    for k in range(ues):
        out.ues[k].idle, out.ues[k].last_operator = (
            rules.se[k] == 0,
            last.ue_operator[k] / operators,
        )
        for ap in range(aps):
            out.links[k, ap].mean_gain = min(max(mean_gain_db[k, ap] / LEVEL_DB, -1.0), 1.0)
            out.links[k, ap].last_together = last.ue_operator[k] == rules.ap_operator[ap]


@inline_kernel
def _observe_service(
    rules: Rules, m: int, state: State, last: State, links: Bools, out: Observed
) -> None:
    """Operator m's row, and those of its APs and UEs."""
    (ues, aps), costs = links.shape, rules.costs
    on = used = own = unserved = 0
    for ap in range(aps):
        if rules.ap_operator[ap] == m:
            served = 0
            for k in range(ues):
                served += links[k, ap]
            out.aps[ap].active, out.aps[ap].load = state.active[ap], served / ues
            on, used = on + state.active[ap], used + served
    for k in range(ues):
        if state.ue_operator[k] == m:
            count, wants = 0, rules.se[k] > 0
            for ap in range(aps):
                count += links[k, ap]
            out.ues[k].unserved, out.ues[k].link_count = wants and count == 0, count / (count + 2)
            out.ues[k].operator, out.ues[k].moved = m / len(out.operators), last.ue_operator[k] != m
            own, unserved = own + wants, unserved + (wants and count == 0)
    idle_w, power_w = operator_power_w(costs, 0, 0), operator_power_w(costs, on, used)
    unit_w = operator_power_w(costs, 1, 1) - idle_w + costs.du_w  # An AP, a line card and a DU.
    dus, cards = rules.capacity[m, 0], rules.capacity[m, 1]
    fits = cloud_overload(costs, dus, cards, on, used) == 0
    more_fits = cloud_overload(costs, dus, cards, on + 1, used + 1) == 0
    row = out.operators[m]
    row.power, row.ap_count = share(power_w - idle_w, power_w), on / (on + 4)
    row.ue_share, row.unserved = own / ues, unserved / ues
    row.next_ap_cost = share(operator_power_w(costs, on + 1, used + 1) - power_w, unit_w)
    row.room = fits + more_fits - 1


@kernel
def observe(
    terms: Terms,
    rules: Rules,
    gain_db: Floats,
    mean_gain_db: Floats,
    new_slot: bool,
    state: State,
    last: State,
    links: Bools,
    scratch: Scratch,
    out: Observed,
) -> None:
    """All but `out.network`, for the operators in `scratch.changed`, which it clears."""
    if new_slot:
        observe_problem(terms, rules.min_sinr, gain_db, scratch.rows, out.ues, out.links)
        _observe_slot(rules, mean_gain_db, last, out)
    active, ue_operator = state
    for m in range(len(scratch.changed)):
        if scratch.changed[m]:
            scratch.changed[m] = False
            _observe_service(rules, m, state, last, links, out)
            observe_operator(
                terms, rules, m, False, False, active, ue_operator, links, scratch, out.links
            )
