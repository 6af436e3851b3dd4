"""Small inputs for the readers, and the comparison of what they return."""

import dataclasses

import h5py
import numpy as np
import openpyxl
import scipy.io

import cfenv

QUICK = {"realisations": 4}
SITES = [
    ["kind", "name", "x_m", "y_m", "operator", "se"],
    ["ap", "Söder", 120.5, 80.25, "Nörd", ""],
    ["ap", "North Hill", 410.75, 95.5, "Sud", ""],
    ["ap", "Mall", 130.5, 420.5, "Sud", ""],
    ["ue", "Café", 150.5, -120.5, "Nörd", 1.25],
    ["ue", "bus 7", 380.25, 150.5, "", ""],
]
PATH_GAIN_DB = np.array([[-90.5, -101.25, -112.5], [-120.5, -85.75, -99.5]])
UES, APS = ["Café", "bus 7"], ["Söder", "North Hill", "Mall"]
PAIRS = [["ue", "ap", "path_gain_db"]] + [
    [ue, ap, PATH_GAIN_DB[k, n]] for k, ue in enumerate(UES) for n, ap in enumerate(APS)
]
MATRIX = [["", *APS]] + [[ue, *row] for ue, row in zip(UES, PATH_GAIN_DB.tolist(), strict=True)]


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def write_table(path, rows):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
    else:
        path.write_text(as_text(rows), encoding="utf-8")
    return path


def workspace(aps=5, ues=3, antennas=2, seed=0):
    """Variables as the book's code leaves them, made without cfenv. No two axes are alike."""
    rng = np.random.default_rng(seed)
    gain_db = rng.uniform(-35, 10, (aps, ues))
    gain = 10 ** (gain_db / 10)
    b = np.sqrt(gain) * rng.uniform(0.8, 1.2, gain.shape)
    c = np.zeros((aps, aps, ues, ues))
    for k, i in np.ndindex(ues, ues):
        mean = b[:, k] if i == k else b[:, k] * rng.uniform(-0.1, 0.1, aps)
        c[:, :, k, i] = np.outer(mean, mean) + np.diag(gain[:, k] * rng.uniform(0.02, 0.1, aps))
    steering = np.exp(1j * np.arange(antennas)[:, None, None] * rng.uniform(0, 3, gain.shape))
    return {
        "gainOverNoisedB": gain_db,
        "bk": b,
        "Ck": c,
        "R": gain * steering[:, None] * steering[None].conj(),
        "pilotIndex": np.arange(ues)[:, None] % 2 + 1.0,
        "apOperator": (np.arange(aps)[:, None] >= 2) + 1.0,
        "ueOperator": (np.arange(ues)[:, None] == 0) * min(aps > 2, 1) + 1.0,
        "APpositions": rng.uniform(0, 900, (aps, 2)) @ [[1], [1j]],
        "UEpositions": rng.uniform(0, 900, (ues, 2)) @ [[1], [1j]],
        "N": float(antennas),
        "tau_p": 2.0,
        "tau_c": 150.0,
        "p": 50.0,
        "rho_tot": 400.0,
    }


def _as_matlab_holds(value):
    array = np.atleast_2d(value)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def write_v5(path, variables, compress=False):
    arrays = {k: _as_matlab_holds(v) if type(v) is np.ndarray else v for k, v in variables.items()}
    scipy.io.savemat(path, arrays, do_compression=compress)
    return path


def write_v7(path, variables):
    return write_v5(path, variables, compress=True)


def write_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.ascontiguousarray(_as_matlab_holds(value).T)
            if array.dtype.kind == "c":
                array = array.view([("real", "f8"), ("imag", "f8")])
            stored = file.create_dataset(name, data=array, compression="gzip")
            stored.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_octave(path, variables):
    text = "# Created by Octave 9.2.0\n"
    for name, value in variables.items():
        array = _as_matlab_holds(value)
        is_complex = array.dtype.kind == "c"

        def show(x, is_complex=is_complex):
            return f"({x.real:.17g},{x.imag:.17g})" if is_complex else f"{x:.17g}"

        text += f"# name: {name}\n# type: {'complex ' * is_complex}"
        if array.size == 1:
            text += f"scalar\n{show(array.item())}\n"
        elif array.ndim == 2:
            text += "matrix\n# rows: {}\n# columns: {}\n".format(*array.shape)
            text += "".join(" " + " ".join(map(show, row)) + "\n" for row in array)
        else:
            text += f"matrix\n# ndims: {array.ndim}\n {' '.join(map(str, array.shape))}\n"
            text += "".join(f" {show(x)}\n" for x in array.ravel(order="F"))
        text += "\n\n"
    path.write_text(text)
    return path


def small_network(seed=0, **changes):
    return cfenv.generate({"aps": 4, "ues": 3, "tau_p": 2, "realisations": 20} | changes, seed)


def facts(network, *, notes=False):
    """Everything in a network as plain values that compare with ==."""
    found = {field.name: getattr(network, field.name) for field in dataclasses.fields(network)}
    found |= vars(found.pop("statistics"))
    if not notes:
        del found["notes"]
    return {
        key: (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
        for key, value in found.items()
    }
