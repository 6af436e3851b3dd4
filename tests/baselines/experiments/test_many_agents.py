"""`bench` scores a policy of many agents."""

import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench, solve

wrappers = pytest.importorskip("pettingzoo.utils.wrappers")
CONFIG = {"aps": 4, "ues": 3, "side_m": 400, "slots": 4, "realisations": 20}


def even_aps(observations, infos):
    """An AP is on if its number is even, and every UE goes to operator 1."""
    return {name: int(name[0] == "u" or int(name[-1]) % 2 == 0) for name in observations}


def first_operator(observations, infos):
    """Operator 0 switches its APs on, and operator 1 does not."""
    return {name: seen["own"] * (name == "operator_0") for name, seen in observations.items()}


first_operator.env_id = "parallel-operators"


@pytest.fixture(scope="module")
def timeline():
    return cfenv.generate_timeline(CONFIG, seed=0)


@pytest.mark.parametrize("lead", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_team_is_scored_by_the_schedule_that_its_agents_make(timeline, lead):
    given = {"timelines": [timeline], "scenario": "flexible", "lead_slots": lead}
    (row,) = bench(even_aps, env="parallel-sites", progress=False, **given).rows()
    active = np.tile([True, False], (4, 2))
    active[:lead] = True
    problem = cfenv.TimelineProblem(timeline, lead_slots=lead)
    expected = problem.evaluate(active, None if lead else np.ones((4, 3)))
    assert (row.total_j, row.foresight) == (pytest.approx(expected.total_j), "causal")


@pytest.mark.parametrize("sleep", ["instant", "deep"])
def test_a_policy_may_name_its_agents_itself(timeline, sleep):
    problem = cfenv.TimelineProblem(timeline, "fixed", sleep=sleep)
    active, lead = solve(problem, first_operator).active, problem.lead_slots
    assert active[:lead].all()
    assert (active[lead:] == (timeline.networks[0].ap_operator == 0)).all()


class Inverted(wrappers.BaseParallelWrapper):
    env_id = "parallel-sites"

    def step(self, actions):
        return super().step({name: 1 - action for name, action in actions.items()})


@pytest.mark.slow
def test_a_pettingzoo_wrapper_is_applied():
    given = {"draw": 1, "config": CONFIG, "scenario": "flexible", "sleep": "deep"}
    (row,) = bench(lambda o, i: dict.fromkeys(o, 1), env=Inverted, progress=False, **given).rows()
    assert row.active_aps == 1  # All 4 APs are on in the first of 4 slots, and then none.


def test_a_missing_action_is_reported(timeline):
    def forgetful(observations, infos):
        return {"ap_0": 1}

    forgetful.env_id = "parallel-sites"
    with pytest.raises(ValueError, match="ap_1 has no action"):
        solve(cfenv.TimelineProblem(timeline), forgetful)
