"""Describe what programs can call: names, arguments, flags and environment ids."""

import dataclasses
import importlib
import inspect

import gymnasium
import typer

import cfenv

MODULES = ("", ".agents", ".baselines", ".drawing", ".envs", ".io")
REQUIRED = "required"


def _default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    plain = value is None or isinstance(value, bool | int | float | str | tuple)
    return repr(value) if plain else "an object"


def arguments(function):
    """Each argument as its name, kind and default; nothing for what cannot be called."""
    if not callable(function) or not getattr(function, "__module__", "").startswith("cfenv"):
        return []
    if inspect.isclass(function) and issubclass(function, Exception):
        return []
    parameters = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, _default(each.default)] for each in parameters]


def _members(cls):
    """What our own classes give it, but for what is marked as internal."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("cfenv")]
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"}
    members = {name: getattr(cls, name, None) for name in sorted(names)}
    return {name: each for name, each in members.items() if "Internal" not in (each.__doc__ or "")}


def names():
    """Every public name, and every member of a public class, with its arguments."""
    found = {}
    for module in (importlib.import_module(f"cfenv{each}") for each in MODULES):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = arguments(thing)
            if inspect.isclass(thing):
                found |= {f"{path}.{key}": arguments(each) for key, each in _members(thing).items()}
    return found


def flags(command):
    """A subcommand's flags, and its arguments by position, with their defaults."""
    app = typer.Typer(add_completion=False)
    app.command()(importlib.import_module(f"cfenv.cli.commands.{command}").command)
    parameters = typer.main.get_command(app).params
    positional = [each for each in parameters if each.param_type_name == "argument"]
    found = {}
    for each in parameters:
        spellings = [*each.opts, *each.secondary_opts]
        for spelling in [f"argument {positional.index(each)}"] if each in positional else spellings:
            found[spelling] = REQUIRED if each.required else str(each.default)
    return found


def environment_ids():
    return sorted(each for each in gymnasium.registry if each.startswith(f"{cfenv.__name__}/"))
