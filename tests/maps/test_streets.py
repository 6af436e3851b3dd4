import numpy as np
import pytest

import cfenv
from cfenv.timeline.mobility import channels_ahead, draw_trips
from tests.maps.towns import drawn, town

HAIRPIN = """
    ......
    #####.
    ......
"""
MAZE = """
    ....#...
    .##.#.#.
    .#....#.
    .#.##...
    ###.#.##
"""


def trips(site, slots, seed=0, **keys):
    config = cfenv.Config(radio_map=site, **keys)
    return draw_trips(config, site.streets, slots, np.random.default_rng(seed))


def along_hairpin(position_m):
    x, y = np.moveaxis(position_m, -1, 0)
    return np.where(y > 5, 50 + (y - 5) + (55 - x), x - 5)


def test_ues_stay_on_walkable_cells_and_never_cut_a_corner():
    site = drawn(MAZE)
    track = trips(site, 3000, slot_s=0.5, stay_s=1, ues=12)
    column, row = np.moveaxis(track // 10, -1, 0).astype(int)
    assert site.walkable[row, column].all()
    assert site.walkable[row[1:], column[:-1]].all()
    assert site.walkable[row[:-1], column[1:]].all()
    assert len(set(zip(row.flat, column.flat, strict=True))) >= site.walkable.sum() - 1


def test_each_ue_keeps_its_own_speed():
    along_m = along_hairpin(trips(drawn(HAIRPIN), 2000, slot_s=1, stay_s=20))
    speed = abs(np.diff(along_m, axis=0))
    own = speed.max(axis=0)
    assert ((own >= 0.5) & (own <= 2)).all()
    assert len(set(own.round(3))) == 8
    assert (np.isclose(speed, own).sum(axis=0) > 0.9 * (speed > 0).sum(axis=0)).all()


def test_trips_take_the_shortest_way_and_stays_have_their_mean():
    weight = np.zeros((4, 6))
    weight[0, 0] = weight[3, 5] = 1
    keys = {"min_speed_m_per_s": 1, "max_speed_m_per_s": 1, "slot_s": 1, "stay_s": 30}
    track = trips(town(destination_weight=weight), 20_000, **keys)
    at_an_end = (track == [5, 5]).all(axis=-1) | (track == [55, 35]).all(axis=-1)
    trip_s = 30 * 2**0.5 + 20  # Three diagonal steps and two straight ones
    changes = np.flatnonzero(np.diff(at_an_end[:, 0]))
    walks = np.diff(changes)[~at_an_end[changes[1:], 0]]
    assert np.median(walks) == pytest.approx(trip_s, abs=1)
    # Half of the draws are the UE's own cell, so it stays twice between trips on average.
    assert at_an_end.mean() == pytest.approx(60 / (60 + trip_s), abs=0.02)


def test_hot_spots_draw_ues_in_proportion_to_their_weight():
    weight = np.ones((3, 6))
    weight[2, 0], weight[1, 0] = 12, 1000  # The second is a wall.
    site = drawn(HAIRPIN, destination_weight=weight)
    config = cfenv.Config(radio_map=site, ues=50, realisations=2, antennas=1)
    places = np.vstack([cfenv.generate(config, seed).ue_position_m for seed in range(20)])
    assert (places == [5, 25]).all(axis=1).mean() == pytest.approx(12 / 24, abs=0.05)
    track = trips(site, 300, ues=20, stay_s=1e5, slot_s=1e5)
    assert (track == [5, 25]).all(axis=-1).mean() == pytest.approx(12 / 24, abs=0.05)


@pytest.mark.parametrize("keys", [{"stay_s": 0}, {"min_speed_m_per_s": 0, "max_speed_m_per_s": 0}])
def test_a_ue_stays_in_its_courtyard(keys):
    track = trips(drawn(".#.. ##.."), 200, ues=30, **keys)
    inside = (track == 5).all(axis=-1)
    assert inside.any()
    assert (inside == inside[0]).all()


def test_a_longer_timeline_begins_like_a_shorter_one():
    assert np.array_equal(trips(drawn(MAZE), 200)[:30], trips(drawn(MAZE), 30))


def observed(config, track):
    return cfenv.build_timeline(config, ue_position_m=track, se=1, seed=0).networks


def test_a_walker_is_expected_further_along_its_street_and_a_stayer_leaves_by_chance():
    site = drawn(HAIRPIN)
    config = cfenv.Config(radio_map=site, ues=2, realisations=2, stay_s=20)
    seen = observed(config, [[[31, 5], [5, 25]], [[48, 5], [5, 25]]])
    position, gain_db = channels_ahead(config, seen, 1, 2000, np.random.default_rng(0))
    assert np.allclose(gain_db, site.path_gain_at(position) - config.noise_dbm)
    # Of the nine cells from its own onwards, seven lie beyond the 17 m that it walks in a slot.
    assert np.isclose(position[:, 0], [55, 15]).all(axis=1).mean() == pytest.approx(7 / 9, abs=0.03)
    assert along_hairpin(position[:, 0]).min() == 43
    left = (position[:, 1] != [5, 25]).any(axis=1).mean()
    assert left == pytest.approx((1 - np.exp(-10 / 20)) * 12 / 13, abs=0.03)


def test_in_the_open_a_ue_is_expected_to_keep_its_speed_and_roughly_its_heading():
    config = cfenv.Config(aps=4, ues=1, realisations=2)
    seen = observed(config, [[[995, 500]], [[4, 500]]])
    position, gain_db = channels_ahead(config, seen, 1, 4000, np.random.default_rng(0))
    step = position[:, 0] - [4, 500]
    assert np.allclose(np.hypot(*step.T), 9)
    assert np.arctan2(step[:, 1], step[:, 0]).std() == pytest.approx(0.3, rel=0.05)

    def shadowing(gain, place):
        apart = (place - seen[0].ap_position_m + 500) % 1000 - 500
        return gain + config.noise_dbm + 30.5 + 36.7 / 2 * np.log10((apart**2).sum(axis=-1) + 100)

    now, later = (
        shadowing(seen[1].gain_over_noise_db[0], [4, 500]),
        shadowing(gain_db[:, 0], position),
    )
    assert np.allclose(later.mean(axis=0), now / 2, atol=0.2)  # 9 m halve the correlation.
    assert np.allclose(later.std(axis=0), 4 * 0.75**0.5, atol=0.15)
