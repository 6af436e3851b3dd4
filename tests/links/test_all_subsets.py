"""The table of the fewest links, against the link search on each entry alone."""

import numpy as np
import pytest

import cfenv
from cfenv.links.all_subsets import NO_LINKS, fewest_links
from cfenv.timeline.costs import State
from tests.strategies import random_network, random_targets
from tests.timeline.enumeration import mostly_slow


@pytest.mark.parametrize("seed", mostly_slow(range(40), 10))
def test_each_entry_is_that_of_the_link_search_also_where_links_cancel(seed):
    rng, ues, aps = np.random.default_rng(seed), np.arange(4), np.arange(6)
    network = random_network(rng, len(aps), len(ues), 1, "paper")
    se = np.maximum(np.broadcast_to(random_targets(network, rng, "flexible"), len(ues)), 0.05)
    costs = cfenv.TimelineProblem(cfenv.Timeline([network], se[None])).costs(0)
    table, proved = fewest_links(costs.snapshot, ues, aps, 64, 10**9, lambda: None)
    assert proved
    for (off, row), count in np.ndenumerate(table):
        links = np.zeros((len(ues), len(aps)), np.bool_)
        service = costs.service(0, State(off >> aps & 1 == 0, (row >> ues & 1) - 1), links)
        if service.unserved == 0:
            assert count == links.sum()
        elif network.config.dus == 96 and network.config.line_cards is None:  # No tight cloud
            assert count == NO_LINKS
    all_on, _ = fewest_links(costs.snapshot, ues, aps, 1, 10**9, lambda: None)
    assert (all_on == table[:1]).all()
