"""The judge's findings in words. Nothing is decided here."""

from collections.abc import Iterator

import numpy as np

from cfenv.arrays import Bools
from cfenv.model.judge import AWAY, IDLE_LINKED, MISSED, SPLIT, Findings, Rules
from cfenv.model.network import NO_OPERATOR, Network
from cfenv.model.power import cloud_load


def of_links(network: Network, rules: Rules, links: Bools, found: Findings) -> Iterator[str]:
    """The links that no plan may have, whatever the channels."""
    operators = network.operator_names
    for k in np.flatnonzero(found.faults).tolist():
        name, faults = network.ue_names[k], found.faults[k]
        servers = " and ".join(operators[m] for m in np.unique(network.ap_operator[links[k]]))
        if faults & IDLE_LINKED:
            yield f"{name} is idle but has a link"
        if faults & SPLIT:
            yield f"{name} is on more than one operator: {servers}"
        if faults & AWAY:
            yield f"{name} is away from its home, {operators[rules.bound_to[k]]}: on {servers}"
    for ap in np.flatnonzero(found.is_off_but_linked).tolist():
        yield f"{network.ap_names[ap]} has a link but is switched off"


def of_targets(network: Network, rules: Rules, found: Findings) -> Iterator[str]:
    """The UEs that get less than they need."""
    for k in np.flatnonzero(found.faults & MISSED).tolist():
        name = network.ue_names[k]
        if found.ue_operator[k] == NO_OPERATOR:
            yield f"{name} is unserved"
        else:
            yield f"{name} misses its target: {found.se[k]:.6g} of {rules.se[k]:.6g} bit/s/Hz"


def of_clouds(network: Network, rules: Rules, found: Findings) -> Iterator[str]:
    """The operators that need more than they own."""
    for m in np.flatnonzero(found.overload).tolist():
        _, dus, line_cards = cloud_load(rules.costs, *found.counts[m].tolist())
        yield (
            f"the cloud of {network.operator_names[m]} is over capacity: it needs {dus:.0f} DUs "
            f"and {line_cards:.0f} line cards, and has {rules.capacity[m, 0]} and "
            f"{rules.capacity[m, 1]}"
        )
