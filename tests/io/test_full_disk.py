"""A write that fails names the file that it was for."""

import contextlib
import re

import gymnasium
import pytest

import cfenv
from cfenv import baselines, drawing

resource = pytest.importorskip("resource")
TINY = {"aps": 4, "ues": 2, "realisations": 10, "side_m": 300}


@pytest.fixture(scope="module")
def plan():
    return baselines.solve(cfenv.Problem(cfenv.generate(TINY, seed=0), 1)).evaluation


@contextlib.contextmanager
def fails_naming(path, most_bytes):
    """No file may grow past a size in this block, which must fail and name the path."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match=re.escape(str(path))):  # noqa: PT012
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", ["npz", "mat", "lp", "mps", "png", "pdf", "svg", "jpg"])
def test_a_single_file_is_named_and_no_part_of_it_is_left(tmp_path, plan, suffix):
    path = tmp_path / f"plan.{suffix}"
    with fails_naming(path, 500):
        if suffix in ("npz", "mat"):
            cfenv.save(path, plan)
        elif suffix in ("lp", "mps"):
            baselines.export_milp(plan.problem, path)
        else:
            drawing.save_picture(plan, path)
    assert not list(tmp_path.iterdir())


def test_the_rows_of_a_run_are_named(tmp_path, plan):
    with fails_naming(tmp_path / "drops.csv", 3000):
        baselines.reproduce(tmp_path, drops=60, config=TINY, progress=False)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_a_minari_data_set_is_named(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gymnasium.make("cfenv/CellFree-v0", config=TINY, se=1)
    env.reset(seed=0)
    with fails_naming(tmp_path / "own-v0", 100):
        baselines.write_dataset("own-v0", env, episodes=1)


@pytest.mark.slow
def test_the_checkpoint_of_a_training_run_is_named(tmp_path):
    agents = pytest.importorskip("cfenv.agents", exc_type=ImportError)
    options = {"n_envs": 8, "n_steps": 8, "batch_size": 32}
    arguments = {"config": TINY, "se": 1, "validation": 2, "progress": False, "options": options}
    with fails_naming(tmp_path / "checkpoint.pt", 200_000):  # The weights alone fit.
        agents.train(tmp_path, steps=64, **arguments)
