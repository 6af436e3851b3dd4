# SHIM: importing this gives each problem type the members of the former `Kind`. See ../registry.py.
import dataclasses
from typing import Any

import numpy as np

import cfenv
from cfenv import Network, Statistics, Timeline
from cfenv.arrays import Floats

from .. import registry
from .kind import Recipe
from .snapshot import SUITES

KINDS: dict[str, Any] = registry.PROBLEM_TYPES
DEFAULT: Any = registry.DEFAULT_TYPE
kind_named: Any = registry.type_named
kind_of: Any = registry.type_of
kind_played_in: Any = registry.type_of_env
_KEPT_BITS = 10


def _rounded(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    rounded: Floats = np.ldexp(np.rint(fraction * 2**_KEPT_BITS), exponent - _KEPT_BITS)
    return rounded


def _compressible(network: Network) -> Network:
    statistics = Statistics(*map(_rounded, dataclasses.astuple(network.statistics)))
    gains = _rounded(network.gain_over_noise_db)
    return dataclasses.replace(network, statistics=statistics, gain_over_noise_db=gains)


def _frozen(instance: Any) -> Any:
    if not isinstance(instance, Timeline):
        return instance
    return Timeline(map(_compressible, instance.networks), instance.se, instance.slot_s)


for _each in KINDS.values():
    _episodes, _reporting = _each.episodes, _each.reporting
    vars(_each).update(vars(_each.instances))
    vars(_each).update(
        problem_type=_each.problem_class,
        result_type=_each.result_class,
        parameters_of=lambda problem: problem.parameters,
        figure=_each.metric,
        exact_solvers=[name for name, solver in _each.solvers.items() if solver.exact],
        environments=_episodes.env_ids,
        optimum_key=_episodes.optimum_key,
        episode_value=_episodes.value,
        environment=_episodes.make,
        episode_actions=_episodes.actions,
        episode_plan=_episodes.plan,
        stepwise=_episodes.stepwise,
        suites={"timeline": Recipe(1, 30, preset="paper")} if _each.over_time else SUITES,
        stored=_each.plan_keys,
        save=cfenv.save,
        frozen=_frozen,
        write_suite=cfenv.save,
        read_suite=_each.instances.load,
        columns=_reporting.columns,
        reference_columns=_reporting.reference_columns,
        describe=_reporting.describe,
        report=_reporting.summary,
        document=_reporting.document,
        save_result=_reporting.save,
        draw_result=_reporting.draw,
        terms=_reporting.terms,
        own_se=_each.targets.own,
        drawn_se=_each.targets.drawn,
        achieved_se=_reporting.ue_se,
    )
