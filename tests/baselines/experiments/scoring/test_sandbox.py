"""One run, in which a method misbehaves in a different way at each target."""

import os

import pytest

import cfenv
from cfenv.baselines import bench

METHOD = """
import ctypes, os, signal, sys, time
from pathlib import Path
import numba, numpy as np
from numba.core.compiler_lock import global_compiler_lock
from made_up_time import pass_a_year

pass_a_year()
cache = []

def method(problem):
    links = problem.network.ap_operator == problem.start_operator[:, None]
    match round(100 * problem.se[0]):
        case 2:
            raise RuntimeError("first line\\nsecond line")
        case 3:
            sys.exit(0)
        case 4:
            print('{"outcome": "printed"}')
            os.write(1, b"Timeout from C\\n")
            input()
        case 5:
            vars(problem.network)["ap_operator"] = 0 * problem.network.ap_operator
            type(problem).evaluate = None
            return np.ones_like(links)
        case 6:
            import slow_import
            numba.njit(lambda x: np.sin(x).sum())(np.zeros(1))
            with global_compiler_lock:
                pass_a_year()
        case 7:
            ctypes.PyDLL(None).sleep(100)  # Holds the interpreter lock.
        case 8:
            if os.fork() == 0:
                time.sleep(100)
            ctypes.string_at(0)
        case 9 if not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        case 11:
            pass_a_year()
    if not cache:
        cache.append(pass_a_year())
    return links
"""
YEAR_S = 365 * 24 * 3600
MADE_UP_TIME = f"""
import time

def pass_a_year():
    earlier = time.perf_counter
    time.perf_counter = lambda: earlier() + {YEAR_S}
"""
SLOW_IMPORT = "import time, made_up_time; time.sleep(1.2); made_up_time.pass_a_year()"
LIMIT_S = 1

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="uses fork and the C library"),
]


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "unruly.py").write_text(METHOD)
    (folder / "slow_import.py").write_text(SLOW_IMPORT)
    (folder / "made_up_time.py").write_text(MADE_UP_TIME)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return bench(
            "unruly:method",
            networks=cfenv.generate(seed=0),
            scenario="flexible",
            se=[n / 100 for n in range(1, 12)],
            time_limit=LIMIT_S,
        )


@pytest.mark.parametrize(
    ("case", "outcome", "reason"),
    [
        (2, "error", "RuntimeError: first line second line (unruly.py, line 15)"),
        (3, "error", "SystemExit: 0"),
        (4, "error", "EOFError"),
        (5, "violation", "on more than one operator"),
        (7, "timeout", "no answer within the limit of 1 s"),
        (8, "crash", "died of signal 11"),
    ],
)
def test_misbehaviour_fails_that_case_with_the_reason_kept(board, case, outcome, reason):
    row = list(board.rows())[case - 1]
    assert row.outcome == outcome
    assert reason in row.reason


def test_the_other_cases_are_unharmed_even_by_a_kill_from_outside(board):
    assert [row.case + 1 for row in board.rows() if row.outcome == "feasible"] == [1, 6, 9, 10, 11]
    assert board.scores()["unruly:method"].failed == 5
    assert "First failure of unruly:method, in case 1: RuntimeError" in str(board)


def test_imports_compilation_and_a_slow_first_call_are_not_the_methods_time(board):
    """Each of them takes a year on a made-up clock. So does the last case's own work."""
    years = [row.seconds // YEAR_S for row in board.rows() if row.outcome == "feasible"]
    assert years == [0, 0, 0, 0, 1]


def test_a_plan_that_is_handed_in_at_the_time_limit_is_named_below_the_table(board):
    assert "with its best plan so far: unruly:method, in 1 case" in str(board)
