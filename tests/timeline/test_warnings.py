"""Settings that are valid, but would give a believable result that the user did not mean."""

import numpy as np
import pytest

import cfenv

SMALL = cfenv.Config(aps=4, ues=2, side_m=300, slots=3, realisations=20)
pytestmark = pytest.mark.filterwarnings("error")


def test_an_outage_that_is_cheaper_than_an_ap_is_warned_of():
    timeline = cfenv.Timeline(cfenv.generate_timeline(SMALL, 0).networks, 1.0, slot_s=900)
    # An AP, a link and a line card draw C2 + C3 + C6 + C4 = 49.92268 + 0.24183 + 22.22222 W.
    with pytest.warns(cfenv.InputWarning, match="65,148 J that one AP.*900,000 J") as caught:
        cfenv.TimelineProblem(timeline)
    assert caught[0].filename == __file__
    cfenv.TimelineProblem(timeline, outage_j=900_000)


def test_an_outage_that_is_cheaper_only_with_the_line_card_is_warned_of():
    networks = cfenv.generate_timeline(SMALL, 0).networks
    with pytest.warns(cfenv.InputWarning, match="10,858 J that one AP and its line card"):
        problem = cfenv.TimelineProblem(cfenv.Timeline(networks, 0.5, slot_s=150), "fixed", 0)
    assert problem.play(lambda slot: slot.solve()).unserved.all()
    problem = cfenv.TimelineProblem(cfenv.Timeline(networks, 0.5, slot_s=130), "fixed", 0)
    assert not problem.play(lambda slot: slot.solve()).unserved.all()


def test_a_load_profile_that_saturates_is_warned_of():
    with pytest.warns(cfenv.InputWarning, match="up to 79, but saturates at .* 10"):
        cfenv.generate_timeline(SMALL.replace(load_profile=[5, 79]), 0)
    cfenv.generate_timeline(SMALL.replace(load_profile=[5, 10]), 0)


@pytest.mark.parametrize(
    "build",
    [
        lambda gain_db: cfenv.build_network(SMALL, gain_over_noise_db=gain_db),
        lambda gain_db: cfenv.build_timeline(SMALL, gain_over_noise_db=[gain_db] * 3).networks[2],
    ],
)
def test_raw_path_gains_are_warned_of_and_a_link_may_have_no_path(build):
    path_gain_db = np.array([[-95, -110, -np.inf, -120], [-np.inf] * 4])
    with pytest.warns(cfenv.InputWarning, match="above -95 dB.*adds 94 dB") as caught:
        build(path_gain_db)
    assert len(caught) == 1
    network = build(path_gain_db - SMALL.noise_dbm)
    links = np.array([[1, 0, 1, 0], [0, 1, 0, 0]])
    se = cfenv.Problem(network).evaluate(links).se
    assert se[0] > 1
    assert se[1] == pytest.approx(0, abs=1e-12)
    for wrong in (np.inf, np.nan):
        with pytest.raises(ValueError, match="-400 to 100 dB, or -inf"):
            build(np.full((2, 4), wrong))


@pytest.mark.parametrize("others", [{}, {"sampling_rate_hz": 61.44e6}, {"used_subcarriers": 2000}])
def test_a_bandwidth_without_its_sampling_rate_and_subcarriers_is_warned_of(others):
    advice = "sampling_rate_hz = 61440000, used_subcarriers = 2400, dft_size = 4096"
    with pytest.warns(cfenv.InputWarning, match=advice):
        cfenv.Config(bandwidth_hz=40e6, **others)
    cfenv.Config(bandwidth_hz=40e6, sampling_rate_hz=61.44e6, used_subcarriers=2400, dft_size=4096)


@pytest.mark.parametrize(
    "prices", [{"ap_price_j": [0, -1e30, 0, 0]}, {"ue_price_j": -1e30}, {"ue_price_j": 1e30}]
)
def test_a_price_that_would_swamp_all_other_costs_is_refused(prices):
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, 0))
    with pytest.raises(ValueError, match=f"{next(iter(prices))} must .* rounding"):
        problem.play(lambda slot: slot.solve(**prices))


def test_a_huge_price_may_forbid_an_ap_or_an_operator():
    problem = cfenv.TimelineProblem(cfenv.generate_timeline(SMALL, 0).with_se(1.0))
    huge, high = (
        problem.play(lambda slot, j=j: slot.solve([j, 0, 0, 0], [[0, j], [0, 0]]))
        for j in (1e30, 1e7)
    )
    assert not huge.active[:, 0].any()
    assert huge.total_j == high.total_j
