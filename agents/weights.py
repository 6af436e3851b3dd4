"""An agent's file: its weights as safetensors, which hold no code, with JSON metadata."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.torch
import torch

from cfenv.io.atomic import PathLike, atomic_path

from .design import Design

FORMAT = 1
FILE_NAME = "agent.safetensors"
SHIPPED = {
    "snapshot": Path(__file__).with_name(FILE_NAME),
    "timeline": Path(__file__).with_name("timeline.safetensors"),
    "sleep": Path(__file__).with_name("sleep.safetensors"),
}
"""The files of the shipped agents. Each type of problem's usual one has the name of that type."""


class Stored(NamedTuple):
    """The contents of an agent's file: the design, the weights by name, the training record."""

    design: Design
    tensors: Mapping[str, torch.Tensor]
    record: Mapping[str, Any]


def tensors_of(policy: torch.nn.Module) -> dict[str, torch.Tensor]:
    """Copy a policy's weights. Unlike `state_dict`, this lists a shared weight only once."""
    return {name: each.detach().cpu().clone() for name, each in policy.named_parameters()}


def fill(policy: torch.nn.Module, tensors: Mapping[str, torch.Tensor]) -> None:
    """Load the result of `tensors_of` into a policy, or raise `ValueError` if it does not fit."""
    wanted = dict(policy.named_parameters())
    for name in sorted({*wanted, *tensors}):
        if name not in wanted or name not in tensors or wanted[name].shape != tensors[name].shape:
            raise ValueError(f"the weights do not fit their policy, beginning with {name}")
        wanted[name].data.copy_(tensors[name])


def _is_ours(file: Path) -> bool:
    with safetensors.safe_open(file, "pt") as opened:
        return "cfenv" in opened.metadata()


def write(path: PathLike, stored: Stored) -> None:
    """Write an agent's file atomically."""
    document = {"format": FORMAT, "design": stored.design.model_dump(), "record": stored.record}
    content = safetensors.torch.save(dict(stored.tensors), {"cfenv": json.dumps(document)})
    with atomic_path(path, _is_ours) as draft:
        draft.write_bytes(content)


def read(path: PathLike | None) -> Stored:
    """Read an agent's file, from a `path` as `cfenv.agents.load` takes it."""
    file = SHIPPED["snapshot"] if path is None else Path(path).expanduser()
    if path in ("timeline", "sleep") and not (file.is_file() or (file / FILE_NAME).exists()):
        file = SHIPPED[str(path)]
    if file.is_dir():
        file /= FILE_NAME
        if not file.exists():
            raise FileNotFoundError(f"{path} holds no {FILE_NAME}: give a folder of `cfenv train`")
    elif not file.is_file():
        raise FileNotFoundError(f"there is no trained run or file of weights at {path}")
    try:
        with safetensors.safe_open(file, "pt") as opened:
            document = json.loads(opened.metadata()["cfenv"])
            tensors = {name: opened.get_tensor(name).clone() for name in opened.keys()}  # noqa: SIM118
        if document["format"] <= FORMAT:
            design = Design.model_validate(document["design"])
            if all(each.isfinite().all() for each in tensors.values()):
                return Stored(design, tensors, dict(document["record"]))
            raise ValueError
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        zipped = " Stable-Baselines3's zip files run code when loaded, so they are not read."
        raise ValueError(
            f"{file} is damaged, or is not the {FILE_NAME} that `cfenv train` writes."
            f"{zipped if file.suffix == '.zip' else ''}"
        ) from None
    raise ValueError(
        f"{file} has format {document['format']}, and this cfenv reads up to {FORMAT}: "
        "upgrade cfenv"
    )
