import math

import numpy as np
import pytest

import cfenv
from tests.io.samples import MATRIX, PAIRS, PATH_GAIN_DB, QUICK, SITES, as_text, write_table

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


FORMS = {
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


FAULTS = [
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
    ([["ue", "ap", "path_gian_db"], *PAIRS[1:]], "did you mean 'path_gain_db'"),
]


@pytest.mark.parametrize(("rows", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named_with_the_file_of_gains(tmp_path, rows, message):
    with pytest.raises(ValueError, match=rf"^\S*gains\.csv: .*{message}"):
        load(tmp_path, rows)
