import dataclasses

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.model.statistics import Statistics

agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)

import torch  # noqa: E402
from sb3_contrib import MaskablePPO  # noqa: E402

from cfenv.agents.set_heads import prevent_cycles  # noqa: E402

K, L, M = 5, 7, 3
UNEVEN = {"aps": L, "ues": K, "operators": M, "tau_p": 3, "side_m": 400, "realisations": 20}


def renumbered(network, ues, aps, operators):
    """New UE k is old UE ues[k], and likewise for APs and operators."""
    old, new_operator = network.statistics, np.argsort(operators)
    return cfenv.Network(
        network.config,
        network.gain_over_noise_db[ues][:, aps],
        Statistics(
            old.signal[ues][:, aps],
            old.variance[ues][:, ues][..., aps],
            old.factor[ues][:, ues][..., aps],
        ),
        new_operator[network.ap_operator[aps]],
        new_operator[network.ue_operator[ues]],
    )


def scores(policy, observation):
    with torch.no_grad():
        return policy.extract_features(policy.obs_to_tensor(observation)[0])[0].numpy()


def new_policy(env, **options):
    torch.manual_seed(0)
    return agents.SetPolicy(env.observation_space, env.action_space, lambda _: 0.0, **options)


@pytest.mark.parametrize("name", ["CellFree", "CellFreeOneShot", "CellFreeLinks"])
@pytest.mark.parametrize("seed", range(3))
def test_renumbering_aps_ues_and_operators_only_renumbers_the_choices(name, seed):
    rng = np.random.default_rng(seed)
    ues, aps, operators = rng.permutation(K), rng.permutation(L), rng.permutation(M)
    moves = (ues[:, None] * M + operators).ravel()
    old_action = {
        "CellFree": np.r_[aps, L + moves, L + K * M],
        "CellFreeOneShot": np.r_[(2 * aps[:, None] + [0, 1]).ravel(), 2 * L + moves],
        "CellFreeLinks": np.r_[(ues[:, None] * L + aps).ravel(), K * L],
    }[name]
    network, se = cfenv.generate(UNEVEN, seed), rng.uniform(0.5, 2, K)
    one = gymnasium.make(f"cfenv/{name}-v0", networks=[network], se=se)
    other = gymnasium.make(
        f"cfenv/{name}-v0", networks=[renumbered(network, ues, aps, operators)], se=se[ues]
    )
    policy, seen, seen_renumbered = new_policy(one), one.reset()[0], other.reset()[0]
    # With two APs on at one operator, tied links could be picked by their numbers.
    first_aps = [np.flatnonzero(network.ap_operator == m)[0] for m in range(M)]
    for action in {"CellFree": [*first_aps, L + 1], "CellFreeLinks": [0, 9, 20]}.get(name, []):
        seen = one.step(action)[0]
        seen_renumbered = other.step(np.flatnonzero(old_action == action)[0])[0]
    expected = scores(policy, seen)
    assert len(np.unique(expected.round(3))) > L
    np.testing.assert_allclose(
        scores(policy, seen_renumbered), expected[np.r_[old_action, -1]], atol=1e-4
    )


def test_a_score_does_not_depend_on_how_the_rest_of_the_batch_splits_its_aps():
    even = cfenv.generate({"aps": 6, "ues": 3, "realisations": 10}, seed=0)
    lopsided = dataclasses.replace(even, ap_operator=np.array([0, 0, 0, 0, 0, 1]))
    env = gymnasium.make("cfenv/CellFree-v0", networks=[even])
    seen = [env.reset(options={"problem": cfenv.Problem(each)})[0] for each in (even, lopsided)]
    batch = {key: np.stack([each[key] for each in seen]) for key in seen[0]}
    policy = new_policy(env)
    np.testing.assert_allclose(scores(policy, batch), scores(policy, seen[0]), atol=1e-5)


@pytest.mark.parametrize("habit", [slice(0, 1), slice(16, 18), slice(32, 33)])
def test_masking_brings_a_policy_that_only_cycles_or_gives_up_to_a_feasible_plan(habit):
    env = gymnasium.make("cfenv/CellFree-v0", se=0.25)
    (observation, info), done = env.reset(seed=0), False
    logits = torch.zeros(1, 33)
    logits[0, habit] = 9
    while not done:
        batch = {key: torch.as_tensor(values)[None] for key, values in observation.items()}
        allowed = np.where(info["action_mask"], prevent_cycles(logits, batch)[0].numpy(), -np.inf)
        observation, _, done, _, info = env.step(allowed.argmax())
    assert info["feasible"]


def test_a_model_with_the_set_policy_saves_and_loads_as_any_other(tmp_path):
    env = gymnasium.make("cfenv/CellFree-v0", config=UNEVEN)
    options = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"width": 8}}
    model = MaskablePPO(agents.SetPolicy, env, **options).learn(16)
    model.save(tmp_path / "model.zip")
    observation = env.reset(seed=0)[0]
    again = MaskablePPO.load(tmp_path / "model.zip")
    np.testing.assert_array_equal(
        scores(again.policy, observation), scores(model.policy, observation)
    )


def test_a_size_at_which_two_action_spaces_look_alike_is_not_guessed_at():
    env = gymnasium.make("cfenv/CellFreeLinks-v0", config={"aps": 4, "ues": 2})
    with pytest.raises(ValueError, match="links"):
        new_policy(env)
    assert new_policy(env, links=True).network.link_head is not None
