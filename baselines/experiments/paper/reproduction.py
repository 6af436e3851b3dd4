"""`reproduce`: the paper's Fig. 1 and Fig. 2, for its network or any other."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfenv.checks import seconds, whole
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.model.generator import draw_network
from cfenv.model.problem import Problem
from cfenv.text import counted, sized

from ... import selection
from ...suites.reference import solve_in_full
from ..runs.driver import Execution, execute
from ..runs.folder import Folder, Reports
from ..runs.rows import read_rows
from .drops import DropRow, Drops, Setup
from .points import Point, points_of, write_fig1_csv, write_fig2_csv

PAPER_SE = tuple(step / 4 for step in range(1, 13))
PAPER_DROPS = 35
_DRAWS_PER_DROP = 100


def _caption(setup: Setup, points: Sequence[Point]) -> str:
    config, fewest = setup.config, min(point.drops for point in points)
    drops = counted(setup.drops, "drop") + (f" or fewer ({fewest})" if fewest < setup.drops else "")
    plans = "Proved optima"
    if any(point.unproved for point in points):
        plans = f"Plans by {setup.solver}, not all proved optimal"
    return (
        f"{sized(config.ues, config.aps, config.operators)}. {plans}.\n"
        f"Means over {drops} a point that are feasible in both scenarios, with 95 % intervals."
    )


def reproduce(
    out: PathLike | None = None,
    *,
    drops: int = PAPER_DROPS,
    se: float | Sequence[float] = PAPER_SE,
    config: ConfigLike = None,
    solver: str = "auto",
    time_limit: float = 60,
    max_draws: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Point]:
    """Sweep the target in both scenarios. Returns the points, by target and then scenario.

    Args:
        out: A folder for the figures and their tables. The same call resumes the run in it.
        drops: Each point is the mean of the first so many drops that are feasible in both
            scenarios at its target.
        se: The targets; by default 0.25 to 3 in steps of 0.25.
        config: The network; by default the paper's.
        solver: Any name that `solve` takes.
        time_limit: For one solve, in seconds.
        max_draws: Where to give up on a target that few drops reach; by default 100 × `drops`.
        seed: Fixes the drops.
        overwrite: Replace the run in `out`.
        jobs: How many processes; -1 for every core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        progress: Whether to show it, on standard error.
    """
    how, drops = Execution(jobs, scheduler, overwrite, progress), whole("drops", drops, 1)
    most = _DRAWS_PER_DROP * drops if max_draws is None else max_draws
    setup = Setup(
        config=load_config(config),
        se=selection.targets(se),
        drops=drops,
        max_draws=whole("max_draws", most, drops),
        solver=solver,
        time_limit=seconds("time_limit", time_limit),
        seed=whole("seed", seed, 0),
    )
    # A wrong solver or network fails here, before the folder is touched.
    solve_in_full(Problem(draw_network(setup.config, 0), setup.se[0]), solver, 0)

    @functools.cache
    def points() -> list[Point]:
        return points_of(read_rows(DropRow, folder.rows))

    def draw(number: int, path: Path) -> None:
        from .figures import draw_fig1, draw_fig2

        (draw_fig1, draw_fig2)[number - 1](
            points(), "\n".join([_caption(setup, points()), *folder.notes]), path
        )

    reports: Reports = {
        "fig1.csv": lambda path: write_fig1_csv(points(), path),
        "fig2.csv": lambda path: write_fig2_csv(points(), path),
        **{f"fig{n}.{end}": functools.partial(draw, n) for n in (1, 2) for end in ("pdf", "png")},
    }
    folder = Folder(out, "drops.csv", reports)
    settings = {"command": "reproduce", **dataclasses.asdict(setup), "numpy": np.__version__}
    execute(Drops(setup), folder, settings | {"config": setup.config.model_dump()}, how)
    return points()
