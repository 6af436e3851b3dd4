"""The reference policies, against their definitions played on enumerated states."""

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from tests.timeline.enumeration import enumerated, mostly_slow

CAUSAL = ["all-on", "snapshot", "myopic", "hysteresis", "coverage", "forecast"]


def coverage_weights(timeline, t):
    mean_db = timeline.networks[0].gain_over_noise_db
    for network in timeline.networks[1 : t + 1]:
        mean_db = 0.75 * mean_db + 0.25 * network.gain_over_noise_db
    gain = 10 ** (mean_db / 10)
    return (gain / gain.sum(axis=1, keepdims=True)).sum(axis=0)


def later_j(name, problem, states, t):
    """What a policy adds to the present slot's cost and switching."""
    if name == "hysteresis":
        return -300 * states.active.sum(axis=1)
    if name == "coverage":
        return -300 * states.active @ coverage_weights(problem.timeline, t)
    ahead = states.cost_j[t + 1 : t + 3]
    if name == "forecast":
        return states.to_go_j([states.cost_j[t]] * len(ahead))
    return states.to_go_j(ahead) if name == "lookahead" else 0


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in ("snapshot", "myopic")]
    + [(name, {"discount_j": 300}) for name in ("hysteresis", "coverage")]
    + [(name, {"horizon": 3}) for name in ("forecast", "lookahead")],
)
@pytest.mark.parametrize("part", mostly_slow(range(4), 1))
def test_a_policy_follows_its_definition_and_the_rule_for_ties(name, options, part):
    cases = [(seed, 9) for seed in range(100, 115)] + [(seed, 3) for seed in range(30)]
    for seed, slots in cases[part::4]:
        problem, states = enumerated(seed, slots)
        way = [states.start]
        for t, cost_j in enumerate(states.cost_j):
            switching_j = 0 if name == "snapshot" else states.switching_j[way[-1]]
            value_j = cost_j + switching_j + later_j(name, problem, states, t)
            way.append(states.best(way[-1], value_j))
        assert states.numbers(solve(problem, name, **options)) == way[1:], seed


@pytest.fixture(scope="module")
def walk():
    config = {"aps": 9, "ues": 4, "side_m": 700, "slots": 8, "realisations": 20}
    return cfenv.generate_timeline(config, seed=1)


def test_all_on_follows_each_slots_strongest_ap(walk):
    result = solve(cfenv.TimelineProblem(walk), "all-on")
    assert result.active.all()
    for network, places in zip(walk.networks, result.ue_operator, strict=True):
        assert (places == network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]).all()


@pytest.mark.parametrize("name", ["forecast", "lookahead"])
def test_a_horizon_of_one_is_myopic(walk, name):
    problem = cfenv.TimelineProblem(walk)
    planned, myopic = solve(problem, name, horizon=1), solve(problem, "myopic")
    assert (planned.active == myopic.active).all()
    assert (planned.ue_operator == myopic.ue_operator).all()


@pytest.mark.parametrize("name", CAUSAL)
def test_a_causal_policy_does_not_see_a_later_slot(walk, name):
    other = cfenv.Timeline(walk.networks[:4] + walk.networks[:4], [*walk.se[:4], *[[2] * 4] * 4])
    one, two = (solve(cfenv.TimelineProblem(each), name) for each in (walk, other))
    assert (one.active[:4] == two.active[:4]).all()
    assert (one.ue_operator[:4] == two.ue_operator[:4]).all()
    assert one.total_j != two.total_j


@pytest.mark.parametrize("name", ["myopic", "forecast"])
def test_on_a_large_network_a_policy_says_that_its_effort_was_limited(name):
    config = cfenv.load_config("large").model_dump() | {"slots": 2, "realisations": 20}
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=0))
    result = solve(problem, name, time_limit=600)
    assert result.effort_limited
    assert not result.evaluation.unserved.any()
    assert result.active.mean() < 0.5


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("forecast", {"horizon": 0}, "horizon"),
        ("coverage", {"discount_j": np.nan}, "discount_j"),
        ("myopic", {"horizon": 2}, "horizon"),
        ("greedy", {}, "myopic"),
    ],
)
def test_bad_options_are_refused(walk, name, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(cfenv.TimelineProblem(walk), name, **options)


@pytest.mark.filterwarnings("error::cfenv.InputWarning")
def test_a_policy_of_observations_is_not_warned_of_penalties_that_it_does_not_pay():
    config = {"aps": 4, "ues": 2, "slots": 2, "realisations": 10}
    timeline = cfenv.Timeline(cfenv.generate_timeline(config, seed=0).networks, 1.0, slot_s=900)
    problem = cfenv.TimelineProblem(timeline, outage_j=9e5)
    never_wake = solve(problem, lambda obs, info: len(info["action_mask"]) - 1)
    assert never_wake.evaluation.outage_j == 4 * 9e5
