"""Write a release's data folder, with that release importable in place of this tree:

    cd tests && python -m release.write [PART...]

The files are the evidence of what that release did, so no other code may write them.
"""

import contextlib
import hashlib
import inspect
import io
import json
import math
import os
import re
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import gymnasium
import numpy as np

import cfenv
from cfenv import agents, baselines, cli

from . import recording, runs, surface
from .recording import PENALTIES, SMALL, WALK
from .releases import FOLDERS

RELEASE = cfenv.__version__
SOURCE_DIGESTS = {
    "0.1.0": "15ea460ef1142a87f93bdf329bfbca8a",  # Commit ae3cdc1.
    "0.2.0": "d3079b520ced09b86931fa9af143b3ba",  # Commit f6969c7.
}
_COMMANDS = ("bench", "demo", "generate", "reproduce", "solve", "train")
COMMANDS = {"0.1.0": _COMMANDS, "0.2.0": (*_COMMANDS, "sweep", surface.SUITES_COMMAND)}
_SUITES = ("paper-v1", "medium-v1", "large-v1")
SUITES = {"0.1.0": _SUITES, "0.2.0": (*_SUITES, "timeline-v1", "city-v1")}
INTERNAL = ("Slot.costs", ".skip_unless", "ParallelEnv.around", "agent: stored", "suite: kind")
"""Members that are internal, although they have no docstring of their own that says so."""


def source_digest():
    """Of the four packages' Python files, whether they are installed or in a checkout."""
    folders = [Path(package.__file__).parent for package in (cfenv, baselines, agents, cli)]
    paths = {path for folder in folders for path in folder.rglob("*.py")}
    return hashlib.sha256(b"".join(sorted(path.read_bytes() for path in paths))).hexdigest()[:32]


def _write_json(name, document):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def files():
    cfenv.save("network.npz", cfenv.generate(SMALL, 1))
    _networks() if RELEASE == "0.1.0" else _timelines()
    for name, line in recording.SOLVES[RELEASE].items():
        for ending in ("npz", "mat"):
            command = ["solve", *line.split(), "--out", f"{name}.{ending}"]
            assert cli.main(command) == 0
        with contextlib.redirect_stdout(io.StringIO()) as output:
            cli.main(["solve", *line.split(), "--json"])
        Path("solve.json" if name == "plan" else f"solve-{name}.json").write_text(output.getvalue())


def _timelines():
    timeline = cfenv.generate_timeline(WALK | {"slot_s": 8}, 1)
    for ending in ("npz", "mat"):
        cfenv.save(f"timeline.{ending}", timeline)
        cfenv.save(
            f"timeline-problem.{ending}", cfenv.TimelineProblem(timeline, "fixed", **PENALTIES)
        )
    cfenv.save("timelines.npz", [cfenv.generate_timeline(WALK, n) for n in (2, 3, 4)])
    cfenv.save("long.npz", cfenv.generate_timeline(WALK | {"slots": 16, "side_m": 600}, 1))
    _write_json(
        "timeline.json",
        {
            "config": timeline.config.model_dump(mode="json"),
            "se": timeline.se.tolist(),
            "slot_s": timeline.slot_s,
            "gains": [network.gain_over_noise_db.tolist() for network in timeline.networks],
        },
    )


def _networks():
    network = cfenv.generate(SMALL, 1)
    cfenv.save("network.mat", network)
    cfenv.save("networks.npz", [cfenv.generate(SMALL, seed) for seed in (2, 3, 4)])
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
    for name in SUITES[RELEASE]:
        digests[name] = {"digest": baselines.load_suite(name).digest}
        for path in sorted(shipped.glob(f"{name}.*")):
            digests[name][path.name.partition(".")[2]] = hashlib.sha256(
                path.read_bytes()
            ).hexdigest()
    _write_json("suites.json", digests)


def public():
    names = surface.names(RELEASE)
    if RELEASE != "0.1.0":
        names = {path: each for path, each in names.items() if not path.endswith(INTERNAL)}
        names["cfenv.Slot"] = None  # Users are given slots, so its arguments are not public.
    _write_json("names.json", names)
    _write_json("flags.json", {command: surface.flags(command) for command in COMMANDS[RELEASE]})
    _write_json("defaults.json", cfenv.Config().model_dump(mode="json"))
    Path("ids.json").write_text(json.dumps(surface.environment_ids()) + "\n")


def attributes():
    """Those that the manual of the release's checkout shows as code, and the features' names."""
    root = Path(cfenv.__file__).parents[1]
    pages = [page for page in root.glob("docs/*.md") if page.name != "architecture.md"]
    code = re.findall(r"```.*?```|`.*?`", "".join(map(Path.read_text, pages)), re.DOTALL)
    shown, found = set(re.findall(r"\b[a-z]\w*", " ".join(code))), {}
    assert shown, "the release must be a checkout, with its manual"
    for label, thing in surface.returned_objects().items():
        for name in sorted(shown.intersection(dir(thing))):
            path, on_class = f"{label}: {name}", getattr(type(thing), name, None)
            inherited = name in ("count", "index") and isinstance(thing, Sequence)
            if (
                not inherited
                and path not in INTERNAL
                and "Internal" not in (on_class.__doc__ or "")
            ):
                value = getattr(thing, name)
                found[path] = surface.arguments(value) if inspect.ismethod(value) else []
    _write_json("attributes.json", found)
    tables = {name: dict(getattr(cfenv.envs, name)) for name in ("FEATURES", "TIMELINE_FEATURES")}
    _write_json("features.json", tables)


def schedules():
    cases = [(policy, each) for policy in recording.POLICIES for each in recording.SCENARIOS]
    _write_json("schedules.json", {" ".join(case): recording.schedule(*case) for case in cases})


def shipped():
    plans = {name: runs.shipped_plans(name) for name in ("snapshot", "timeline")}
    _write_json("shipped.json", plans)


def datasets():
    shutil.rmtree("minari", ignore_errors=True)
    os.environ["MINARI_DATASETS_PATH"] = str(Path("minari").resolve())
    snapshot = gymnasium.make("cfenv/CellFree-v0", config=SMALL, se=1.0)
    timeline = gymnasium.make(runs.ONE_SHOT, config=cfenv.Config(**WALK), **PENALTIES)
    for name, env in {"snapshot": snapshot, "timeline": timeline}.items():
        env = baselines.WithOptimum(env, fill=math.nan)
        baselines.write_dataset(f"cfenv/{name}-v0", env, episodes=2, seed=3)


def episodes():
    """Each case is one string of bytes, which packs far better than its many small arrays."""
    packed = {}
    for case in recording.CASES[RELEASE]:
        np.savez(buffer := io.BytesIO(), **recording.play(case))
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

    for name in runs.TRAININGS[RELEASE]:
        shutil.rmtree(name, ignore_errors=True)
        with (
            mock.patch.object(Journal, "save", save_and_stop),
            contextlib.suppress(KeyboardInterrupt),
        ):
            runs.train(RELEASE, name)
        _keep_only(name, "run.json", "agent.safetensors", "checkpoint.pt", "curve.csv")
        outputs[name] = runs.agent_outputs(agents.load(name))
    for name, (algorithm, policy_name, env_id) in runs.ZIPS[RELEASE].items():
        if name == "sac.zip":  # Its class is not exported, but a trained agent hands it out.
            problem = cfenv.TimelineProblem(cfenv.load_timeline("timeline.npz"))
            policy = type(agents.load("train-sac").policy_for(problem))
            options = {"buffer_size": 200, "learning_starts": 32, "batch_size": 8, "train_freq": 8}
        else:
            policy, options = getattr(agents, policy_name), {"n_steps": 64}
        shape = {"width": 4, "channels": 2, "rounds": 1}
        model = algorithm(policy, runs.environment(env_id), policy_kwargs=shape, seed=0, **options)
        model.learn(64).save(name)
        if name == "edits.zip":
            model.policy.save("edits.policy")
        outputs[name] = runs.outputs(model.policy, env_id)
    _write_json("outputs.json", outputs)


def tables():
    """Runs as a kill leaves them, in mid-row. Beside each folder lie the rows of the whole run."""
    for name, (run, rows) in runs.TABLES[RELEASE].items():
        shutil.rmtree(name, ignore_errors=True)
        run(out=name)
        _keep_only(name, "run.json", rows)
        whole = Path(name, rows).read_bytes()
        Path(f"{name}.csv").write_bytes(whole)
        Path(name, rows).write_bytes(whole[: len(whole) * 2 // 3])


_PARTS = [files, suites, public, episodes, learners, tables]
PARTS = {"0.1.0": _PARTS, "0.2.0": [*_PARTS, attributes, schedules, shipped, datasets]}

if __name__ == "__main__":
    if source_digest() != SOURCE_DIGESTS.get(RELEASE):
        sys.exit(f"this is not the source of a release: {cfenv.__file__}")
    parts = {part.__name__: part for part in PARTS[RELEASE]}
    FOLDERS[RELEASE].mkdir(exist_ok=True)
    with contextlib.chdir(FOLDERS[RELEASE]):  # So that files name each other by relative paths.
        for name in sys.argv[1:] or parts:
            parts[name]()
