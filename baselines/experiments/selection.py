"""Check the scenarios and targets that a user selects, and put settings into plain words."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfenv.arrays import as_floats
from cfenv.maps.files import MapReference
from cfenv.model.problem import SCENARIO, SCENARIOS, Scenario, checked_se

from ..problem_type import AnyProblemType, Parameters

Scenarios = str | Sequence[str] | None
Targets = float | Sequence[float] | None

_UNITS = {
    **{"m_per_s": "m/s", "dbm_per_hz": "dBm/Hz", "se": "bit/s/Hz", "bps": "bit/s", "gops": "GOPS"},
    **{"j": "J", "w": "W", "mw": "mW", "hz": "Hz", "db": "dB"},
    **{unit: unit for unit in ("s", "m", "deg", "rad")},
}
"""By the ending of a key's name. An ending comes before any shorter one that it ends in."""
_NAMES = {
    "se": "target SE",
    "tau_p": "pilot length",
    "tau_c": "coherence block",
    "sleep_w": "sleep power",
    **{f"{name}_j": f"{name} penalty" for name in ("wake", "handover", "outage")},
}
"""For the keys that do not read as plain words."""
_ACRONYMS = {
    **{name: name.upper() for name in ("ap", "ue", "du", "onu", "olt", "dft")},
    **{"aps": "APs", "ues": "UEs", "dus": "DUs"},
}


def scenarios(scenario: Scenarios) -> tuple[Scenario, ...]:
    """Return the selected scenarios, each once and in a fixed order. None and "both" select all."""
    if scenario is None or scenario == "both":
        return SCENARIOS
    given = set(map(SCENARIO.checked, [scenario] if isinstance(scenario, str) else scenario))
    if not given:
        raise ValueError("scenario is empty: give 'fixed', 'flexible' or both")
    return tuple(each for each in SCENARIOS if each in given)


def targets(se: float | Sequence[float]) -> tuple[float, ...]:
    """Return the selected targets in bit/s/Hz, each once and in rising order."""
    values = np.atleast_1d(as_floats("se", se, finite=False))
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"se must be one target or a list of targets, not {se!r}")
    return tuple(sorted(set(checked_se(values, len(values)).tolist())))


def selected_values(
    problem_type: AnyProblemType, scenario: Scenarios, se: Targets
) -> dict[str, Sequence[Any]]:
    """Return the checked values of "scenario" and of "se", for those that the user gave."""
    values: dict[str, Sequence[Any]] = {}
    if scenario is not None:
        values["scenario"] = scenarios(scenario)
    if se is not None:
        values["se"] = targets(se)
    for key in values.keys() - default_values(problem_type, drawn=True).keys():
        raise ValueError(f"{key} does not apply to problems of the kind {problem_type.name!r}")
    return values


def default_values(problem_type: AnyProblemType, drawn: bool) -> dict[str, Any]:
    """Return the defaults of "scenario" and of "se", for those that the type of problem has."""
    values = {}
    if scenario := problem_type.parameters.get("scenario"):
        values["scenario"] = scenario.default
    if problem_type.targets is not None:
        values["se"] = problem_type.targets.drawn if drawn else None
    return values


def is_number(value: Any) -> bool:
    """Return whether a setting's value has a place on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def shown(value: Any) -> str:
    """Format a setting's value. A radio map goes by its file's name and its digest."""
    if isinstance(value, MapReference):
        return Path(value).name
    return f"{value:.10g}" if is_number(value) else json.dumps(value, default=str).strip('"')


def capitalised(text: str) -> str:
    """Capitalise the first letter. `str.capitalize` would also turn "AP" into "ap"."""
    return text[:1].upper() + text[1:]


def _words_and_unit(key: str) -> tuple[str, str]:
    ending = next((each for each in _UNITS if f"_{key}".endswith(f"_{each}")), "")
    words = " ".join(
        _ACRONYMS.get(word, word) for word in key.removesuffix(f"_{ending}").split("_")
    )
    return _NAMES.get(key, words), _UNITS.get(ending, "")


def axis_label(key: str) -> str:
    """Label an axis with a setting's name and unit: "side_m" becomes "Side (m)"."""
    words, unit = _words_and_unit(key)
    return capitalised(f"{words} ({unit})" if unit else words)


def in_words(problem_type: AnyProblemType, settings: Parameters) -> list[str]:
    """Describe each setting for a title, as in "8 UEs", "side 500 m" or "least total power"."""
    metrics = {
        (key, choice): problem_type.metric({key: choice})
        for key, parameter in problem_type.parameters.items()
        for choice in parameter.choices
    }
    found = []
    for key, value in settings.items():
        words, unit = _words_and_unit(key)
        if len({metric.words for (name, _), metric in metrics.items() if name == key}) > 1:
            metric = metrics[key, value]  # This setting chooses what is optimised.
            found.append(f"{'highest' if metric.maximised else 'least'} {metric.words}")
        elif key == "scenario":
            found.append(f"{value} operators")
        elif key in ("power", "sleep", "fading", "layout"):
            found.append(f"{value} {key}")
        elif key == "precoder":
            found.append(f"{value.upper()} precoding")
        elif type(value) is int and not unit and key.endswith("s"):
            found.append(f"{value} {words.removesuffix('s') if value == 1 else words}")
        else:
            found.append(f"{words} {shown(value)} {unit}".strip())
    return found


def title_of(
    problem_type: AnyProblemType, what: str, values: dict[str, Any], parameters: Parameters
) -> str:
    """Describe cases by their instances, the `values` of "scenario" and "se", and parameters."""
    parts = [what]
    if chosen := values.get("scenario"):
        parts.append("both scenarios" if chosen[1:] else f"{chosen[0]} scenario")
    if problem_type.targets and (se := values.get("se")):
        own = se[0] is None
        parts.append(problem_type.targets.own if own else f"SE {', '.join(f'{s:g}' for s in se)}")
    return ", ".join([*parts, *in_words(problem_type, parameters)])
