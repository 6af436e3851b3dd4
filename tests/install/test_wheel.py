"""`make test-install`: the built wheel, with the core dependencies alone, in another project.

Set CFENV_INSTALL_FROM to try another source, such as a git URL.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cfenv
from cfenv.baselines import solve

ROOT = Path(__file__).resolve().parents[2]


def _run(*words, cwd, **changes):
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    done = subprocess.run(
        words, cwd=cwd, env=env | changes, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    if not (source := os.environ.get("CFENV_INSTALL_FROM")):
        _run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
        (source,) = folder.glob("*.whl")
    _run(sys.executable, "-m", "venv", "venv", cwd=folder)
    _run(folder / "venv/bin/pip", "install", "-c", ROOT / "constraints.txt", source, cwd=folder)
    return folder / "venv"


@pytest.fixture(scope="module")
def package(venv):
    (folder,) = venv.glob("lib/*/site-packages/cfenv")
    return folder


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(ROOT / "examples/campus", tmp_path / "campus")


@pytest.fixture(scope="module")
def optimum_w():
    return solve(cfenv.Problem(cfenv.generate(seed=3), 1.0), "highs").max_power_w


def test_every_file_is_installed_under_one_name(package):
    for top in ("cfenv", "baselines", "agents", "cli"):
        for file in (ROOT / top).rglob("*.*"):
            if "__pycache__" not in file.parts:
                place = file.relative_to(ROOT / "cfenv" if top == "cfenv" else ROOT)
                assert (package / place).read_bytes() == file.read_bytes()
    shipped = {"py.typed", "agent.safetensors", "timeline.safetensors", "large-v1.npz"}
    assert shipped <= {f.name for f in package.rglob("*")}
    assert not any((package.parent / top).exists() for top in ("baselines", "agents", "cli"))


def test_only_the_first_solve_compiles(venv, project, optimum_w):
    line = venv / "bin/cfenv", "solve", "--seed", "3", "--se", "1", "--json"
    first, second = _run(*line, cwd=project), _run(*line, cwd=project)
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    assert json.loads(second.stdout)["max_power_w"] == pytest.approx(optimum_w)


def test_the_demo_runs_without_the_agent_and_says_how_to_get_it(venv, project):
    done = _run(venv / "bin/cfenv", "demo", cwd=project)
    assert "optimum" in done.stdout
    assert "trained agent" not in done.stdout
    assert "[agents]" in done.stderr
    assert (project / "demo.png").stat().st_size > 10_000


def test_a_project_with_its_own_agents_and_baselines_runs_under_spawn(venv, project):
    out = _run(venv / "bin/python", "main.py", cwd=project).stdout
    assert all(words in out for words in ("the optimum is", "middle AP", "loudest_first"))
    assert "First failure" not in out


def test_bench_finds_the_projects_methods_and_the_shipped_suite(venv, project):
    line = "bench", "baselines:strongest_ap", "agents:loudest_first", "--first", "2", "--json"
    scores = json.loads(_run(venv / "bin/cfenv", *line, cwd=project).stdout)["scores"]
    assert [score["failed"] for score in scores.values()] == [0, 0]
    assert scores["agents:loudest_first"]["feasible"] > 0


def test_everything_runs_where_no_cache_can_be_written(venv, package, project, optimum_w):
    # A file in each cache folder's place stops even the administrator from writing there.
    for cache in list(package.rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), os.devnull)
    line = "solve", "--seed", "3", "--se", "1", "--json", "--plot", "plan.png"
    done = _run(venv / "bin/cfenv", *line, cwd=project, NUMBA_CACHE_DIR="", **nowhere)
    assert "Compiling" in done.stderr
    assert json.loads(done.stdout)["max_power_w"] == pytest.approx(optimum_w)
    assert (project / "plan.png").exists()
