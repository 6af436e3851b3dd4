"""A file's gains, correlation matrices and statistics: their shapes, and whether they agree."""

from typing import Any

import numpy as np

from cfenv.arrays import Floats
from cfenv.io.doubts import doubt
from cfenv.io.matlab.moments import unpacked, without_noise
from cfenv.io.matlab.variables import (
    Array,
    Variables,
    dimensions,
    numbers,
    padded,
    require,
    stacked,
    stated,
    witness,
)
from cfenv.io.reading import MAX_NETWORKS, check_limit, nearest
from cfenv.model.limits import check_size
from cfenv.model.statistics import Statistics
from cfenv.text import counted

GAINS = "gainOverNoisedB"


def likeness(first: Floats, second: Floats) -> float:
    """The correlation coefficient of two tables; 0 if one is constant."""
    a, b = (first - first.mean()).ravel(), (second - second.mean()).ravel()
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-9))


def check_orientation(gain_db: Floats, witness: Floats, name: str) -> None:
    """With L = K no shape gives a transposition away, but what rises with the gains does."""
    if gain_db.shape[0] == gain_db.shape[1] >= 4:
        straight, turned = likeness(gain_db, witness), likeness(gain_db.T, witness)
        if turned > 0.8 and turned > straight + 0.3:
            raise ValueError(
                f"{GAINS} looks transposed: its transpose fits {name}, and it does not; "
                "its rows must be APs and its columns UEs"
            )


def _check_units(gain: Array) -> None:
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
    """Real gains differ by tens of dB."""
    if np.ptp(gain_db) < 1 and (gain_db.size > 3 or np.abs(gain_db).max() < 0.01):
        raise ValueError(
            f"R holds no gain: by its traces every link has {gain_db.mean().round() + 0:.0f} dB, "
            f"so it looks normalised. Multiply each matrix by its gain over noise, and save {GAINS}"
        )


def _uneven_antennas(correlation: Array) -> bool:
    """The antennas of one AP have about the same gain."""
    diagonal = np.abs(np.einsum("nn...->n...", correlation))
    return bool(np.median(diagonal.min(axis=0) / np.maximum(diagonal.max(axis=0), 1e-99)) < 0.01)


def _mean_gain_db(correlation: Array) -> Array:
    trace = np.einsum("nn...->...", correlation).real
    return np.asarray(10 * np.log10(np.maximum(trace / len(correlation), 1e-99)))


class Channels:
    """The best that a file has: bk and Ck, else R, else the gains alone.

    Attributes:
        gain_db: (L, K, set-ups).
        antennas: N as R shows it, if the file has R.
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
        self._distances = witness(variables, "distances", gain.shape, shared=False)
        if GAINS not in variables:
            _check_traces(gain)
        if not ours and GAINS in variables:
            _check_units(gain)
        shown = gain if setups > 1 else gain[..., 0]
        require(GAINS, shown, (shown >= -400) & (shown <= 100), "it must be from -400 to 100 dB")
        if has_r and has_statistics:
            has_r = padded(np.shape(variables["R"]), 4)[2:4] == (aps, ues)
        self.antennas = np.shape(variables["R"])[0] if has_r else None
        if has_statistics:
            b, c = numbers(variables, "bk", real=False), numbers(variables, "Ck", real=False)
            serving = witness(variables, "D", gain.shape, shared=True)
            self._serving = (
                serving if serving is not None and np.isin(serving, (0, 1)).all() else None
            )
            self._b = stacked("bk", b, "L × K", (aps, ues), setups)
            self._c = stacked("Ck", c, "L × L × K × K", (aps, aps, ues, ues), setups)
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
            r = numbers(variables, "R", real=False)
            self._r = stacked("R", r, "N × N × L × K", shape, setups)
            notes.insert(0, f"{lacks}: computed them from R.")

    @property
    def is_computed(self) -> bool:
        """Whether the statistics come from our Monte Carlo run."""
        return self._b is None

    @property
    def is_uncorrelated(self) -> bool:
        """Whether there is nothing but the gains to go by."""
        return self._b is None and self._r is None

    def _has_correlation(self, notes: list[str], needed: bool) -> bool:
        """In a whole workspace, R may as well be a radius or a table of rates."""
        r = self._variables.get("R")
        if r is None:
            return False
        if isinstance(r, str):
            if needed and r.startswith("too large"):
                raise ValueError(f"R is {r}")
        elif r.ndim > 2 and r.size and (needed or r.shape[0] == r.shape[1]):
            return True
        if needed:
            what = r if isinstance(r, str) else dimensions(r.shape)
            notes.append(f"Ignored R, which is {what} and not N × N × L × K.")
        return False

    def _gains(self, has_r: bool, notes: list[str]) -> Array:
        variables = self._variables
        if GAINS in variables:
            gain = numbers(variables, GAINS)
        elif has_r and (r := numbers(variables, "R", real=False)).shape[0] == r.shape[1]:
            gain = _mean_gain_db(r)
            notes.append(f"The file has no {GAINS}: took the gains from the traces of R.")
        else:
            close = nearest(GAINS, variables)
            hint = f"is {close!r} meant?" if close else f"it has {', '.join(list(variables)[:12])}"
            if has_r:
                hint += f"; R is {dimensions(np.shape(variables['R']))}, and not N × N × L × K"
            if "a struct" in (value for value in variables.values() if isinstance(value, str)):
                hint += "; save a struct's fields with save(name, '-struct', ...)"
            raise ValueError(
                f"it has no variable {GAINS} (L × K, in dB): {hint if variables else 'it is empty'}"
            )
        shape = padded(gain.shape, 3)
        if len(shape) > 3:
            raise ValueError(f"{GAINS} is {dimensions(shape)}, but must be L × K × set-ups")
        return gain.reshape(shape)

    def _check_counts(self, notes: list[str]) -> None:
        """Against the file's K and L. Some code calls the number of APs M, and other code not."""
        variables, (aps, ues, setups) = self._variables, self.gain_db.shape
        k, aps_stated, m = (stated(variables, name) for name in ("K", "L", "M"))
        source = GAINS if GAINS in variables else "R"
        found = f"{source} is {dimensions(np.shape(variables[source]))}"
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
                notes.append(doubt(f"{fault}: went by {source}."))
        elif k is None and aps_stated is None and (other := self._transposed_witness()):
            notes.append(doubt(f"{found}, but {other} fits its transpose: are the rows UEs?"))
        elif source == "R" and (
            (ues == 1 and k is None) or _uneven_antennas(np.asarray(variables["R"]))
        ):
            notes.append(doubt(f"{found}: is it rather one matrix over all APs for each UE?"))
        else:
            notes.append(f"{found}{f', in {setups} set-ups' if setups > 1 else ''}.")

    def _transposed_witness(self) -> str | None:
        aps, ues, _ = self.gain_db.shape
        if aps < ues == stated(self._variables, "M"):
            return "M"
        shapes = {name: np.shape(self._variables.get(name, ()))[:2] for name in ("D", "distances")}
        return next((name for name, x in shapes.items() if (aps, ues) != x == (ues, aps)), None)

    def distances(self, index: int) -> Floats | None:
        """(L, K), if the file has them for this set-up."""
        return None if self._distances is None else self._distances[..., index].astype(float)

    def of_setup(self, index: int, notes: list[str]) -> dict[str, Any]:
        """The arguments of `assemble_network`, UE first."""
        gain = self.gain_db[..., index]
        found: dict[str, Any] = {"gain_over_noise_db": gain.T}
        if (distances := self.distances(index)) is not None:
            falling = -np.log10(np.maximum(distances, 1e-9))
            check_orientation(gain, falling, "distances")
            if gain.size > 8 and likeness(gain, falling) < -0.7:
                notes.append(doubt("the gains rise with distances: are they losses?"))
        if self._b is not None:
            b, c = self._b[..., index], self._c[..., index]
            b, c = without_noise(b, c, stated(self._variables, "nbrOfRealizations"), notes)
            if not self._ours:
                serving = None if self._serving is None else self._serving[..., index] == 1
                b, c = unpacked(b, c, gain, serving, notes)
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
