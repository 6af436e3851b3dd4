"""Idle UEs that are excluded. Expected values come from networks that never had those UEs."""

import pickle

import numpy as np
import pytest

import cfenv
from cfenv.timeline import slot_statistics
from cfenv.timeline.slot_statistics import CommonRandomNumbers, with_busy

COUNTED = cfenv.Config(aps=4, ues=4, side_m=300, tau_p=2, realisations=30, slots=4)
EXCLUDED = COUNTED.replace(idle_ues="excluded")
SE = np.array([[1, 0, 2, 1], [0, 0, 0, 0], [0, 1.5, 0, 0], [1, 1, 1, 1]])


def assert_same_channels(one, other):
    for a, b in zip(one.networks, other.networks, strict=True):
        for x, y in zip(a.terms, b.terms, strict=True):
            np.testing.assert_array_equal(x, y)


@pytest.mark.parametrize("t", [0, 2, 3])
def test_a_slot_has_the_channels_of_a_network_of_its_busy_ues(t):
    network, busy = cfenv.build_timeline(EXCLUDED, se=SE, seed=3).networks[t], SE[t] > 0
    alone = cfenv.build_timeline(
        COUNTED.replace(ues=int(busy.sum())),
        ue_position_m=[network.ue_position_m[busy]],
        gain_over_noise_db=[network.gain_over_noise_db[busy]],
        ap_position_m=network.ap_position_m,
        seed=3,
    ).networks[0]
    np.testing.assert_array_equal(network.pilot[busy], alone.pilot)
    np.testing.assert_allclose(network.terms.amplitude[busy], alone.terms.amplitude)
    np.testing.assert_allclose(network.terms.variance[np.ix_(busy, busy)], alone.terms.variance)
    np.testing.assert_allclose(network.power_mw[busy].sum(axis=0), 1000)
    assert not network.power_mw[~busy].any()


def test_an_idle_ue_keeps_its_gains_and_stays_present():
    counted, excluded = (cfenv.generate_timeline(each, seed=1) for each in (COUNTED, EXCLUDED))
    assert (excluded.se == 0).any()
    assert excluded.present.all()
    np.testing.assert_array_equal(excluded.se, counted.se)
    np.testing.assert_array_equal(excluded.mean_gain_db, counted.mean_gain_db)


def test_other_targets_give_the_timeline_that_is_built_with_them():
    drawn = pickle.loads(pickle.dumps(cfenv.generate_timeline(EXCLUDED, seed=5)))
    assert_same_channels(drawn.with_se(SE), cfenv.build_timeline(EXCLUDED, se=SE, seed=5))
    assert_same_channels(drawn.with_se(1), cfenv.generate_timeline(COUNTED, seed=5))


def test_an_absent_ue_is_left_out_whatever_its_target():
    timeline = cfenv.build_timeline(EXCLUDED, se=SE, present=SE.T > 0, seed=0).with_se(1)
    assert [each.power_mw.any(axis=1).tolist() for each in timeline.networks] == (SE.T > 0).tolist()


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_saved_timeline_keeps_its_idle_ues_out_and_takes_new_targets(tmp_path, suffix):
    timeline = cfenv.build_timeline(EXCLUDED, se=SE, seed=2)
    cfenv.save(tmp_path / f"day.{suffix}", timeline)
    loaded = cfenv.load_timeline(tmp_path / f"day.{suffix}")
    for saved, read in zip(timeline.networks, loaded.networks, strict=True):
        np.testing.assert_allclose(read.terms.amplitude, saved.terms.amplitude)
    assert all(each.terms.amplitude.all() for each in loaded.with_se(1).networks)


def test_given_statistics_are_used_as_they_are():
    own = cfenv.generate(COUNTED, seed=0)
    with pytest.warns(cfenv.InputWarning, match="Ignored idle_ues"):
        network = cfenv.build_network(
            EXCLUDED, gain_over_noise_db=own.gain_over_noise_db, statistics=own.statistics
        )
    assert cfenv.Timeline([network], se=SE[0]).networks[0].statistics is own.statistics


def test_a_snapshot_refuses_a_target_for_an_excluded_ue():
    network = cfenv.build_timeline(EXCLUDED, se=SE, seed=0).networks[0]
    assert cfenv.Problem(network).se.tolist() == [1.5, 0, 1.5, 1.5]
    with pytest.raises(ValueError, match="UE 1 is idle in this slot"):
        cfenv.Problem(network, se=1)


@pytest.mark.parametrize("config", [COUNTED, EXCLUDED])
def test_supposing_that_ues_have_moved_gives_the_slot_in_which_they_have(config):
    timeline = cfenv.build_timeline(config.replace(realisations=5000), se=SE, seed=4)
    goal = timeline.networks[0]
    moved = {"gain_over_noise_db": goal.gain_over_noise_db, "ue_position_m": goal.ue_position_m}
    supposed = with_busy(timeline.networks[2], SE[0] > 0, **moved)
    np.testing.assert_allclose(supposed.terms.amplitude, goal.terms.amplitude, rtol=0.1)


@pytest.mark.parametrize("cached", [0, 25, 10**6])
def test_the_common_random_numbers_are_those_of_the_seed(monkeypatch, cached):
    monkeypatch.setattr(slot_statistics, "_MAX_CACHED_NUMBERS", cached)
    for _ in range(2):
        rng, found = CommonRandomNumbers(COUNTED, 7), np.empty((3, 4, 5))
        for block in found:
            rng.standard_normal(out=block)
        np.testing.assert_array_equal(found, np.random.default_rng(7).standard_normal((3, 4, 5)))
