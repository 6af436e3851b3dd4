"""A solver's options in `solve`, `bench` and `sweep`."""

import pytest

import cfenv
from cfenv.baselines import bench, solve, sweep
from cfenv.baselines.experiments.methods import resolve_methods
from cfenv.baselines.registry import PROBLEM_TYPES

CONFIG = {"aps": 6, "ues": 3, "side_m": 500, "slots": 6, "realisations": 20, "session_s": 20}
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def problem():
    return cfenv.TimelineProblem(cfenv.generate_timeline(CONFIG | {"pause_s": 20}, seed=1))


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        ("lookahead:horizon=3", "lookahead:horizon=3", "horizon=3"),
        ("h=3=lookahead:horizon=3", "h=3", "horizon=3"),
        ("bold=margin:margin-se=0,reserve_se=.5", "bold", "margin-se=0,reserve_se=.5"),
        ("ours:new=myopic", "ours:new", ""),
    ],
)
def test_options_are_told_apart_from_a_name(text, name, options):
    (method,) = resolve_methods(text, PROBLEM_TYPES["timeline"], "")
    assert (method.name, method.origin, method.options) == (name, "solver", options)


def test_bench_runs_each_solver_with_its_options_and_resumes_only_with_the_same(problem, tmp_path):
    given = {"timelines": [problem.timeline], "scenario": "flexible", "progress": False}
    methods = ["a=hysteresis:discount_j=0", "b=hysteresis:discount_j=1e5"]
    none, huge = bench(methods, out=tmp_path, **given).rows()
    assert none.total_j == pytest.approx(solve(problem, "myopic").total_j)
    assert huge.wake_j == 6 * problem.wake_j  # Every AP wakes once.
    assert solve(problem, "hysteresis:discount_j=1e5").active.all()
    with pytest.raises(ValueError, match="discount_j"):
        bench(["a=hysteresis:discount_j=1", methods[1]], out=tmp_path, **given)


def test_a_sweep_gives_an_option_to_the_solvers_that_leave_it_open(problem, tmp_path):
    myopic_j, optimum_j = (solve(problem, name).total_j for name in ("myopic", "auto"))
    assert myopic_j > optimum_j + 1
    methods = ["lookahead", "lookahead:horizon=1", "myopic"]
    given = {"timelines": [problem.timeline], "out": tmp_path, "progress": False}
    rows = list(sweep(methods, "horizon=1,6", **given).rows())
    assert [row.horizon for row in rows] == [1, 1, 1, 6, 6, 6]
    expected_j = [myopic_j, myopic_j, myopic_j, optimum_j, myopic_j, myopic_j]
    assert [row.total_j for row in rows] == pytest.approx(expected_j)
    assert [row.foresight for row in rows[3:]] == ["clairvoyant", "clairvoyant", "causal"]


@pytest.mark.parametrize(
    ("method", "vary", "message"),
    [
        ("lookahead:horizont=3", "wake_j=1", "no option 'horizont'.* its options are horizon"),
        ("lookahead:horizon=0", "wake_j=1", "lookahead:horizon=0: horizon must be"),
        ("lookahead:horizon=", "wake_j=1", "options are KEY=VALUE"),
        ("lookahead:horizon=2,horizon=3", "wake_j=1", "given twice"),
        ("lookahead:seed=2", "wake_j=1", "seed is no option of one solver"),
        ("lookahed:horizon=2", "wake_j=1", "did you mean 'lookahead'"),
        ("mine.py:f:alpha=2", "wake_j=1", "only a built-in solver takes options"),
        ("lookahead", "horizon=2,2.5", "lookahead:horizon=2.5: horizon must be"),
        ("lookahead", "horizont=2", "cannot vary 'horizont'.*horizon"),
        ("lookahead", "horizon=[1,2]", "horizon must be a number or a word"),
        ("myopic", "horizon=2", "none of the methods takes it"),
        ("lookahead:horizon=3", "horizon=2", "none of the methods takes it"),
    ],
)
def test_bad_options_are_refused_before_the_run(method, vary, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sweep(method, vary, kind="timeline", config=CONFIG, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_milps_options_can_be_varied_too():
    with pytest.raises(ValueError, match=r"highs:formulation=tiny: .*formulation"):
        sweep("highs", "formulation=compact,tiny", se=1)
