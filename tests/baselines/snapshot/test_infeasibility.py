import dataclasses

import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from tests.enumeration import enumerate_optimum
from tests.strategies import random_problem


@pytest.mark.parametrize("solver", ["auto", "search", "highs"])
@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"dus": 1}, "too few DUs, each with its line card: "),
        ({"dus": 1, "line_cards": 9}, "too few DUs: "),
        ({"dus": 9, "line_cards": 1}, "too few line cards: "),
        ({"dus": 1, "line_cards": 1}, "too few DUs and line cards: "),
        ({"du_capacity_gops": 1, "dus": [9999, 1]}, "too few DUs at "),
    ],
)
def test_a_small_cloud_is_named(config, cause, solver):
    # A line card carries one AP, and a DU one line card.
    config = {"aps": 6, "ues": 3, "side_m": 500, "fronthaul_bps": 3e9, **config}
    result = solve(cfenv.Problem(cfenv.generate(config, seed=1), 2.5), solver)
    assert result.status == "infeasible"
    assert result.notes[0].startswith(cause)
    assert "in place of 9" not in result.notes[0]
    assert "DUs at" in cause or "in place of 1" in result.notes[0]


def test_the_causes_agree_with_enumeration():
    seen = set()
    for seed in range(150):
        drawn = random_problem(seed, 5, 3, idle=0.1)
        network, se, scenario = drawn.network, drawn.se * (1 + seed % 3 * 0.3), drawn.scenario
        result = solve(cfenv.Problem(network, se, scenario))
        if result.status != "infeasible":
            continue
        roomy = dataclasses.replace(
            network, config=network.config.replace(dus=999, line_cards=None)
        )

        def has_plan(se, roomy=roomy, scenario=scenario):
            return enumerate_optimum(cfenv.Problem(roomy, se, scenario)) is not None

        beyond = [not has_plan(se * alone) for alone in np.eye(3)]
        cause = "even alone" if any(beyond) else "too few" if has_plan(se) else "interference"
        assert cause in result.notes[-1]
        assert [f"{name} (" in result.notes[-1] for name in network.ue_names] == beyond
        seen.add(cause)
    assert len(seen) == 3
