"""`cfenv generate`: draw networks or timelines into a file."""

from pathlib import Path
from typing import Any

import numpy as np

import cfenv
from cfenv.baselines.registry import type_named
from cfenv.io.reading import MAX_NETWORKS
from cfenv.text import counted

from . import options
from .options import argument, flag
from .output import console, print_json, say


@options.with_flags(
    argument("file", Path, "FILE", "The file to write: .npz, or .mat for MATLAB."),
    flag("out", Path, "FILE", "The same as FILE.", alias="-o"),
    flag("count", int, "N", "How many to draw.", 1, alias="-n", min=1, max=MAX_NETWORKS),
    options.SEED,
    options.CONFIG,
    *options.PROBLEM_TYPE,
    *options.CONFIG_KEYS,
    options.JSON,
)
def generate(
    file: Path | None,
    out: Path | None,
    count: int,
    seed: int,
    config: str | None,
    timeline: bool,
    kind: str | None,
    json: bool,
    **flags: Any,
) -> None:
    """Draw networks or timelines into a file.

    The file also holds their configuration. The first is the one that `cfenv solve --seed S`
    draws. Different seeds share no network, so two files can serve as a training and a test set.
    """
    from rich.progress import track

    path = file or out
    if path is None or (file and out):
        raise ValueError("name one file to write, as in: cfenv generate networks.npz --count 100")
    problem_type = type_named(options.type_name(kind, timeline))
    settings = cfenv.load_config(options.take_config(config, flags, problem_type))
    instances, rng, screen = (
        problem_type.instances,
        np.random.default_rng(seed),
        console(stderr=True),
    )
    numbers = track(
        range(count), "Drawing", console=screen, transient=True, disable=not screen.is_terminal
    )
    first = instances.draw(settings, rng)
    cfenv.save(path, (instances.draw(settings, rng) if n else first for n in numbers))
    if json:
        print_json({"path": path, "count": count, "seed": seed, "config": settings.model_dump()})
    else:
        size = instances.size(first)
        say(f"Saved {counted(count, instances.noun)} ({size}), drawn with seed {seed}, to {path}")
