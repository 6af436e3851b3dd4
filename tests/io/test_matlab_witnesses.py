"""A MATLAB file is checked against itself."""

import numpy as np
import pytest

import cfenv
from tests.io.samples import QUICK, workspace, write_v7
from tests.io.test_matlab import stack, without

pytestmark = pytest.mark.filterwarnings("error::cfenv.InputWarning")
GAIN_DB = workspace()["gainOverNoisedB"]
ONE_PER_UE = np.eye(5)[..., None] * 10 ** (GAIN_DB / 10)


@pytest.fixture
def load(tmp_path):
    return lambda variables: cfenv.load_all(write_v7(tmp_path / "a.mat", variables), config=QUICK)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"R": ONE_PER_UE, "K": 3.0}, "R is 5 × 5 × 3, .* 3 APs and 1 UE, but K is 3"),
        ({"R": np.eye(2)[..., None, None] * np.ones((5, 3))}, "R holds no gain"),
        ({"R": np.eye(2)[..., None, None] * np.ones((5, 3)) / 2}, "R holds no gain"),
        ({"gainOverNoisedB": GAIN_DB.T, "M": 5.0, "K": 3.0}, "by the file's M and K is transposed"),
    ],
)
def test_a_contradiction_is_refused(load, variables, message):
    with pytest.raises(ValueError, match=message):
        load(variables)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"R": ONE_PER_UE}, "one matrix over all APs"),
        ({"R": np.stack([ONE_PER_UE] * 2, axis=-1)}, "one matrix over all APs"),
        ({"gainOverNoisedB": GAIN_DB.T, "M": 5.0}, "M fits its transpose"),
        ({"gainOverNoisedB": GAIN_DB.T, "D": np.ones((5, 3))}, "D fits its transpose"),
        ({"gainOverNoisedB": -GAIN_DB, "distances": 10 ** (-GAIN_DB / 37)}, "are they losses"),
        ({"gainOverNoisedB": GAIN_DB.T, "K": 3.0}, "3 APs and 5 UEs, but K is 3"),
        ({"gainOverNoisedB": GAIN_DB, "L": 4.0}, "5 APs and 3 UEs, but L is 4"),
    ],
)
def test_what_may_have_another_meaning_is_doubted(load, variables, message):
    with pytest.warns(cfenv.InputWarning, match=message):
        load(variables)


def test_the_notes_say_what_was_taken_from_which_variable(load):
    (network,) = load({"gainOverNoisedB": GAIN_DB, "N": 10.0, "p": 50.0, "M": 2.0})
    assert "Took N = 10 as the antennas per AP, p = 50 as the pilot power in mW." in network.notes


def test_an_r_of_another_layout_does_not_count_the_antennas(load):
    (network,) = load(workspace() | {"R": ONE_PER_UE})
    assert network.config.antennas == 2


def drop(seed, side, aps=None, ues=6):
    """As in the book: wrap-around, 10 m of height and 4 dB of shadowing."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, side, (16 + ues, 2)) @ [[1], [1j]]
    aps, ues = points[:16] if aps is None else aps, points[16:]
    copies = [side * (x + 1j * y) for x in (-1, 0, 1) for y in (-1, 0, 1)]
    distances = np.hypot(np.min([abs(aps + each - ues.T) for each in copies], axis=0), 10)
    gain = 63.5 - 36.7 * np.log10(distances) + rng.normal(0, 4, distances.shape)
    return {"gainOverNoisedB": gain, "distances": distances, "APpositions": aps, "UEpositions": ues}


@pytest.mark.parametrize("side", [400, 1000, 2000])
@pytest.mark.parametrize("missing", [(), ("distances",)])
def test_positions_are_kept_for_the_set_ups_that_they_fit(load, side, missing):
    setups = [without(drop(seed, side), *missing) for seed in range(8)]
    assert all(network.ue_position_m is not None for network in load(stack(setups)))
    last = {name: setups[-1][name] for name in ("APpositions", "UEpositions")}
    *others, final = load(stack(setups) | last)
    assert all(each.ap_position_m is None and each.ue_position_m is None for each in others)
    assert "do not fit" in " ".join(others[0].notes)
    np.testing.assert_array_equal(final.ue_position_m @ [1, 1j], last["UEpositions"].ravel())


def test_aps_on_a_grid_keep_their_positions_and_their_checkerboard(load):
    grid = np.array([[125 + 250 * x + 1j * (125 + 250 * y)] for y in range(4) for x in range(4)])
    setups = [drop(seed, 1000, grid) for seed in range(2)]
    first, _ = load(stack(setups) | {"APpositions": grid, "UEpositions": setups[1]["UEpositions"]})
    assert first.ue_position_m is None
    assert first.ap_operator[:8].tolist() == [0, 1, 0, 1, 1, 0, 1, 0]


def test_distances_give_transposed_gains_away(load):
    variables = without(drop(0, 1000, ues=16), "APpositions", "UEpositions")
    with pytest.raises(ValueError, match="its transpose fits distances"):
        load(variables | {"gainOverNoisedB": variables["gainOverNoisedB"].T})
