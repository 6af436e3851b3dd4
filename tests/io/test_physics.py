import warnings

import numpy as np
import pytest
import scipy.io

import cfenv
from tests.io.samples import QUICK, SITES, small_network, workspace, write_table, write_v7
from tests.io.test_matlab import stack, without

CLEAN = without(workspace(), "R")
GAINS = {"gainOverNoisedB": CLEAN["gainOverNoisedB"]}


def scaled(factor):
    return [SITES[0]] + [[*r[:2], r[2] * factor, r[3] * factor, *r[4:]] for r in SITES[1:]]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (CLEAN | {"p": 0.2}, "p = 0.2 was read in mW.*watts"),
        (CLEAN | {"p": 1.6e11}, "p = 1.6e.11 .*divided by the noise"),
        (CLEAN | {"rho_tot": 1.0}, "rho_tot = 1 was read in mW.*watts"),
        (GAINS | {"APpositions": CLEAN["APpositions"] / 1e3}, "kilometres"),
        (CLEAN | {"bk": CLEAN["bk"] * 10, "Ck": CLEAN["Ck"] * 100}, "unit power"),
        (CLEAN | {"bk": CLEAN["bk"] / 1e3, "Ck": CLEAN["Ck"] / 1e6}, "unit power"),
        (CLEAN | {"bk": CLEAN["bk"] / 1e3**0.5, "Ck": CLEAN["Ck"] / 1e3}, "unit power"),
        ({"gainOverNoisedB": np.full((5, 3), -3.0)}, "every gain is -3.0 dB"),
        ({"gainOverNoisedB": np.array([[-5.0, 30], [80, 40]])}, "path gain is -14 dB"),
    ],
)
def test_what_is_implausible_is_a_warning_and_a_note(tmp_path, variables, message):
    with pytest.warns(cfenv.InputWarning, match=rf"a\.mat: .*{message}") as caught:
        network = cfenv.load(write_v7(tmp_path / "a.mat", variables), config=QUICK)
    assert [warning.filename for warning in caught] == [__file__]
    assert network.notes[-1].startswith("Warning: ")


@pytest.mark.parametrize(("factor", "message"), [(0.02, "kilometres"), (100, "out of reach")])
def test_tables_are_checked_too(tmp_path, factor, message):
    with pytest.warns(cfenv.InputWarning, match=message):
        cfenv.load(write_table(tmp_path / "a.xlsx", scaled(factor)), config=QUICK)


def test_statistics_that_the_file_does_not_hold_are_not_blamed(tmp_path):
    km = np.random.default_rng(0).uniform(0, 0.9, (12, 2))
    rows = [["ap" if n < 8 else "ue", x, y, "AB"[n % 2]] for n, (x, y) in enumerate(km.tolist())]
    table = write_table(tmp_path / "a.xlsx", [["kind", "x", "y", "operator"], *rows])
    with pytest.warns(cfenv.InputWarning, match="kilometres") as caught:
        cfenv.load(table)
    assert len(caught) == 1


def test_a_doubt_about_every_set_up_is_given_once(tmp_path):
    setups = [GAINS | {"APpositions": CLEAN["APpositions"] / n} for n in (100, 200, 400)]
    with pytest.warns(cfenv.InputWarning) as caught:
        cfenv.load_all(write_v7(tmp_path / "a.mat", stack(setups)), config=QUICK)
    assert len(caught) == 1


def test_what_a_configuration_asks_for_is_not_doubted(tmp_path):
    path, odd = tmp_path / "a.mat", {"side_m": 15, "pilot_power_mw": 0.5}
    with warnings.catch_warnings(action="error"):
        cfenv.load(write_table(tmp_path / "a.xlsx", scaled(0.02)), config=QUICK | odd)
        cfenv.save(path, small_network(**odd))
        cfenv.load(path)
    edited = {k: v for k, v in scipy.io.loadmat(path).items() if k[0] != "_"} | {"p": 0.1}
    with pytest.warns(cfenv.InputWarning, match="p = 0.1"):
        cfenv.load(write_v7(path, edited))


def test_receiver_and_stream_swapped_are_doubted(tmp_path, reference):
    found = {
        k: v for k, v in scipy.io.loadmat(reference / "grid_16ap_8ue.mat").items() if k[0] != "_"
    }
    with pytest.warns(cfenv.InputWarning, match="receiver k and stream i"):
        cfenv.load(write_v7(tmp_path / "a.mat", found | {"Ck": found["Ck"].swapaxes(2, 3)}))


def test_the_reference_files_raise_no_doubt(reference):
    with warnings.catch_warnings(action="error"):
        for path in reference.glob("*.mat"):
            cfenv.load_all(path, config=QUICK)
