import itertools

import numpy as np
import pytest

import cfenv
from tests import plain_numpy

CONFIG = cfenv.Config(aps=4, ues=3, tau_p=2, side_m=300, realisations=20)
GAIN_DB = np.arange(12.0).reshape(3, 4)
PARTS = {
    "ap_position_m": np.array([[10.0, 20], [200, 30], [90, 250], [280, 140]]),
    "ue_position_m": np.array([[50.0, 60], [150, 150], [250, 10]]),
    "gain_over_noise_db": GAIN_DB,
    "correlation": 10 ** (GAIN_DB[..., None, None] / 10) * np.eye(4),
    "pilot": np.array([1, 1, 0]),
}


def _moments():
    rng = np.random.default_rng(0)
    return plain_numpy.precoding_moments(CONFIG, PARTS["correlation"], PARTS["pilot"], rng)


@pytest.mark.parametrize("count", range(6))
def test_whatever_is_given_is_kept_and_the_rest_is_drawn(count):
    for names in itertools.combinations(PARTS, count):
        network = cfenv.build_network(CONFIG, seed=0, **{name: PARTS[name] for name in names})
        for name in set(names) - {"correlation"}:
            assert np.array_equal(getattr(network, name), PARTS[name])
        # Positions drawn after the channels would have nothing to do with them.
        has_channels = "gain_over_noise_db" in names or "correlation" in names
        for name in {"ap_position_m", "ue_position_m"} - set(names):
            assert (getattr(network, name) is None) == has_channels


@pytest.mark.parametrize("layout", ["grid", "random"])
def test_given_only_ues_the_aps_are_those_of_a_drop(layout):
    config = CONFIG.replace(layout=layout)
    network = cfenv.build_network(config, ue_position_m=PARTS["ue_position_m"], seed=3)
    drop = cfenv.generate(config, seed=3)
    assert np.array_equal(network.ap_position_m, drop.ap_position_m)
    assert np.array_equal(network.ap_operator, drop.ap_operator)


def test_the_default_configuration_is_the_papers():
    assert cfenv.build_network(ue_position_m=np.zeros((8, 2))).size == (8, 16, 2)


def test_correlation_matrices_bring_their_gains():
    network = cfenv.build_network(CONFIG, correlation=PARTS["correlation"])
    assert network.gain_over_noise_db == pytest.approx(GAIN_DB)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_statistics_of_ones_own_are_saved_and_loaded(suffix, tmp_path):
    statistics = cfenv.Statistics.from_moments(*_moments())
    network = cfenv.build_network(CONFIG, gain_over_noise_db=GAIN_DB, statistics=statistics)
    assert network.statistics is statistics
    cfenv.save(tmp_path / f"own{suffix}", network)
    loaded = cfenv.load(tmp_path / f"own{suffix}")
    for found, given in zip(*map(plain_numpy.b_and_c, (loaded, network)), strict=True):
        assert found == pytest.approx(given, rel=1e-9)


def test_sampling_noise_in_a_ues_own_mean_is_dropped():
    statistics = cfenv.Statistics.from_moments([[[1 + 0.05j, -0.01]]], [[[2, 3]]])
    assert statistics.signal.tolist() == [[1, 0]]
    assert statistics.dense(0, 0).tolist() == [[2, 0], [0, 3]]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda mean, second: (mean[0], second[0]), r"mean must have shape \(UEs, UEs, APs\)"),
        (lambda mean, second: (mean.T, second.T), r"\(UEs, UEs, APs\), not \(4, 3, 3\)"),
        (lambda mean, second: (mean, second[:2]), r"second must have shape \(3, 3, 4\)"),
        (lambda mean, second: ("mean", second), "mean must hold numbers"),
        (lambda mean, second: (mean * np.nan, second), "mean must be finite"),
        (lambda mean, second: (mean, mean), "second must hold real numbers"),
        (
            lambda mean, second: (mean, second - abs(mean) ** 2),
            "at least .mean.².*not the variance",
        ),
        (lambda mean, second: (-mean, second), r"real and at least 0.*mean\[0, 0, 0\]"),
        (lambda mean, second: (1j * mean, second), "real and at least 0"),
    ],
)
def test_bad_moments_are_refused(spoil, message):
    with pytest.raises(ValueError, match=message):
        cfenv.Statistics.from_moments(*spoil(*_moments()))


def test_bad_arguments_to_build_network_are_refused():
    statistics = cfenv.Statistics.from_moments(*_moments())
    with pytest.raises(ValueError, match="statistics need their gain_over_noise_db"):
        cfenv.build_network(CONFIG, statistics=statistics)
    with pytest.raises(TypeError, match=r"Statistics\.from_moments"):
        cfenv.build_network(CONFIG, gain_over_noise_db=GAIN_DB, statistics=_moments())
    with pytest.raises(TypeError, match=r"cfenv\.load_config"):
        cfenv.build_network("paper")


@pytest.mark.parametrize("gain_db", [[-400, -400], [100, -400], [100, 100], [100, 20]])
@pytest.mark.parametrize("tau_p", [1, 2])
def test_gains_at_their_limits_have_statistics(gain_db, tau_p):
    config = cfenv.Config(aps=2, ues=2, tau_p=tau_p, realisations=2)
    network = cfenv.build_network(config, gain_over_noise_db=[gain_db, gain_db[::-1]], seed=0)
    assert (network.statistics.signal > 0).all()
