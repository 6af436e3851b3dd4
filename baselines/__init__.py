"""What solves the problem: exact solvers, heuristics, and scoring against the optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from cfenv.baselines.dispatch import solve
from cfenv.baselines.optimum import WithOptimum
from cfenv.baselines.result import Result

__all__ = ["Result", "WithOptimum", "export_milp", "solve"]

# Names whose modules load a solver or another heavy library, and so wait for their first use.
_LAZY = {"export_milp": "milp"}

if TYPE_CHECKING:
    from cfenv.baselines.milp import export_milp
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
