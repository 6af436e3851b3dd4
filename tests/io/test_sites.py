import copy
import math

import numpy as np
import openpyxl
import pytest

import cfenv
from tests.io.samples import QUICK, SITES, as_text, facts, write_table

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = as_text(SITES)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sites.csv"


def load(path, content, **options):
    if isinstance(content, list):
        write_table(path, content)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return cfenv.load(path, **{"config": QUICK} | options)


def changed(row, column, value):
    rows = copy.deepcopy(SITES)
    rows[row - 1][SITES[0].index(column)] = value
    return rows


def test_a_table_gives_its_sites_operators_and_targets(path):
    network = load(path, CLEAN)
    assert network.ap_names == ("Söder", "North Hill", "Mall")
    assert (network.ue_names, network.operator_names) == (("Café", "bus 7"), ("Nörd", "Sud"))
    assert (network.ap_operator.tolist(), network.ue_operator.tolist()) == ([0, 1, 1], [0, -1])
    assert network.ue_position_m.tolist() == [[150.5, -120.5], [380.25, 150.5]]
    assert cfenv.Problem(network).se.tolist() == [1.25, 1.5]
    with pytest.raises(ValueError, match="bus 7 has no home"):
        cfenv.Problem(network, scenario="fixed")


def test_real_sites_do_not_wrap_around(path):
    text = "kind,x_m,y_m,operator\nap,0,0,1\nue,990,0,1\n"
    network = load(path, text, config=QUICK | {"shadowing_db": 0})
    noise_dbm = -174 + 10 * math.log10(20e6) + 7
    expected = -30.5 - 36.7 * math.log10(math.hypot(990, 10)) - noise_dbm
    assert network.gain_over_noise_db.item() == pytest.approx(expected)


def test_the_seed_fixes_the_shadowing(path):
    first, again, other = (load(path, CLEAN, seed=seed) for seed in (3, 3, 4))
    assert facts(first) == facts(again)
    assert (first.gain_over_noise_db != other.gain_over_noise_db).all()


def test_two_ues_may_share_a_spot(path):
    network = load(path, CLEAN + "ue,twin,380.25,150.5,,\n")
    np.testing.assert_allclose(*network.gain_over_noise_db[1:])


SAVED = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": as_text(SITES, "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "two encodings": CLEAN[:60].encode() + CLEAN[60:].encode("cp1252"),
    "decimal commas": as_text(SITES, ";").replace(".", ","),
    "quoted decimal commas": as_text([[f'"{c}"'.replace(".", ",") for c in r] for r in SITES]),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "letter case": CLEAN.replace("kind", "KIND").replace("ap,", "AP,").replace("Nörd,1", "NÖRD,1"),
    "spaces": as_text(SITES, " ,  ").replace("North Hill", "North\u00a0Hill"),
    "title": "Survey, spring; draft\nsep=;\n\n" + as_text(SITES, ";"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "remarks": CLEAN + "# checked, twice\nend of list\n",
    "units": CLEAN.replace("x_m", "X (m)").replace("se\n", "se\n,,[m],m,,bit/s/Hz\n"),
    "unit in a cell": CLEAN.replace("120.5,80", "120.5 m,80").replace("-120", "−120"),
    "other columns": as_text([[n or "id", *row[::-1]] for n, row in enumerate(SITES)]),
    "a comma too many": CLEAN.replace("1.25", "1.25,"),
    "short rows": CLEAN.replace(",\n", "\n"),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_save_it_reads_like_a_clean_one(path, how):
    assert facts(load(path, SAVED[how])) == facts(load(path, CLEAN))


def test_a_workbook_reads_like_a_csv_from_the_sheet_that_holds_the_sites(path):
    file = write_table(path.with_suffix(".xlsx"), [["Survey"], [], *(["", *r] for r in SITES)])
    book = openpyxl.load_workbook(file)
    book.create_sheet("Read me", 0).append(["name", "of the survey"])
    book.save(file)
    assert facts(cfenv.load(file, config=QUICK)) == facts(load(path, CLEAN))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("name", ["=SUM(A1)", "$a_b$", "[red]x", "007", "NA"])
def test_names_stay_text(path, suffix, name):
    assert load(path.with_suffix(suffix), changed(2, "name", name)).ap_names[0] == name


def test_numbered_operators_are_in_numerical_order(path):
    network = load(path, "kind,x_m,y_m,operator\nap,0,0,10\nap,90,0,2\nue,5,5,10.0\n")
    assert network.operator_names == ("2", "10")
    assert (network.ap_operator.tolist(), network.ue_operator.tolist()) == ([1, 0], [1])


@pytest.mark.parametrize(
    ("ap", "ue", "offset_m"),
    [  # On WGS 84, a degree at 60° north spans 111,412 m northwards and 55,800 m eastwards.
        ("59.995,18", "60.005,18", (0, 1114.12)),
        ("60,18", "60,18.01", (558.0, 0)),
        ("-60,179.995", "-60,-179.995", (558.0, 0)),
    ],
)
def test_degrees_become_metres_east_and_north(path, ap, ue, offset_m):
    network = load(path, f"kind,lat,lon,operator\nap,{ap},A\nue,{ue},A\n")
    np.testing.assert_allclose(network.ue_position_m - network.ap_position_m, [offset_m], atol=0.02)


@pytest.mark.parametrize(
    ("delimiter", "x", "y", "expected"),
    [
        (",", "1.234", "5", 1.234),
        (";", "1,234", "5", 1.234),
        (";", "1.234", "5.5", 1.234),
        (";", "1.234,5", "5", 1234.5),
        (",", '"1,234.5"', "5", 1234.5),
        (";", "1 234", "5", 1234),
        (";", "1.234", "5,5", None),
        (";", "1.234", "5", None),
        (",", '"1,234"', "5", None),
    ],
)
def test_a_mark_that_may_group_thousands_is_never_guessed(path, delimiter, x, y, expected):
    rows = [["kind", "x_m", "y_m", "operator"], ["ap", x, y, "A"], ["ue", 70, 80, "A"]]
    if expected is None:
        with pytest.raises(ValueError, match=r"row 2: x_m .* ambiguous"):
            load(path, as_text(rows, delimiter))
    else:
        assert load(path, as_text(rows, delimiter)).ap_position_m[0, 0] == expected


def test_a_large_table_gets_enough_dus_unless_the_user_sets_them(path):
    rows = [
        SITES[0],
        *(["ap", n, 20 * n, 0, "A", ""] for n in range(40)),
        ["ue", "", 5, 5, "A", ""],
    ]
    network = load(path, rows)
    assert network.config.dus == math.ceil(40 / 3)
    assert any("Assumed 14 DUs" in note for note in network.notes)
    assert cfenv.Problem(network).evaluate(np.ones((1, 40))).overload == 0
    assert load(path, rows, config=QUICK | {"dus": 4}).config.dus == 4


FAULTS = [
    (changed(4, "name", "söder"), "row 4: duplicate name 'söder'.*row 2"),
    (changed(5, "operator", "Nord"), "row 5: operator 'Nord' has UEs and no AP.*'Nörd'"),
    (changed(3, "operator", ""), "row 3: operator is empty"),
    (changed(3, "x_m", "NaN"), "row 3: x_m is 'NaN'"),
    (changed(3, "y_m", ""), "row 3: y_m is empty"),
    (changed(3, "x_m", 5e6), "row 3: .* km from"),
    (changed(3, "x_m", "410,75"), "row 3 has 7 cells"),
    (changed(3, "se", "Sud"), "row 3: se is 'Sud'"),
    (changed(5, "se", -1), "row 5: se is -1"),
    (changed(5, "kind", "user"), "row 5: kind is 'user'"),
    (changed(1, "operator", "opertor"), "'opertor': did you mean 'operator'"),
    (changed(1, "name", "nmae"), "'nmae': did you mean 'name'"),
    (changed(1, "se", "see"), "'see': did you mean 'se'"),
    ("index,latitude,longitude\n0,59.3,18\n", "no column 'kind' or 'operator' in row 1 [^?]*$"),
    ("kind,operator,east\nap,A,1\nue,A,2\n", "no column 'x_m' or 'y_m' .*found no positions"),
    ("kind,operator,lat,lon\nap,A,,\nue,A,,\n", "found no positions: without"),
    ("kind,x,y,operator\nap,0.1,0.2,A\nue,0.3,0.4,A\n", "within a metre .*not kilometres"),
    (changed(1, "y_m", "x_m"), "x_m is there twice"),
    (changed(1, "y_m", "z"), "no column 'y_m'"),
    (changed(3, "name", '"North'), "row 3: a quotation mark is never closed"),
    (CLEAN.replace("Söder", '"Söder').replace("Mall", 'Mall"'), "row 2: a stray quotation"),
    (CLEAN[:-5], "row 6 .* cut off"),
    (CLEAN.encode("utf-16")[:-1], "cut off"),
    (SITES[:4], "no row has the kind ue"),
    (SITES[1:], "no header"),
    ("", "empty"),
    ("kind,lat,lon,operator\nap,139.7,35.6,A\nue,139.7,35.7,A\n", "row 2: .*swapped"),
    ("kind,x_m,y_m,operator\nap,18.01,59.3,A\nue,18.02,59.3,A\n", "lat and lon"),
    (CLEAN + "ue,,1,1,,\n" * 600, "too large: 602 UEs"),
    (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as plain .xlsx"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named_with_its_file_and_row(path, content, message):
    with pytest.raises(ValueError, match=rf"sites\.csv: .*{message}"):
        load(path, content)


def with_column(heading, cells, rows=SITES):
    return [[*row, cell] for row, cell in zip(rows, [heading, *cells], strict=True)]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Use", ["public"] * 5), ("Sec", [1, 2, 3, 1, 1]), ("Set", [""] * 5), ("Frame", "abcde")],
)
def test_a_further_column_is_not_taken_for_a_misspelt_one(path, heading, cells):
    bare = [[row[0], *row[2:5]] for row in SITES]
    network = load(path, with_column(heading, cells, bare))
    assert facts(network) == facts(load(path, bare))
    assert f"Ignored the columns {heading!r}." in network.notes


def test_targets_under_another_heading_are_a_doubt(path):
    with pytest.warns(cfenv.InputWarning, match="'SE1': head it se"):
        assert load(path, changed(1, "se", "SE1")).se is None


@pytest.mark.parametrize("jitter_m", [0, 0.3])
def test_a_row_per_band_is_a_doubt_but_a_shared_mast_is_not(path, jitter_m):
    shared = CLEAN + "ap,,120.5,80.25,Sud,\n"
    assert len(load(path, shared).ap_names) == 4
    with pytest.warns(cfenv.InputWarning, match="3 APs share .* rows 4 and 8.* 4 APs, not 6"):
        load(path, shared + f"ap,,{130.5 + jitter_m},420.5,SUD,\n" * 2)
