"""Checks of the arguments that suites, benchmarks and sweeps share."""

from collections.abc import Sequence

import numpy as np

from cfenv.arrays import as_floats
from cfenv.model.problem import SCENARIOS, Scenario, checked_scenario, checked_se

Scenarios = str | Sequence[str] | None
Targets = float | Sequence[float] | None


def scenarios(scenario: Scenarios) -> tuple[Scenario, ...]:
    """One scenario or several, each once and in a fixed order; None and "both" mean both."""
    if scenario is None or scenario == "both":
        return SCENARIOS
    given = set(map(checked_scenario, [scenario] if isinstance(scenario, str) else scenario))
    if not given:
        raise ValueError("scenario is empty: give 'fixed', 'flexible' or both")
    return tuple(each for each in SCENARIOS if each in given)


def targets(se: float | Sequence[float]) -> tuple[float, ...]:
    """One target or several, each once and in rising order."""
    values = np.atleast_1d(as_floats("se", se, finite=False))
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"se must be one target or a list of targets, not {se!r}")
    return tuple(sorted(set(checked_se(values, len(values)).tolist())))
