"""The shipped map of Munich agrees with physics and with the town, and makes a fair task."""

from pathlib import Path

import numpy as np
import pytest

import cfenv
from cfenv.baselines import load_suite, solve

SITE = cfenv.load_radio_map("munich")


def _cell(x, y):
    column, row = ((np.array([x, y]) - SITE.origin_m) // SITE.cell_m).astype(int)
    return row, column


def test_the_gain_near_each_ap_is_that_of_free_space():
    """Reflections add a little to Friis's formula, and the edge of the roof shades some cells."""
    row, column = np.nonzero(SITE.walkable)
    cells_m = SITE.origin_m + SITE.cell_m * (np.column_stack([column, row]) + 0.5)
    ground_m = np.linalg.norm(cells_m - SITE.ap_position_m[:, None], axis=2)
    distance_m = np.hypot(ground_m, SITE.ap_height_m[:, None] - 1.5)
    free_space_db = 20 * np.log10(299_792_458 / 3.5e9 / (4 * np.pi * distance_m))
    excess_db = np.where(ground_m < 60, SITE.path_gain_db[:, row, column] - free_space_db, np.nan)
    assert 0 < np.nanmedian(excess_db) < 1
    highest_db = np.nanmax(excess_db, axis=1)
    assert ((highest_db > 0) & (highest_db < 6)).all()


def test_landmarks_lie_where_the_scene_has_them():
    frauenkirche, nationaltheater, marienhof = (-163, 66), (240, 190), (50, 80)
    assert SITE.buildings[_cell(*frauenkirche)]
    assert SITE.buildings[_cell(*nationaltheater)]
    assert SITE.walkable[_cell(*marienhof)]
    assert not (SITE.buildings & SITE.walkable).any()
    assert SITE.best_gain_db[_cell(*frauenkirche)] < -130
    weight = SITE.destination_weight
    assert weight[_cell(5, -110)] > 10 * weight[_cell(*marienhof)] > 0  # Marienplatz


def test_the_file_is_small_and_has_its_credit_and_licence_beside_it():
    folder = Path(cfenv.__file__).parent / "maps"
    assert (folder / "munich.npz").stat().st_size < 3e6
    assert "OpenStreetMap" in SITE.credit
    assert "© OpenStreetMap contributors" in (folder / "NOTICE.txt").read_text("utf-8")
    assert "Open Database License" in (folder / "ODbL-1.0.txt").read_text("utf-8")


def test_the_map_never_changes_since_stored_runs_know_it_only_by_its_name():
    assert SITE.digest == "33901a1063b6"


def test_the_presets_fit_the_map_and_the_day():
    config, day = cfenv.load_config("munich"), cfenv.load_config("munich-day")
    assert np.bincount(cfenv.generate(config, seed=0).ap_operator).tolist() == [8, 8]
    assert config.height_m == pytest.approx(SITE.ap_height_m.mean() - 1.5, abs=0.5)
    assert day.slots * day.slot_s == 24 * 3600
    assert (day.radio_map, day.day_profile, day.idle_ues) == ("munich", "earth", "excluded")


@pytest.mark.parametrize("scenario", ["fixed", "flexible"])
def test_all_aps_serve_nearly_every_demand_and_several_are_needed(scenario):
    long_slots = cfenv.load_config("munich").replace(slots=300, slot_s=100, realisations=100)
    timeline = cfenv.generate_timeline(long_slots, seed=0)
    problem = cfenv.TimelineProblem(timeline, scenario, outage_j=1e6)
    assert solve(problem, "all-on").evaluation.served_share >= 0.99
    slots = zip(timeline.networks[:30], timeline.se, strict=False)
    plans = [solve(cfenv.Problem(*slot, scenario, "total")).evaluation for slot in slots]
    assert np.mean([plan.active.sum() for plan in plans if plan]) > 2.5


def test_the_suite_lies_on_the_streets_and_its_stored_optima_are_found_again():
    suite = load_suite("munich-v1")
    assert [case.status for case in suite._entries] == ["optimal"] * 60
    for case in suite.select(first=1):
        problem = case.problem
        assert (problem.lead_slots, problem.timeline.config.idle_ues) == (1, "excluded")
        places = np.concatenate([network.ue_position_m for network in problem.timeline.networks])
        assert all(SITE.walkable[_cell(*place)] for place in places)
        assert solve(problem).total_j == pytest.approx(case.reference.total_j, rel=1e-12)
