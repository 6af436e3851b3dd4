import json
import signal
import subprocess
import sys
import time

import pytest

import cfenv
from cfenv.baselines import solve
from cfenv.baselines.snapshot.milp.formulations import ModelTooLargeError
from tests.baselines.snapshot.milp.test_optimum import backends
from tests.strategies import random_problem


@pytest.fixture(scope="module")
def hard():
    return cfenv.Problem(cfenv.generate(seed=3), se=2.0)


@backends
def test_a_time_limit_gives_the_plan_and_bound_so_far(solver, hard):
    optimum = solve(hard, "search")
    start = solve(cfenv.Problem(hard.network, se=2.2), "search").evaluation
    result = solve(hard, solver, time_limit=0.3, start=start)
    assert result.status == "feasible"
    assert result.notes == ("stopped at the time limit of 0.3 s",)
    assert 0 < result.bound_w <= optimum.max_power_w <= result.max_power_w <= start.max_power_w


@backends
def test_no_time_proves_nothing(solver):
    hopeless = cfenv.Problem(random_problem(0).network, se=50)
    assert solve(hopeless, solver, time_limit=0).status == "unknown"
    assert solve(hopeless, solver).status == "infeasible"


_INTERRUPTED = """
import json, sys, threading, time
import cfenv
from cfenv.baselines import solve

def announce():
    while not any(thread.name == "cfenv-milp" for thread in threading.enumerate()):
        time.sleep(0.01)
    print("solving", file=sys.stderr, flush=True)

network = cfenv.generate(seed=3)
start = solve(cfenv.Problem(network, se=2.2), "search").evaluation
threading.Thread(target=announce, daemon=True).start()
result = solve(cfenv.Problem(network, se=2.0), sys.argv[1], start=start)
print(json.dumps([result.status, result.interrupted, result.bound_w <= result.max_power_w]))
"""


@pytest.mark.slow
@backends
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_returns_the_best_plan_and_standard_output_stays_clean(solver):
    with subprocess.Popen(
        [sys.executable, "-c", _INTERRUPTED, solver],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would hand on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert process.stderr.readline() == "solving\n"
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (json.loads(output), errors, process.returncode) == (["feasible", True, True], "", 0)


def test_a_model_too_large_to_build_is_refused():
    config = cfenv.Config(aps=400, ues=4, antennas=1, realisations=2)
    with pytest.raises(ModelTooLargeError, match=r"159,200 product variables.*'local-search'"):
        solve(cfenv.Problem(cfenv.generate(config, seed=0)), "highs")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"formulation": "short"}, ValueError, "'compact' or 'paper'"),
        ({"threads": -1}, ValueError, "threads must be"),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"gap": 0.1}, TypeError, "no option 'gap'"),
        ({"start": True}, TypeError, "problem.evaluate"),
        ({"start": [[True]]}, ValueError, "start must have shape"),
    ],
)
def test_a_bad_option_is_named(hard, options, error, message):
    with pytest.raises(error, match=message):
        solve(hard, "highs", **options)


def test_an_infeasible_start_is_refused(hard):
    with pytest.raises(ValueError, match="UE 0 is unserved"):
        solve(hard, "highs", start=hard.evaluate([[False] * 16] * 8))
