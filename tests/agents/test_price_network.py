"""The price network, its labels, and policy iteration."""

import dataclasses

import numpy as np
import pytest
import torch

import cfenv
from cfenv import agents
from cfenv.agents.price_features import SlotFeatures
from cfenv.agents.price_network import PriceNetwork, prices_j
from cfenv.agents.rollouts import rollout
from cfenv.agents.training.policy_iteration import label
from cfenv.baselines import solve
from cfenv.timeline.costs import State

SMALL = {"aps": 9, "ues": 4, "side_m": 750, "realisations": 20, "slots": 10, "session_s": 50}


@pytest.fixture(scope="module")
def problem():
    return cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, seed=1))


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    made = PriceNetwork(8, 2)
    for head in (made.ap_out, made.ue_out):
        torch.nn.init.normal_(head, std=0.1)
    return made


def played(network, problem):
    return rollout(network, "cfenv/CellFreeTimelinePrices-v0", [problem])[0]


def test_untrained_it_is_myopic(problem):
    assert (played(PriceNetwork(8, 2), problem).active == solve(problem, "myopic").active).all()


def test_numpy_and_torch_give_the_same_prices(problem, network):
    slot = problem.slot(0, problem.start)
    inputs = SlotFeatures(slot, slot.network).after(
        State(np.eye(9, dtype=bool), np.eye(9, 4, dtype=int))
    )
    ap, ue = network(*map(torch.from_numpy, inputs))
    ap_j, ue_j = prices_j(network.arrays(), inputs, problem.penalties)
    assert np.ptp(ap_j) > 20
    assert ap_j == pytest.approx(2000 * ap.detach().numpy().clip(-1, 1), abs=0.01)
    assert ue_j == pytest.approx(200 * ue.detach().numpy().clip(-1, 1), abs=0.01)


def test_it_sees_no_later_slot(problem, network):
    timeline = problem.timeline
    other = cfenv.Timeline(timeline.networks[:5] * 2, [*timeline.se[:5], *[[2] * 4] * 5])
    one, two = played(network, problem), played(network, cfenv.TimelineProblem(other))
    assert (one.active[:5] == two.active[:5]).all()
    assert (one.active[5:] != two.active[5:]).any()


def test_a_label_is_what_playing_on_from_that_state_costs(problem, network):
    weights, networks = network.arrays(), problem.timeline.networks

    def later_j(t, state):
        total_j = 0
        for n in range(t + 1, len(networks)):
            slot = problem.slot(n, state)
            inputs = SlotFeatures(slot, networks[n - 1]).after(state.repeated(1))
            state = slot.solve(*(each[0] for each in prices_j(weights, inputs, problem.penalties)))
            total_j += slot.cost_j(*state)
        return total_j

    labels = label(weights, problem, np.random.default_rng(0))
    assert ((labels.active[:, 0] > 0) == played(network, problem).active).all()
    assert np.count_nonzero(labels.later * labels.counts) > 5
    for t, counts in enumerate(labels.counts):
        states = list(map(State, labels.active[t] > 0, labels.places[t].argmax(axis=2)))
        costs_j = np.array([later_j(t, states[c]) for c in np.flatnonzero(counts)])
        assert 2200 * labels.later[t][counts > 0] == pytest.approx(costs_j - costs_j[0], abs=0.01)


@pytest.mark.slow
def test_a_run_learns_that_an_ap_that_is_on_saves_later(tmp_path, problem):
    agent = agents.train(
        tmp_path,
        algorithm="policy-iteration",
        config=SMALL,
        steps=800,
        validation=10,
        options={"width": 8, "depth": 1, "varied": True, "episodes_per_timeline": 10},
        progress=False,
    )
    slot = problem.slot(0, problem.start)
    inputs = SlotFeatures(slot, slot.network).after(slot.last.repeated(1))
    assert prices_j(agent.policy_for(problem).arrays(), inputs, problem.penalties)[0].mean() < -20
    again = agents.load(tmp_path).solve(problem)
    assert again.total_j == played(agent.policy_for(problem), problem).total_j


@pytest.mark.parametrize("prices", [(0, 0, 10000), (2000, 200, 0)])
def test_it_plays_without_positions_and_at_prices_of_zero(problem, network, prices):
    nowhere = [dataclasses.replace(n, ue_position_m=None) for n in problem.timeline.networks]
    other = cfenv.TimelineProblem(cfenv.Timeline(nowhere, problem.timeline.se), "fixed", *prices)
    report = played(network, other)
    if prices[0] == 0:
        assert report.total_j == pytest.approx(solve(other).total_j)
    else:
        assert not report.active.any()


@pytest.mark.parametrize(("offset_db", "used"), [(0, True), (-20, False), (20, False)])
def test_positions_count_only_if_they_explain_the_gains(problem, offset_db, used):
    def links(**changes):
        network = dataclasses.replace(problem.timeline.networks[0], **changes)
        other = cfenv.TimelineProblem(cfenv.Timeline([network], problem.timeline.se[:1]))
        return (
            SlotFeatures(other.slot(0, other.start), network).after(other.start.repeated(1)).links
        )

    gain_db = problem.timeline.networks[0].gain_over_noise_db + offset_db
    placed = links(gain_over_noise_db=gain_db)
    assert (placed != links(gain_over_noise_db=gain_db, ue_position_m=None)).any() == used
