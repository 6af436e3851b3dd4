"""The recipes and the notebook, against the real libraries. `make test-clients` runs these."""

import re
import runpy
from pathlib import Path

import gymnasium
import nbclient
import nbformat
import numpy as np
import pytest
import torch
from torchrl.envs import GymEnv, GymWrapper, PettingZooWrapper, check_env_specs

from cfenv.baselines import WithOptimum
from cfenv.envs import MaskInObservation
from cfenv.multi_agent import parallel_env
from tests.envs.playing import SMALL

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
MANY = EXAMPLES / "clients/torchrl_multi_agent.py"
SLEEPING = EXAMPLES / "clients/torchrl_sleeping_aps.py"
KINDS = ("", "OneShot", "Links", "Timeline", "TimelineOneShot", "TimelinePrices")
IDS = [f"cfenv/CellFree{kind}-v0" for kind in KINDS]
CONFIG = {**SMALL, "slots": 3}


@pytest.fixture(autouse=True)
def _contained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    torch.set_num_threads(1)


@pytest.mark.parametrize(
    "path",
    sorted(set(EXAMPLES.glob("clients/*.py")) - {MANY, SLEEPING}),
    ids=lambda path: path.stem,
)
@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_a_recipe_has_a_gap_exactly_for_its_feasible_plans(path):
    found = runpy.run_path(str(path))
    gaps, feasible = np.array(found["gaps"]), np.array(found["feasible"])
    assert len(gaps) >= 100
    assert (np.isnan(gaps) == ~feasible).all()
    assert feasible.mean() > 0.4
    assert gaps[feasible].min() > -1e-9
    if path.stem == "torchrl_ppo":  # Its actor must sample, and not always take the likeliest.
        steps = found["steps"]
        likeliest = steps["logits"].masked_fill(~steps["action_mask"], -np.inf).argmax(-1)
        assert (steps["action"] != likeliest).any()


def test_many_agents_learn_in_a_few_rounds_and_stay_above_the_optimum(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(MANY), "4"])
    found = runpy.run_path(str(MANY))
    first_j = float(re.search(r"round 0: (\S+) J", capsys.readouterr().out)[1].replace(",", ""))
    assert -10_000 * found["steps"]["next", "reward"].mean() < 0.7 * first_j
    assert all(len(each) == 5 and min(each) > 0 for each in found["gaps"].values())


def test_sleeping_aps_learn_in_a_few_rounds(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(SLEEPING), "6"])
    found = runpy.run_path(str(SLEEPING))
    first_j, last_j = re.findall(r"round \d+: (\S+) J", capsys.readouterr().out.replace(",", ""))
    assert float(last_j) < 0.95 * float(first_j)
    assert found["slot_j"]["margin"] < found["slot_j"]["all-on"]


def test_torchrl_makes_the_sleep_environment_by_name():
    check_env_specs(GymEnv("cfenv/CellFreeSleep-v0", config=CONFIG))


@pytest.mark.parametrize(("agents", "group"), [("operators", "operator"), ("sites", "ap")])
def test_torchrl_wraps_many_agents_and_reads_their_gap(agents, group):
    env = PettingZooWrapper(WithOptimum(parallel_env(agents, config=CONFIG), fill=np.nan), seed=0)
    gaps = env.rollout(3)["next", group, "info", "gap"]
    assert gaps[:-1].isnan().all()
    assert (gaps[-1] > 0).all()


@pytest.mark.parametrize("name", IDS)
def test_torchrl_makes_every_id_by_name(name):
    check_env_specs(GymEnv(name, config=CONFIG, categorical_action_encoding=True))


@pytest.mark.parametrize("name", IDS[:-1])
def test_torchrl_finds_a_bool_mask_in_the_observation(name):
    plain = gymnasium.make(name, config=CONFIG)
    env = GymWrapper(MaskInObservation(plain), categorical_action_encoding=True)
    check_env_specs(env)
    mask = env.reset()["action_mask"]
    assert mask.dtype == torch.bool
    assert mask.tolist() == plain.unwrapped.action_masks().tolist()


def test_the_notebook_ends_with_a_gap_table_and_a_picture():
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbformat.validate(notebook)
    # Sockets in the file system, so that the kernel opens no port.
    client = nbclient.NotebookClient(notebook, timeout=600)
    client.create_kernel_manager().transport = "ipc"
    client.execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert "gap 0.0%" in text
    assert all(words in text for words in ("Mean gap", "until_feasible", "greedy"))
    assert "image/png" in outputs[-1]["data"]
