"""One run, in which a method misbehaves in a different way at each target."""

import os

import pytest

import cfenv
from cfenv.baselines import bench

METHOD = """
import ctypes, os, signal, sys, time
from pathlib import Path
import numba, numpy as np

time.sleep(0.3)
cache = []

def method(problem):
    if not cache:
        time.sleep(0.3)
        cache.append(np.zeros(1))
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
            numba.njit(lambda x: np.sin(x).sum())(cache[0])
        case 7:
            ctypes.PyDLL(None).sleep(100)  # Holds the interpreter lock.
        case 8:
            if os.fork() == 0:
                time.sleep(100)
            ctypes.string_at(0)
        case 9 if not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
    return links
"""
LIMIT_S = 0.5

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses fork and the C library")


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "unruly.py").write_text(METHOD)
    (folder / "slow_import.py").write_text("import time; time.sleep(0.7)")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return bench(
            "unruly:method",
            networks=cfenv.generate(seed=0),
            scenario="flexible",
            se=[n / 100 for n in range(1, 11)],
            time_limit=LIMIT_S,
        )


@pytest.mark.parametrize(
    ("case", "outcome", "reason"),
    [
        (2, "error", "RuntimeError: first line second line (unruly.py, line 16)"),
        (3, "error", "SystemExit: 0"),
        (4, "error", "EOFError"),
        (5, "violation", "on more than one operator"),
        (7, "timeout", "no answer within the limit of 0.5 s"),
        (8, "crash", "died of signal 11"),
    ],
)
def test_misbehaviour_fails_that_case_with_the_reason_kept(board, case, outcome, reason):
    row = list(board.rows())[case - 1]
    assert row.outcome == outcome
    assert reason in row.reason


def test_the_other_cases_are_unharmed_even_by_a_kill_from_outside(board):
    assert [row.case + 1 for row in board.rows() if row.outcome == "feasible"] == [1, 6, 9, 10]
    assert board.scores()["unruly:method"].failed == 5
    assert "First failure of unruly:method, in case 1: RuntimeError" in str(board)


def test_imports_compilation_and_a_slow_first_call_are_not_the_methods_time(board):
    assert all(row.seconds < 0.3 for row in board.rows() if row.outcome == "feasible")
