"""A set-up's bk and Ck as others' code leaves them: packed by serving APs, and noisy."""

import numpy as np

from cfenv.arrays import Bools
from cfenv.io.doubts import doubt
from cfenv.io.matlab.variables import Array, require
from cfenv.text import counted

_STANDARD_ERRORS = 4
_FEWEST_REALISATIONS = 200
"""Assumed where a file does not say how many it took."""


def unpacked(
    b: Array, c: Array, gain_db: Array, serving: Bools | None, notes: list[str]
) -> tuple[Array, Array]:
    """b (L, K) and C (L, L, K, K) with a row for each AP.

    The book's code lists only a UE's serving APs, at the top: UE k's in b[:, k], and UE i's in
    C[:, :, k, i]. A file does not say so, but its zeros do.
    """
    used = (b != 0) | np.einsum("llki->lki", c).any(axis=1)
    rows = np.arange(len(b))[:, None]
    if serving is not None and not serving.all():
        silent = "links outside D carry no signal, so no plan gains from them."
        if not used[~serving].any():
            notes.append(f"In bk and Ck, {silent}")
            return b, c
        if np.array_equal(used, rows < serving.sum(axis=0)):
            notes.append(f"Unpacked bk and Ck, which list only the serving APs of D; {silent}")
            # For each AP, the row that holds it; those outside D get the rows of zeros.
            source = np.argsort(np.argsort(~serving, axis=0, kind="stable"), axis=0)
            streams = [c[..., i][np.ix_(each, each)] for i, each in enumerate(source.T)]
            return np.take_along_axis(b, source, axis=0), np.stack(streams, axis=-1)
    if used.any() and np.array_equal(used, rows < used.sum(axis=0)):
        _check_zeros(used, gain_db, notes)
    return b, c


def _check_zeros(used: Bools, gain_db: Array, notes: list[str]) -> None:
    """Every column ends in its zeros. That is in order if they are the weakest links."""
    used, gain_db = used[:, used.any(axis=0)], gain_db[:, used.any(axis=0)]
    best_left_out = np.where(used, -np.inf, gain_db).max(axis=0)
    fault = (
        "bk and Ck look packed by serving APs: each column ends in zeros, also for strong links, "
        "and the file has no serving matrix D (L × K, full) that fits them. Save that D with them"
    )
    # The same APs left out for every UE may simply be switched off.
    uneven = np.ptp(used.sum(axis=0)) > 0
    if uneven and (best_left_out > np.where(used, gain_db, -np.inf).max(axis=0)).sum() > 1:
        raise ValueError(fault)
    if (best_left_out > np.where(used, gain_db, np.inf).min(axis=0)).any():
        notes.append(doubt(f"{fault}, unless row l does belong to AP l."))


def without_noise(
    b: Array, c: Array, realisations: float | None, notes: list[str]
) -> tuple[Array, Array]:
    """b real and at least 0, as its true value is. The second moments stay as they are."""
    clean = np.maximum(b.real, 0)
    noisy = np.abs(b - clean) > 1e-6 * clean
    if not noisy.any():
        return clean, c
    variance = np.maximum(np.einsum("llkk->lk", c).real - np.abs(b) ** 2, 0)
    noise = _STANDARD_ERRORS * np.sqrt(variance / (realisations or _FEWEST_REALISATIONS))
    rule = "it must be real and at least 0, and by Ck that is more than Monte Carlo noise"
    require("bk", b, ~noisy | (np.abs(b - clean) <= noise), rule)
    c = c.copy()
    for k, (old, new) in enumerate(zip(b.T, clean.T, strict=True)):
        change = np.outer(new, new) - np.outer(old, old.conj()).real
        c[:, :, k, k] += change - np.diag(change.diagonal())
    notes.append(
        f"Took the negative or imaginary part of {counted(int(noisy.sum()), 'mean')} in bk as 0: "
        "by Ck, it is Monte Carlo noise."
    )
    return clean, c
