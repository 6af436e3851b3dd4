"""Agents on problems whose transmit powers are chosen."""

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from tests.envs.playing import SMALL
from tests.model.test_power_control import plain_sinr

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)


def test_the_shipped_agent_gets_controlled_powers_on_a_controlled_problem():
    network, agent = cfenv.generate(seed=7), agents.load()
    problem = cfenv.Problem(network, 1.5, power="controlled")
    assert agent.solve(problem.replace(power="fixed")).evaluation.chosen_mw is None
    result = agent.solve(problem)
    sinr = plain_sinr(network, result.power_mw, result.evaluation.ue_operator)
    data_share = 1 - network.config.tau_p / network.config.tau_c
    assert data_share * np.log2(1 + sinr) == pytest.approx(1.5, abs=1e-4)
    assert result.max_power_w >= solve(problem).bound_w


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["max-min", "sum"])
def test_stock_ppo_trains_on_rates_and_is_scored_as_it_plays(tmp_path, objective):
    run = {"config": SMALL, "options": {"n_envs": 8}, "validation": 2, "progress": False}
    agent = agents.train(tmp_path, env="CellFreePower", objective=objective, steps=256, **run)
    problem = cfenv.RateProblem(cfenv.generate(SMALL, seed=1), objective)
    env = gymnasium.make("cfenv/CellFreePower-v0", config=SMALL)
    observation, _ = env.reset(options={"problem": problem})
    action, _ = agent.policy_for(problem).predict(observation, deterministic=True)
    assert solve(problem, agent).value == pytest.approx(env.step(action)[1])
