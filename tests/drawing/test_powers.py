"""Pictures show transmit powers."""

import numpy as np
import pytest

import cfenv
from cfenv.drawing import picture


def drawn(figure, gid):
    (found,) = [each for axes in figure.axes for each in axes.collections if each.get_gid() == gid]
    return found


@pytest.fixture(scope="module")
def network():
    return cfenv.generate({"wrap_around": False}, seed=0)


def test_a_link_with_more_power_is_wider(network):
    power_mw = np.eye(8, 16) * np.arange(1, 17) * 10
    figure = picture(cfenv.Problem(network, power="controlled").evaluate(power_mw=power_mw))
    widths = drawn(figure, "links").get_linewidths()
    assert len(widths) == 8
    assert (np.diff(widths) > 0).all()
    texts = [text.get_text() for axes in figure.axes for text in axes.texts]
    assert any(
        text.endswith(f"{power_mw[:, network.ap_operator == 0].sum():g} mW radiated")
        for text in texts
    )


def test_a_rate_problems_bars_are_its_loads_and_its_ses(network):
    problem = cfenv.RateProblem(network)
    report = problem.evaluate(problem.links * np.arange(16.0))
    figure = picture(report)
    for gid, expected in ("loads", 4 * np.arange(16)), ("rates", report.se):
        heights = [path.vertices[:, 1].max() for path in drawn(figure, gid).get_paths()]
        assert heights == pytest.approx(expected)
