"""From what the user asked for to everything that a run does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch

from cfenv.checks import whole
from cfenv.text import sized

from .. import weights
from ..design import Design
from . import recipes
from .task import Task
from .timeline_task import TimelineTask


class RunSpec(NamedTuple):
    """The policy, the learner's options, and the recipe's number of steps."""

    design: Design
    options: Mapping[str, Any]
    steps: int


def spec_for(
    task: Task | TimelineTask,
    env: str,
    algorithm: str,
    policy: str | None,
    changes: Mapping[str, Any],
    start: weights.Stored | None,
) -> RunSpec:
    """The recipe with the user's changes. Weights to `start` from bring their own policy."""
    recipe = recipes.RECIPES[env, algorithm]
    policy = policy or (start.design.policy if start else recipe.policy)
    only = {"dqn": ["mlp"], "imitation": ["set"], "policy-iteration": ["set"]}
    valid = only.get(algorithm, ["set", "mlp"])
    if policy not in valid:
        raise ValueError(f"the policy for {algorithm} must be {' or '.join(valid)}, not {policy!r}")
    defaults = {"width": recipe.width, "depth": recipe.depth, **recipe.options}
    if policy != recipe.policy:
        defaults |= recipes.STOCK_NETWORK
        defaults |= {name: each for name, each in recipes.STOCK_OPTIONS.items() if name in defaults}
    if start:
        defaults |= {"width": start.design.width, "depth": start.design.depth}
        defaults |= recipes.FINE_TUNING if "ppo" in algorithm and isinstance(task, Task) else {}
    options = recipes.overridden(defaults, changes)
    own = isinstance(task, Task) and (
        task.settings["networks"] or task.settings["scenario"] == "fixed"
    )
    if own and options.get("varied"):
        raise ValueError("varied brings its own networks and scenarios: give neither with it")
    shape = {name: whole(name, options.pop(name), 1) for name in ("width", "depth")}
    if shape["width"] > 1024 or shape["depth"] > 32:
        raise ValueError("width must be at most 1024, and depth at most 32")
    fields = {"env": env, "algorithm": algorithm, "policy": policy, "size": task.size, **shape}
    design = Design.model_validate({**fields, "scenario": task.settings["scenario"]})
    if start and _described(start.design) != _described(design):
        raise ValueError(
            f"init holds {_described(start.design)}, but this run needs {_described(design)}"
        )
    return RunSpec(design, options, recipe.steps)


def _described(design: Design) -> str:
    """All that decides which weights a policy has."""
    kind = "Q-network" if design.algorithm == "dqn" else f"{design.policy} policy"
    kind += " with SAC's critics" if design.algorithm == "sac" else ""
    kind = "price network" if design.algorithm == "policy-iteration" else kind
    tied = f", on {sized(*design.size)}" if design.policy == "mlp" else ""
    return f"a {kind} of width {design.width} and depth {design.depth} for {design.env}{tied}"


def checked_device(name: str) -> torch.device:
    """A device that works here. "auto" takes CUDA where there is one."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError, TypeError):
        raise ValueError(
            f"device {name!r} is not available to torch here: use cpu, auto, or one such as cuda:0"
        ) from None
    return torch.device(name)
