"""Make `cfenv.baselines`, `cfenv.agents` and `cfenv.cli` importable from a source checkout.

An install has these three folders inside `cfenv`. In a checkout they lie beside it, where Python
would not look, so it could pick up an installed copy of another version. Importing this module adds
an import hook that finds the checkout's own folders first.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_HERE = Path(__file__).parent
_SIBLINGS = ("cfenv.baselines", "cfenv.agents", "cfenv.cli")


class _SiblingFinder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HERE.parent)]) if name in _SIBLINGS else None


if not (_HERE / "baselines" / "__init__.py").is_file():
    sys.meta_path.insert(0, _SiblingFinder)
