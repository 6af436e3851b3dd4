import numpy as np
import pytest

import cfenv
from cfenv.model import equations
from cfenv.model.precoding import precoding_moments
from tests import plain_numpy

MR = cfenv.Config(precoder="mr")
SMALL = MR.replace(aps=4, ues=3, tau_p=2, side_m=300, realisations=20)


def test_the_compiled_moments_have_their_closed_form():
    config = MR.replace(aps=1, ues=3, tau_p=2, pilot_power_mw=1, realisations=50_000)
    gain, pilot = np.array([2.0, 1, 0.5]), np.array([0, 1, 0])
    correlation = gain[:, None, None, None] * np.eye(4, dtype=complex)
    mean, second = precoding_moments(config, correlation, pilot, np.random.default_rng(0))
    known = 2 * gain**2 / np.array([6, 3, 6])  # pτp β² / Ψ: the estimate's variance
    coherent = 4 * known[:, None] * (pilot[:, None] == pilot)
    assert mean[..., 0] == pytest.approx(np.sqrt(coherent), rel=0.01)
    assert second[..., 0] == pytest.approx(gain[:, None] + coherent, rel=0.02)


def test_a_drop_has_the_sinr_of_the_plain_equations():
    config = SMALL.replace(realisations=20_000)
    expected = plain_numpy.all_serve_sinr(plain_numpy.draw_network(config, 1))
    assert plain_numpy.all_serve_sinr(cfenv.generate(config, 1)) == pytest.approx(
        expected, rel=0.04
    )
    lp_mmse = plain_numpy.all_serve_sinr(cfenv.generate(config.replace(precoder="lp-mmse"), 1))
    assert lp_mmse != pytest.approx(expected, rel=0.2)


def test_the_processing_saves_the_inverse():
    u = 1200 / (71.4e-6 * 192 * 1e9)
    assert equations.ap_gops(MR) == pytest.approx(24.1307320623 - u * (80 * 8 + 160))
    assert equations.link_gops(MR) == pytest.approx(0.5294117647 - u * 128)
    costs = cfenv.Problem(cfenv.generate(SMALL.replace(tau_p=8), 0)).costs
    assert costs.link_gops == pytest.approx(0.5294117647 - u * 128)


def test_a_timeline_takes_the_precoder_and_keeps_its_gains():
    config = SMALL.replace(slots=2, realisations=2000, fading="uncorrelated", tau_p=3)
    mr = cfenv.generate_timeline(config, seed=0)
    lp_mmse = cfenv.generate_timeline(config.replace(precoder="lp-mmse"), seed=0)
    for network, other in zip(mr.networks, lp_mmse.networks, strict=True):
        assert np.array_equal(network.gain_over_noise_db, other.gain_over_noise_db)
        gain = 10 ** (network.gain_over_noise_db / 10)
        known = 300 * gain**2 / (300 * gain + 1)
        assert network.statistics.signal == pytest.approx(np.sqrt(4 * known), rel=0.04)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_keeps_the_precoder(suffix, tmp_path):
    cfenv.save(tmp_path / f"mr{suffix}", cfenv.generate(SMALL, 0))
    assert cfenv.load(tmp_path / f"mr{suffix}").config.precoder == "mr"


def test_only_a_precoder_other_than_the_default_enters_stored_settings():
    assert "precoder" not in cfenv.Config(precoder="lp-mmse").model_dump()
    assert MR.model_dump()["precoder"] == "mr"
