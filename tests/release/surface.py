"""Describe what programs can call: names, arguments, flags and environment ids."""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import runpy
from unittest import mock

import gymnasium
import typer.core

import cfenv
from cfenv.cli import main

_PACKAGES = ("", ".agents", ".baselines", ".drawing", ".envs", ".io")
MODULES = {
    "0.1.0": _PACKAGES,
    "0.2.0": (*_PACKAGES, ".multi_agent", ".model.equations", ".model.propagation"),
}
SUITES_COMMAND = "python -m cfenv.baselines.suites"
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


def _exported(module):
    if module.__name__.endswith("propagation"):
        return ["spatial_correlation"]  # The only one that an example shows.
    functions = [name for name, _ in inspect.getmembers(module, inspect.isfunction)]
    return getattr(module, "__all__", [name for name in functions if name[0] != "_"])


def names(release):
    """Every public name, and every member of a public class, with its arguments."""
    found = {}
    for module in (importlib.import_module(f"cfenv{each}") for each in MODULES[release]):
        for name in _exported(module):
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = arguments(thing)
            if inspect.isclass(thing):
                found |= {f"{path}.{key}": arguments(each) for key, each in _members(thing).items()}
    return found


def returned_objects():
    """An object of each kind whose attributes the manual shows, by how a user comes by it."""
    from cfenv import agents, baselines

    config = {"aps": 4, "ues": 2, "side_m": 300, "realisations": 10, "slots": 2}
    timeline, slots = cfenv.generate_timeline(config, 0), []
    problem = cfenv.TimelineProblem(timeline)
    evaluation = problem.play(lambda slot: slots.append(slot) or slot.last)
    suite, run = baselines.load_suite(first=1), {"draw": 1, "config": config, "progress": False}
    return {
        "timeline": timeline,
        "timeline problem": problem,
        "timeline evaluation": evaluation,
        "timeline result": baselines.solve(problem),
        "slot": slots[0],
        "slot.last": slots[0].last,
        "slot.prices": slots[0].prices,
        "suite": suite,
        "case": suite[0],
        "case.reference": suite[0].reference,
        "agent": agents.load(),
        "bench": baselines.bench("auto", se=1.0, **run),
        "sweep": baselines.sweep("auto", {"se": [1.0]}, **run),
    }


def _parser(command):
    """The parser that the real command would print its help from."""
    with (
        mock.patch.object(typer.core.TyperCommand, "format_help", autospec=True) as of_typer,
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as of_argparse,
    ):
        if command == SUITES_COMMAND:
            with mock.patch("sys.argv", ["suites", "--help"]), contextlib.suppress(SystemExit):
                runpy.run_module(command.split()[-1], run_name="__main__")
        else:
            assert main([command, "--help"]) == 0
    return (of_typer.call_args or of_argparse.call_args).args[0]


def flags(command):
    """A command's flags, and its arguments by position, with their defaults."""
    parser = _parser(command)
    if isinstance(parser, argparse.ArgumentParser):
        return {
            spelling: REQUIRED if each.required else str(each.default)
            for each in parser._actions
            if each.dest != "help"
            for spelling in each.option_strings or ["argument 0"]
        }
    parameters = parser.params
    positional = [each for each in parameters if each.param_type_name == "argument"]
    found = {}
    for each in parameters:
        spellings = [*each.opts, *each.secondary_opts]
        for spelling in [f"argument {positional.index(each)}"] if each in positional else spellings:
            found[spelling] = REQUIRED if each.required else str(each.default)
    return found


def environment_ids():
    return sorted(each for each in gymnasium.registry if each.startswith(f"{cfenv.__name__}/"))
