"""Take all four folders from one tree.

An install holds `baselines`, `agents` and `cli` inside `cfenv`. In a checkout they lie beside it,
where Python would not look, and an installed copy of them may be of another version.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_HERE = Path(__file__).parent
_BESIDE = ("cfenv.baselines", "cfenv.agents", "cfenv.cli")


class _Beside:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HERE.parent)]) if name in _BESIDE else None


if not (_HERE / "baselines" / "__init__.py").is_file():
    sys.meta_path.insert(0, _Beside)
