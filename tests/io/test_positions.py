import numpy as np
import pytest

import cfenv
from tests.io.samples import QUICK, write_table

pytestmark = pytest.mark.filterwarnings("error")
METRES = np.array([[0, 0], [620, 80], [130, 540], [410, 330], [250, 90.0]])
# On WGS 84, a degree at 60° north spans 111,412 m northwards and 55,800 m eastwards.
DEGREES = (METRES[:, ::-1] / [111412, 55800] + [60, 18]).round(7)
TURNED = METRES @ [[0.6, 0.8], [0.8, -0.6]] + [674000, 6580000]
OTHER_UNITS = {
    "feet": METRES / 0.3048 + 9e5,
    "yards": METRES / 0.9144,
    "kilometres": METRES / 1e3,
    "Web Mercator": METRES * 2 + [2e6, 8.4e6],
    "degrees": DEGREES[:, ::-1],
}


@pytest.fixture
def load(tmp_path):
    def load(headings, *columns):
        values = np.hstack(columns).tolist()
        rows = [
            [kind, "A", *("" if np.isnan(cell) else cell for cell in row)]
            for kind, row in zip(["ap"] * 3 + ["ue"] * 2, values, strict=True)
        ]
        path = write_table(tmp_path / "sites.csv", [["kind", "operator", *headings.split()], *rows])
        network = cfenv.load(path, config=QUICK)
        return np.vstack([network.ap_position_m, network.ue_position_m]), " ".join(network.notes)

    return load


def gapped(values):
    return np.vstack([values[:-1], [np.nan, np.nan]])


@pytest.mark.parametrize("unit", OTHER_UNITS)
@pytest.mark.parametrize("headings", ["lat lon", "LAT_DD LONG_DD", "siteLatitude siteLng"])
def test_x_and_y_in_other_units_give_way_to_lat_and_lon(load, unit, headings):
    points, notes = load(f"X Y {headings}", OTHER_UNITS[unit], DEGREES)
    np.testing.assert_allclose(points - points[0], METRES, atol=0.1)
    assert "not metres on the ground" in notes


@pytest.mark.parametrize(
    "degrees",
    [DEGREES, DEGREES.round(2), DEGREES[:, ::-1], DEGREES[[0] * 5], gapped(DEGREES), DEGREES * 9],
    ids=["exact", "coarse", "swapped", "the town's", "of some", "no degrees"],
)
def test_metres_are_kept_beside_degrees_that_do_not_contradict_them(load, degrees):
    points, notes = load("X Y lat lon", TURNED, degrees)
    np.testing.assert_array_equal(points, TURNED)
    assert "ignored lat and lon." in notes


def test_the_complete_pair_is_used(load):
    points, _ = load("x_m y_m lat lon", gapped(TURNED), DEGREES)
    np.testing.assert_allclose(points - points[0], METRES, atol=0.1)


@pytest.mark.parametrize(
    ("headings", "plane", "degrees", "expected"),
    [
        ("x_m y_m", METRES * 2, DEGREES, METRES),
        ("x_m y_m", METRES[::-1], DEGREES, METRES[::-1]),
        ("x y", METRES[::-1], DEGREES, METRES),
        ("x_m y_m", METRES * 2, gapped(DEGREES), METRES * 2),
    ],
)
def test_pairs_that_contradict_each_other_are_a_doubt(load, headings, plane, degrees, expected):
    with pytest.warns(cfenv.InputWarning, match="disagree on the distances"):
        points, _ = load(f"{headings} lat lon", plane, degrees)
    np.testing.assert_allclose(points - points[0], expected - expected[0], atol=0.1)


def test_other_units_do_not_stand_in_for_missing_degrees(load):
    with pytest.raises(ValueError, match=r"row 6 has no valid lat and lon.* not metres"):
        load("x y lat lon", OTHER_UNITS["feet"], gapped(DEGREES))


def test_kilometres_are_one_doubt(load):
    with pytest.warns(cfenv.InputWarning, match="kilometres") as caught:
        load("x y", METRES / 100)
    assert len(caught) == 1


def test_a_maps_bare_x_and_y_are_doubted_unless_they_may_be_utm(load):
    with pytest.warns(cfenv.InputWarning, match="Web Mercator"):
        load("X Y", OTHER_UNITS["Web Mercator"])
    np.testing.assert_array_equal(load("X Y lat_error lon_error", TURNED, METRES**2 % 7)[0], TURNED)
    load("x_m y_m", OTHER_UNITS["Web Mercator"])


def test_a_row_of_other_units_is_refused_by_their_name(tmp_path):
    rows = [["kind", "operator", "x", "y"], ["", "", "km", "km"], ["ap", "A", 1, 2]]
    with pytest.raises(ValueError, match="row 2 gives the units km"):
        cfenv.load(write_table(tmp_path / "sites.csv", rows))
