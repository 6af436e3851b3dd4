"""What solves the problem: exact solvers, heuristics, and scoring against the optimum."""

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

# Names whose modules load a solver or another heavy library, and so wait for their first use.
_LAZY = {
    "bench": "experiments.scoring.benchmark",
    "export_milp": "milp",
    "load_suite": "experiments.suites",
    "reproduce": "experiments.paper.reproduction",
    "sweep": "experiments.sweeps.sweep",
    "write_dataset": "datasets",
}

if TYPE_CHECKING:
    from .datasets import write_dataset
    from .experiments.paper.reproduction import reproduce
    from .experiments.scoring.benchmark import bench
    from .experiments.suites import load_suite
    from .experiments.sweeps.sweep import sweep
    from .milp import export_milp
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
