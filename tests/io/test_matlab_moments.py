import numpy as np
import pytest

import cfenv
from tests.io.samples import workspace, write_octave, write_v7, write_v73
from tests.io.test_matlab import assert_holds, stack, without


def served_by_some(seed=0):
    """A workspace with zeros outside D, and its twin as the book's code packs it."""
    full = without(workspace(aps=7, ues=4, seed=seed), "R")
    gain = full["gainOverNoisedB"]
    serving = gain >= np.sort(gain, axis=0)[[5, 4, 0, 6], range(4)]
    full |= {"D": serving * 1.0, "bk": full["bk"] * serving}
    full["Ck"] = full["Ck"] * serving[:, None, None] * serving[None, :, None]
    b, c = np.zeros_like(full["bk"]), np.zeros_like(full["Ck"])
    for k, i in np.ndindex(4, 4):
        aps = np.flatnonzero(serving[:, i])
        b[: len(aps), i] = full["bk"][aps, i]
        c[: len(aps), : len(aps), k, i] = full["Ck"][:, :, k, i][np.ix_(aps, aps)]
    return full, full | {"bk": b, "Ck": c}


@pytest.mark.parametrize("write", [write_v7, write_v73, write_octave])
def test_packed_statistics_are_unpacked_and_others_left_alone(tmp_path, write):
    twins = [served_by_some(seed) for seed in range(3)]
    path = write(tmp_path / "a.mat", stack([twins[0][1], twins[1][0], twins[2][1]]))
    for network, (full, _) in zip(cfenv.load_all(path), twins, strict=True):
        assert_holds(network, full)
        assert "outside D carry no signal" in " ".join(network.notes)


@pytest.mark.parametrize("other", [{}, {"D": 1000.0}, {"D": np.ones((7, 4))}])
def test_packed_statistics_without_their_serving_matrix_are_refused(tmp_path, other):
    full, packed = served_by_some()
    assert_holds(cfenv.load(write_v7(tmp_path / "a.mat", without(full, "D") | other)), full)
    with pytest.raises(ValueError, match=r"look packed.*serving matrix D"):
        cfenv.load(write_v7(tmp_path / "a.mat", without(packed, "D") | other))


def test_a_last_ap_without_any_signal_is_only_doubted(tmp_path):
    variables = workspace()
    variables["bk"][-1] = variables["Ck"][-1] = variables["Ck"][:, -1] = 0
    with pytest.warns(cfenv.io.InputWarning, match="look packed"):
        assert_holds(cfenv.load(write_v7(tmp_path / "a.mat", variables)), variables)


def with_mean(mean, realisations):
    """UE 2's mean at AP 3 is as given and its variance 1; the other APs' variance is small."""
    variables = workspace() | {"nbrOfRealizations": realisations}
    b = variables["bk"] = variables["bk"].astype(complex)
    b[2, 1] = mean
    variance = np.abs(b[:, 1]) ** 2 * 1e-5
    variance[2] = 1
    variables["Ck"][:, :, 1, 1] = np.outer(b[:, 1], b[:, 1].conj()).real + np.diag(variance)
    return variables


@pytest.mark.parametrize(("mean", "taken"), [(-0.03, 0), (0.5 + 0.03j, 0.5)])
def test_a_mean_may_be_off_by_a_few_standard_errors(tmp_path, mean, taken):
    network = cfenv.load(write_v7(tmp_path / "a.mat", with_mean(mean, 1e4)))
    assert network.statistics.signal[1, 2] == taken
    assert network.statistics.dense(1, 1)[2, 2] == pytest.approx(1 + abs(mean) ** 2)
    assert "Monte Carlo noise" in " ".join(network.notes)
    with pytest.raises(ValueError, match=r"bk\(3,2\) is .*more than Monte Carlo noise"):
        cfenv.load(write_v7(tmp_path / "a.mat", with_mean(mean, 1e5)))
