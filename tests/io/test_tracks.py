import datetime
import json
import random

import numpy as np
import pytest

import cfenv
from cfenv.cli import main

from .samples import QUICK, as_text, facts, write_table

MASTS = [
    ["kind", "name", "x_m", "y_m", "operator", "se"],
    ["ap", "A", 0, 0, "Red", ""],
    ["ap", "B", 300, 0, "Blue", ""],
    ["ap", "C", 0, 300, "Blue", ""],
]
HEADER = ["time", "ue", "x_m", "y_m", "se"]
ROWS = [
    [100, "bus 9", 0, 40, 1],
    [115, "bus 9", 150, 40, 2],
    [135, "bus 9", 150, 240, 0.5],
    [105, "bus 10", 200, 100, ""],
    [120, "bus 10", 50, 100, ""],
]
PLACES = [[[0, 40], [200, 100]], [[100, 40], [150, 100]], [[150, 90], [50, 100]]]
PLACES += [[[150, 190], [50, 100]]]
SE = [[1, 0], [1, 1.5], [2, 1.5], [2, 0]]
START = datetime.datetime(2025, 1, 31, 23, 58, 10)


@pytest.fixture
def load(tmp_path):
    def loaded(tracks, sites=MASTS, name="tracks.csv", **options):
        if isinstance(tracks, str):
            (tmp_path / name).write_text(tracks)
        else:
            write_table(tmp_path / name, tracks)
        file = write_table(tmp_path / "sites.csv", sites)
        return cfenv.load_timeline(file, tracks=tmp_path / name, **{"config": QUICK, **options})

    return loaded


def places(timeline):
    return np.array([network.ue_position_m for network in timeline.networks])


def everything(timeline):
    return [facts(network) for network in timeline.networks], timeline.se.tolist()


def in_degrees(x, y):
    """By the lengths of a degree at 60° north in WGS 84: 111,412 m and 55,800 m."""
    return [60 + y / 111_412, 18 + x / 55_800]


GEO_MASTS = [["lat", "lon", "operator"], *([*in_degrees(*r[2:4]), r[4]] for r in MASTS[1:])]


def test_positions_are_interpolated_and_a_ue_is_absent_outside_its_track(load):
    timeline = load([HEADER, *ROWS])
    assert timeline.networks[0].ue_names == ("bus 9", "bus 10")
    assert np.allclose(places(timeline), PLACES)
    assert timeline.se.tolist() == SE
    assert not timeline.config.wrap_around
    finer = load([HEADER, *ROWS], slot_s=5)
    assert (len(finer), finer.slot_s) == (8, 5)
    assert finer.se[:, 0].tolist() == [1, 1, 1, 2, 2, 2, 2, 0.5]


def test_the_channels_are_those_of_the_same_arrays_in_python(load):
    timeline = load([HEADER, *ROWS], seed=3)
    built = cfenv.build_timeline(
        timeline.config,
        ap_position_m=[row[2:4] for row in MASTS[1:]],
        ue_position_m=PLACES,
        present=np.array(SE) > 0,
        seed=3,
    )
    for ours, theirs in zip(timeline.networks, built.networks, strict=True):
        assert np.allclose(ours.statistics.signal, theirs.statistics.signal)


@pytest.mark.parametrize("seed", range(3))
def test_rows_may_come_in_any_order_and_repeat_a_time(load, seed):
    rows = [*ROWS, *ROWS[:2], [135, "bus 9", 140, 250, 0], [135, "BUS 9 ", 160, 230, ""]]
    random.Random(seed).shuffle(rows)
    timeline = load([HEADER, *rows], slot_s=5)
    clean = load([HEADER, *ROWS], slot_s=5)
    assert np.array_equal(places(timeline), places(clean))
    assert np.array_equal(timeline.se, clean.se)


@pytest.mark.parametrize(
    "written",
    [
        lambda t: t.isoformat(),
        lambda t: f"{t}.250 UTC",
        lambda t: f"{t + datetime.timedelta(hours=t.day % 2)}+0{t.day % 2}:00",
        lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
        lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
        lambda t: f"{t + datetime.timedelta(days=1):%m/%d/%y %I:%M:%S %p}",
        lambda t: f"{t.day}-{['Jan', 'Feb'][t.month - 1]}-{t:%Y %H:%M:%S}",
        lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
        lambda t: f"{t + datetime.timedelta(hours=9):%H:%M:%S}",
        lambda t: f"{t.month - 1}:{t:%H:%M:%S}",
        lambda t: f"{t.month - 1} days {t:%H:%M:%S}",
        lambda t: t.timestamp() + 0.1,
        lambda t: int(t.timestamp()) * 1000,
        lambda t: int(t.timestamp()) * 10**9,
    ],
)
def test_timestamps_across_midnight_read_as_seconds(load, written):
    rows = [[written(START + datetime.timedelta(seconds=t)), *rest] for t, *rest in ROWS]
    timeline = load([HEADER, *rows])
    assert np.allclose(places(timeline), PLACES)
    assert timeline.se.tolist() == SE


def test_tracks_get_the_tolerance_of_any_table(load):
    clean = everything(load([HEADER, *ROWS]))
    stamps = [(START + datetime.timedelta(seconds=t), rest) for t, *rest in ROWS]
    book = [["Date", *HEADER], *([t.date(), t.time(), *rest] for t, rest in stamps)]
    assert everything(load(book, name="tracks.xlsx")) == clean
    typed = [["Timestamp", "ID", "X (m)", "y", "SE", "Speed"], ["s", "", "m", "m", "", ""], *ROWS]
    text = "Drive test\n\n" + as_text(typed, "; ").replace(".", ",") + "# The end; of it\n"
    assert everything(load(text)) == clean


def test_slots_of_a_tenth_of_a_second_reach_the_last_row(load):
    timeline = load([HEADER, [0.4, "a", 0, 9, 1], [0.7, "a", 9, 9, 2]], slot_s=0.1)
    assert timeline.se.ravel().tolist() == [1, 1, 1, 2]


def test_a_track_that_falls_between_two_slots_is_noted(load):
    timeline = load([HEADER, *ROWS, [101, "brief", 5, 5, 1], [109, "brief", 9, 5, 1]])
    assert "Tracked only between two slots: 'brief'." in timeline.notes


def sumo(place):
    lines = [
        "timestep_time;vehicle_angle;vehicle_id;vehicle_speed;vehicle_type;vehicle_x;vehicle_y"
    ]
    lines += ["95.00;;;;;;"]
    for t, name, x, y, _ in sorted(ROWS):
        lines += ["{:.2f};90.00;{};10.00;bus;{:.8f};{:.8f}".format(t, name, *place(x, y))]
    return "\n".join(lines) + "\n"


def test_sumos_columns_are_read(load):
    timeline = load(sumo(lambda x, y: (x, y)))
    assert np.allclose(places(timeline), PLACES)
    assert np.array_equal(timeline.se, 1.5 * (np.array(SE) > 0))


def test_sumos_persons_and_flows_are_ues_of_their_own(load):
    text = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
    timeline = load(text + "0.00;1;5;50;;;\n0.00;1.0;60;7;;;\n0.00;;;;1;80;9\n")
    assert timeline.networks[0].ue_names == ("1", "1.0", "person 1")
    assert places(timeline).tolist() == [[[5, 50], [60, 7], [80, 9]]]
    alone = load("timestep_time;person_id;person_x;person_y\n0.00;p;80;9\n")
    assert places(alone).tolist() == [[[80, 9]]]


GEO = sumo(lambda x, y: in_degrees(x, y)[::-1])
LAT_LON = [["t", "user", "lat", "lon"], *([*row[:2], *in_degrees(*row[2:4])] for row in ROWS)]
BOTH = [[*geo, *row[2:4]] for geo, row in zip(GEO_MASTS, MASTS, strict=True)]


@pytest.mark.parametrize("sites", [GEO_MASTS, BOTH])
@pytest.mark.parametrize("tracks", [GEO, LAT_LON])
def test_degrees_share_a_plane_with_the_sites(load, tracks, sites):
    timeline = load(tracks, sites)
    assert np.allclose(places(timeline) - timeline.networks[0].ap_position_m[0], PLACES, atol=0.05)


def test_sites_give_homes_targets_and_ues_that_stand_still(load):
    ues = [["ue", "Bus 10", "", "", "Blue", 3], ["ue", "kiosk", 7, 8, "Red", 0.25]]
    timeline = load([HEADER, *ROWS], [*MASTS, *ues, ["ue", "bus 9", 1, 1, "Red", 4]])
    assert timeline.networks[0].ue_operator.tolist() == [1, 0, 0]
    assert timeline.se.T.tolist() == [[0, 3, 3, 0], [0.25] * 4, [1, 1, 2, 2]]
    assert np.allclose(places(timeline)[:, [2, 0]], PLACES)
    assert (places(timeline)[:, 1] == [7, 8]).all()


def test_tracks_may_name_homes_and_come_back_from_our_files(load, tmp_path):
    rows = [[*row, "blue" if row[1] == "bus 9" else "Red"] for row in ROWS]
    timeline = load([[*HEADER, "operator"], *rows])
    assert timeline.networks[0].ue_operator.tolist() == [1, 0]
    for name in ("walk.npz", "walk.mat"):
        cfenv.save(tmp_path / name, timeline)
        again = cfenv.load_timeline(tmp_path / name)
        assert again.se.tolist() == SE
        assert np.allclose(places(again), PLACES)


def changed(column, change):
    return [HEADER, *([*r[:column], change(r[column]), *r[column + 1 :]] for r in ROWS)]


@pytest.mark.parametrize(
    ("tracks", "sites", "cause"),
    [
        ([HEADER], MASTS, "no row below"),
        ([row[1:] for row in [HEADER, *ROWS]], MASTS, "no column 'time'"),
        ([row[:2] for row in [HEADER, *ROWS]], MASTS, "no column 'x_m' or 'y_m'"),
        ([HEADER, *ROWS, ["noon", "a", 1, 1, 1]], MASTS, "row 7: time is 'noon'"),
        ([HEADER, *ROWS, ["10:00:00", "a", 1, 1, 1]], MASTS, "row 7: .* in row 2 it is a number"),
        ([HEADER, *ROWS, [100, "", 1, 1, 1]], MASTS, "row 7: ue is empty"),
        ([HEADER, *ROWS, [100, "a", "nan", 1, 1]], MASTS, "row 7: x_m is 'nan'"),
        ([HEADER, *ROWS, [100, "a", 1, 1, -1]], MASTS, "row 7: se is -1"),
        ([HEADER, *ROWS, [100, "a", 6e5, 1, 1]], MASTS, "row 7: .* 600 km from"),
        ('time,ue,x,y\n0,a,1,1\n"1,200",a,90,1\n', MASTS, "row 3: time is '1,200', which is amb"),
        ([HEADER, *ROWS], [*MASTS, ["ue", "bus9", "", "", "", ""]], "is 'bus 9' the same UE"),
        ([HEADER, *ROWS], GEO_MASTS, "metres, but the sites' are lat and lon"),
        (GEO, MASTS, "degrees, but the sites' are metres"),
        (LAT_LON, MASTS, "degrees, but the sites' are metres"),
        (sumo(in_degrees), GEO_MASTS, "taken as lon and lat, the UE is .* km from"),
        ("t,ue,x,y,mno\n0,a,1,1,Red\n9,a,9,9,Blue\n", MASTS, "row 3: operator is 'Blue', but"),
        ([HEADER, *ROWS, [1e9, "a", 1, 1, 1]], MASTS, "limit is 100,000.*raise slot_s"),
        ([HEADER, *([0, k, "x", 1, 1] for k in range(513))], MASTS, "513 UEs; the limit is 512"),
        ([HEADER, *([t, k, "x", 1, 1] for k in range(400) for t in (0, 2e3))], MASTS, "is 139"),
    ],
)
def test_wrong_tracks_are_refused_with_their_cause(load, tracks, sites, cause):
    with pytest.raises(ValueError, match=f"tracks.csv: .*{cause}"):
        load(tracks, sites)


@pytest.mark.parametrize(
    ("tracks", "sites", "cause"),
    [
        (changed(0, lambda t: t / 60), MASTS, "are the times seconds|are they in seconds"),
        (changed(0, lambda t: 45000 + t / 86400), MASTS, "are the times seconds|in seconds"),
        ([HEADER, *([*r[:2], r[2] / 1e3, r[3] / 1e3, 1] for r in ROWS)], MASTS, "in km"),
        ([HEADER, *ROWS, [100, "bus 9", 250, 40, 1]], MASTS, "250 m from itself"),
        (changed(2, lambda x: x + 9000), MASTS, "out of reach"),
        ([HEADER, *ROWS], [*MASTS, ["ue", "bus9", 5, 5, "", ""]], "is 'bus 9' the same UE"),
    ],
)
def test_implausible_tracks_are_warned_of_once(load, tracks, sites, cause):
    with pytest.warns(cfenv.InputWarning, match=cause) as caught:
        timeline = load(tracks, sites)
    assert len(caught) == sum(note.startswith("Warning") for note in timeline.notes) <= 3


def test_a_long_table_past_a_limit_is_refused_from_a_sample(load):
    rows = [[n // 1000, n % 1000, 5, 5, 1] for n in range(30_000)]
    with pytest.raises(ValueError, match=r"in a sample of its rows, .* the limit is 512"):
        load([HEADER, *rows])


def test_the_command_solves_tracks_and_saves_who_is_idle(tmp_path, capsys):
    sites, out = write_table(tmp_path / "sites.csv", MASTS), tmp_path / "plan.npz"
    tracks = write_table(tmp_path / "tracks.csv", [HEADER, *ROWS])
    arguments = ["solve", sites, "--tracks", tracks, "--se", 0.5, "--out", out, "--json"]
    assert main([*map(str, arguments), "--solver", "all-on"]) == 0
    assert json.loads(capsys.readouterr().out)["total_j"] > 0
    assert np.array_equal(cfenv.load_timeline(out).se, 0.5 * (np.array(SE) > 0))


def test_sites_alone_are_no_timeline(tmp_path):
    with pytest.raises(ValueError, match="needs a table of tracks"):
        cfenv.load_timeline(write_table(tmp_path / "sites.csv", MASTS))
