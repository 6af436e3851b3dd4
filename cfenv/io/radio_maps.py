"""Load a radio map from a shipped name, an .npz file or a table, and write one to .npz."""

import zipfile
from pathlib import Path

import numpy as np

from cfenv.io.atomic import PathLike, atomic_path, check_writable
from cfenv.io.decoding import check_encoding
from cfenv.io.reading import Options, existing, naming
from cfenv.maps.files import SHIPPED, is_npz, read_npz
from cfenv.maps.radio_map import RadioMap
from cfenv.model.config import Config

_MARK = b"cfenv radio map"


def load_radio_map(
    path: PathLike, sites: PathLike | None = None, *, encoding: str | None = None
) -> RadioMap:
    """Load a radio map.

    Args:
        path: "munich"; or an .npz file whose arrays are named as the arguments of `RadioMap`; or a
            table (CSV or .xlsx) with the columns ap, x_m, y_m and path_gain_db, which has a row
            for each AP and cell centre. A missing row means that there is no path.
        sites: With a table, the table of sites: each AP's x_m, y_m, operator and name.
        encoding: The tables' code page, such as "cp1254". By default it is detected.

    Returns:
        The map.

    Raises:
        ValueError: If a file is damaged or too large, the gains are not negative dB, or the grid
            is irregular. The message names the cause.

    Example:
        >>> from pathlib import Path
        >>> import cfenv
        >>> _ = Path("masts.csv").write_text("name,x_m,y_m,operator\\nroof,0,0,Red\\n")
        >>> rows = ["ap,x_m,y_m,path_gain_db", "roof,5,5,-70", "roof,15,5,-80"]
        >>> _ = Path("map.csv").write_text("\\n".join(rows))
        >>> cfenv.load_radio_map("map.csv", sites="masts.csv")
        <RadioMap of 1 AP and 1 × 2 cells of 10 m>
    """
    file = SHIPPED.get(path.strip().lower()) if isinstance(path, str) else None
    file = file or existing(path).absolute()
    if is_npz(file):
        if sites is not None:
            raise ValueError(f"{path} brings its own sites: sites is for a map that is a table")
        return read_npz(file)
    if sites is None:
        raise ValueError(f"{path} is not an .npz file. If it is a table, give sites too")
    from cfenv.io import tables  # The readers load on demand, which keeps `import cfenv` quick.

    check_encoding(encoding)
    with naming(sites):
        return tables.read_map(file, existing(sites), Options(Config(), encoding=encoding))


def save_radio_map(path: PathLike, site: RadioMap) -> None:
    """Write a map atomically, as compressed arrays under the names of its arguments."""
    if Path(path).suffix.lower() != ".npz":
        raise ValueError(f"cannot write a radio map to {path}: end the name in .npz")
    check_writable(path)
    with atomic_path(path, _is_ours) as draft:
        with draft.open("wb") as stream:
            np.savez_compressed(stream, **site.arguments())
        with zipfile.ZipFile(draft, "a") as archive:
            archive.comment = _MARK


def _is_ours(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        return archive.comment == _MARK
