"""The part of a stored network that is not an array: its configuration, names and notes."""

import json
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cfenv.model.config import Config
from cfenv.model.network import Network

FORMAT_VERSION = 1
NAMES = ("ap_names", "ue_names", "operator_names")


class Stored(BaseModel):
    """JSON that this package wrote."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Parameters(Stored):
    """What the problem on a network takes beside a scenario; in a timeline, the same in each slot.

    What is at its default here is left out of a file.
    """

    objective: str = "max"
    slots: Annotated[int, Field(ge=1)] | None = None
    slot_s: float | None = None
    wake_j: float | None = None
    handover_j: float | None = None
    outage_j: float | None = None

    def with_scenario(self, scenario: str | None) -> dict[str, Any]:
        """Those that are set, as keywords."""
        return self.model_dump(exclude_defaults=True) | ({"scenario": scenario} if scenario else {})


class Description(Stored):
    """Every parameter is stored, so that a later change of a default cannot change a file."""

    config: dict[str, Any]
    ap_names: list[str]
    ue_names: list[str]
    operator_names: list[str]
    notes: list[str]

    @classmethod
    def of(cls, network: Network) -> Self:
        """Describe a network."""
        texts = {key: list(getattr(network, key)) for key in (*NAMES, "notes")}
        return cls(config=network.config.model_dump(), **texts)

    def settings(self) -> Config:
        """The configuration, in which only what differs from a default counts as set."""
        defaults = Config().model_dump()
        return Config(**{k: v for k, v in self.config.items() if defaults.get(k, ...) != v})


class Info(Description):
    """What a MATLAB file of ours holds beside its arrays."""

    scenario: str | None = None
    parameters: Parameters = Parameters()


_Model = TypeVar("_Model", bound=Stored)


def to_json(document: Stored) -> bytes:
    """The document in ASCII, marked with the format version."""
    fields = document.model_dump(exclude_defaults=True)
    return json.dumps({"format_version": FORMAT_VERSION, **fields}).encode()


def from_json(data: bytes, model: type[_Model], name: str) -> _Model:
    """Read what `to_json` wrote. The version comes first: a newer one may differ in all else."""
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        raise ValueError(f"{name} is damaged: it is not JSON") from None
    version = document.pop("format_version", None) if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: it has no valid format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version}, which is newer than this release reads "
            f"(up to {FORMAT_VERSION}): upgrade cellfree-env"
        )
    try:
        return model.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise ValueError(f"{name} is damaged at {where}: {first['msg']}") from None
