"""The policies for a problem with a lead, against enumeration, and their causality."""

import dataclasses
import functools
import itertools
import sys

import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench, solve, sweep
from cfenv.baselines.registry import type_named
from cfenv.baselines.timeline import best_set, sleep_policies
from tests.timeline.enumeration import SlotByEnumeration, mostly_slow

SMALL = {"aps": 4, "ues": 3, "side_m": 400, "slots": 6, "realisations": 20}
OPTIONS = {"static": {"samples": 8}, "sampled": {"samples": 3}}
POLICIES = ("all-on", "persistence", "static", "margin", "sampled")
SETS = np.array(list(itertools.product([False, True], repeat=4)))
PLACES = np.array(list(itertools.product(range(2), repeat=3)))


def played(timeline, name, **parameters):
    problem = cfenv.TimelineProblem(timeline, sleep="deep", **parameters)
    return solve(problem, name, **OPTIONS.get(name, {})).evaluation


def set_costs_j(problem, network, se):
    """What each of `SETS` costs in a slot, by enumeration."""
    slot = SlotByEnumeration(network, se)
    places = PLACES if problem.scenario == "flexible" else [network.ue_operator]
    found = np.array([[slot.power_and_unserved(on, at) for at in places] for on in SETS])
    return (found @ [10, problem.outage_j]).min(axis=1) + 10 * problem.sleep_w * (~SETS).sum(axis=1)


def number(active):
    return int(active @ [8, 4, 2, 1])


@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
@pytest.mark.parametrize(("name", "raised"), [("persistence", (0, 0)), ("margin", (0.2, 0.4))])
def test_a_rule_takes_the_best_set_for_the_slot_that_it_supposes(name, raised, scenario):
    config = SMALL | {"side_m": 200, "max_session_se": 1.2}
    timeline = cfenv.generate_timeline(config, seed=3)
    problem = cfenv.TimelineProblem(timeline, scenario, sleep="deep", lead_slots=2)
    options = dict(zip(("margin_se", "reserve_se"), raised, strict=True)) if any(raised) else {}
    active = solve(problem, name, **options).active
    for t, se in enumerate(timeline.se[:-2]):
        cost_j = set_costs_j(problem, timeline.networks[t], se + np.where(se > 0, *raised))
        cost_j += problem.wake_j * (active[t + 1] < SETS).sum(axis=1)
        assert cost_j[number(active[t + 2])] == pytest.approx(cost_j.min(), abs=0.01)


def test_margin_does_not_give_up_on_a_ue_whose_raised_target_is_out_of_reach():
    network = cfenv.generate(SMALL | {"ues": 1}, seed=0)
    most_se = max(
        cfenv.Problem(network, 1).evaluate(network.ap_operator[None] == m).se[0] for m in (0, 1)
    )
    problem = cfenv.TimelineProblem(cfenv.Timeline([network] * 3, most_se / 2), sleep="deep")
    assert solve(problem, "margin", margin_se=most_se).evaluation.served_share == 1


@pytest.mark.parametrize("seed", mostly_slow(range(8), 2))
@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_the_best_set_has_the_least_mean_cost(seed, scenario):
    timeline, price_j = cfenv.generate_timeline(SMALL, seed), np.array([0, 900, 30, 300.0])
    problem = cfenv.TimelineProblem(timeline, scenario, sleep="deep")
    slots = zip(timeline.networks, timeline.se, strict=True)
    mean_j = np.mean([set_costs_j(problem, *each) for each in slots], axis=0) + SETS @ price_j
    costs = [*map(problem.costs, range(6))]
    sum_j, exact = best_set.summed_set_costs(costs, lambda: None)
    assert exact
    active = best_set.cheapest_set(sum_j / 6 + best_set.set_prices(price_j))
    assert mean_j[number(active)] == pytest.approx(mean_j.min())
    active = best_set.SetSearch(costs, price_j, problem.start, lambda: None).run()
    assert mean_j[number(active)] <= 1.1 * mean_j.min()
    if scenario == "fixed":  # Its costs are then exact, so no single switch pays.
        assert (
            mean_j[number(active)] <= mean_j[number(active) ^ np.array([1, 2, 4, 8])].min() + 1e-6
        )


def without_positions(timeline):
    changes = {"ap_position_m": None, "ue_position_m": None}
    return cfenv.Timeline(
        [dataclasses.replace(n, **changes) for n in timeline.networks], timeline.se
    )


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(
    ("idle_ues", "lead", "prepare"),
    [("excluded", 1, None), ("counted", 2, without_positions), ("counted", 0, None)],
)
def test_later_slots_change_no_earlier_decision(name, idle_ues, lead, prepare):
    config = SMALL | {"idle_ues": idle_ues, "slots": 12, "session_s": 4000, "pause_s": 2000}
    one, other = (cfenv.generate_timeline(config, seed) for seed in (0, 1))
    networks, se = one.networks[:3] + other.networks[3:], np.vstack([one.se[:3], 0 * other.se[3:]])
    both = map(prepare or (lambda same: same), (one, cfenv.Timeline(networks, se)))
    first, second = (played(each, name, lead_slots=lead).active for each in both)
    assert np.array_equal(first[: 3 + lead], second[: 3 + lead])
    assert np.array_equal(first, second) == (name in ("all-on", "static"))


def test_sampled_blends_in_earlier_futures_only_while_they_help():
    def chosen(earlier_j, *folds_j):
        policy = sleep_policies.Sampled(4, 0, None)
        policy._blended(np.tile(earlier_j, (4, 1)), [1] * 4, np.zeros(2))
        return policy._blended(np.array(folds_j), [1] * 4, np.zeros(2)).argmin()

    # Set 0 is a little cheaper on these futures, but only by luck, as earlier ones show.
    assert chosen([9, 5], [0, 5], [0, 5], [9, 5], [9, 5]) == 1
    # Every future says that the earlier costs are out of date.
    assert chosen([9, 5], [4, 5], [4, 5], [4, 5], [4, 5]) == 0


def test_sampled_wakes_aps_for_a_load_that_the_configuration_announces():
    config = SMALL | {"load_profile": [0, 0, 0, 10, 0, 0], "idle_ues": "excluded", "side_m": 200}
    report = played(cfenv.generate_timeline(config, 0), "sampled")
    assert report.timeline.se.any(axis=1).tolist()[:4] == [False, False, False, True]
    assert report.active.any(axis=1).tolist()[:4] == [True, False, False, True]


def test_static_keeps_more_aps_on_when_outages_are_dear():
    timeline = cfenv.generate_timeline(SMALL, 0)
    free, dear = (played(timeline, "static", outage_j=each).active for each in (0, 1e6))
    assert not free[1:].any()
    assert dear[1].any()
    assert (dear[1:] == dear[1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(
    "config",
    [
        {"aps": 36, "ues": 6, "side_m": 1200, "dus": 8},
        {"day_profile": "earth", "slot_s": 3600, "session_s": 7200, "pause_s": 3600},
        {"radio_map": "munich", "aps": 16},
    ],
)
def test_the_policies_play_large_networks_days_and_maps(name, config):
    timeline = cfenv.generate_timeline(config | {"slots": 3, "realisations": 20}, 0)
    for scenario in ("fixed", "flexible"):
        report = played(timeline, name, scenario=scenario)
        assert report.served_share > 0.5
        assert report.active[1:].all() == (name == "all-on")


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_that_runs_out_of_time_holds_its_aps(name):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, 0), sleep="deep")
    result = solve(problem, name, time_limit=0)
    assert result.timed_out
    assert result.active.all()


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("margin", "margin_se", -1),
        ("margin", "reserve_se", "high"),
        ("sampled", "samples", 0),
        ("static", "samples", 2.5),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, 0), sleep="deep")
    with pytest.raises(ValueError, match=f"{option} must be"):
        solve(problem, name, **{option: value})


@pytest.mark.slow
def test_bench_under_deep_sleep_runs_the_policies_that_take_a_lead():
    config = SMALL | {"slots": 3}
    board = bench(None, sleep="deep", config=config, draw=1, scenario="flexible", progress=False)
    assert set(board.scores()) == set(POLICIES)
    assert all(score.mean_gap >= 0 for score in board.scores().values())


def test_deep_sleep_draws_without_idle_ues_unless_the_configuration_counts_them():
    def drawn(config, **parameters):
        return type_named("timeline").config_for(config, parameters).idle_ues

    assert drawn(cfenv.Config(), sleep="deep") == "excluded"
    assert drawn(cfenv.Config(idle_ues="counted"), sleep="deep") == "counted"
    assert drawn(cfenv.Config(), lead_slots=1) == "counted"


def test_an_experiment_refuses_a_policy_without_a_lead_at_once():
    with pytest.raises(ValueError, match="'myopic' decides the slot that it sees"):
        bench("myopic", sleep="deep", draw=1)
    with pytest.raises(ValueError, match="'myopic' decides the slot that it sees"):
        sweep("myopic", {"lead_slots": [0, 1]}, kind="timeline")


@pytest.mark.parametrize("name", ["static", "sampled"])
def test_laws_of_demand_that_do_not_fit_the_slots_are_named(name):
    drawn = cfenv.generate_timeline(SMALL, 0)
    with pytest.raises(ValueError, match=r"draw demand by .* a slot of 900 s"):
        played(cfenv.Timeline(drawn.networks, drawn.se, slot_s=900), name)


class _StoppedError(Exception):
    """Carries the first problem of an experiment, so that none of it has to run."""


@pytest.mark.parametrize("run", [bench, functools.partial(sweep, vary={"ues": [3]})])
@pytest.mark.parametrize(
    ("given", "wake_j", "idle_ues"),
    [
        ({}, 17 * 27.2 / 5.5, "excluded"),
        ({"wake_j": 2000}, 2000, "excluded"),
        ({"sleep": "instant"}, 2000, "counted"),
    ],
)
def test_naming_the_environment_implies_its_deep_sleep(run, given, wake_j, idle_ues, monkeypatch):
    def stop(spec, cases, *rest, **keywords):
        raise _StoppedError(cases.case(0).problem())

    for module in "bench", "sweep":
        monkeypatch.setattr(sys.modules[f"cfenv.baselines.experiments.{module}"], "run_cases", stop)
    with pytest.raises(_StoppedError) as stopped:
        run("all-on", env="CellFreeSleep-v0", lead_slots=2, config=SMALL, draw=1, **given)
    (problem,) = stopped.value.args
    assert (problem.lead_slots, problem.wake_j) == (2, pytest.approx(wake_j))
    assert problem.timeline.config.idle_ues == idle_ues
