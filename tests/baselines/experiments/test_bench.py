import csv
import dataclasses
import json

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformAction

import cfenv
from cfenv.baselines import bench, load_suite, solve
from cfenv.baselines.snapshot.problem_type import NETWORKS

SLICE = {"scenario": "fixed", "se": [1, 3], "first": 4}


def untimed(board):
    return [row._replace(seconds=None) for row in board.rows()]


def random_policy(obs, info):
    return np.random.choice(np.flatnonzero(info["action_mask"]))  # noqa: NPY002


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    plans = {
        case.problem.network.gain_over_noise_db[0, 0]: case.reference.links
        for case in load_suite("paper", scenario="fixed", se=1, first=4)
    }
    methods = {
        "=lookup": lambda problem: plans[problem.network.gain_over_noise_db[0, 0]],
        "policy": random_policy,
        "random": "random",
        "exact": "search",
    }
    return bench(methods, **SLICE, out=tmp_path_factory.mktemp("run"))


@pytest.mark.slow
def test_the_exact_search_and_the_stored_plans_score_as_optimal(board):
    solvable = sum(case.reference.status == "optimal" for case in load_suite(**SLICE))
    exact = board.scores()["exact"]
    assert (exact.cases, exact.impossible) == (solvable, 8 - solvable)
    assert exact.impossible > 0
    assert (exact.optimal_share, exact.worst_gap, exact.failed) == (1, 0, 0)
    assert board.scores(se=1)["=lookup"].optimal_share == 1
    assert board.scores()["policy"].failed == 0
    with pytest.raises(ValueError, match="no case has scenario='flexible'"):
        board.scores("flexible")


@pytest.mark.slow
def test_a_row_can_be_repeated_from_its_seed(board):
    suite = load_suite(**SLICE)
    for row in board.rows():
        if row.method == "random" and row.se == 1:
            result = solve(suite[row.case].problem, "random", seed=row.seed)
            assert (result.max_power_w, result.total_power_w) == row[8:10]


@pytest.mark.slow
def test_the_folder_holds_rows_tables_plot_and_record(board):
    with (board.folder / "cases.csv").open() as file:
        rows = [(row["case"], row["method"]) for row in csv.DictReader(file)]
    names = ["'=lookup", "policy", "random", "exact"]
    assert rows == [(str(case), name) for case in range(8) for name in names]
    with (board.folder / "summary.csv").open() as file:
        parts = {(row["method"], row["se"]): row for row in csv.DictReader(file)}
    assert float(parts["'=lookup", "1.0"]["optimal_share"]) == 1
    assert float(parts["random", "all"]["mean_gap"]) == board.scores()["random"].mean_gap
    for name in ("table.md", "table.tex"):
        assert "no feasible plan" in (board.folder / name).read_text()
    assert (board.folder / "gap_time.pdf").read_bytes().startswith(b"%PDF")
    assert (board.folder / "gap_time.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads((board.folder / "run.json").read_text())
    assert record["versions"]["numpy"] == np.__version__
    assert (record["settings"]["suite"], record["settings"]["seed"]) == ("paper-v1", 0)
    assert record["settings"]["config"]["aps"] == 16


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_workers(board):
    parallel = bench({"policy": random_policy}, **SLICE, jobs=2)
    assert untimed(parallel) == [row for row in untimed(board) if row.method == "policy"]


def test_own_networks_bring_their_targets_and_may_lack_homes(tmp_path):
    network = dataclasses.replace(
        cfenv.generate(seed=1), se=np.linspace(0.5, 1, 8), ue_operator=np.full(8, -1)
    )
    cfenv.save(tmp_path / "own.npz", network)
    (row,) = bench("all-on", networks=tmp_path / "own.npz").rows()
    assert (row.scenario, row.se, row.reference) == ("flexible", None, "optimal")
    assert row.reference_max_w == solve(cfenv.Problem(network, network.se)).max_power_w
    with pytest.raises(ValueError, match="UE 0 has no home operator"):
        bench("all-on", networks=network, scenario="fixed")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"suite": "paper", "draw": 3}, "only one of suite, networks and draw"),
        ({"config": "medium"}, "a frozen suite has its own config"),
        ({"gains": "gains.csv"}, "gains apply to a table of sites"),
        ({"time_limit": 0}, "time_limit must be a positive"),
        ({"time_limit": float("nan")}, "time_limit must be a positive"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"draw": 0}, "draw must be a whole number from 1"),
        ({"draw": 1, "se": -1}, "se must be positive"),
        ({"suite": load_suite()[:0]}, "has no cases"),
    ],
)
def test_wrong_arguments_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        bench("greedy", **arguments, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


WRAPPING = """
import gymnasium

class Inverted(gymnasium.Wrapper):
    def reset(self, seed=None, options=None):
        return self.env.reset(seed=seed)[0], {}

    def step(self, action):
        return *self.env.step(1 - action)[:4], {}

Inverted.env_id = "CellFreeOneShot-v0"
"""


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_a_policy_plays_in_a_wrapper_which_must_stay_the_same(tmp_path, monkeypatch):
    def raising(by):
        def wrap(env):
            return TransformAction(env, lambda action: action + (np.arange(16) < by), None)

        wrap.env_id = "CellFreeOneShot-v0"
        return wrap

    def zeros(obs, info):
        return np.zeros(16, int)

    def run(env, **options):
        return bench(zeros, scenario="fixed", se=1, first=1, env=env, **options)

    monkeypatch.chdir(tmp_path)
    assert next(run(raising(3), out="run").rows()).active_aps == 3
    with pytest.raises(ValueError, match=r"definitions\.zeros\.wrapper was"):
        run(raising(4), out="run")
    (tmp_path / "mine.py").write_text(WRAPPING)
    assert next(run("mine.py:Inverted").rows()).active_aps == 16
    for bad in (gymnasium.make("cfenv/CellFree-v0"), lambda: None):
        with pytest.raises(TypeError, match="a function that takes an environment and wraps it"):
            run(bad)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_a_run_on_given_networks_resumes_whichever_way_its_processor_rounded(tmp_path, monkeypatch):
    def run(network):
        return bench("all-on", networks=network, scenario="fixed", se=1, out=tmp_path)

    network, power = cfenv.generate({"aps": 4, "ues": 2}, seed=0), np.power
    before = list(run(network).rows())
    monkeypatch.setattr(np, "power", lambda *given: np.nextafter(power(*given), 0))
    assert list(run(network).rows()) == before
    record = json.loads((tmp_path / "run.json").read_text())
    as_in_0_2_0 = NETWORKS.digest_all([network], portable=False)
    assert as_in_0_2_0 != record["settings"]["networks_digest"]
    record["settings"]["networks_digest"] = as_in_0_2_0
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert list(run(network).rows()) == before
    with pytest.raises(ValueError, match="networks_digest was"):
        run(cfenv.generate({"aps": 4, "ues": 2}, seed=1))
