"""`cfenv bench` and `cfenv reproduce`, as a user runs them from a project of their own."""

import contextlib
import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cfenv.baselines.experiments.runs.seeds import method_seed
from cfenv.cli import main

METHOD = """
import os, time
from pathlib import Path
from agents import WAIT_S

def serve_all(problem, seed):
    os.write(1, b"noise\\n")
    with open("calls", "a") as file:
        print(os.getpid(), os.getppid(), file=file)
    while Path(f"hold-{seed}").exists():
        Path("waiting").touch()
        time.sleep(WAIT_S)
    return problem.network.ap_operator == problem.start_operator[:, None]
"""
CASES = ["--draw", "6", "--se", "0.5,1", "--time-limit", "600"]
BENCH = ["bench", "[b]=baselines.mine:serve_all", *CASES, "--out", "run"]
HOLD = Path(f"hold-{method_seed(0, 2)}")
"""While it exists, the method waits at network 2. Earlier cases finish, in whatever order."""


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name in ("agents", "baselines"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("WAIT_S = 0.02")
    (tmp_path / "baselines" / "mine.py").write_text(METHOD)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@contextlib.contextmanager
def started(module, *arguments, **options):
    with subprocess.Popen([sys.executable, "-m", module, *arguments], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def lines_in(name):
    return Path(name).read_text().splitlines() if Path(name).exists() else []


def assert_each_case_is_there_once():
    rows = list(csv.DictReader(lines_in("run/cases.csv")))
    assert [int(row["case"]) for row in rows] == list(range(24))
    assert {row["outcome"] for row in rows} <= {"feasible", "violation"}
    assert {row["links"] for row in rows} == {"64"}


@pytest.mark.slow
def test_after_a_kill_the_same_command_resumes_and_then_refuses_changed_code(project, capfd):
    HOLD.touch()
    with started(
        "cfenv.cli", *BENCH, "--jobs", "2", stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as first:
        wait_for(lambda: Path("waiting").exists() and len(lines_in("run/cases.csv")) > 1)
        first.kill()
        first.communicate(timeout=30)  # Returns only once no worker is left to hold the pipe.
    with Path("run/cases.csv").open("a") as file:
        file.write("[b],9,2,fix")
    HOLD.unlink()
    assert main([*BENCH, "--json"]) == 0
    out, err = capfd.readouterr()
    assert "Resuming after" in err
    assert json.loads(out)["scores"]["[b]"]["failed"] == 0
    assert_each_case_is_there_once()

    (project / "baselines" / "mine.py").write_text(METHOD.replace("==", "!="))
    assert main(BENCH) == 2
    assert "other settings: definitions.[b].fingerprint was" in capfd.readouterr().err


@pytest.mark.slow
def test_a_dask_cluster_finishes_the_run_although_a_worker_is_lost(project, capfd):
    pytest.importorskip("distributed")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = ["--scheduler-file", str(project / "scheduler.json")]
    elsewhere = project / "elsewhere"
    elsewhere.mkdir()
    worker = ["worker", *local, *file, "--no-nanny", "--nthreads", "1", "--local-directory", "."]
    HOLD.touch()
    with (
        started("dask", "scheduler", *local, *file, "--port", "0"),
        started("dask", *worker, cwd=elsewhere) as lost,
    ):
        wait_for(lambda: lines_in("scheduler.json")[-1:] == ["}"])
        address = json.loads(Path("scheduler.json").read_text())["address"]
        with started("cfenv.cli", *BENCH, "--scheduler", address) as client:
            wait_for(Path("waiting").exists)
            lost.kill()
            HOLD.unlink()
            with started("dask", *worker, cwd=elsewhere) as spare:
                assert client.wait(120) == 0
                capfd.readouterr()
                sweep = ["reproduce", "--se", "2", "--drops", "3", "--json"]
                assert main([*sweep, "--scheduler", address]) == main(sweep) == 0
    remote, here = capfd.readouterr().out.splitlines()
    assert remote == here
    assert {int(line.split()[1]) for line in lines_in("calls")} == {lost.pid, spare.pid}
    assert_each_case_is_there_once()


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["reproduce", "--scheduler", "tcp://127.0.0.1:1"]) == 2
    assert "[cluster]" in capsys.readouterr().err


def test_a_method_that_cannot_be_loaded_is_one_error_and_no_run(project, capfd):
    assert main(["bench", "greedy", "absent:method", "--out", "run"]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert "cannot load the method absent:method" in line
    assert "No module named 'absent'" in line
    assert not os.path.lexists("run")


def test_gurobi_as_a_method_is_one_error_where_it_is_absent(project, monkeypatch, capfd):
    Path("gurobipy.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(project)
    assert main(["bench", "gurobi", "--out", "run"]) == 2
    assert "cannot load the method gurobi" in capfd.readouterr().err
    assert not os.path.lexists("run")


def test_bench_prints_a_table_for_a_site_table_with_its_gains(project, capsys):
    Path("sites.csv").write_text("kind,name,x_m,y_m,operator\nap,A,0,0,N\nue,u,9000,0,N\n")
    Path("gains.csv").write_text("ue,ap,path_gain_db\nu,A,-90\n")
    own = ["--networks", "sites.csv", "--gains", "gains.csv", "--scenario", "fixed", "--se", "1"]
    assert main(["bench", "[red]$x$=all-on", *own]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "[red]$x$" in line]
    assert row.split()[1:7] == ["100.0", "%", "100.0", "%", "0.00", "%"]


def test_reproduce_prints_a_row_for_each_target_and_says_what_it_lacks(capsys):
    assert main(["reproduce", "--se", "1", "--se", "20", "--drops", "2", "--max-draws", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[2].split()[:4] == ["1", "2", "100.0", "%"]
    assert lines[3].split() == ["20", "3", "0.0", "%", "0.0", "%", "-", "-", "-", "-"]
    assert "At SE 20 only 0 were found" in lines[-1]
