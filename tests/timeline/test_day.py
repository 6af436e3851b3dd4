import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.timeline.demand import demand_ahead, draw_demand

EARTH = [79, 62, 42, 28, 20, 16, 15, 19, 26, 39, 51, 59, 64, 65, 68, 72, 75, 78, 81, 86, 94, 99]
EARTH += [100, 92]


@pytest.mark.parametrize(
    ("profile", "values", "session_s", "pause_s"),
    [
        ("earth", EARTH, 3600, 1800),
        ("earth", EARTH, 40_000, 20_000),  # Sessions that outlast the evening's fall
        ([0, 0, 5, 1], [0, 0, 5, 1], 1800, 1800),
        ([0, 1] * 12, [0, 1] * 12, 18_000, 1800),
    ],
)
def test_the_busy_share_follows_the_profile(profile, values, session_s, pause_s):
    times = {"slot_s": 1800, "session_s": session_s, "pause_s": pause_s, "start_hour": 21}
    config = cfenv.Config(aps=2, ues=500, day_profile=profile, **times)
    rng = np.random.default_rng(0)
    busy = np.mean([draw_demand(config, 60, rng) > 0 for _ in range(20)], axis=(0, 2))
    hours = (21 + np.arange(60) / 2) % 24
    load = np.interp(hours, np.linspace(0, 24, len(values) + 1), [*values, values[0]])
    assert abs(busy - load / max(values) * session_s / (session_s + pause_s)).max() < 0.02


def test_a_flat_day_has_the_sessions_of_a_timeline_without_one():
    plain, flat = (
        draw_demand(cfenv.Config(day_profile=each), 200, np.random.default_rng(0))
        for each in (None, [7])
    )
    assert np.array_equal(plain, flat)


def test_the_demand_ahead_follows_the_chain():
    future = demand_ahead(
        cfenv.Config(), np.array([1.25, 0]), 3, 2, 40_000, np.random.default_rng(0)
    )
    assert (future[:, 0] == 1.25).mean() == pytest.approx(0.95**2, abs=0.01)
    assert (future[:, 1] > 0).mean() == pytest.approx(0.1 * 0.95 + 0.9 * 0.1, abs=0.01)


def test_the_hour_wraps_at_midnight_and_is_stored(tmp_path):
    keys = {"aps": 2, "ues": 1, "realisations": 2, "slots": 3, "day_profile": "earth"}
    times = {"slot_s": 1800, "session_s": 3600, "pause_s": 3600, "start_hour": 23.5}
    cfenv.save(tmp_path / "night.npz", cfenv.generate_timeline(keys | times, seed=0))
    timeline = cfenv.load_timeline(tmp_path / "night.npz")
    assert (timeline.hour.tolist(), timeline.config.day_profile) == ([23.5, 0, 0.5], "earth")


def test_an_environment_draws_fresh_demand_by_the_day_that_it_is_given():
    timeline = cfenv.generate_timeline({"aps": 2, "realisations": 2, "slots": 3}, seed=0)
    config = {"day_profile": [0, 0, 1]}
    env_id = "cfenv/CellFreeTimelineOneShot-v0"
    env = gymnasium.make(env_id, timelines=[timeline], config=config, fresh_demand=True)
    env.reset(seed=0)
    assert timeline.se.any()
    assert not env.unwrapped.problem.timeline.se.any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"day_profile": "mars"}, '"earth", or a list'),
        ({"day_profile": [0, 0]}, "not all 0"),
        ({"day_profile": [1, -1]}, "from 0 up"),
        ({"day_profile": "earth", "load_profile": [1, 2]}, "exclude each other"),
        ({"start_hour": 25}, "start_hour"),
    ],
)
def test_a_bad_day_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        cfenv.Config(**keys)
