import json

import numpy as np
import pytest

import cfenv
from cfenv.cli import main
from tests.maps.towns import APS, gains, town

NAMES = ["North", "Süd", "=A1"]
SITES = "name,x_m,y_m,operator\nNorth,5,5,Red\nSüd,55,35,Blue\n=A1,25,15,Blue\n"
TRACKS = "time,ue,x_m,y_m\n0,bus,5,5\n20,bus,45,25\n"
BUS_DB = -np.array([[70.0], [71.2], [72.4]]) - [0, 10, 20]


def rows(gain_db=None, cell_m=10, digits=6):
    gain_db = gains() if gain_db is None else gain_db
    return [
        f"{NAMES[ap]},{(x + 0.5) * cell_m:.{digits}f},{(y + 0.5) * cell_m:.{digits}f},{value}"
        for (ap, y, x), value in np.ndenumerate(gain_db)
    ]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("sites.csv", SITES)
    write("tracks.csv", TRACKS)
    write("quick.toml", "realisations = 20\n")
    cfenv.save("map.npz", town(ap_operator=[0, 1, 1]))
    load(rows())


def write(name, text):
    with open(name, "w", encoding="utf-8") as stream:  # noqa: PTH123
        stream.write(text)


def load(lines, header="ap,x_m,y_m,path_gain_db"):
    write("map.csv", "\n".join([header, *lines, ""]))
    return cfenv.load_radio_map("map.csv", sites="sites.csv")


def test_a_table_in_any_order_gives_the_same_map_as_arrays():
    site = load(np.random.default_rng(0).permutation(rows()))
    np.testing.assert_equal(site.arguments(), town(ap_operator=[0, 1, 1]).arguments())


def test_a_missing_row_is_no_path_even_if_a_whole_column_is_missing():
    expected = gains()
    expected[:, :, 2] = expected[0, 1, 1] = -np.inf
    site = load([row for row in rows(expected) if "inf" not in row])
    assert np.array_equal(site.path_gain_db, expected)


def test_rounded_coordinates_still_make_a_grid():
    site = load(rows(np.full((3, 2, 400), -80.0), cell_m=10 / 3, digits=2))
    assert site.path_gain_db.shape == (3, 2, 400)
    assert site.extent_m == pytest.approx((0, 4000 / 3, 0, 20 / 3), abs=0.05)


def test_coordinates_in_single_and_double_precision_make_one_grid():
    lines = [
        f"{NAMES[ap]},{float(real(10 * x - 71.3))},{float(real(10 * y - 40.1))},{value}"
        for (ap, y, x), value in np.ndenumerate(gains())
        for real in [np.float32 if ap else float]
    ]
    site = load(lines)
    assert np.array_equal(site.path_gain_db, gains())
    assert site.extent_m == pytest.approx((-76.3, -16.3, -45.1, -5.1), abs=1e-4)


def test_sites_are_matched_by_a_column_ap_in_any_order():
    write("sites.csv", "ap,x_m,y_m,operator\n2,25,15,Blue\n0,5,5,Red\n1,55,35,Blue\n")
    site = load([f"{NAMES.index(row.split(',')[0])},{row.partition(',')[2]}" for row in rows()])
    assert np.array_equal(site.ap_position_m, APS[[2, 0, 1]])
    assert np.array_equal(site.path_gain_db, gains()[[2, 0, 1]])
    timeline = cfenv.load_timeline(
        "sites.csv", tracks="tracks.csv", config={"radio_map": "map.csv"}
    )
    assert np.allclose(path_gains(timeline), BUS_DB[:, [2, 0, 1]])


def test_a_column_of_streets_is_not_dropped_in_silence():
    with pytest.warns(cfenv.InputWarning, match="ignored the column walkable"):
        load([f"{row},1" for row in rows()], header="ap,x_m,y_m,path_gain_db,Walkable")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([*rows(), "North,18,5,-80"], "row 74: the grid is irregular: x_m is 18"),
        ([*rows(), "North,2,5,-80"], "row 74: the grid is irregular: x_m is 2"),
        (
            [f"{ap},{x},{y},-80" for ap in NAMES for x in (0, 5) for y in (0, 8)],
            "irregular.*squares",
        ),
        ([*rows(), "North,5,5,-99"], "rows 2 and 74 repeat an AP and a cell"),
        ([*rows(), "North,5,45,nan"], "row 74: .*write -inf where there is no path"),
        ([*rows(), "Nort,5,45,-80"], "row 74: .*no AP 'Nort': did you mean 'North'"),
        ([*rows(), "North,90000005,5,-80"], "too large"),
        (rows(-gains()), "row 2: .*not positive losses"),
        (rows(10 ** (gains() / 10)), "row 2: .*not linear"),
        (rows(gains()[:2]), "2 APs, but the table of sites has 3: .*'=A1'"),
        (rows(gains() - np.inf), "no walkable cell"),
        (rows(gains(1, 1)), "size of a cell is unknown"),
        ([], "no rows"),
    ],
)
def test_a_bad_table_gets_a_message_that_names_the_cause(lines, cause):
    with pytest.raises(ValueError, match=rf"map\.csv: .*{cause}"):
        load(lines)


def test_received_power_is_not_taken_for_a_gain():
    with pytest.raises(ValueError, match="suggests received power"):
        load(rows(), header="ap,x_m,y_m,rsrp_dbm")


def test_a_table_needs_sites_in_metres():
    with pytest.raises(ValueError, match="give sites"):
        cfenv.load_radio_map("map.csv")
    with pytest.raises(ValueError, match="If it is a table, give a table of the APs' sites"):
        cfenv.generate({"radio_map": "map.csv"})
    write("sites.csv", "lat,lon,operator\n48.1,11.5,Red\n48.2,11.5,Red\n48.1,11.6,Red\n")
    with pytest.raises(ValueError, match=r"sites\.csv: .*need x_m and y_m"):
        cfenv.load_radio_map("map.csv", sites="sites.csv")


def path_gains(timeline):
    return (
        np.array([n.gain_over_noise_db[0] for n in timeline.networks]) + timeline.config.noise_dbm
    )


@pytest.mark.parametrize(
    "given",
    [
        "sites.csv --radio-map map.csv",
        "sites.csv --radio-map map.npz",
        "--radio-map map.npz",
        "map.npz",
    ],
)
def test_the_command_solves_tracks_on_a_map(given, capsys):
    rest = "--tracks tracks.csv --config quick.toml --solver all-on --out plan.npz --json"
    assert main(["solve", *given.split(), *rest.split()]) == 0
    assert (
        "Took the path gains from the radio map" in json.loads(capsys.readouterr().out)["notes"][0]
    )
    timeline = cfenv.load_timeline("plan.npz")
    assert np.allclose(path_gains(timeline), BUS_DB)
    assert timeline.networks[0].ap_operator.tolist() == [0, 1, 1]
    assert np.array_equal(timeline.networks[0].ap_position_m, APS)


def test_the_command_names_the_map_that_it_draws_on(capsys):
    assert main(["solve", "--radio-map", "munich", "--solver", "all-on", "--json"]) == 0
    assert "on the map munich" in json.loads(capsys.readouterr().out)["source"]


def test_a_table_of_sites_with_ues_gets_a_snapshot_from_the_map():
    write("drop.csv", "kind," + SITES.replace("\n", "\nap,", 3) + "ue,bus,25,15,Red\n")
    network = cfenv.load("drop.csv", config={"radio_map": "map.npz"})
    assert np.allclose(network.gain_over_noise_db + network.config.noise_dbm, BUS_DB[1])
    with pytest.raises(ValueError, match="use only one"):
        cfenv.load("drop.csv", config={"radio_map": "map.npz"}, gains="map.csv")


def test_tracks_and_sites_that_do_not_fit_the_map_are_named():
    def timeline():
        return cfenv.load_timeline(
            "sites.csv", tracks="tracks.csv", config={"radio_map": "map.npz"}
        )

    write("sites.csv", SITES.replace("55,35", "5,35"))
    with pytest.warns(cfenv.InputWarning, match="AP 1, counted from 0, is 50 m from"):
        timeline()
    write("sites.csv", SITES + "East,9,30,Red\n")
    with pytest.raises(ValueError, match=r"sites\.csv: it has 4 APs, but the radio map has 3"):
        timeline()
    write("sites.csv", SITES)
    write("tracks.csv", TRACKS + "30,bus,65,25\n")
    with pytest.raises(ValueError, match=r"tracks\.csv: the UE 'bus' in slot 3 .* outside"):
        timeline()


def test_a_map_is_not_taken_for_networks_nor_applied_to_a_matlab_files_gains():
    with pytest.raises(ValueError, match=r"it is a radio map.*--radio-map"):
        cfenv.load("map.npz")
    with pytest.raises(ValueError, match=r"it is a radio map.*--radio-map"):
        cfenv.load_timeline("map.npz")
    cfenv.save("drop.mat", cfenv.generate({"aps": 3, "ues": 1, "realisations": 2}, seed=0))
    with pytest.raises(ValueError, match="brings its own gains"):
        cfenv.load("drop.mat", config={"radio_map": "map.npz"})
