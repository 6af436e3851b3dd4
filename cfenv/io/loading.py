"""Open a file of networks, in whichever format its content shows."""

import contextlib
import numbers
import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from cfenv.io.archive import HEADER, read_archive
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.fitting import adjusted
from cfenv.io.reading import Contents, existing, first_bytes, naming, unpacking
from cfenv.model.config import Config
from cfenv.model.network import Network
from cfenv.text import counted

NetworkSource = PathLike | Network | Iterable[PathLike | Network]


def _whole(name: str, value: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 0:
        raise ValueError(f"{name} must be a whole number from 0 up, not {value!r}")
    return int(value)


def _stored(file: Path, config: Config, seed: int, stack: contextlib.ExitStack) -> Contents | None:
    """The contents of a MATLAB file or one of ours; None for what may be a table."""
    head = first_bytes(file)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"PK\x03\x04"):
        with unpacking("file"):
            archive = stack.enter_context(zipfile.ZipFile(file))
        if HEADER in archive.namelist():
            size, network = read_archive(archive)
            return Contents(size, lambda index: adjusted(network(index), config))
        if "[Content_Types].xml" in archive.namelist() or file.suffix.lower() == ".ods":
            return None
        raise ValueError(f"it has no {HEADER}, so it is damaged or cfenv did not write it")
    from cfenv.io import matlab  # The readers load on demand, which keeps `import cfenv` quick.

    if matlab.recognises(head) or file.suffix.lower() == ".mat":
        return matlab.read_matlab(file, config, seed)
    if file.suffix.lower() == ".npz":
        raise ValueError("it is not a zip archive, so it is damaged or cfenv did not write it")
    if file.suffix.lower() == ".toml":
        raise ValueError("it is a configuration, not a network: pass it as config (--config)")
    return None


@contextlib.contextmanager
def _opened(
    path: PathLike, config: ConfigLike, seed: int, gains: PathLike | None
) -> Iterator[Contents]:
    file, settings, seed = existing(path), load_config(config), _whole("seed", seed)
    with naming(path), contextlib.ExitStack() as stack:
        contents = _stored(file, settings, seed, stack)
        if contents is None:
            from cfenv.io import tables

            network = tables.read_network(file, settings, seed, gains)
            contents = Contents(1, lambda _: network)
        elif gains is not None:
            raise ValueError("it brings its own gains; a gains file goes with a table of sites")
        yield contents


def load_one_of(
    path: PathLike, index: int, config: ConfigLike, seed: int, gains: PathLike | None
) -> tuple[Network, int]:
    """What `load` returns, and the number of networks in the file."""
    with _opened(path, config, seed, gains) as (size, network):
        if _whole("index", index) >= size:
            raise ValueError(
                f"index {index} is out of range: the file holds {counted(size, 'network')}, "
                f"so the index must be from 0 to {size - 1}"
            )
        return network(int(index)), size


def load(
    path: PathLike,
    index: int = 0,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
) -> Network:
    """One network of a file. Its `notes` say how it was read and what was assumed.

    Args:
        path: A MATLAB file, a table of sites (CSV or xlsx), or what `cfenv.save` wrote.
        index: Which network, counted from 0.
        config: The parameters that the file does not give.
        seed: Fixes whatever has to be drawn: shadowing, and the statistics' Monte Carlo run.
        gains: For a table of sites, a table of path gains in dB in place of the path-loss model.
    """
    return load_one_of(path, index, config, seed, gains)[0]


def load_all(
    path: PathLike, *, config: ConfigLike = None, seed: int = 0, gains: PathLike | None = None
) -> list[Network]:
    """Every network in a file, each as `load` gives it."""
    with _opened(path, config, seed, gains) as (size, network):
        return [network(index) for index in range(size)]


def networks_from(
    source: NetworkSource,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
) -> list[Network]:
    """The networks in a path, a `Network`, or a sequence of either; the options apply to files."""
    if isinstance(source, str) or not isinstance(source, Iterable):
        source = [source]
    networks = []
    for item in source:
        if isinstance(item, Network):
            networks.append(item)
        elif isinstance(item, str | os.PathLike):
            networks += load_all(item, config=config, seed=seed, gains=gains)
        else:
            raise TypeError(f"networks must be files or Networks, not {type(item).__name__}")
    if not networks:
        raise ValueError("networks is empty: give at least one file or Network")
    return networks
