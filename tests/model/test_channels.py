import numpy as np
import pytest
import scipy.io

import cfenv
from cfenv.model import generator, propagation
from cfenv.model.precoding import assign_pilots
from tests import plain_numpy

LONG_RUNS = ["grid_16ap_8ue.mat", "shared_pilots_9ap_10ue.mat"]


def _points(positions):
    return np.column_stack([positions.ravel().real, positions.ravel().imag])


def test_the_correlation_matrix_has_its_check_row():
    matrix = propagation.local_scattering(cfenv.Config(), np.array([0.7]), np.array([0.1]))[0]
    row = [
        1,
        -0.270242729451 + 0.790306309972j,
        -0.349915266506 - 0.347845965209j,
        0.218333612367 - 0.016515372678j,
    ]
    assert matrix == pytest.approx(scipy.linalg.toeplitz(np.conj(row), row), abs=1e-10)


def test_without_angular_spread_a_large_array_sees_one_plane_wave():
    config = cfenv.Config(
        antennas=32, fronthaul_bps=1e11, azimuth_spread_deg=0, elevation_spread_deg=0
    )
    matrix = propagation.local_scattering(config, np.array([-2.1]), np.array([0.4]))[0]
    wave = np.exp(1j * np.pi * np.arange(32) * np.sin(-2.1) * np.cos(0.4))
    assert matrix[0] == pytest.approx(wave, abs=1e-9)


@pytest.mark.parametrize("name", LONG_RUNS)
def test_correlation_from_positions_matches_the_reference(reference, name):
    data = scipy.io.loadmat(reference / name)
    expected = (data["R"] / 10 ** (data["gainOverNoisedB"] / 10)).transpose(3, 2, 0, 1)
    config = cfenv.Config(antennas=data["N"].item())
    aps, ues = _points(data["APpositions"]), _points(data["UEpositions"])
    assert np.abs(propagation.spatial_correlation(config, aps, ues) - expected).max() < 1e-6


@pytest.mark.parametrize("name", LONG_RUNS)
def test_statistics_from_the_reference_r_give_its_sinr(reference, name):
    theirs = cfenv.load(reference / name)
    ours = cfenv.build_network(
        theirs.config.replace(realisations=20_000),
        gain_over_noise_db=theirs.gain_over_noise_db,
        correlation=scipy.io.loadmat(reference / name)["R"].transpose(3, 2, 0, 1),
        seed=0,
    )
    assert ours.pilot.tolist() == theirs.pilot.tolist()
    expected = plain_numpy.all_serve_sinr(theirs)
    assert plain_numpy.all_serve_sinr(ours) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("antennas", "tau_p"), [(1, 2), (3, 2), (4, 5)])
def test_compiled_statistics_match_plain_numpy(antennas, tau_p):
    config = cfenv.Config(
        aps=3, ues=5, antennas=antennas, tau_p=tau_p, side_m=300, realisations=40_000
    )
    ours, plain = cfenv.generate(config, seed=4), plain_numpy.draw_network(config, seed=4)
    assert ours.gain_over_noise_db == pytest.approx(plain.gain_over_noise_db)
    for k, i in np.ndindex(5, 5):
        expected = plain.statistics.dense(k, i)
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert np.abs((ours.statistics.dense(k, i) - expected) / scale).max() < 0.06


def test_gain_follows_the_path_loss_to_the_nearest_copy():
    config = cfenv.Config(aps=2, ues=1, shadowing_db=0)
    places = {"ap_position_m": [[10, 10], [950, 60]], "ue_position_m": [[980, 20]]}
    noise_dbm = -174 + 10 * np.log10(20e6) + 7
    for wrap, flat_m in [(True, [np.hypot(30, 10), 50]), (False, [np.hypot(970, 10), 50])]:
        network = cfenv.build_network(config.replace(wrap_around=wrap), **places)
        expected = -30.5 - 36.7 * np.log10(np.hypot(flat_m, 10)) - noise_dbm
        assert network.gain_over_noise_db[0] == pytest.approx(expected)


def test_shadowing_correlates_between_near_ues_and_not_between_aps():
    config, aps = cfenv.Config(), np.full((20_000, 2), 500.0)
    ues = np.array([[995.0, 0], [4, 0], [4, 0], [300, 0]])
    gain = propagation.draw_gain_over_noise_db(config, aps, ues, np.random.default_rng(0))
    assert gain.std(axis=1) == pytest.approx(4, rel=0.02)
    assert np.corrcoef(gain)[0] == pytest.approx([1, 0.5, 0.5, 0], abs=0.03)
    assert gain[1] == pytest.approx(gain[2])


def test_the_papers_layout_is_a_checkerboard_of_cell_centres():
    network = cfenv.generate(seed=0)
    assert network.ap_position_m[[0, 1, 4, 15]].tolist() == [
        [125, 125],
        [375, 125],
        [125, 375],
        [875, 875],
    ]
    assert network.ap_operator.tolist() == [0, 1, 0, 1, 1, 0, 1, 0] * 2
    assert network.ue_operator.tolist() == [0] * 4 + [1] * 4


def test_off_a_grid_operators_take_turns():
    network = cfenv.generate({"aps": 7, "ues": 5, "operators": 3, "layout": "random"}, seed=0)
    assert network.ap_operator.tolist() == [0, 1, 2, 0, 1, 2, 0]
    assert network.ue_operator.tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize(("aps", "operators"), [(4, 4), (9, 6), (5, 5), (16, 3)])
def test_every_operator_gets_an_ap(aps, operators):
    config = cfenv.Config(aps=aps, operators=operators)
    owners = generator.default_ap_operator(config, generator.place_aps(config, None))
    assert set(owners) == set(range(operators))


def test_a_late_ue_takes_the_quietest_pilot_at_its_strongest_ap():
    gain_db = np.array([[10.0, 0], [0, 10], [3, -20], [-20, 5], [9, 0]])
    # UE 4 hears 10 + 0.01 on pilot 0, and 1 + 2 on pilot 1.
    assert assign_pilots(gain_db, 2).tolist() == [0, 1, 1, 0, 1]


def test_each_ap_shares_its_power_by_the_root_of_the_gains():
    gain_db = 10 * np.log10([[9, 1], [1, 1]])
    network = cfenv.build_network(cfenv.Config(aps=2, ues=2), gain_over_noise_db=gain_db, seed=0)
    assert network.power_mw == pytest.approx(np.array([[750, 500], [250, 500]]))


def test_a_seed_fixes_the_network():
    first, again, other = (cfenv.generate(seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first.statistics.variance, again.statistics.variance)
    assert not np.array_equal(first.gain_over_noise_db, other.gain_over_noise_db)
