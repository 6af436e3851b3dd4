import numpy as np
import pytest

import cfenv
from cfenv.model.power import costs_for, operator_power_w


def test_the_coefficients_have_their_check_values():
    costs = costs_for(cfenv.Config(), np.ones(8))
    assert costs.ap_gops == pytest.approx(24.1307320623, abs=1e-9)  # Z
    assert costs.link_gops == pytest.approx(0.5294117647, abs=1e-9)  # X
    assert costs.fixed_gops == pytest.approx(12.3950291776, abs=1e-9)  # F
    assert costs.aps_per_line_card == 3
    assert costs.dispatcher_w == pytest.approx(133.333333, abs=1e-6)  # C1
    assert costs.ap_w == pytest.approx(45.92268008 + 4, abs=1e-8)  # C2 + C3
    assert costs.line_card_w == pytest.approx(22.222222, abs=1e-6)  # C4
    assert costs.du_w == pytest.approx(23.111111, abs=1e-6)  # C5
    assert costs.link_w == pytest.approx(0.24183007, abs=1e-8)  # C6
    assert costs.fixed_w - costs.dispatcher_w == pytest.approx(5.66192691, abs=1e-8)  # C7


def test_the_transmit_slope_adds_four_watts_an_ap():
    without = costs_for(cfenv.Config(transmit_slope=0), np.ones(8))
    assert without.ap_w == pytest.approx(45.92268008, abs=1e-8)


def test_a_line_card_takes_thirteen_single_antenna_aps():
    assert cfenv.Config(antennas=1).aps_per_line_card == 13


def _four_aps_and_five_links(config):
    problem = cfenv.Problem(cfenv.generate(config, seed=0), se=1)
    links = np.zeros((8, 16), dtype=bool)
    links[[0, 0, 1, 2, 3], [0, 2, 5, 7, 7]] = True
    return problem.evaluate(links)


def test_power_is_equation_17_and_an_idle_operator_keeps_one_du():
    report = _four_aps_and_five_links("paper")
    idle = 133.333333 + 23.111111 + 5.66192691
    busy = idle + 4 * 49.92268008 + 2 * 22.222222 + 23.111111 + 5 * 0.24183007
    assert report.power_w == pytest.approx([busy, idle], abs=1e-5)
    assert (report.max_power_w, report.total_power_w) == pytest.approx((busy, busy + idle))
    assert (report.dus.tolist(), report.line_cards.tolist()) == ([2, 1], [2, 0])


def test_the_parts_are_those_of_figure_2():
    parts = _four_aps_and_five_links("paper").breakdown_w
    gops = 4 * 24.1307320623 + 5 * 0.5294117647 + 12.3950291776
    assert {name: watts[0] for name, watts in parts.items()} == pytest.approx(
        {
            "dispatcher": 120 / 0.9,
            "radio_units": 4 * (4 * 6.8 + 4),
            "fronthaul": 4 * 7.7 + 2 * 20 / 0.9,
            "processors": (2 * 20.8 + 74 * gops / 180) / 0.9,
        }
    )


def test_gops_decide_the_dus_where_they_need_more_than_the_line_cards():
    report = _four_aps_and_five_links({"du_capacity_gops": 25})  # 111.6 GOPS
    assert (report.dus[0], report.line_cards[0]) == (5, 2)
    assert any("over capacity" in text for text in report.violations)


@pytest.mark.parametrize("radiated_w", [0.0, 0.5, 4.0])
def test_radio_units_draw_four_watts_for_each_watt_that_they_radiate(radiated_w):
    costs = costs_for(cfenv.Config(), np.ones(8))
    at_full_power_w = _four_aps_and_five_links("paper").power_w[0]  # Each AP radiates 1 W.
    expected_w = at_full_power_w - 4 * (4.0 - radiated_w)
    assert operator_power_w(costs, 4, 5, radiated_w) == pytest.approx(expected_w)
