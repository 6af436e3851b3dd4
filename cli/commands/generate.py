"""`cfenv generate`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import cfenv
from cfenv.baselines.kinds import kind_named
from cfenv.io.reading import MAX_NETWORKS
from cfenv.text import counted

from .. import options
from ..output import console, print_json, say


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Where to write: .npz, or .mat for MATLAB."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="The same as FILE.")
    ] = None,
    count: Annotated[
        int,
        typer.Option("--count", "-n", min=1, max=MAX_NETWORKS, metavar="N", help="How many."),
    ] = 1,
    seed: options.Seed = 0,
    config: options.Config = None,
    timeline: options.Timeline = False,
    kind_name: options.Kind = None,
    json: options.Json = False,
) -> None:
    """Draw networks or timelines, and save them with their configuration.

    The first is the one that `cfenv solve --seed S` draws. Other seeds give other networks
    throughout, so two files can serve as a training set and a test set.
    """
    from rich.progress import track

    path = file or out
    if path is None or (file and out):
        raise ValueError("name one file to write, as in: cfenv generate networks.npz --count 100")
    settings, rng, screen = (
        cfenv.load_config(config),
        np.random.default_rng(seed),
        console(stderr=True),
    )
    drops = track(
        range(count), "Drawing", console=screen, transient=True, disable=not screen.is_terminal
    )
    kind = kind_named(options.kind_name(kind_name, timeline))
    first = kind.draw(settings, rng)
    kind.save(path, (kind.draw(settings, rng) if n else first for n in drops))
    if json:
        print_json({"path": path, "count": count, "seed": seed, "config": settings.model_dump()})
    else:
        size = kind.size(first)
        say(f"Saved {counted(count, kind.noun)} ({size}), drawn with seed {seed}, to {path}")
