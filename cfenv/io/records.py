"""What cfenv stores in its files: a `Record` for each network, and JSON for all but the arrays."""

import dataclasses
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cfenv.arrays import Bools, Floats, Ints
from cfenv.model.config import Config
from cfenv.model.network import Network
from cfenv.model.problem import Evaluation, Problem
from cfenv.model.rates import RateEvaluation, RateProblem
from cfenv.timeline.problem import TimelineEvaluation, TimelineProblem
from cfenv.timeline.timeline import Timeline

FORMAT_VERSION = 1
NAMES = ("ap_names", "ue_names", "operator_names")


class Stored(BaseModel):
    """The base of the JSON documents in cfenv's files. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class Parameters(Stored):
    """A problem's parameters other than its scenario, and a timeline's number and length of slots.

    Any parameter that a problem declares is stored as an extra key. A value that equals its default
    here is left out of the file. All slots of a timeline have the same parameters.
    """

    model_config = ConfigDict(extra="allow")
    if not TYPE_CHECKING:  # A type checker would take this for a required argument.
        __pydantic_extra__: dict[str, int | float | str]

    objective: str = "max"
    slots: Annotated[int, Field(ge=1)] | None = None
    slot_s: float | None = None

    def with_scenario(self, scenario: str | None) -> dict[str, Any]:
        """Return the parameters that are set, and the scenario, as keywords."""
        return self.model_dump(exclude_defaults=True) | ({"scenario": scenario} if scenario else {})


class Description(Stored):
    """A network's configuration, names and notes.

    Every key of the configuration is stored, so that a later change of a default cannot change what
    a file means.
    """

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
        """Return the configuration. A value at its default counts as not set."""
        defaults = Config().model_dump()
        return Config(**{k: v for k, v in self.config.items() if defaults.get(k, ...) != v})


class Info(Description):
    """What a MATLAB file from cfenv holds beside its arrays.

    `slot_ue_names` has the UEs' names in each slot, if UEs share columns so that the names change.
    """

    scenario: str | None = None
    parameters: Parameters = Parameters()
    slot_ue_names: list[list[str]] = []


_Model = TypeVar("_Model", bound=Stored)


def to_json(document: Stored) -> bytes:
    """Return the document as ASCII JSON, marked with the format version."""
    fields = document.model_dump(exclude_defaults=True)
    return json.dumps({"format_version": FORMAT_VERSION, **fields}).encode()


def from_json(data: bytes, model: type[_Model], name: str) -> _Model:
    """Parse what `to_json` wrote. The version is checked first, as a newer one may differ."""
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


class SlotPlan(NamedTuple):
    """One slot of a schedule, with its outages, its power and its terms of cost."""

    links: Bools
    active: Bools
    serving_operator: Ints
    unserved: Bools
    power_w: Floats
    terms_j: Floats


class Record(NamedTuple):
    """A network, the problem posed on it and, once that is solved, the status and the plan."""

    network: Network
    scenario: str | None = None
    status: str | None = None
    plan: Evaluation | RateEvaluation | SlotPlan | None = None
    parameters: Parameters = Parameters()
    allowed_links: Bools | None = None  # (K, L): those of a rate problem

    @property
    def power_mw(self) -> Floats | None:
        """The plan's transmit powers (K, L), unless they are the fixed shares."""
        plan = self.plan.plan if isinstance(self.plan, RateEvaluation) else self.plan
        return plan.chosen_mw if isinstance(plan, Evaluation) else None


def solved(
    problem: Problem | RateProblem, status: str | None, plan: Evaluation | RateEvaluation | None
) -> Record:
    """Return the record of a problem and its solution. The targets are stored in the network."""
    if isinstance(problem, RateProblem):
        parameters = Parameters(**problem.parameters)
        return Record(problem.network, None, status, plan, parameters, problem.links)
    network = dataclasses.replace(problem.network, se=problem.se)
    # Defaults are left out, so that releases which lack a parameter can still read the file.
    defaults = {each.name: each.default for each in problem.PARAMETERS if each.name != "scenario"}
    changed = {k: v for k, v in problem.parameters.items() if defaults.get(k, v) != v}
    return Record(network, problem.scenario, status, plan, Parameters(**changed))


def slot_records(
    source: Timeline | TimelineProblem | TimelineEvaluation, status: str | None = None
) -> Iterator[Record]:
    """Yield a record for each slot, with the penalties and the schedule if there are any."""
    timeline = source if isinstance(source, Timeline) else source.timeline
    values = {} if isinstance(source, Timeline) else source.parameters
    values = {"slots": len(timeline), "slot_s": timeline.slot_s, **values}
    scenario, parameters = values.pop("scenario", None), Parameters(**values)
    plans: list[SlotPlan | None] = [None] * len(timeline)
    if isinstance(source, TimelineEvaluation):
        schedule = source.links, source.active, source.ue_operator
        plans = list(map(SlotPlan, *schedule, source.unserved, source.power_w, source.terms_j))
    for network, se, plan in zip(timeline.networks, timeline.se, plans, strict=True):
        yield Record(dataclasses.replace(network, se=se), scenario, status, plan, parameters)
