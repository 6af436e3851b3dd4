"""Write `data/`, with release 0.1.0 (commit ae3cdc1) installed in place of this tree:

    python tests/release/write.py [PART...]

Its files are the evidence of what that release did, so no later version may write them.
"""

import contextlib
import hashlib
import io
import json
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import runs
import surface
from recording import CASES, DATA, SMALL, play

import cfenv
from cfenv import agents, baselines
from cfenv.cli import main

COMMANDS = ("bench", "demo", "generate", "reproduce", "solve", "train")


def _write_json(name, document):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def files():
    network = cfenv.generate(SMALL, 1)
    for ending in ("npz", "mat"):
        cfenv.save(f"network.{ending}", network)
        cfenv.save(f"plan.{ending}", baselines.solve(cfenv.Problem(network, 2.0, "fixed")))
    cfenv.save("networks.npz", [cfenv.generate(SMALL, seed) for seed in (2, 3, 4)])
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["solve", "network.npz", "--se", "2", "--scenario", "fixed", "--json"])
    Path("solve.json").write_text(output.getvalue())
    _write_json(
        "network.json",
        {
            "config": network.config.model_dump(mode="json"),
            "gain_over_noise_db": network.gain_over_noise_db.tolist(),
            "ap_operator": network.ap_operator.tolist(),
            "ue_operator": network.ue_operator.tolist(),
        },
    )


def suites():
    shipped = Path(baselines.__file__).parent / "suites" / "data"
    digests = {}
    for name in ("paper-v1", "medium-v1", "large-v1"):
        digests[name] = {"digest": baselines.load_suite(name).digest}
        for ending in ("json", "npz"):
            content = (shipped / f"{name}.{ending}").read_bytes()
            digests[name][ending] = hashlib.sha256(content).hexdigest()
    _write_json("suites.json", digests)


def public():
    _write_json("names.json", surface.names())
    _write_json("flags.json", {command: surface.flags(command) for command in COMMANDS})
    _write_json("defaults.json", cfenv.Config().model_dump(mode="json"))
    Path("ids.json").write_text(json.dumps(surface.environment_ids()) + "\n")


def episodes():
    """Each case is one string of bytes, which packs far better than its many small arrays."""
    packed = {}
    for case in CASES:
        np.savez(buffer := io.BytesIO(), **play(case))
        packed["-".join(case)] = np.frombuffer(buffer.getvalue(), np.uint8)
    np.savez_compressed("episodes.npz", **packed)


def _keep_only(folder, *names):
    for path in Path(folder).iterdir():
        if path.name not in names:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def learners():
    """Trainings that are interrupted half way, and models saved by Stable-Baselines3."""
    from cfenv.agents.training.journal import Journal

    save, outputs = Journal.save, {}

    def save_and_stop(journal, *arguments):
        save(journal, *arguments)
        if journal.steps >= runs.STEPS // 2:
            raise KeyboardInterrupt

    for name in runs.TRAININGS:
        shutil.rmtree(name, ignore_errors=True)
        with (
            mock.patch.object(Journal, "save", save_and_stop),
            contextlib.suppress(KeyboardInterrupt),
        ):
            runs.train(name)
        _keep_only(name, "run.json", "agent.safetensors", "checkpoint.pt", "curve.csv")
        agent, problem = agents.load(name), cfenv.Problem(cfenv.load("network.npz"), 1.0)
        outputs[name] = runs.outputs(agent.policy_for(problem), agent.env)
    for name, (algorithm, env_id) in runs.ZIPS.items():
        policy, shape = getattr(agents, Path(name).stem), {"width": 4, "channels": 2, "rounds": 1}
        model = algorithm(policy, runs.environment(env_id), n_steps=64, policy_kwargs=shape, seed=0)
        model.learn(64).save(name)
        outputs[name] = runs.outputs(model.policy, env_id)
    _write_json("outputs.json", outputs)


def tables():
    """Runs as a kill leaves them, in mid-row. Beside each folder lie the rows of the whole run."""
    for name, (run, rows) in runs.TABLES.items():
        shutil.rmtree(name, ignore_errors=True)
        run()
        _keep_only(name, "run.json", rows)
        whole = Path(name, rows).read_bytes()
        Path(f"{name}.csv").write_bytes(whole)
        Path(name, rows).write_bytes(whole[: len(whole) * 2 // 3])


PARTS = {part.__name__: part for part in (files, suites, public, episodes, learners, tables)}

if __name__ == "__main__":
    if cfenv.__version__ != "0.1.0" or Path(cfenv.__file__).is_relative_to(DATA.parents[2]):
        sys.exit(f"this is not the release: {cfenv.__file__}")
    with contextlib.chdir(DATA):  # So that files name each other by relative paths.
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
