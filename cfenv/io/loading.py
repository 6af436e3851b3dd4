"""Open a file of networks, in whichever format its content shows."""

import contextlib
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from cfenv.checks import whole
from cfenv.io.archive import HEADER, read_archive
from cfenv.io.atomic import PathLike
from cfenv.io.configs import ConfigLike, load_config
from cfenv.io.decoding import check_encoding
from cfenv.io.doubts import warn_of
from cfenv.io.fitting import adjusted
from cfenv.io.physics import with_doubts
from cfenv.io.reading import Contents, Options, existing, first_bytes, naming, unpacking
from cfenv.model.network import Network
from cfenv.text import counted

NetworkSource = PathLike | Network | Iterable[PathLike | Network]
_Loaded = TypeVar("_Loaded")


def _checked(contents: Contents, options: Options) -> Contents:
    return contents._replace(
        network=lambda i: with_doubts(contents.network(i), options.config, contents)
    )


def _stored(file: Path, options: Options, stack: contextlib.ExitStack) -> Contents | None:
    """The contents of a MATLAB file or one of ours; None for what may be a table."""
    head = first_bytes(file)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"PK\x03\x04"):
        with unpacking("file"):
            archive = stack.enter_context(zipfile.ZipFile(file))
        if HEADER in archive.namelist():
            ours = read_archive(archive)
            return ours._replace(network=lambda i: adjusted(ours.network(i), options.config))
        from cfenv.io.tables.packing import tables_in

        workbook = "[Content_Types].xml" in archive.namelist() or file.suffix.lower() == ".ods"
        if workbook or tables_in(archive):
            return None
        raise ValueError(f"it has no {HEADER}, so it is damaged or cfenv did not write it")
    from cfenv.io import matlab  # The readers load on demand, which keeps `import cfenv` quick.

    if matlab.is_matlab(head) or file.suffix.lower() == ".mat":
        return _checked(matlab.read_matlab(file, options), options)
    if file.suffix.lower() == ".npz":
        raise ValueError("it is not a zip archive, so it is damaged or cfenv did not write it")
    if file.suffix.lower() == ".toml":
        raise ValueError("it is a configuration, not a network: pass it as config (--config)")
    return None


@contextlib.contextmanager
def opened(path: PathLike, options: Options) -> Iterator[Contents]:
    """A file's contents. An error in the block names the file."""
    file = existing(path)
    whole("seed", options.seed, 0)
    check_encoding(options.encoding)
    with naming(path), contextlib.ExitStack() as stack:
        contents = _stored(file, options, stack)
        if contents is None:
            from cfenv.io import tables

            contents = _checked(tables.read_tables(file, options), options)
        elif options.gains is not None or options.tracks is not None:
            other = "tracks" if options.gains is None else "gains"
            raise ValueError(f"it brings its own gains; a {other} file goes with a table of sites")
        yield contents


def check_index(index: int, size: int, noun: str) -> int:
    """An index among the networks or timelines of a file."""
    if whole("index", index, 0) >= size:
        raise ValueError(
            f"index {index} is out of range: the file holds {counted(size, noun)}, "
            f"so the index must be from 0 to {size - 1}"
        )
    return int(index)


def load_one_of(
    path: PathLike,
    index: int,
    config: ConfigLike,
    seed: int,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> tuple[Network, int]:
    """What `load` returns, and the number of networks in the file."""
    with opened(path, Options(load_config(config), seed, gains, encoding=encoding)) as contents:
        network = contents.network(check_index(index, contents.size, "network"))
    warn_of(path, [network], gains)
    return network, contents.size


def load(
    path: PathLike,
    index: int = 0,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> Network:
    """One network of a file. Its `notes` say how it was read and what was assumed.

    Args:
        path: A MATLAB file, a table of sites (CSV or xlsx), or what `cfenv.save` wrote.
        index: Which network, counted from 0.
        config: The parameters that the file does not give.
        seed: Fixes whatever has to be drawn: shadowing, and the statistics' Monte Carlo run.
        gains: For a table of sites, a table of path gains in dB in place of the path-loss model.
        encoding: The tables' code page, such as "cp1254". By default it is recognised.
    """
    return load_one_of(path, index, config, seed, gains, encoding)[0]


def load_all(
    path: PathLike,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> list[Network]:
    """Every network in a file, each as `load` gives it."""
    with opened(path, Options(load_config(config), seed, gains, encoding=encoding)) as contents:
        networks = [contents.network(index) for index in range(contents.size)]
    warn_of(path, networks, gains)
    return networks


def gathered(
    source: Any, kind: type[_Loaded], read: Callable[[PathLike], list[_Loaded]]
) -> list[_Loaded]:
    """All that is in a path, in one of the kind, or in a sequence of either."""
    if isinstance(source, str) or not isinstance(source, Iterable):
        source = [source]
    found, name = [], kind.__name__
    for item in source:
        if isinstance(item, kind):
            found.append(item)
        elif isinstance(item, str | os.PathLike):
            found += read(item)
        else:
            raise TypeError(f"{name.lower()}s must be files or {name}s, not {type(item).__name__}")
    if not found:
        raise ValueError(f"{name.lower()}s is empty: give at least one file or {name}")
    return found


def networks_from(
    source: NetworkSource,
    *,
    config: ConfigLike = None,
    seed: int = 0,
    gains: PathLike | None = None,
    encoding: str | None = None,
) -> list[Network]:
    """The networks in a path, a `Network`, or a sequence of either; the options apply to files."""
    return gathered(
        source,
        Network,
        lambda path: load_all(path, config=config, seed=seed, gains=gains, encoding=encoding),
    )
