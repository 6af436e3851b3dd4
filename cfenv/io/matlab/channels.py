"""A MATLAB file's gains, correlation matrices (R) and statistics (bk and Ck).

This module checks their shapes, their units and that they agree with each other. Arrays here are in
the file's order, with the AP first and the set-up last.
"""

from typing import Any

import numpy as np

from cfenv.arrays import Bools, Floats
from cfenv.io.matlab.variables import (
    Array,
    Variables,
    cross_check_array,
    cross_check_number,
    numeric_array,
    padded_shape,
    per_setup,
    require_entries,
    shape_text,
)
from cfenv.io.plausibility import add_warning
from cfenv.io.reading import MAX_NETWORKS, check_limit, nearest
from cfenv.model.config import check_size
from cfenv.model.statistics import Statistics
from cfenv.text import counted

GAINS = "gainOverNoisedB"

_STANDARD_ERRORS = 4
"""How far an entry of bk may be from a valid value and still count as Monte Carlo noise."""
_ASSUMED_REALISATIONS = 200
"""The number of Monte Carlo realisations that is assumed if a file does not give it."""


def correlation_coefficient(first: Floats, second: Floats) -> float:
    """Return Pearson's correlation of two arrays' entries, or 0 if one array is constant."""
    a, b = (first - first.mean()).ravel(), (second - second.mean()).ravel()
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-9))


def check_orientation(gain_db: Floats, reference: Floats, name: str) -> None:
    """Refuse square gains whose transpose correlates much better with `reference` than they do.

    With L = K the shapes cannot reveal a transposition. `reference` (L, K) is any quantity that
    rises with the gains, and `name` is what the error calls it.
    """
    if gain_db.shape[0] == gain_db.shape[1] >= 4:
        as_given = correlation_coefficient(gain_db, reference)
        transposed = correlation_coefficient(gain_db.T, reference)
        if transposed > 0.8 and transposed > as_given + 0.3:
            raise ValueError(
                f"{GAINS} looks transposed: its transpose fits {name}, and it does not; "
                "its rows must be APs and its columns UEs"
            )


def _check_units(gain: Array) -> None:
    """Refuse gains that look linear, like path losses or like path gains."""
    if gain.min() >= 0 and (np.median(gain) < 1 or gain.max() > 10 * np.median(gain)):
        looks = "linear: use 10*log10 of it"
    elif gain.min() > 50:
        looks = "like path losses: negate it and subtract the noise power in dBm"
    elif gain.max() < -60:
        looks = "like path gains: subtract the noise power in dBm"
    else:
        return
    raise ValueError(
        f"{GAINS} must be gains over noise in dB, but runs from {gain.min():.3g} to "
        f"{gain.max():.3g}, which looks {looks}"
    )


def _check_traces(gain_db: Array) -> None:
    """Refuse an R whose traces are all alike, since real gains differ by tens of dB."""
    if np.ptp(gain_db) < 1 and (gain_db.size > 3 or np.abs(gain_db).max() < 0.01):
        raise ValueError(
            f"R holds no gain: by its traces every link has {gain_db.mean().round() + 0:.0f} dB, "
            f"so it looks normalised. Multiply each matrix by its gain over noise, and save {GAINS}"
        )


def _has_uneven_antennas(correlation: Array) -> bool:
    """Return whether the diagonals of R vary too much to be the antennas of one AP."""
    diagonal = np.abs(np.einsum("nn...->n...", correlation))
    return bool(np.median(diagonal.min(axis=0) / np.maximum(diagonal.max(axis=0), 1e-99)) < 0.01)


def _mean_gain_db(correlation: Array) -> Array:
    """Return the gains that the traces of R (N, N, ...) imply, in dB."""
    trace = np.einsum("nn...->...", correlation).real
    return np.asarray(10 * np.log10(np.maximum(trace / len(correlation), 1e-99)))


class Channels:
    """The channels of all set-ups, from bk and Ck if the file has them, else R, else the gains.

    Attributes:
        gain_db: (L, K, set-ups), the gains over noise in dB.
        antennas: The number of antennas N by the shape of R, or None without R.
    """

    def __init__(self, variables: Variables, notes: list[str], *, ours: bool) -> None:
        self._variables, self._ours = variables, ours
        self._b: Array | None = None
        self._r: Array | None = None
        has_statistics = "bk" in variables and "Ck" in variables
        has_r = self._has_correlation(notes, needed=not has_statistics)
        self.gain_db = gain = self._gains(has_r, notes)
        aps, ues, setups = gain.shape
        check_size(ues, aps, dense=has_statistics)
        check_limit("set-ups", setups, MAX_NETWORKS)
        self._check_counts(notes)
        self._distances = cross_check_array(variables, "distances", gain.shape, shared=False)
        if GAINS not in variables:
            _check_traces(gain)
        if not ours and GAINS in variables:
            _check_units(gain)
        shown = gain if setups > 1 else gain[..., 0]
        require_entries(
            GAINS, shown, (shown >= -400) & (shown <= 100), "it must be from -400 to 100 dB"
        )
        if has_r and has_statistics:
            has_r = padded_shape(np.shape(variables["R"]), 4)[2:4] == (aps, ues)
        self.antennas = np.shape(variables["R"])[0] if has_r else None
        if has_statistics:
            b = numeric_array(variables, "bk", real=False)
            c = numeric_array(variables, "Ck", real=False)
            serving = cross_check_array(variables, "D", gain.shape, shared=True)
            self._serving = (
                serving if serving is not None and np.isin(serving, (0, 1)).all() else None
            )
            self._b = per_setup("bk", b, "L × K", (aps, ues), setups)
            self._c = per_setup("Ck", c, "L × L × K × K", (aps, aps, ues, ues), setups)
            notes.insert(0, "Used the file's bk and Ck as given.")
            return
        lone = [name for name in ("bk", "Ck") if name in variables]
        lacks = f"The file has {f'only {lone[0]} of bk and Ck' if lone else 'no bk and Ck'}"
        if self.antennas is None:
            notes.insert(
                0, f"{lacks} and no R: computed them from {GAINS}, with uncorrelated fading."
            )
        else:
            shape = (self.antennas, self.antennas, aps, ues)
            r = numeric_array(variables, "R", real=False)
            self._r = per_setup("R", r, "N × N × L × K", shape, setups)
            notes.insert(0, f"{lacks}: computed them from R.")

    @property
    def is_computed(self) -> bool:
        """Whether the file lacks bk and Ck, so that our Monte Carlo run must compute them."""
        return self._b is None

    @property
    def is_uncorrelated(self) -> bool:
        """Whether the file has only the gains, so that fading is taken as uncorrelated."""
        return self._b is None and self._r is None

    def _has_correlation(self, notes: list[str], needed: bool) -> bool:
        """Return whether R holds correlation matrices. It could also be a radius, or rates."""
        r = self._variables.get("R")
        if r is None:
            return False
        if isinstance(r, str):
            if needed and r.startswith("too large"):
                raise ValueError(f"R is {r}")
        elif r.ndim > 2 and r.size and (needed or r.shape[0] == r.shape[1]):
            return True
        if needed:
            what = r if isinstance(r, str) else shape_text(r.shape)
            notes.append(f"Ignored R, which is {what} and not N × N × L × K.")
        return False

    def _gains(self, has_r: bool, notes: list[str]) -> Array:
        """Return the gains (L, K, set-ups), from their own variable or else the traces of R."""
        variables = self._variables
        if GAINS in variables:
            gain = numeric_array(variables, GAINS)
        elif has_r and (r := numeric_array(variables, "R", real=False)).shape[0] == r.shape[1]:
            gain = _mean_gain_db(r)
            notes.append(f"The file has no {GAINS}: took the gains from the traces of R.")
        else:
            close = nearest(GAINS, variables)
            hint = f"is {close!r} meant?" if close else f"it has {', '.join(list(variables)[:12])}"
            if has_r:
                hint += f"; R is {shape_text(np.shape(variables['R']))}, and not N × N × L × K"
            if "a struct" in (value for value in variables.values() if isinstance(value, str)):
                hint += "; save a struct's fields with save(name, '-struct', ...)"
            raise ValueError(
                f"it has no variable {GAINS} (L × K, in dB): {hint if variables else 'it is empty'}"
            )
        shape = padded_shape(gain.shape, 3)
        if len(shape) > 3:
            raise ValueError(f"{GAINS} is {shape_text(shape)}, but must be L × K × set-ups")
        return gain.reshape(shape)

    def _check_counts(self, notes: list[str]) -> None:
        """Compare the gains' shape with the file's K and L.

        Some code calls the number of APs M, but other code uses M for something else, so M only
        helps to detect a transposition.
        """
        variables, (aps, ues, setups) = self._variables, self.gain_db.shape
        k, aps_stated, m = (cross_check_number(variables, name) for name in ("K", "L", "M"))
        source = GAINS if GAINS in variables else "R"
        found = f"{source} is {shape_text(np.shape(variables[source]))}"
        if source == GAINS and aps != ues and k == aps and (aps_stated or m) == ues:
            raise ValueError(
                f"{found}, which by the file's {'L' if aps_stated else 'M'} and K is transposed: "
                "its rows must be APs and its columns UEs"
            )
        layout = "L × K" if source == GAINS else "N × N × L × K"
        found += f", which as {layout} is {counted(aps, 'AP')} and {counted(ues, 'UE')}"
        pairs = ("K", k, ues), ("L", aps_stated, aps)
        if wrong := [f"{name} is {x:g}" for name, x, count in pairs if x not in (None, count)]:
            fault = f"{found}, but {' and '.join(wrong)}"
            if source == "R":
                raise ValueError(fault)
            if not self._ours:
                add_warning(notes, f"{fault}: went by {source}.")
        elif k is None and aps_stated is None and (other := self._variable_fitting_transpose()):
            add_warning(notes, f"{found}, but {other} fits its transpose: are the rows UEs?")
        elif source == "R" and (
            (ues == 1 and k is None) or _has_uneven_antennas(np.asarray(variables["R"]))
        ):
            add_warning(notes, f"{found}: is it rather one matrix over all APs for each UE?")
        else:
            notes.append(f"{found}{f', in {setups} set-ups' if setups > 1 else ''}.")

    def _variable_fitting_transpose(self) -> str | None:
        """Return the name of a variable that fits the transposed gains better, if there is one."""
        aps, ues, _ = self.gain_db.shape
        if aps < ues == cross_check_number(self._variables, "M"):
            return "M"
        shapes = {name: np.shape(self._variables.get(name, ()))[:2] for name in ("D", "distances")}
        return next((name for name, x in shapes.items() if (aps, ues) != x == (ues, aps)), None)

    def distances(self, index: int) -> Floats | None:
        """Return the distances (L, K) of a set-up, or None if the file has none."""
        return None if self._distances is None else self._distances[..., index].astype(float)

    def network_arguments(self, index: int, notes: list[str]) -> dict[str, Any]:
        """Check one set-up, and return its channels as keywords of `assemble_network`, UE first."""
        gain = self.gain_db[..., index]
        found: dict[str, Any] = {"gain_over_noise_db": gain.T}
        if (distances := self.distances(index)) is not None:
            falling = -np.log10(np.maximum(distances, 1e-9))
            check_orientation(gain, falling, "distances")
            if gain.size > 8 and correlation_coefficient(gain, falling) < -0.7:
                add_warning(notes, "the gains rise with distances: are they losses?")
        if self._b is not None:
            b, c = self._b[..., index], self._c[..., index]
            b, c = _remove_sampling_noise(
                b, c, cross_check_number(self._variables, "nbrOfRealizations"), notes
            )
            if not self._ours:
                serving = None if self._serving is None else self._serving[..., index] == 1
                b, c = _unpack_serving_aps(b, c, gain, serving, notes)
            check_orientation(gain, np.log10(np.maximum(b, 1e-12)), "bk")
            try:
                found["statistics"] = Statistics.from_dense(
                    b.T, c.transpose(2, 3, 0, 1), first_index=1
                )
            except ValueError as error:
                raise ValueError(f"Ck(:,:,k,i): {error}") from None
        elif self._r is not None:
            mean = _mean_gain_db(self._r[..., index])
            check_orientation(gain, mean, "R")
            if np.abs(mean - gain).max() > 1:
                ap, k = np.unravel_index(np.abs(mean - gain).argmax(), gain.shape)
                raise ValueError(
                    f"R(:,:,{ap + 1},{k + 1}) has a gain of {mean[ap, k]:.1f} dB, but {GAINS} says "
                    f"{gain[ap, k]:.1f} dB: R must include the gain over noise"
                )
            found["correlation"] = self._r[..., index].transpose(3, 2, 0, 1)
        return found


def _unpack_serving_aps(
    b: Array, c: Array, gain_db: Array, serving: Bools | None, notes: list[str]
) -> tuple[Array, Array]:
    """Return b (L, K) and C (L, L, K, K) such that row l belongs to AP l.

    The book's code packs a UE's serving APs into the first rows: those of UE k in b[:, k], and
    those of UE i in C[:, :, k, i]. A file does not say whether it is packed, so we compare its
    pattern of zeros with `serving` (L, K), the file's matrix D.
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
        _check_trailing_zeros(used, gain_db, notes)
    return b, c


def _check_trailing_zeros(used: Bools, gain_db: Array, notes: list[str]) -> None:
    """Refuse or warn of columns that all end in zeros, unless those are the weakest links."""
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
        add_warning(notes, f"{fault}, unless row l does belong to AP l.")


def _remove_sampling_noise(
    b: Array, c: Array, realisations: float | None, notes: list[str]
) -> tuple[Array, Array]:
    """Make b real and non-negative, as its true value is, and refuse more than Monte Carlo noise.

    The cross terms of C change with b, so that the covariances between APs and each AP's second
    moment stay as they are.
    """
    clean = np.maximum(b.real, 0)
    noisy = np.abs(b - clean) > 1e-6 * clean
    if not noisy.any():
        return clean, c
    variance = np.maximum(np.einsum("llkk->lk", c).real - np.abs(b) ** 2, 0)
    noise = _STANDARD_ERRORS * np.sqrt(variance / (realisations or _ASSUMED_REALISATIONS))
    rule = "it must be real and at least 0, and by Ck that is more than Monte Carlo noise"
    require_entries("bk", b, ~noisy | (np.abs(b - clean) <= noise), rule)
    c = c.copy()
    for k, (old, new) in enumerate(zip(b.T, clean.T, strict=True)):
        change = np.outer(new, new) - np.outer(old, old.conj()).real
        c[:, :, k, k] += change - np.diag(change.diagonal())
    notes.append(
        f"Took the negative or imaginary part of {counted(int(noisy.sum()), 'mean')} in bk as 0: "
        "by Ck, it is Monte Carlo noise."
    )
    return clean, c
