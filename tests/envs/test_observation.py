import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfenv
from tests import plain_numpy
from tests.envs.playing import IDS, make_for, play_at_random
from tests.strategies import random_problem


def _scaled_db(ratio, span_db):
    return pytest.approx(np.clip(10 * np.log10(ratio + 1e-300) / span_db, -1, 1), abs=1e-5)


def _margin(problem, links, k):
    """UE k's scaled margin, for links at one operator."""
    if problem.se[k] == 0:
        return 1
    if not links[k].any():
        return _scaled_db(0, 20)
    return _scaled_db(plain_numpy.sinr(problem.network, links)[k] / problem.min_sinr[k], 20)


@pytest.mark.parametrize("name", [IDS[0], IDS[2]])
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.3]))
def test_margins_are_the_sinr_of_the_plans_that_they_describe(name, seed, idle):
    problem = random_problem(seed, aps=5, ues=4, idle=idle)
    observation, *_, info = play_at_random(make_for(name, problem), seed)[-1]
    table, owners = cfenv.observation_tables(observation).links, problem.network.ap_operator
    for k, ap in np.ndindex(4, 5):
        own_aps, me, this = owners == owners[ap], np.arange(4)[:, None] == k, np.arange(5) == ap
        served = me | ((table["together"][:, [ap]] > 0) & (problem.se[:, None] > 0))
        lit, switched = info["active"] & own_aps, (info["active"] & own_aps) ^ this
        plans = {"solo_margin": me & lit, "solo_margin_switched": me & switched}
        plans |= {"margin": served & lit, "margin_switched": served & switched}
        if name == IDS[2]:
            plans["margin"] = info["links"] & own_aps
            plans["margin_switched"] = plans["margin"] ^ (me & this)
        for feature, links in plans.items():
            assert table[feature][k, ap] == _margin(problem, links, k), feature


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_the_tables_describe_the_problem_and_the_plan(seed):
    problem = random_problem(seed, aps=5, ues=4)
    network, env = problem.network, make_for(IDS[0], problem)
    observation = play_at_random(env, seed)[-1][0]
    aps, ues, links, operators, whole = cfenv.observation_tables(observation)
    report, count = env.unwrapped.evaluation, network.config.operators
    signal = network.statistics.signal**2 * network.power_mw
    diagonals = [[network.statistics.dense(k, i).diagonal() for i in range(4)] for k in range(4)]
    heard, own = np.array(diagonals) * network.power_mw, np.eye(4)[:, :, None]
    tolerance = 1 + signal.max(axis=1) / problem.min_sinr

    assert links["gain"] == _scaled_db(10 ** (network.gain_over_noise_db / 10), 40)
    assert links["signal"] == _scaled_db(signal / problem.min_sinr[:, None], 40)
    assert links["self_interference"] == _scaled_db((heard * own).sum(axis=1) - signal, 40)
    assert links["exposure"] == _scaled_db((heard * (1 - own)).sum(axis=1), 40)
    assert links["leakage"] == _scaled_db((heard * (1 - own) / tolerance[:, None, None]).sum(0), 40)
    assert np.array_equal(links["linked"], report.links)
    assert np.array_equal(links["together"], ues["operator"][:, None] == aps["operator"])
    assert np.array_equal(aps["active"], report.active)
    assert aps["operator"] * count == pytest.approx(network.ap_operator)
    assert aps["load"] == pytest.approx(report.links.mean(axis=0))
    assert ues["target"] == _scaled_db(problem.min_sinr, 20)
    assert ues["margin"] == _scaled_db(report.sinr / problem.min_sinr, 20)
    assert np.array_equal(ues["meets_target"], report.meets_target)
    assert ues["shortfall"] == pytest.approx(np.maximum(1 - report.se / problem.se, 0), abs=1e-6)
    idle_w = problem.evaluate(np.zeros((4, 5))).power_w
    assert operators["power"] == pytest.approx(1 - idle_w / report.power_w, abs=1e-6)
    assert operators["ap_count"] == pytest.approx(report.ap_count / (report.ap_count + 4))
    assert np.array_equal(operators["slack"] == 0, report.power_w == report.max_power_w)
    assert (operators["room"] < 0).any() == (report.overload > 0)
    assert whole["feasible"] == report.feasible
    assert whole["flexible"] == (problem.scenario == "flexible")


def test_tables_keep_a_batchs_leading_axes_and_name_their_features():
    observation = make_for(IDS[0], random_problem(0, operators=3)).reset()[0]
    tables = cfenv.observation_tables({k: np.stack([v] * 7) for k, v in observation.items()})
    assert [table.values.shape[:-1] for table in tables] == [
        (7, 5),
        (7, 3),
        (7, 3, 5),
        (7, 3),
        (7,),
    ]
    with pytest.raises(KeyError, match="choose from active"):
        tables.aps["on"]


@pytest.mark.parametrize("name", IDS)
def test_an_idle_ue_lacks_nothing_and_disturbs_nobody(name):
    problem = cfenv.Problem(random_problem(0, ues=3, operators=2).network, [0, 1, 0])
    for observation, *_ in play_at_random(make_for(name, problem), seed=0, episodes=5):
        _, ues, links, operators, _ = cfenv.observation_tables(observation)
        assert ues.values[0, :5].tolist() == [-1, 1, 1, 0, 0]
        assert (links["signal"][0] == 1).all()
        assert (links["exposure"][1] == -1).all()
        assert (links["leakage"][1] == -1).all()
        assert operators["ue_share"].sum() == pytest.approx(1 / 3)
