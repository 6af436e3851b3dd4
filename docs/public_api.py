"""The functions and classes that api.md lists. The site documents them and the tests check them."""

import importlib
import inspect
import re
import sys
from pathlib import Path
from typing import Any

RETURNED = "Returned objects"


def _class_named(name: str) -> type:
    """A class of cfenv whose module is not public, and may therefore move."""
    modules = [module for path, module in sys.modules.items() if path.startswith("cfenv.")]
    (found,) = {vars(module)[name] for module in modules if name in vars(module)}
    return found


def sections() -> dict[str, dict[str, Any]]:
    """For each heading of api.md, the objects in the first column of its table, by name."""
    page = Path(__file__).with_name("api.md").read_text("utf-8")
    found = {}
    for section in page.split("\n## ")[1:]:
        heading = section.partition("\n")[0].strip("`")
        names = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", section, re.M)))
        if heading == RETURNED:
            found[heading] = {name: _class_named(name) for name in names}
        else:
            module = importlib.import_module(heading)
            found[heading] = {name: getattr(module, name) for name in names}
    return found


def members(cls: type) -> dict[str, Any]:
    """The public methods and properties that cfenv, and not a base class of a library, defines."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("cfenv")]
    names = [name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))]
    found = {name: getattr(cls, name) for name in names}
    return {
        name: member
        for name, member in found.items()
        if (inspect.isroutine(member) or isinstance(member, property))
        and name not in getattr(cls, "_fields", ())
        and "Internal" not in (inspect.getdoc(member) or "")
    }
