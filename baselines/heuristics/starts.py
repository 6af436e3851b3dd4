"""Choices to start from."""

from collections.abc import Sequence

import numpy as np

from .trials import Choice, Trials

_SAMPLES = 48
_MARGIN = 5.0
"""An SNR this many times its target is taken to leave a UE enough room for interference."""


def strongest_choice(trials: Trials) -> Choice:
    """Every AP on, and each UE at the operator of its strongest AP, or at home if it must be."""
    network, bound_to = trials.problem.network, trials.problem.rules.bound_to
    strongest = network.ap_operator[network.gain_over_noise_db.argmax(axis=1)]
    active = np.ones(len(network.ap_operator), dtype=np.bool_)
    return Choice(active, np.where(bound_to < 0, strongest, bound_to))


def random_choice(trials: Trials) -> Choice:
    """A random share of the APs. A UE draws its operator by the signal that each AP offers it."""
    network, bound_to, rng = trials.problem.network, trials.problem.rules.bound_to, trials.rng
    active = rng.random(len(network.ap_operator)) < rng.uniform(0.15, 1.1)
    offered = (network.terms.amplitude**2 * active).cumsum(axis=1)
    drawn = (offered >= rng.random((len(offered), 1)) * offered[:, -1:]).argmax(axis=1)
    return Choice(active, np.where(bound_to < 0, network.ap_operator[drawn], bound_to))


def covering_choice(trials: Trials, ap_counts: Sequence[int]) -> Choice:
    """Of some random sets with so many APs at each operator, the one that covers the UEs best."""
    problem, bound_to = trials.problem, trials.problem.rules.bound_to
    amplitude = problem.network.terms.amplitude
    active = np.zeros((_SAMPLES, amplitude.shape[1]), dtype=np.bool_)
    signal = np.zeros((len(ap_counts), len(amplitude), _SAMPLES))
    for m, (operator, count) in enumerate(zip(trials.operators, ap_counts, strict=True)):
        order = trials.rng.random((_SAMPLES, len(operator.aps))).argsort(axis=1)
        chosen = operator.aps[order[:, :count]]
        np.put_along_axis(active, chosen, True, axis=1)
        allowed = (bound_to < 0) | (bound_to == m)
        signal[m] = amplitude[:, chosen].sum(axis=2) * allowed[:, None]
    enough = np.sqrt(_MARGIN * problem.min_sinr[~problem.idle])
    cover = np.minimum(signal.max(axis=0)[~problem.idle] / enough[:, None], 1)
    best = cover.sum(axis=0).argmax()
    strongest = signal[:, :, best].argmax(axis=0)
    return Choice(active[best], np.where(bound_to < 0, strongest, bound_to))
