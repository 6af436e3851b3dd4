from typing import NamedTuple

import pytest

from cfenv.model.objectives import OBJECTIVES, gap


class Plan(NamedTuple):
    max_power_w: float
    total_power_w: float


def test_the_total_decides_only_between_maxima_within_the_tolerance():
    least, tied, beyond = Plan(300, 590), Plan(300.000009, 560), Plan(300.000018, 500)
    objective = OBJECTIVES["max"]
    assert objective.beats(tied, least)
    assert objective.beats(least, beyond)
    assert not objective.beats(least, least)
    assert objective.beats(beyond, None)
    # The tolerance counts from the least maximum, so it does not creep from plan to plan.
    assert objective.best([least, tied, beyond]) is objective.best([beyond, tied, least]) is tied
    assert objective.best([]) is None


def test_a_gap_is_the_excess_over_the_reference():
    assert gap(330, 300) == pytest.approx(0.1)
    assert gap(270, 300) == pytest.approx(-0.1)
    assert gap(300.000009, 300) == gap(0, 0) == 0


def test_the_maximum_decides_only_between_totals_within_the_tolerance():
    least, tied, beyond = Plan(400, 600), Plan(350, 600.000009), Plan(301, 600.000018)
    assert OBJECTIVES["total"].best([least, tied, beyond]) is tied
    assert OBJECTIVES["max"].best([least, tied, beyond]) is beyond
