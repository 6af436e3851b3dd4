import math

import numpy as np
import pytest

import cfenv
from tests.io.samples import MATRIX, PAIRS, PATH_GAIN_DB, QUICK, SITES, as_text, write_table

pytestmark = pytest.mark.filterwarnings("error")
NOISE_DBM = -174 + 10 * math.log10(20e6) + 7
UNNAMED = [[row[0], *row[2:]] for row in SITES]
BARE = PATH_GAIN_DB.tolist()


def turned(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def load(folder, gains, sites=SITES, name="gains.csv"):
    if isinstance(gains, str):
        (folder / name).write_text(gains, encoding="utf-16")
    else:
        write_table(folder / name, gains)
    return cfenv.load(write_table(folder / "sites.csv", sites), gains=folder / name, config=QUICK)


def beside(rows, *column):
    return [[*row, cell] for row, cell in zip(rows, column, strict=True)]


def mirrored(rows):
    return [row[::-1] for row in rows]


PANDAS = [["", 0, 1, 2], *([k, *row] for k, row in enumerate(BARE))]
FORMS = {
    "pairs as rx and tx": [["rx", "tx", "path_gain_db"], *PAIRS[1:]],
    "pairs of an uplink": mirrored([["tx", "rx", "value"], *PAIRS[1:]]),
    "pairs with one other heading": [["Run 4"], ["ue", "site", "gain_db"], *PAIRS[1:]],
    "pairs without a header": PAIRS[1:],
    "pairs with an index": beside([["user", "bs", "g"], *PAIRS[1:]], "", *range(6)),
    "pairs with a power beside": beside(PAIRS, "tx_power_dbm", *[30] * 6),
    "pandas": PANDAS,
    "pandas without an index": [row[1:] for row in PANDAS],
    "pandas without a header": PANDAS[1:],
    "pandas with APs as rows": turned(PANDAS),
    "pandas with named columns": [MATRIX[0], *PANDAS[1:]],
    "pandas with an index and names": [[n, *r] for n, r in zip(["", 0, 1], MATRIX, strict=True)],
    "R": [["", "V1", "V2", "V3"], *([k + 1, *row] for k, row in enumerate(BARE))],
    "MATLAB": [["Var1", "Var2", "Var3"], *BARE],
    "remarks": beside(MATRIX, "Remarks", "checked", ""),
    "remarks not yet made": beside(MATRIX, "Remarks", "", ""),
    "remarks without a header": beside(BARE, "checked", "twice"),
    "a column of floors": beside(MATRIX, "floor", 2, 3),
    "a column of powers": beside(MATRIX, "Tx power (dBm)", 20, 23),
    "names on the right": mirrored(MATRIX),
    "dashes for units": [MATRIX[0], ["", *"---"], *MATRIX[1:]],
    "a row of units": [["dB"] * 3, *BARE],
    "a power in the title": [["Path gains at 30 dBm"], *MATRIX],
    "a remark from NumPy": "# path gains\n" + as_text(BARE, " "),
    "pairs": PAIRS,
    "pairs in another order": [row[::-1] for row in [PAIRS[0], *PAIRS[:0:-1]]],
    "pairs from a spreadsheet": "Drive test\n" + as_text(PAIRS, ";").replace(".", ",").upper(),
    "matrix": MATRIX,
    "matrix in another order": [[row[0], *row[:0:-1]] for row in [MATRIX[0], *MATRIX[:0:-1]]],
    "matrix with APs as rows": turned(MATRIX),
    "matrix with a header only": [row[1:] for row in MATRIX],
    "matrix with row names only": MATRIX[1:],
    "matrix with a title": "Run;2024\n\n" + as_text(MATRIX, ";").replace(".", ","),
    "bare matrix": BARE,
    "bare matrix with APs as rows": turned(BARE),
    "bare matrix with spaces": as_text(BARE, "   "),
    "bare matrix with decimal commas": as_text(BARE, ";").replace(".", ","),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_path_gains_over_the_noise(tmp_path, form):
    network = load(tmp_path, FORMS[form])
    np.testing.assert_allclose(network.gain_over_noise_db, PATH_GAIN_DB - NOISE_DBM)


@pytest.mark.parametrize("rows", [PAIRS, MATRIX])
def test_gains_may_be_in_a_workbook(tmp_path, rows):
    network = load(tmp_path, rows, name="gains.xlsx")
    np.testing.assert_allclose(network.gain_over_noise_db, PATH_GAIN_DB - NOISE_DBM)


@pytest.mark.parametrize("first", [0, 1])
def test_sites_without_names_go_by_number(tmp_path, first):
    pairs = [PAIRS[0], *([k + first, n + first, g] for (k, n), g in np.ndenumerate(PATH_GAIN_DB))]
    matrix = [["", *range(first, first + 3)], *([k + first, *row] for k, row in enumerate(BARE))]
    for rows in (pairs, matrix):
        network = load(tmp_path, rows, UNNAMED)
        np.testing.assert_allclose(network.gain_over_noise_db, PATH_GAIN_DB - NOISE_DBM)


def test_with_gains_a_table_needs_no_positions(tmp_path):
    network = load(tmp_path, PAIRS, [[*row[:2], *row[4:]] for row in SITES])
    assert (network.ap_position_m, network.config.fading) == (None, "uncorrelated")


def test_minus_infinity_means_no_path(tmp_path):
    network = load(tmp_path, [*PAIRS[:-1], [*PAIRS[-1][:2], "-inf"]])
    assert network.gain_over_noise_db[1, 2] == pytest.approx(-300 - NOISE_DBM)
    assert np.isfinite(cfenv.Problem(network).evaluate(np.ones((2, 3))).se).all()


def test_a_square_matrix_must_say_which_way_it_lies(tmp_path):
    sites, square = UNNAMED[:3] + UNNAMED[4:], [[-80, -90], [-100, -110]]
    for rows in (square, [["", 1, 2], [1, -80, -90], [2, -100, -110]]):
        with pytest.raises(ValueError, match="ambiguous"):
            load(tmp_path, rows, sites)
    network = load(tmp_path, [["ap", 1, 2], [1, -80, -90], [2, -100, -110]], sites)
    np.testing.assert_allclose(network.gain_over_noise_db + NOISE_DBM, turned(square))


def test_numbered_pairs_under_other_headings_are_told_apart_by_their_counts(tmp_path):
    pairs = [["tx", "rx", "g"], *([n, k, g] for (k, n), g in np.ndenumerate(PATH_GAIN_DB))]
    network = load(tmp_path, pairs, UNNAMED)
    np.testing.assert_allclose(network.gain_over_noise_db, PATH_GAIN_DB - NOISE_DBM)
    with pytest.raises(ValueError, match="fit UEs and APs alike"):
        load(tmp_path, [row for row in pairs if row[0] != 2], UNNAMED[:3] + UNNAMED[4:])


@pytest.mark.parametrize("names", [["AP 02", "AP 01", "AP 03"], ["AP1", "AP2", "AP5"]])
def test_numbered_headings_are_not_taken_in_order_against_the_sites_own_numbers(tmp_path, names):
    sites = [SITES[0], *(["ap", n, *r[2:]] for n, r in zip(names, SITES[1:4], strict=True))]
    with pytest.raises(ValueError, match=r"row 1: .*'AP3'"):
        load(tmp_path, [["AP1", "AP2", "AP3"], *BARE], sites + SITES[4:])


def test_an_array_from_numpy_is_a_bare_matrix(tmp_path):
    sites, file = write_table(tmp_path / "sites.csv", SITES), tmp_path / "gains.npy"
    for array in (PATH_GAIN_DB, PATH_GAIN_DB.T.astype(">f4"), PATH_GAIN_DB[None, :, None]):
        np.save(file, array)
        network = cfenv.load(sites, gains=file, config=QUICK)
        np.testing.assert_allclose(network.gain_over_noise_db, PATH_GAIN_DB - NOISE_DBM)
    for array in (PATH_GAIN_DB * 1j, PATH_GAIN_DB.astype(object), np.ones((2, 2, 3))):
        np.save(file, array)
        with pytest.raises(ValueError, match="not a matrix of real numbers"):
            cfenv.load(sites, gains=file)
    np.savez(tmp_path / "gains.npz", PATH_GAIN_DB)
    with pytest.raises(ValueError, match="save the matrix alone"):
        cfenv.load(sites, gains=tmp_path / "gains.npz")


@pytest.mark.parametrize(
    "rows",
    [
        [["Received power (dBm)", *MATRIX[0][1:]], *MATRIX[1:]],
        [["RSRP"], *BARE],
        [["RSS", *MATRIX[0][1:]], *MATRIX[1:]],
        [["SNR (dB)"], *BARE],
        [["Levels in dBm"], *PAIRS],
        [MATRIX[0], ["", *["dBm"] * 3], *MATRIX[1:]],
    ],
)
def test_received_power_is_a_doubt(tmp_path, rows):
    with pytest.warns(cfenv.InputWarning, match="received power.* dBm"):
        load(tmp_path, rows)


def test_words_above_a_matrix_with_spaces_are_a_doubt(tmp_path):
    with pytest.warns(cfenv.InputWarning, match="row 1 for a title"):
        load(tmp_path, "MA NH SO\n" + as_text(BARE, " "))


FAULTS = [
    ([["ue", "MA", "NH", "SO"], *MATRIX[1:]], "row 1: none of 'MA', 'NH', 'SO' .* 'Söder', "),
    ([["ue", "MA", "NH", "SO"], ["", *["dB"] * 3], *MATRIX[1:]], "row 1: none of 'MA'"),
    ([["rx", "tx", "g"], [*PAIRS[1][:2], ""], *PAIRS[2:]], "row 2: path_gain_db is empty"),
    ([["rx", "tx", "g"], ["Caffè", *PAIRS[1][1:]], *PAIRS[2:]], "row 2: .*no UE 'Caffè'"),
    ([["AP3", "AP2", "AP1"], *BARE], "row 1: none of 'AP3'"),
    ([[1041, 1007, 1019], *BARE], "row 1: none of '1041'"),
    (beside(MATRIX, "Depot", -90, -95), "no AP 'Depot'"),
    ([["ue", "ap", "rx_dbm"], *PAIRS[1:]], "'rx_dbm' suggests received power"),
    ([["dBm"], *(PATH_GAIN_DB + 70).tolist()], "'dBm' suggests received power"),
    ([[130, 0, 0], [0, 0, 92]], "like losses: negate them, and write -inf for 0"),
    ([[1e-9, 0, 0], [0, 0, 1e-12]], "look linear.* -inf for 0"),
    ([[-130, 0, 0], [0, 0, -92]], "row 1: 0 is too high.* write -inf"),
    ([["NaN"] * 3, BARE[1]], "row 1: column 1 is 'NaN': write -inf"),
    ([["nan", *row[1:]] for row in BARE], "row 1: column 1 is 'nan': write -inf"),
    ([*MATRIX[:2], ["bus 7", *["NA"] * 3]], "row 3: column 2 is 'NA': write -inf"),
    ([*PANDAS[:2], [1, "", "", ""]], "row 3: column 2 is empty: write -inf"),
    ([[""] * 3, BARE[1]], "empty rows do not count: write -inf"),
    ([*PAIRS[:-1], ["bus 7", "Mall", "nan"]], "row 7: path_gain_db is 'nan': write -inf"),
    ((10 ** (PATH_GAIN_DB / 10)).tolist(), "look linear"),
    ((-PATH_GAIN_DB).tolist(), "look like losses"),
    ((PATH_GAIN_DB - NOISE_DBM).tolist(), "look like gains over noise"),
    ([BARE[0], [0, -85, -99]], "row 2: 0 is too high"),
    ([BARE[0], [-99, "nan", -99]], "row 2: column 2 is 'nan'"),
    ([BARE[0], BARE[1][:2]], "row 2: column 3 is empty"),
    (BARE[:1], "1 row and 3 columns, but the sites are 2 UEs and 3 APs"),
    (MATRIX[:2], "no gains for the UE 'bus 7'"),
    ([*MATRIX, MATRIX[1]], "row 4: duplicate UE 'Café'"),
    (PAIRS[:-1], "1 pair missing, such as 'bus 7' and 'Mall'"),
    ([*PAIRS, PAIRS[1]], "row 8: duplicate pair.*row 2"),
    ([*PAIRS[:-1], ["bus 7", "Mal", -90]], "row 7: .*no AP 'Mal': did you mean 'Mall'"),
    ([["ue", "ap", "path_loss_db"], *PAIRS[1:]], "holds losses"),
    (beside([["ue", "ap", "a"], *PAIRS[1:]], "b", *[-9] * 6), "which column holds the gains"),
]


@pytest.mark.parametrize(("rows", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named_with_the_file_of_gains(tmp_path, rows, message):
    with pytest.raises(ValueError, match=rf"^\S*gains\.csv: .*{message}"):
        load(tmp_path, rows)
