"""How flags are declared, and the flags that several subcommands share.

A subcommand lists its flags in `with_flags`. It names as parameters the ones that it reads, and
passes the rest on from `**flags`. The flags for the problems' parameters are made from their
declarations, so a new parameter needs no change in this package.
"""

import inspect
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from cfenv.baselines.problem_type import AnyProblemType
from cfenv.baselines.registry import PROBLEM_TYPES
from cfenv.io.configs import ConfigLike, load_config
from cfenv.maps.files import map_file
from cfenv.model.config import PRESETS
from cfenv.parameters import Parameter

from .output import only_json

Flag = inspect.Parameter
CommandT = TypeVar("CommandT", bound=Callable[..., Any])


def spelling(name: str) -> str:
    """Return the flag for a keyword: "wake_j" gives "--wake-j"."""
    return "--" + name.replace("_", "-")


def flag(
    name: str,
    type: Any,
    metavar: str,
    help: str,
    default: Any = None,
    *,
    alias: str = "",
    **rest: Any,
) -> Flag:
    """Declare a flag that takes a value. The `rest`, such as `min`, goes to `typer.Option`."""
    option = typer.Option(spelling(name), *alias.split(), metavar=metavar, help=help, **rest)
    return Flag(name, Flag.KEYWORD_ONLY, default=default, annotation=Annotated[type | None, option])


def switch(name: str, help: str, **rest: Any) -> Flag:
    """Declare a flag that takes no value."""
    option = typer.Option(spelling(name), help=help, **rest)
    return Flag(name, Flag.KEYWORD_ONLY, default=False, annotation=Annotated[bool, option])


def argument(name: str, type: Any, metavar: str, help: str) -> Flag:
    """Declare an optional positional argument."""
    annotation = Annotated[type | None, typer.Argument(metavar=metavar, help=help)]
    return Flag(name, Flag.KEYWORD_ONLY, default=None, annotation=annotation)


def with_flags(*flags: Flag) -> Callable[[CommandT], CommandT]:
    """Give a subcommand the signature that Typer reads. The first flag of each name counts."""
    by_name: dict[str, Flag] = {}
    for each in flags:
        by_name.setdefault(each.name, each)

    def decorate(command: CommandT) -> CommandT:
        vars(command)["__signature__"] = inspect.Signature(list(by_name.values()))
        command.__annotations__ = {name: each.annotation for name, each in by_name.items()}
        return command

    return decorate


def take(flags: dict[str, Any], group: Iterable[Flag]) -> dict[str, Any]:
    """Remove a group from `flags`, and return those of its values that the user gave."""
    values = {each.name: flags.pop(each.name) for each in group}
    return {name: value for name, value in values.items() if value is not None}


def parameter_flags() -> list[Flag]:
    """Make one flag for each parameter that any type of problem declares."""
    declarations: dict[str, dict[str, Parameter]] = {}
    for problem_type in PROBLEM_TYPES.values():
        for name, parameter in problem_type.parameters.items():
            declarations.setdefault(name, {})[problem_type.name] = parameter
    return [_parameter_flag(name, by_type) for name, by_type in declarations.items()]


def _parameter_flag(name: str, by_type: dict[str, Parameter]) -> Flag:
    """Merge the declarations of one name. None, the flag's default, leaves the problem's."""
    types_by_help: dict[str, list[str]] = {}
    for type_name, each in by_type.items():
        default = f"{each.default:g}" if isinstance(each.default, float) else each.default
        text = each.help if default is None else f"{each.help} By default {default}."
        types_by_help.setdefault(text, []).append(type_name)
    help = " ".join(
        text if len(types) == len(PROBLEM_TYPES) else f"({', '.join(types)}) {text}"
        for text, types in types_by_help.items()
    )
    choices = dict.fromkeys(word for each in by_type.values() for word in each.choices)
    value_type = next(iter(by_type.values())).type
    metavar = "|".join(choices) or {int: "N", float: "NUMBER"}.get(value_type, "TEXT")
    return flag(name, value_type, metavar, help)


def _reserve_stdout(context: typer.Context, wanted: bool) -> bool:
    if wanted:
        context.with_resource(only_json())
    return wanted


JSON = switch("json", "Print one JSON document and nothing else.", callback=_reserve_stdout)
SEED = flag("seed", int, "S", "The seed of every random draw.", 0, min=0)
CONFIG = flag(
    "config",
    str,
    "NAME|FILE",
    f"The configuration: a preset ({', '.join(PRESETS)}) or a TOML file.",
)
OUT_FOLDER = flag(
    "out", Path, "DIR", "Keep the results here. Repeat the command to resume the run."
)
OVERWRITE = switch("overwrite", "Replace the run in DIR instead of resuming it.")

PROBLEM_TYPE = [
    switch("timeline", "Work on networks over time. The networks in a file become the slots."),
    flag(
        "kind",
        str,
        "|".join(PROBLEM_TYPES),
        "The type of problem. --timeline is short for --kind timeline.",
    ),
]
"""The flags that `type_name` reads."""

CONFIG_KEYS = [
    flag("slot_s", float, "SECONDS", "The length of a timeline's slots."),
    flag("radio_map", str, "NAME|FILE", "The path gains of a real place: munich, or a map's file."),
]
"""Each of these sets the key of the configuration that has its name."""

SITE_TABLE = [
    flag("gains", Path, "FILE", "Measured path gains in dB for a table of sites."),
    flag(
        "tracks", Path, "FILE", "UE positions over time for a table of sites. Implies a timeline."
    ),
    flag(
        "columns",
        str,
        "NAME=COLUMN,...",
        "The columns of the tracks, by heading or by number from 0: ue=taxi,time=1,lon=2,lat=3.",
    ),
    flag("max_gap_s", float, "SECONDS", "A UE is absent during any longer gap in its track."),
    flag("encoding", str, "NAME", "The text encoding of the tables, such as cp1254."),
]
"""The options for reading a table of sites."""


def type_name(
    kind: str | None, timeline: bool, tracks: Path | None = None, sleep: str | None = None
) -> str | None:
    """Return the type of problem that --kind, --timeline, --tracks or --sleep asks for, if any."""
    if not (timeline or tracks or sleep):
        return kind
    if kind not in (None, "timeline"):
        flag = "--timeline" if timeline else "--tracks" if tracks else "--sleep"
        raise ValueError(f"{flag} does not apply to problems of the kind {kind!r}")
    return "timeline"


def take_config(
    config: str | None, flags: dict[str, Any], problem_type: AnyProblemType | None = None
) -> ConfigLike:
    """Remove `CONFIG_KEYS` from `flags` and apply them to --config.

    A key that would have no effect on `problem_type` is refused.
    """
    keys = take(flags, CONFIG_KEYS)
    for key in keys:
        users = [name for name, each in PROBLEM_TYPES.items() if key in each.instances.config_keys]
        if problem_type is not None and problem_type.name not in users:
            raise ValueError(f"{spelling(key)} is for a {users[0]}: add --kind {users[0]}")
    return load_config(config).replace(**keys) if keys else config


def map_as_sites(config: ConfigLike, tracks: Path | None) -> Path | None:
    """Return the radio map's file, whose APs stand in for a table of sites if there are tracks."""
    reference = load_config(config).radio_map if tracks else None
    return None if reference is None or reference.is_table else map_file(reference.place)


def targets(given: list[str] | None) -> list[float] | None:
    """Parse the numbers in every --se."""
    if not given:
        return None
    text = ",".join(given)
    try:
        return [float(part) for part in re.split(r"\s*[,;]\s*|\s+", text.strip("[], "))]
    except ValueError:
        raise ValueError(
            f"--se must be one number, or several with commas between them, not {text!r}"
        ) from None


def ue_targets(given: list[str] | None) -> float | list[float] | None:
    """Parse --se as one target for all UEs, or as one for each."""
    values = targets(given)
    return values[0] if values and len(values) == 1 else values
