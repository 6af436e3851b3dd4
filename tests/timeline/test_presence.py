"""UEs that come and go. Expected costs come from networks that never had the absent UEs."""

import itertools

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.timeline import recursion
from cfenv.model.network import NO_PATH_DB
from tests.timeline.enumeration import SlotByEnumeration, mostly_slow

CONFIG = cfenv.Config(aps=4, ues=3, side_m=300, tau_p=2, realisations=30, max_speed_m_per_s=8)
SLOTS = 7
PENALTIES = [(2000, 200, 10000), (300, 900, 3000), (0, 150, 900)]
IDS = [f"cfenv/CellFreeTimeline{name}-v0" for name in ("", "OneShot", "Prices")]


def coming_and_going(seed):
    rng = np.random.default_rng([seed, 18])
    homes = {"ue_operator": [-1] * 3} if seed % 2 else {}
    present, se = rng.random((SLOTS, 3)) < 0.65, rng.choice([0, 1, 1, 2], (SLOTS, 3))
    timeline = cfenv.build_timeline(CONFIG, present=present, se=se, seed=seed, **homes)
    return cfenv.TimelineProblem(timeline, "flexible", *PENALTIES[seed % 3])


def without_absent_ues(network):
    """The same statistics in a network that has no row for an absent UE."""
    here, statistics = network.ue_present, network.statistics
    pairs = np.ix_(here, here)
    return cfenv.Network(
        network.config.replace(ues=int(here.sum())),
        network.gain_over_noise_db[here],
        cfenv.Statistics(
            statistics.signal[here], statistics.variance[pairs], statistics.factor[pairs]
        ),
        network.ap_operator,
        network.ue_operator[here],
    )


def least_cost_j(problem):
    """A plain recursion whose states hold an operator only for the UEs that are present."""
    timeline, values = problem.timeline, {((False,) * 4, ()): 0.0}
    for network, se, here in zip(timeline.networks, timeline.se, timeline.present, strict=True):
        ues = np.flatnonzero(here).tolist()
        slot = SlotByEnumeration(network, se)  # With nobody present, every row is idle.
        if ues:
            slot = SlotByEnumeration(without_absent_ues(network), se[here])
        strongest = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
        start = np.where(network.ue_operator < 0, strongest, network.ue_operator)
        following = {}
        for active in itertools.product([False, True], repeat=4):
            for operators in itertools.product([0, 1], repeat=len(ues)):
                places = np.array(operators or [0] * 3)
                power_w, unserved = slot.power_and_unserved(np.array(active), places)
                served_by = tuple(zip(ues, operators, strict=True))
                following[active, served_by] = min(
                    value_j
                    + problem.wake_j * sum(np.greater(active, was_active))
                    + problem.handover_j
                    * sum(m != dict(was).get(k, start[k]) for k, m in served_by)
                    + timeline.slot_s * power_w
                    + problem.outage_j * unserved
                    for (was_active, was), value_j in values.items()
                )
        values = following
    return min(values.values())


@pytest.mark.parametrize("seed", mostly_slow(range(12), 3))
def test_the_optimum_charges_no_handover_for_arriving_or_leaving(seed, monkeypatch):
    problem = coming_and_going(seed)
    least_j = pytest.approx(least_cost_j(problem), abs=1e-5)
    assert solve(problem, "lookahead", horizon=SLOTS).total_j == least_j
    sparse = solve(problem)
    monkeypatch.setattr(recursion, "_DENSE_EFFORT", -(10**9))
    for result in (sparse, solve(problem)):
        assert (result.status, result.total_j) == ("optimal", least_j)


def test_statistics_and_power_are_those_of_the_ues_present():
    config = CONFIG.replace(power_exponent=-0.5)  # The weakest UE would get the most.
    whole, here = cfenv.generate(config, 0), np.array([False, True, True])

    def built(rows, **fields):
        return cfenv.build_network(
            config.replace(ues=len(whole.ue_position_m[rows])),
            ap_position_m=whole.ap_position_m,
            ue_position_m=whole.ue_position_m[rows],
            gain_over_noise_db=whole.gain_over_noise_db[rows],
            seed=1,
            **fields,
        )

    network, alone = built(slice(None), ue_present=here), built(here)
    assert network.pilot[here].tolist() == [0, 1]
    np.testing.assert_array_equal(network.terms.amplitude[here], alone.terms.amplitude)
    np.testing.assert_array_equal(network.terms.variance[np.ix_(here, here)], alone.terms.variance)
    assert not network.power_mw[0].any()
    assert (network.gain_over_noise_db[0] == NO_PATH_DB).all()
    assert cfenv.Problem(network, 1.0).se.tolist() == [0, 1, 1]


def test_a_ue_that_stands_still_sees_the_same_statistics_whenever_it_is_alone():
    present = [[1, 0, 0], [1, 1, 1], [1, 0, 0], [1, 0, 0]]
    track = np.tile([[10.0, 20], [200, 90], [120, 250]], (4, 1, 1))
    networks = cfenv.build_timeline(CONFIG, ue_position_m=track, present=present, seed=0).networks
    first, crowded, *later = (network.statistics.signal[0].tolist() for network in networks)
    assert later == [first, first]
    assert crowded != first


def test_a_newcomer_takes_nothing_over_from_the_last_ue_of_its_column():
    present = np.array([[1, 1, 1], [0, 1, 1], [1, 1, 1]])
    track = np.tile([[10.0, 20], [200, 90], [120, 250]], (3, 1, 1))
    timeline = cfenv.build_timeline(CONFIG, ue_position_m=track, present=present, se=1, seed=0)
    gain_db = [network.gain_over_noise_db for network in timeline.networks]
    assert timeline.se.tolist() == present.tolist()
    assert (gain_db[2][0] != gain_db[0][0]).all()
    assert (gain_db[2][1:] == gain_db[0][1:]).all()
    assert timeline.mean_gain_db[2, 0].tolist() == gain_db[2][0].tolist()
    # UE 0's home is operator 0. Each of its two visits to operator 1 costs a handover.
    report = cfenv.TimelineProblem(timeline).evaluate(np.ones((3, 4)), [[1, 0, 1]] * 3)
    assert report.handovers[:, 0].tolist() == [True, False, True]
    report = cfenv.TimelineProblem(timeline).evaluate(
        np.ones((3, 4)), [[1, 0, 1], [1, 0, 1], [0, 0, 1]]
    )
    assert report.handovers[:, 0].tolist() == [True, False, False]


@pytest.mark.parametrize("solver", ["all-on", "myopic", "coverage", "forecast", "auto"])
def test_ues_that_never_come_change_no_cost(solver):
    config = CONFIG.replace(slots=5)
    padded = cfenv.build_timeline(
        config, present=[[1, 1, 0]] * 5, se=1, seed=2, ue_operator=[0, 1, 1]
    )
    networks = [without_absent_ues(each) for each in padded.networks]
    plain = cfenv.Timeline(networks, 1)
    padded_j, plain_j = (solve(cfenv.TimelineProblem(t), solver).total_j for t in (padded, plain))
    assert padded_j == pytest.approx(plain_j, abs=1e-6)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("seed", range(4))
def test_an_environment_charges_what_the_evaluator_does(env_id, seed):
    problem = coming_and_going(seed)
    best = solve(problem)
    env = gymnasium.make(env_id, timelines=problem.timeline)
    env.reset(options={"problem": problem})
    for action in env.unwrapped.actions_for(best.active, best.ue_operator):
        *_, info = env.step(action)
    assert info["total_j"] == pytest.approx(best.total_j)

    env.action_space.seed(seed)
    (observation, _), ended, returned = env.reset(options={"problem": problem}), False, 0.0
    while not ended:
        assert observation in env.observation_space
        observation, reward, ended, _, info = env.step(env.action_space.sample())
        returned += reward
    total_j = problem.evaluate(*env.unwrapped.episode.schedule()).total_j
    assert [info["total_j"], -10_000 * returned] == pytest.approx([total_j, total_j])


@pytest.mark.parametrize("seed", range(3))
def test_the_operators_own_rewards_add_up_to_the_cost(seed):
    from cfenv.multi_agent import parallel_env

    problem, paid = coming_and_going(seed), 0.0
    env = parallel_env(timelines=problem.timeline, reward="own")
    env.reset(options={"problem": problem})
    for agent in env.agents:
        env.action_space(agent).seed(seed)
    while env.agents:
        _, rewards, _, _, infos = env.step({a: env.action_space(a).sample() for a in env.agents})
        paid -= 10_000 * sum(rewards.values())
    assert paid == pytest.approx(infos["operator_0"]["total_j"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_file_keeps_who_is_present(ending, tmp_path):
    problem = coming_and_going(1)
    best = solve(problem)
    cfenv.save(tmp_path / f"day.{ending}", best)
    timeline = cfenv.load_timeline(tmp_path / f"day.{ending}")
    assert timeline.present.tolist() == problem.timeline.present.tolist()
    again = cfenv.TimelineProblem(timeline, "flexible", *PENALTIES[1])
    assert again.evaluate(best.active, best.ue_operator).total_j == pytest.approx(best.total_j)


@pytest.mark.parametrize(
    ("present", "message"),
    [([[1, 1]], r"present must have shape \(slots, 3\)"), ([[1, 0.5, 0]], "booleans")],
)
def test_a_bad_mask_is_refused(present, message):
    with pytest.raises(ValueError, match=message):
        cfenv.build_timeline(CONFIG, present=present)
