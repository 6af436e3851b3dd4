"""Drawn timelines, against the distributions that docs/timelines.md states."""

import numpy as np
import pytest

import cfenv
from cfenv.timeline.generator import draw_demand
from cfenv.timeline.mobility import draw_gains_db, draw_walk

SMALL = {"aps": 4, "ues": 3, "realisations": 10, "slots": 4}
CROWD = {"ues": 80, "aps": 4}


def test_a_seed_fixes_a_timeline_and_a_longer_one_begins_alike():
    short, long, other = (
        cfenv.generate_timeline(SMALL | {"slots": slots}, seed=seed)
        for slots, seed in [(3, 1), (6, 1), (3, 2)]
    )
    assert (short.se == long.se[:3]).all()
    for one, same, different in zip(short.networks, long.networks[:3], other.networks, strict=True):
        assert (one.statistics.signal == same.statistics.signal).all()
        assert (one.statistics.signal != different.statistics.signal).all()


def test_ues_that_stand_still_see_no_flicker():
    track = np.tile([[100.0, 200], [700, 300], [400, 900]], (4, 1, 1))
    first, *later = cfenv.build_timeline(cfenv.Config(**SMALL), ue_position_m=track).networks
    for network in later:
        assert (network.statistics.variance == first.statistics.variance).all()


def test_each_ue_keeps_a_speed_and_turns_by_a_normal_angle():
    track, _ = draw_walk(cfenv.Config(**CROWD), 400, np.random.default_rng(0))
    steps = (np.diff(track, axis=0) + 500) % 1000 - 500
    speed = np.linalg.norm(steps, axis=2) / 10
    assert np.ptp(speed, axis=0).max() < 1e-9
    assert 0.5 <= speed.min() < 0.6 < 1.9 < speed.max() <= 2
    heading = steps[..., 0] + 1j * steps[..., 1]
    assert np.angle(heading[1:] / heading[:-1]).std() == pytest.approx(0.3, rel=0.02)


def test_without_wrap_around_ues_are_reflected():
    config = cfenv.Config(**CROWD, wrap_around=False, side_m=200)
    track, _ = draw_walk(config, 200, np.random.default_rng(0))
    assert 0 <= track.min() < 1 < 199 < track.max() <= 200
    assert np.linalg.norm(np.diff(track, axis=0), axis=2).max() <= 20 + 1e-9


def test_shadowing_halves_its_correlation_in_nine_metres():
    config, rng = cfenv.Config(**CROWD), np.random.default_rng(0)
    sites, track = rng.uniform(0, 1000, (4, 2)), np.tile(rng.uniform(0, 1000, (80, 2)), (500, 1, 1))
    walked_m = np.full((499, 80), 9.0)
    shadowing_db = draw_gains_db(config, sites, track, walked_m, rng)
    shadowing_db -= shadowing_db.mean(axis=0)
    assert shadowing_db.std() == pytest.approx(4, rel=0.02)
    assert (shadowing_db[1:] * shadowing_db[:-1]).mean() / 16 == pytest.approx(0.5, abs=0.02)


def test_sessions_and_pauses_have_their_mean_lengths_from_the_start():
    config, rng = cfenv.Config(**CROWD), np.random.default_rng(0)
    se = np.hstack([draw_demand(config, 60, rng) for _ in range(40)])
    busy = se > 0
    assert busy[0].mean() == pytest.approx(2 / 3, abs=0.03)
    assert 1 - busy[1:][busy[:-1]].mean() == pytest.approx(10 / 200, rel=0.05)
    assert busy[1:][~busy[:-1]].mean() == pytest.approx(10 / 100, rel=0.05)
    assert (se[1:] == se[:-1])[busy[1:] & busy[:-1]].all()
    assert np.quantile(se[busy], [0, 0.5, 1]) == pytest.approx([0.5, 1.25, 2], abs=0.03)


def test_a_load_profile_scales_the_starts():
    config = cfenv.Config(**CROWD, load_profile=[0, 3])
    busy = draw_demand(config, 2001, np.random.default_rng(0)) > 0
    starts, pauses = busy[1:] & ~busy[:-1], ~busy[:-1]
    assert not starts[1::2].any()
    assert starts[::2].sum() / pauses[::2].sum() == pytest.approx(0.3, rel=0.05)


def test_slots_must_share_their_aps_owners():
    networks = [
        cfenv.build_network(cfenv.Config(**SMALL), ap_operator=[0, 0, 1, m]) for m in (0, 1)
    ]
    with pytest.raises(ValueError, match=r"APs' owners .* differ between slots 0 and 1"):
        cfenv.Timeline(networks)


def test_too_many_slots_are_refused_before_any_is_drawn():
    with pytest.raises(ValueError, match="slots"):
        cfenv.generate_timeline({"slots": 90_000})
