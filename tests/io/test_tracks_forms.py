"""Tracks in the forms that simulators and loggers write, and UEs that come and go."""

import gzip
import json
import math
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench, solve
from cfenv.cli import main

from .samples import QUICK, as_text, write_table
from .test_tracks import GEO_MASTS, HEADER, MASTS, PLACES, ROWS, SE, in_degrees, load, places

__all__ = ["load"]

SUMO = Path(__file__).parent / "data" / "sumo"
SUMO_HEADER = "timestep_time;vehicle_id;vehicle_x;vehicle_y\n"


def who_is_where(timeline):
    """For each slot, the positions of the UEs present by their names."""
    return [
        {n.ue_names[k]: n.ue_position_m[k].round(2).tolist() for k in np.flatnonzero(present)}
        for n, present in zip(timeline.networks, timeline.present, strict=True)
    ]


def noted(timeline, pattern):
    return any(re.search(pattern, note) for note in timeline.notes)


def fcd(steps):
    tags = (
        f'<timestep time="{t}">'
        + "".join(f'<vehicle id="{name}" x="{x}" y="{y}"/>' for name, x, y in cars)
        + "</timestep>\n"
        for t, cars in steps
    )
    return f"<fcd-export>\n{''.join(tags)}</fcd-export>\n"


@pytest.mark.parametrize("name", ["fcd.xml", "fcd.csv", "xml2csv.csv"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_real_sumo_output_has_each_car_and_person_where_sumo_put_it(tmp_path, name, pack):
    prefix = {"vehicle": "", "person": "person "}
    expected = [
        {prefix[e.tag] + e.get("id"): [float(e.get("x")), float(e.get("y"))] for e in step}
        for step in ElementTree.parse(SUMO / "fcd.xml").getroot()
    ]
    assert expected.pop() == {}  # The timeline ends with the last position.
    (tmp_path / name).write_bytes(pack((SUMO / name).read_bytes()))
    sites = write_table(tmp_path / "sites.csv", MASTS)
    timeline = cfenv.load_timeline(sites, tracks=tmp_path / name, config=QUICK)
    assert who_is_where(timeline) == expected


@pytest.mark.parametrize("slot_s", [0.5, 1, 2.5, 7])
@pytest.mark.parametrize("empty_steps", [True, False])
def test_streamed_xml_equals_the_table_of_all_its_steps(load, slot_s, empty_steps):
    rng = np.random.default_rng(0)
    spans = {"a": [*range(3, 12), *range(13, 20)], "b": [5, 6, *range(24, 33)], "c": [9]}
    steps = [
        (t, [(name, *rng.integers(50, 99, 2)) for name in spans if t in spans[name]])
        for t in range(35)
    ]
    text = "".join(f"{t};{name};{x};{y}\n" for t, cars in steps for name, x, y in cars)
    streamed = load(fcd(step for step in steps if step[1] or empty_steps), slot_s=slot_s)
    assert who_is_where(streamed) == who_is_where(load(SUMO_HEADER + text, slot_s=slot_s))
    times = 3 + slot_s * np.arange(len(streamed))
    assert streamed.present[:, 0].tolist() == [t <= 11 or 13 <= t <= 19 for t in times]


def test_a_vehicle_is_absent_in_a_time_step_that_sumo_lists_as_empty(load):
    timeline = load(SUMO_HEADER + "0;a;5;50\n10;;;\n20;a;90;50\n")
    assert timeline.present.ravel().tolist() == [True, False, True]


POINT = '<trkpt lat="1" lon="1"><time>{}-01-01T00:00:00Z</time></trkpt>'
ENTITIES = '<!DOCTYPE gpx [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><gpx>&b;</gpx>'


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ENTITIES, "XML entities"),
        (lambda: "<gpx>" + "<a>" * 200, "levels of XML elements"),
        (lambda: "<gpx>" + " " * 2**23, "bytes between tags"),
        (lambda: fcd([(0, [("a", 1, 1)])])[:-9], "damaged or cut off"),
        (lambda: '<?xml version="1.0"?><routes/>', "root <routes>"),
        (lambda: fcd([(0, [(k, 1, 1) for k in range(513)])])[:-9], "513 UEs; the limit is 512"),
        (lambda: fcd([(0, [("a", 1, 1)]), (1e9, [("a", 1, 1)])])[:-9], "--slot-s"),
        (lambda: '$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 4 5"\n', "row 2: .* ns-2"),
        # These three end in damage, which a reader that refuses early never reaches.
        (lambda: fcd([(0, [(k, 1, 1) for k in range(600)])])[:-30], "513 UEs; the limit"),
        (lambda: '$ns_ at 1e9 "$node_(0) setdest 4 5 6"\n$node_(', "--slot-s"),
        (lambda: "<gpx><trk>" + "".join(POINT.format(2000 + n) for n in range(1000)), "--slot-s"),
        (lambda: as_text([HEADER, ["#DIV/0!", *ROWS[0][1:]], *ROWS]), "row 2: time is '#DIV/0!'"),
        (lambda: "PAR1\0\0PAR1", "Parquet.*DataFrame"),
        (lambda: "T\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2\n0\n1,2,3\n", "GeoLife.*columns"),
        (lambda: as_text(ROWS), "no header.*--columns"),
        (lambda: as_text([["time", "bike", "x_m", "y_m", "se"], *ROWS]), "several UEs.*--columns"),
        (lambda: "time,x_m,y_m\n0,5,5\n0,200,9\n", "several UEs.*--columns"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_way_in(load, make, cause):
    with pytest.raises(ValueError, match=f"tracks.csv: .*{cause}"):
        load(make())


def test_an_ns2_node_turns_at_a_new_command_and_stays_where_it_arrives(load):
    text = """# two nodes
$node_(0) set X_ 0.0
$node_(0) set Y_ 50.0
$node_(0) set Z_ 0.0
$god_ set-dist 0 1 1
$node_(1) set X_ 200
$node_(1) set Y_ 200
$ns_ at 0.0 "$node_(0) setdest 300.0 50.0 5.0"
$ns_ at 20.0 "$node_(0) setdest 100.0 90.0 4.0"
$ns_ at 20.0 "$node_(1) setdest 140 120 5"
"""
    found = places(load(text))
    assert found[:, 0].tolist() == [[0, 50], [50, 50], [100, 50], [100, 90], [100, 90]]
    assert found[:, 1].tolist() == [[200, 200]] * 3 + [[170, 160], [140, 120]]


def test_each_gpx_track_is_a_ue(load):
    def track(name):
        points = (
            '<trkpt lat="{}" lon="{}"><name>p</name>'.format(*in_degrees(x, y))
            + f"<time>2031-05-14T09:{t // 60:02}:{t % 60:02}Z</time></trkpt>"
            for t, ue, x, y, _ in ROWS
            if ue == name
        )
        return f"<trk><name>{name}</name><trkseg>{''.join(points)}</trkseg></trk>"

    text = f'<gpx xmlns="urn:gpx"><wpt lat="1" lon="1"/>{track("bus 9")}{track("bus 10")}</gpx>'
    timeline = load(text, GEO_MASTS)
    assert timeline.networks[0].ue_names == ("bus 9", "bus 10")
    assert np.allclose(places(timeline) - timeline.networks[0].ap_position_m[0], PLACES, atol=0.05)


ODD = ["when", "id", "east", "north", "rate"]
NUMBERS = {"time": 0, "ue": 1, "x_m": 2, "y_m": 3, "se": 4}


@pytest.mark.parametrize(
    ("above", "columns"),
    [
        ([], NUMBERS),
        ([], HEADER),
        ([], "time,ue,x,y,se"),
        ([[0, 20, 0, 300, 0, 300]], "ue=1, time=0, x=2, y=3, se=4"),
        ([ODD], NUMBERS),
        ([["A title"], ODD], dict(zip(HEADER, ODD, strict=True))),
        ([["time", "ue", "y_m", "x_m", "se"]], {"x_m": "y_m", "y_m": 3}),
    ],
)
def test_columns_are_named_or_numbered(load, above, columns):
    timeline = load(as_text([*above, *ROWS]), columns=columns)
    assert np.allclose(places(timeline), PLACES)
    assert timeline.se.tolist() == SE


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"tiem": 0}, "did you mean 'time'"),
        ({"ue": "car"}, "'car' for ue, but the columns are time"),
        ({"ue": 9}, "9 for ue"),
        ({"ue": 1, "se": "ue"}, "both ue and se"),
    ],
)
def test_wrong_columns_are_refused(load, columns, cause):
    with pytest.raises(ValueError, match=cause):
        load([HEADER, *ROWS], columns=columns)


def test_a_bad_first_row_without_a_header_is_not_taken_for_a_title(load):
    with pytest.raises(ValueError, match="row 1: x_m is 'n/a'"):
        load([[90, "bus 9", "n/a", 40, 1], *ROWS], columns=HEADER)


class Frame:
    """What cfenv uses of a DataFrame."""

    def __init__(self, arrays):
        self.columns, self._arrays = list(arrays), arrays

    def __getitem__(self, name):
        return self._arrays[name]


@pytest.mark.parametrize("kind", [dict, Frame])
@pytest.mark.parametrize("time_type", [float, "datetime64[s]", "timedelta64[s]"])
def test_tracks_may_be_arrays(tmp_path, kind, time_type):
    arrays = dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))
    arrays["when"] = np.array(arrays.pop("time")).astype(time_type)
    arrays["se"] = [se or math.nan for se in arrays["se"]]
    sites = write_table(tmp_path / "sites.csv", MASTS)
    timeline = cfenv.load_timeline(sites, tracks=kind(arrays), columns="time=when", config=QUICK)
    assert np.allclose(places(timeline), PLACES)
    assert timeline.se.tolist() == SE


def test_arrays_have_no_remarks(tmp_path):
    arrays = {"ue": ["1", "#1", "# 2"], "time": [0] * 3, "x_m": [5, 90, 200], "y_m": [50] * 3}
    sites = write_table(tmp_path / "sites.csv", MASTS)
    timeline = cfenv.load_timeline(sites, tracks=arrays, config=QUICK)
    assert who_is_where(timeline) == [{"1": [5, 50], "#1": [90, 50], "# 2": [200, 50]}]


@pytest.mark.parametrize(
    ("times", "max_gap_s", "absent"),
    [
        ([0, 10, 20, 80, 90], None, [3, 4, 5, 6, 7]),
        ([0, 10, 20, 70, 80], None, []),
        ([0, 10, 20, 80, 90], math.inf, []),
        ([0, 3, 10, 22, 90], None, []),
        ([0, 10, 40, 50], 25, [2, 3]),
    ],
)
def test_a_ue_is_absent_over_a_gap_in_a_regular_log(load, times, max_gap_s, absent):
    timeline = load([HEADER, *([t, "a", t, 50, 1] for t in times)], max_gap_s=max_gap_s)
    assert np.flatnonzero(~timeline.present).tolist() == absent
    assert noted(timeline, "gap.*'a'") == bool(absent)


def test_many_ues_share_columns_by_home_and_their_names_are_saved(load, tmp_path):
    homes = ["Red", "Blue", "Blue"]
    rows = [[10 * (k // 6), f"car {k}", k % 290, 50, homes[k % 3]] for k in range(540)]
    timeline = load([["time", "ue", "x_m", "y_m", "operator"], *rows])
    expected = [{name: [x, y] for _, name, x, y, _ in rows[k : k + 6]} for k in range(0, 540, 6)]
    assert who_is_where(timeline) == expected
    assert timeline.size[0] == 12
    assert not (timeline.present[1:] & timeline.present[:-1]).any()
    for network, present in zip(timeline.networks, timeline.present, strict=True):
        for k in np.flatnonzero(present):
            home = network.operator_names[network.ue_operator[k]]
            assert home == homes[int(network.ue_names[k][4:]) % 3]
    for name in ("cars.npz", "cars.mat"):
        cfenv.save(tmp_path / name, timeline)
        assert who_is_where(cfenv.load_timeline(tmp_path / name)) == expected


def test_cars_that_have_left_do_not_change_the_channels_of_one_that_is_there(load):
    def statistics(cars):
        rows = [[t, k, 100, 50] for k in range(cars) for t in (20 * k, 20 * k + 10)]
        timeline = load([HEADER[:4], *rows], config=QUICK | {"shadowing_db": 0})
        network = timeline.networks[-1]
        (k,) = np.flatnonzero(timeline.present[-1])
        return network.statistics.signal[k], network.statistics.variance[k, k], network.power_mw[k]

    assert np.allclose(statistics(12), statistics(1), rtol=1e-9, atol=0)


def test_a_name_may_start_with_a_hash(load):
    text = "ue,time,x_m,y_m\n#1,0,5,50\n# a remark, with commas, 3, 4\nbus,0,90,9\n#bus,0,1,1\n"
    sites = [["name", "x_m", "y_m", "operator"], ["#1", 0, 0, "Red"], ["#2", 300, 0, "Red"]]
    timeline = load(text, sites)
    assert who_is_where(timeline) == [{"#1": [5, 50], "bus": [90, 9]}]
    assert timeline.networks[0].ap_names == ("#1", "#2")
    assert noted(timeline, "remarks in the tracks: row 3, 5")
    assert who_is_where(load(text.replace("ue,", "uid,"))) == who_is_where(timeline)


@pytest.mark.parametrize("form", ["2031051409{:02}", "2031051409{:02}00", "2031.05.14_09.{:02}.00"])
@pytest.mark.parametrize("lost", [["", ""], [0, 0], ["NaN", "NaN"]])
def test_one_phones_log_is_read_without_its_lost_fixes(load, form, lost):
    fixes = [in_degrees(0, 50), lost, in_degrees(100, 50)]
    rows = [[form.format(minute), *fix] for minute, fix in enumerate(fixes)]
    timeline = load([["tracked_at", "lat", "lon"], *rows], GEO_MASTS, slot_s=60)
    found = places(timeline)[:, 0] - timeline.networks[0].ap_position_m[0]
    assert np.allclose(found, [[0, 50], [50, 50], [100, 50]], atol=0.05)
    assert noted(timeline, "without a position: row 3")
    assert noted(timeline, "one UE")


@pytest.mark.parametrize("heading", ["trajectory_id", "uid", "node"])
def test_an_id_that_counts_the_rows_is_not_the_ue(load, heading):
    rows = [[n, *row] for n, row in enumerate(ROWS)]
    assert load([["id", "t", heading, "x", "y", "se"], *rows]).se.tolist() == SE


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[f"0{t}:00", "a", 5, 5] for t in ("2:58", "2:59", "2:00", "2:01")], "row 4: .*hour.*UTC"),
        ([[t, "a", 2000 * (t == 30), 5] for t in range(0, 90, 10)], "row 5: .* 200 m/s"),
        ([[47982.5 + t / 1440, "a", 9 * t, 5] for t in range(3)], "serial dates"),
    ],
)
def test_a_warning_names_the_tracks_file_and_the_cause(load, rows, cause):
    with pytest.warns(cfenv.InputWarning) as caught:
        load([HEADER[:4], *rows], slot_s=60)
    assert re.match(f"[^ ]*tracks.csv: .*{cause}", str(caught[0].message))
    assert "sites.csv" not in str(caught[0].message)


def test_the_command_and_bench_take_the_options_of_tracks(tmp_path):
    sites, out = write_table(tmp_path / "sites.csv", MASTS), tmp_path / "plan.npz"
    tracks = write_table(tmp_path / "tracks.csv", ROWS[:3])
    flags = ["--tracks", tracks, "--columns", "time,ue,x,y", "--max-gap-s", 15, "--slot-s", 5]
    assert main([*map(str, ["solve", sites, *flags, "--out", out, "--solver", "all-on"])]) == 0
    assert cfenv.load_timeline(out).present.ravel().tolist() == [1, 1, 1, 1, 0, 0, 0, 1]
    options = {"columns": NUMBERS, "max_gap_s": 15, "config": QUICK, "scenario": "flexible"}
    assert list(bench(["myopic"], timelines=sites, tracks=tracks, **options).scores()) == ["myopic"]


INPUTS = Path(__file__).resolve().parents[3] / "shared" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text()) if INPUTS.is_dir() else {}
COLUMNS = {
    "logger.plt": "lat=0,lon=1,date=5,time=6",
    "one_simulator.txt": "time,ue,x,y",
    "taxi_no_header.txt": "ue,time,lon,lat",
}


@pytest.mark.skipif(not EXPECTED, reason="the track files in ../shared/inputs are absent")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_shared_track_file_gives_its_expected_result(name):
    right = EXPECTED[name]

    def read(tracks, **options):
        options |= {"slot_s": right["slot_s"], "config": {"realisations": 20}}
        return cfenv.load_timeline(INPUTS / right["sites"], tracks=INPUTS / tracks, **options)

    if "read_or_refusal_contains" in right:
        with pytest.raises(ValueError, match=right["read_or_refusal_contains"]):
            read(name)
        if name not in COLUMNS:
            return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        timeline = read(name, columns=COLUMNS.get(name))
    said = [str(each.message) for each in caught if each.category is cfenv.InputWarning]
    if "warning_contains" in right:
        assert any(right["warning_contains"] in text for text in said), name
        return
    assert not said, name
    assert len(timeline) == right["slots"], name
    assert timeline.size[0] == right.get("ues", timeline.size[0]), name
    for slot, expected in right["busy_at"].items():
        network = timeline.networks[int(slot)]
        found = network.ue_position_m[timeline.se[int(slot)] > 0]
        expected = np.reshape(expected, (-1, 2))
        if "deg" in right["sites"]:  # From the first mast, by the lengths of a degree there.
            found = found - network.ap_position_m[0]
            expected = ((expected - [46.21, 11.34]) * [111_155, 77_170])[:, ::-1]
        assert found.shape == expected.shape, name
        assert all(np.hypot(*(found - point).T).min() < 1 for point in expected), name
    if "same_outages_as" in right:
        for each in (timeline, read(right["same_outages_as"])):
            assert not solve(cfenv.TimelineProblem(each)).evaluation.unserved.any(), name
