"""The entry point: it runs a subcommand, and turns failures into messages and exit statuses."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from numba.core import event

import cfenv

from .output import BAD_INPUT, INTERRUPTED, note

_COMMANDS = {
    "demo": "demo",
    "generate": "generate",
    "solve": "solve",
    "bench": "experiments",
    "sweep": "experiments",
    "reproduce": "experiments",
    "train": "train",
}
"""Each subcommand, and the module that has the function of its name."""

# Older releases of typer raise click's class, and newer ones a private copy of it.
_UsageError: Any = next(c for c in typer.BadParameter.__mro__ if c.__name__ == "ClickException")


class _CompileNotice(event.Listener):
    """Explains the wait on a first run. A kernel that comes from the cache raises no event."""

    shown = False

    def on_start(self, event: event.Event) -> None:
        if not self.shown:
            self.shown = True
            note("Compiling kernels for this machine; later runs load them from a cache.")

    def on_end(self, event: event.Event) -> None:
        pass


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cfenv {cfenv.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Energy-aware cell-free massive MIMO: solve networks, score methods and train agents."""


def _build(wanted: str) -> typer.Typer:
    """Build the application. To start sooner, leave out all subcommands but a wanted one."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        module = importlib.import_module(f".{_COMMANDS[name]}", __package__)
        app.command()(getattr(module, name))
    return app


def _run(arguments: list[str]) -> int:
    command = typer.main.get_command(_build(arguments[0]))
    with event.install_listener("numba:compile", _CompileNotice()), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        status = command.main(arguments, prog_name="cfenv", standalone_mode=False)
    sys.stdout.flush()
    return status if isinstance(status, int) else 0


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) or type(error).__name__


def _fail(cause: str, hint: str = "") -> int:
    first, *rest = cause.strip().splitlines()
    note(f"error: {first}")
    if second := " ".join([*map(str.strip, rest), hint]).strip():
        note(second)
    return BAD_INPUT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `cfenv` command.

    Args:
        argv: The words after "cfenv". By default, those of the process.

    Returns:
        The exit status: 0 on success, 2 after an error, and 130 after Ctrl-C. If the environment
        variable CFENV_TRACEBACK is set, an error is raised instead.

    Example:
        >>> from cfenv.cli import main
        >>> main(["--version"])  # doctest: +ELLIPSIS
        cfenv ...
        0
    """
    arguments = [str(each) for each in (sys.argv[1:] if argv is None else argv)] or ["--help"]
    if argv is None:
        # Here cfenv is the main program. Garbage collection over the libraries' many objects,
        # now and at exit, would take a good part of a short run.
        gc.freeze()
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may be in any script.
    try:
        return _run(arguments)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:  # The reader has gone, as after `| head`.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except _UsageError as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "cfenv"
        return _fail(error.format_message(), f"Try '{command} --help'.")
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("CFENV_TRACEBACK"):
            raise
        return _fail(_cause(error))
