"""The `cfenv` command."""

from cfenv.cli.app import main

__all__ = ["main"]
