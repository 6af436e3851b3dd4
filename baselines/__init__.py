"""Exact solvers, heuristics, and experiments that score any method against the optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from .result import Result
from .solve import solve
from .wrappers import WithOptimum

__all__ = [
    "Result",
    "WithOptimum",
    "bench",
    "export_milp",
    "load_suite",
    "reproduce",
    "solve",
    "sweep",
    "write_dataset",
]

# These modules load a solver or another heavy library, so they are imported on first use.
_LAZY = {
    "bench": "experiments.bench",
    "export_milp": "snapshot.milp.solvers",
    "load_suite": "experiments.suites",
    "reproduce": "experiments.reproduce",
    "sweep": "experiments.sweep",
    "write_dataset": "datasets",
}

if TYPE_CHECKING:
    from .datasets import write_dataset
    from .experiments.bench import bench
    from .experiments.reproduce import reproduce
    from .experiments.suites import load_suite
    from .experiments.sweep import sweep
    from .snapshot.milp.solvers import export_milp
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
