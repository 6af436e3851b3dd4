import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList

import cfenv
from cfenv.baselines import Result, WithOptimum
from tests.enumeration import enumerate_optimum
from tests.envs.playing import IDS, SMALL, make, make_for, play_at_random, replay

SE = 2.0


@pytest.fixture(scope="module")
def optima():
    """Networks, some without a feasible plan, and their optima by enumeration."""
    networks = [cfenv.generate({**SMALL, "side_m": 200 * n}, seed=n) for n in range(1, 11)]
    found = {network: enumerate_optimum(cfenv.Problem(network, SE)) for network in networks}
    assert 2 <= sum(optimum is None for optimum in found.values()) <= 8
    return found


def _expected(optimum, feasible, power_w):
    if optimum is None:
        return {}
    gap = {"gap": power_w / optimum.max_power_w - 1} if feasible else {}
    return pytest.approx({"optimal_power_w": optimum.max_power_w, **gap})


def test_the_last_info_has_the_optimum_and_the_gap_where_they_are_defined(optima):
    env, kinds = WithOptimum(make(IDS[0], networks=list(optima), se=SE)), set()
    for seed in range(150):
        *earlier, last = (step[-1] for step in play_at_random(env, seed))
        assert not any("optimal_power_w" in info or "gap" in info for info in earlier)
        added = {key: last[key] for key in ("optimal_power_w", "gap") if key in last}
        optimum = optima[env.unwrapped.problem.network]
        assert added == _expected(optimum, last["feasible"], last["max_power_w"])
        kinds.add(len(added))
    assert kinds == {0, 1, 2}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_optimal_episode_has_no_gap_in_a_copied_wrapper(optima, clone):
    network, optimum = next(pair for pair in optima.items() if pair[1])
    env = clone(WithOptimum(make_for(IDS[2], cfenv.Problem(network, SE)), skip_infeasible=True))
    assert replay(env, optimum.links)[-1][-1]["gap"] == 0


@pytest.mark.parametrize("kind", ["vector_entry_point", "sync", "async"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("skip", [False, True])
def test_a_vector_environment_is_scored_on_the_problems_that_ended(optima, kind, mode, skip):
    by_gain = {network.gain_over_noise_db[0, 0]: optimum for network, optimum in optima.items()}
    how = {"autoreset_mode": mode}
    how = how if kind == "vector_entry_point" else {"vector_kwargs": how}
    envs = gymnasium.make_vec(IDS[1], 2, kind, networks=list(optima), se=SE, **how)
    envs, seen = WithOptimum(envs, skip_infeasible=skip), []
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(40):
        problems = envs.call("problem")
        _, _, ended, _, info = envs.step(envs.action_space.sample() | [*[1] * 5, *[0] * 4])
        info = info.get("final_info", info)
        for b in np.flatnonzero(ended):
            keys = [key for key in ("optimal_power_w", "gap") if key in info and info[f"_{key}"][b]]
            seen.append(by_gain[problems[b].network.gain_over_noise_db[0, 0]])
            expected = _expected(seen[-1], info["feasible"][b], info["max_power_w"][b])
            assert {key: info[key][b] for key in keys} == expected
    assert all(seen) == skip
    envs.close()


def test_skipping_passes_over_exactly_the_networks_without_a_plan(optima):
    env, seen = WithOptimum(make(IDS[0], networks=list(optima), se=SE), skip_infeasible=True), set()
    for seed in range(80):
        env.reset(seed=seed)
        seen.add(env.unwrapped.problem.network)
    assert seen == {network for network, optimum in optima.items() if optimum}


def test_skipping_gives_up_when_nearly_all_networks_are_infeasible():
    with pytest.raises(ValueError, match="in a row have no feasible plan"):
        WithOptimum(make(IDS[0], config=SMALL, se=20), skip_infeasible=True).reset(seed=0)


def test_an_unproved_optimum_is_not_reported():
    env = WithOptimum(make(IDS[1]), time_limit=0)
    with pytest.warns(cfenv.InputWarning, match="without a proof.*raise time_limit") as warned:
        steps = play_at_random(env, seed=0, episodes=2)
    assert not any("optimal_power_w" in info for *_, info in steps)
    assert len(warned) == 1


@pytest.mark.parametrize(("skip_infeasible", "attempts"), [(False, 1), (True, 3)])
def test_a_city_gets_a_time_limit_and_is_given_up(monkeypatch, skip_infeasible, attempts):
    limits = []

    def without_a_proof(problem, solver, time_limit):
        limits.append(time_limit)
        return Result("unknown")

    monkeypatch.setattr("cfenv.baselines.wrappers.solve_in_full", without_a_proof)
    config = {"aps": 100, "ues": 40, "dus": 20, "antennas": 1, "realisations": 4}
    env = WithOptimum(make(IDS[1], config=config, episodes_per_network=1), skip_infeasible)
    with pytest.warns(cfenv.InputWarning, match="adds no optimum"):
        steps = play_at_random(env, seed=0, episodes=3)
    assert not any("optimal_power_w" in info for *_, info in steps)
    assert limits == [10] * attempts


def test_a_heuristic_or_a_foreign_environment_is_refused():
    with pytest.raises(ValueError, match="solver must be one of auto"):
        WithOptimum(make(IDS[0]), solver="greedy")
    with pytest.raises(TypeError, match="one of cfenv's environments"):
        WithOptimum(make("CartPole-v1"))


@pytest.mark.parametrize("se", [[1, 0, 1], 1, 0])
def test_the_optimum_and_the_gap_are_the_objectives(se):
    network = cfenv.generate({**SMALL, "side_m": 200}, seed=1)
    optimum = enumerate_optimum(cfenv.Problem(network, se, objective="total"))
    env = WithOptimum(make(IDS[1], networks=[network], se=se, objective="total"))
    env.reset(seed=0)
    info = env.step([1] * 6 + [0, 0, 1])[-1]
    assert info["optimal_power_w"] == pytest.approx(optimum.total_power_w)
    assert info["gap"] == pytest.approx(info["total_power_w"] / optimum.total_power_w - 1)


def test_fill_stands_wherever_a_key_is_not_defined(optima):
    env, kinds = WithOptimum(make(IDS[0], networks=list(optima), se=SE), fill=-7), set()
    blank = {"optimal_power_w": -7.0, "gap": -7.0}
    for seed in range(150):
        first = env.reset(seed=seed)[1]
        *earlier, last = (step[-1] for step in play_at_random(env, seed))
        assert all(info[key] == -7 for info in [first, *earlier] for key in blank)
        defined = {key: last[key] for key in blank if last[key] != -7}
        optimum = optima[env.unwrapped.problem.network]
        assert defined == _expected(optimum, last["feasible"], last["max_power_w"])
        kinds.add(len(defined))
    assert kinds == {0, 1, 2}
    with pytest.raises(TypeError, match="fill must be a number"):
        WithOptimum(env, fill="nan")


@pytest.mark.parametrize("name", [IDS[0], "cfenv/CellFreeTimelineOneShot-v0"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("fill", [None, -7])
@pytest.mark.parametrize("inside", [False, True])
def test_a_vector_wrapper_gives_each_copy_what_a_single_one_gives(name, mode, fill, inside):
    arguments, how = {"config": {**SMALL, "slots": 2}}, {"autoreset_mode": mode}
    wrappers = [lambda env: WithOptimum(env, fill=fill)]
    singles = DictInfoToList(gymnasium.make_vec(name, 3, "sync", how, wrappers, **arguments))
    envs = gymnasium.make_vec(
        name, 3, **arguments, **(how if name in IDS else {"vector_kwargs": how})
    )
    if inside:
        envs = WithOptimum(DictInfoToList(envs), fill=fill)
    else:
        envs = DictInfoToList(WithOptimum(envs, fill=fill))
    infos = [[each.reset(seed=0)[1] for each in (envs, singles)]]
    envs.action_space.seed(0)
    for _ in range(40):
        actions = envs.action_space.sample()
        infos.append([each.step(actions)[-1] for each in (envs, singles)])
    for ours, theirs in infos:
        np.testing.assert_equal(ours, theirs)
    assert any(row.get("final_info", row).get("gap", -1) > 0 for rows, _ in infos for row in rows)


def test_a_filled_vector_info_holds_no_gap_of_zero_for_an_infeasible_plan():
    envs = gymnasium.make_vec(IDS[0], 2, config=SMALL, se=0.1, autoreset_mode="SameStep")
    envs = WithOptimum(envs, fill=np.nan)
    envs.reset(seed=0)
    info = envs.step([0, envs.single_action_space.n - 1])[-1]
    assert np.isnan([info["gap"], info["final_info"]["gap"], info["optimal_power_w"]]).all()
    assert np.isnan(info["final_info"]["optimal_power_w"]).tolist() == [True, False]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_another_vector_environments_autoreset_mode_changes_no_gap(mode):
    """In Gymnasium 1.1, making one writes its mode into the `metadata` of the others."""
    arguments = {"config": SMALL, "se": 0.1, "episodes_per_network": 1}
    envs = gymnasium.make_vec(IDS[1], 1, "sync", {"autoreset_mode": mode}, **arguments)
    (other,) = {AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP} - {AutoresetMode(mode)}
    envs.metadata = envs.metadata | {"autoreset_mode": other}
    envs, single = WithOptimum(envs), WithOptimum(make(IDS[1], **arguments))
    envs.reset(seed=0), single.reset(seed=0)
    action = np.ones_like(single.action_space.nvec)
    info = envs.step(action[None])[-1]
    assert info.get("final_info", info)["gap"] == [single.step(action)[-1]["gap"]]
