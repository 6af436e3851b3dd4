import dataclasses

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text
from PIL import Image

import cfenv
from cfenv import drawing
from cfenv.baselines import solve
from cfenv.baselines.registry import type_of
from cfenv.drawing import picture, save_picture
from cfenv.drawing.schedule import Frame
from tests.drawing.test_picture import part
from tests.envs.timeline.playing import EDITS, IDS, ONE_SHOT, make_for, timeline

pytestmark = pytest.mark.filterwarnings("error")

TRACK = [[[940 + 25 * t, 500], [400, 100]] for t in range(4)]  # UE 0 crosses the edge.
ACTIVE = [[1, 0, 0], [1, 1, 0], [0, 0, 0], [1, 0, 0]]
PLACES = [[0, 0], [0, 1], [0, 1], [0, 1]]


def _problem():
    config = cfenv.Config(aps=3, ues=2, realisations=20, shadowing_db=0)
    aps, se = [[50, 500], [500, 500], [500, 900]], [[0.5, 0]] * 4
    built = cfenv.build_timeline(config, ap_position_m=aps, ue_position_m=TRACK, se=se, seed=0)
    owners = {"ap_operator": [0, 1, 0], "ue_operator": [0, 0], "ap_names": ("$x^{$", "b", "c")}
    networks = [dataclasses.replace(network, **owners) for network in built.networks]
    return cfenv.TimelineProblem(cfenv.Timeline(networks, se))


def _texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.fixture
def figures(monkeypatch):
    """Makes `render` return the figure in place of its pixels."""
    monkeypatch.setattr(drawing, "rgb_array", picture)


def test_the_charts_show_the_schedule_its_power_its_demand_and_its_outages(tmp_path):
    report = _problem().evaluate(ACTIVE, PLACES)
    figure = picture(report)
    light = part(figure, "schedule").get_array().mean(axis=2)  # APs 0, 2 and 1, by operator.
    wakes, on, off = light[0, :3]
    assert wakes < on < off
    assert light[:2].tolist() == [[wakes, on, off, wakes], [off] * 4]
    assert light[2].argmin() == 1
    for gid, values in {
        "power-0": report.power_w[:, 0],
        "power-1": report.power_w.sum(axis=1),
        "demand": [0.5] * 4,
        "unserved": [0, 0, 0.5, 0],
        "outages": [0, 0, 1, 0],
        "handovers": [0, 1, 0, 0],
    }.items():
        np.testing.assert_allclose(part(figure, gid).get_data().values, values)
    assert {"3 wakes, 1 handover, 1 outage", "$x^{$"} <= set(_texts(figure))
    save_picture(report, tmp_path / "schedule.png")


def test_a_policys_schedule_is_drawn_beside_the_optimum(monkeypatch, tmp_path):
    drawn = []
    monkeypatch.setattr(drawing, "save_picture", lambda what, path: drawn.append(what))
    problem = cfenv.TimelineProblem(timeline())
    mine, best = solve(problem, "all-on"), solve(problem)
    for result in (mine, best):
        type_of(problem).reporting.draw(tmp_path / "schedule.png", problem, result)
    type_of(problem).reporting.draw(tmp_path / "schedule.gif", problem, mine)
    assert list(drawn[2]) == ["all-on"]
    assert list(drawn[1]) == ["Optimum in hindsight"]
    assert {
        f"all-on (cost {100 * (mine.total_j / best.total_j - 1):+.1f} %)",
        f"Optimum in hindsight (cost {best.total_j:,.0f} J)",
    } <= set(_texts(picture(drawn[0])))


def test_what_cannot_be_drawn_is_refused():
    report, other = _problem().evaluate(ACTIVE, PLACES), solve(cfenv.TimelineProblem(timeline()))
    with pytest.raises(ValueError, match="1 to 20 schedules, not 0"):
        picture({})
    with pytest.raises(ValueError, match="equal numbers of slots"):
        picture({"a": report, "b": other.evaluation})
    with pytest.raises(TypeError, match="not a TimelineResult"):
        picture({"a": other})


def test_frames_show_ues_moving_and_aps_waking(figures):
    env = make_for(ONE_SHOT, _problem(), render_mode="rgb_array").unwrapped
    woken = [[[50, 500]], [[500, 500]], [], [[50, 500]]]
    for t, action in enumerate(env.actions_for(ACTIVE, PLACES)):
        env.step(action)
        figure = env.render()
        assert part(figure, "wakes").get_offsets().tolist() == woken[t]
        assert part(figure, "ues").get_offsets().tolist() == [[(940 + 25 * t) % 1000, 500]]
        assert part(figure, "idle").get_offsets().tolist() == [[400, 100]]
        assert len(part(figure, "missed").get_offsets()) == (t == 2)
        trail = part(figure, "trails").get_offsets()
        assert sorted(trail[trail[:, 1] == 500, 0]) == [940, 965, 990][:t]


def test_a_frame_shows_the_open_slot_once_it_is_edited(figures):
    env = make_for(EDITS, _problem(), render_mode="rgb_array").unwrapped
    commit = env.action_space.n - 1
    for action, slot, on in [(0, 0, 1), (commit, 0, 1), (1, 1, 2)]:
        env.step(action)
        figure = env.render()
        assert f"Slot {slot}, at {10 * slot} s" in _texts(figure)
        assert len(part(figure, "aps-on").get_offsets()) == on


@pytest.mark.parametrize("name", IDS)
def test_an_environment_renders_without_positions_or_demand(name):
    bare = {"ap_position_m": None, "ue_position_m": None}
    networks = [dataclasses.replace(network, **bare) for network in timeline().networks]
    problem = cfenv.TimelineProblem(cfenv.Timeline(networks, se=0), "fixed")
    assert make_for(name, problem, render_mode="rgb_array").render().shape == (640, 1120, 3)


def test_no_trail_joins_two_ues_that_share_a_column():
    config = cfenv.Config(aps=4, ues=1, realisations=20, wrap_around=False)
    track, present = [[[x, 100]] for x in (10, 20, 20, 900, 910)], [[1], [1], [0], [1], [1]]
    built = cfenv.build_timeline(config, ue_position_m=track, present=present, se=0.1, seed=0)
    report = cfenv.TimelineProblem(built).evaluate(np.ones((5, 4), bool), np.zeros((5, 1), int))
    assert part(picture(Frame(built, report)), "trails").get_offsets().tolist() == [[900, 100]]


def test_a_schedule_is_summed_up_in_kwh_share_served_and_mbit_per_j_over_minutes():
    report = _problem().evaluate(ACTIVE, PLACES)
    energy_j, megabits = 10 * report.power_w.sum(), 3 * 0.5 * 20 * 10
    totals = f"{energy_j / 3.6e6:.3g} kWh, 75 % served, {megabits / (energy_j + 6000):.3g} Mbit/J"
    figure = picture(report)
    assert {totals, "Time (min)"} <= set(_texts(figure))
    np.testing.assert_allclose(part(figure, "demand").get_data().edges, np.arange(5) / 6)


def test_many_schedules_are_curves_in_colours_of_their_own():
    problem, names = _problem(), [f"_$policy {n}" for n in range(19)]
    on = np.random.default_rng(0).random((20, 4, 3)) < 0.5
    reports = [problem.evaluate(active, PLACES) for active in on]
    figure = picture(dict(zip([*names, "Optimum"], reports, strict=True)))
    curves = [part(figure, f"aps-{n}") for n in range(20)]
    assert [curve.get_data().values.tolist() for curve in curves] == on.sum(axis=2).tolist()
    assert len({curve.get_edgecolor() for curve in curves}) == 20
    legend = figure.legends[0]
    assert [text.get_text().split(" (")[0] for text in legend.get_texts()][:19] == names
    assert figure.bbox.contains(*legend.get_window_extent().min)


def test_a_day_is_drawn_in_hourly_means_against_the_hour():
    keys = {"day_profile": "earth", "start_hour": 18, "slot_s": 600}
    network = cfenv.generate({"aps": 4, "ues": 2, "realisations": 20} | keys, seed=0)
    se = np.zeros((144, 2))
    se[6:9] = 0.25  # Half of the second hour
    problem = cfenv.TimelineProblem(cfenv.Timeline([network] * 144, se), "fixed", outage_j=1e6)
    active = np.arange(4) < np.arange(144)[:, None] // 36
    figure = picture({"ramp": problem.evaluate(active), "off": problem.evaluate(0 * active)})
    values, edges, _ = part(figure, "demand").get_data()
    assert (values.tolist(), edges.tolist()) == ([0, 0.25] + [0] * 22, list(range(18, 43)))
    assert part(figure, "aps-0").get_data().values.tolist() == np.repeat(range(4), 6).tolist()
    assert part(figure, "outages-1").get_data().values[1] == 1
    figure.draw_without_rendering()
    assert {"Hour of the day, with means over 1 h", "21", "0", "3"} <= set(_texts(figure))
    assert "27" not in _texts(figure)


def test_a_gif_has_a_frame_for_each_slot_and_replaces_only_its_own_kind(tmp_path):
    path, report = tmp_path / "walk.gif", _problem().evaluate(ACTIVE, PLACES)
    save_picture(report, path)
    with Image.open(path) as gif:
        assert gif.n_frames == 4
        gif.seek(2)
        shown = np.asarray(gif.convert("RGB"), float)
    errors = [
        np.abs(shown - drawing.rgb_array(Frame(report.timeline, report, t), " "))[60:].mean()
        for t in (1, 2)
    ]
    assert errors[1] < errors[0]
    save_picture(cfenv.Problem(report.timeline.networks[0]).evaluate(np.zeros((2, 3))), path)
    with Image.open(path) as gif:
        assert gif.n_frames == 1
    assert list(tmp_path.iterdir()) == [path]


def test_a_picture_of_both_scenarios_gives_each_its_colour_and_names_neither_in_its_title():
    on, problem = np.ones((4, 3)), _problem()
    fixed = cfenv.TimelineProblem(problem.timeline, "fixed").evaluate(on)
    others = dict.fromkeys(["a", "b", "Flexible operators"], problem.evaluate(on))
    figure = picture({"Fixed operators": fixed} | others)
    colours = [to_hex(part(figure, f"power-{n}").get_edgecolor()) for n in range(4)]
    assert (colours[0], colours[3], len(set(colours))) == ("#d55e00", "#0072b2", 4)
    assert "3 APs, 2 UEs, 2 operators" in _texts(figure)
