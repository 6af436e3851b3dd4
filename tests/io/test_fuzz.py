"""Damaged files: each is refused with a message that names it, or is read.

Where a format has checksums, what is read must equal the original. CFENV_FUZZ multiplies the
number of trials.
"""

import os
import random
import re

import pytest
import scipy.io

import cfenv
from tests.io import samples
from tests.io.samples import QUICK, facts

pytestmark = pytest.mark.filterwarnings("error", "ignore::cfenv.InputWarning")

SCALE = int(os.environ.get("CFENV_FUZZ", "1"))
WORDS = [
    *b'nan -inf 1e999 -1 0 99999999999999999999 1e-320 " , ; = # ( [ ] \xff\xff\xff\x7f'.split(),
    *[b"", b"\n", b"\t", b"\0\0\0\0", "²".encode(), b"9" * 5000],
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        end, word = at + rng.choice([1, 4, 30]), rng.choice(WORDS)
        match rng.randrange(7):
            case 0:
                del data[at:]
            case 1:
                del data[at:end]
            case 2:
                data[at:at] = data[at:end]
            case 3:
                data[at : at + len(word)] = word
            case 4 if tokens := list(re.finditer(rb"[\w.-]+", bytes(data))):
                data[slice(*rng.choice(tokens).span())] = word
            case _ if at < len(data):
                data[at] ^= 1 << rng.randrange(8)
    return bytes(data)


def survivors(path, trials, read):
    """What `read` returns for those damaged copies of the file that it does not refuse."""
    original, rng, found, messages = path.read_bytes(), random.Random(path.name), [], []
    for _ in range(trials * SCALE):
        path.write_bytes(damaged(original, rng))
        try:
            found.append(read(path))
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert [text for text in messages if not text.startswith(f"{path}: ")] == []
    return found


def load(path):
    return cfenv.load_all(path, config=QUICK)


def test_our_format_is_refused_or_read_exactly(tmp_path):
    networks = [samples.small_network(seed) for seed in range(2)]
    cfenv.save(tmp_path / "a.npz", networks)
    for found in survivors(tmp_path / "a.npz", 500, cfenv.load_all):
        assert list(map(facts, found)) == list(map(facts, networks))


def test_a_compressed_matlab_variable_is_refused_or_read_exactly(tmp_path):
    gain = samples.workspace()["gainOverNoisedB"]
    path = samples.write_v7(tmp_path / "a.mat", {"gainOverNoisedB": gain})
    for (network,) in survivors(path, 300, load):
        assert network.gain_over_noise_db.tolist() == gain.T.tolist()


@pytest.mark.parametrize("dropped", [(), ("bk", "Ck")])
@pytest.mark.parametrize("write", [samples.write_v5, samples.write_v7, samples.write_octave])
def test_no_damage_to_a_workspace_gives_a_traceback(tmp_path, write, dropped):
    variables = {k: v for k, v in samples.workspace(3, 2).items() if k not in dropped}
    survivors(write(tmp_path / "a.mat", variables), 200, load)


def test_no_damage_to_a_matlab_file_of_ours_gives_a_traceback(tmp_path):
    cfenv.save(tmp_path / "a.mat", samples.small_network())
    variables = {k: v for k, v in scipy.io.loadmat(tmp_path / "a.mat").items() if k[0] != "_"}
    survivors(samples.write_v5(tmp_path / "a.mat", variables), 200, load)


def test_no_damage_to_version_73_gives_a_traceback(tmp_path):
    survivors(samples.write_v73(tmp_path / "a.mat", samples.workspace(3, 2)), 6, load)


@pytest.mark.parametrize(("suffix", "trials"), [(".csv", 300), (".xlsx", 60)])
def test_no_damage_to_a_table_of_sites_gives_a_traceback(tmp_path, suffix, trials):
    path = samples.write_table(tmp_path / f"a{suffix}", samples.SITES)
    (original,), found = load(path), survivors(path, trials, load)
    if suffix == ".xlsx":
        assert all(facts(network) == facts(original) for (network,) in found)


@pytest.mark.parametrize("rows", [samples.PAIRS, samples.MATRIX, samples.PATH_GAIN_DB.tolist()])
def test_no_damage_to_a_table_of_gains_gives_a_traceback(tmp_path, rows):
    sites = samples.write_table(tmp_path / "sites.csv", samples.SITES)
    path = samples.write_table(tmp_path / "a.csv", rows)
    survivors(path, 200, lambda gains: cfenv.load(sites, gains=gains, config=QUICK))


def test_no_damage_to_a_configuration_gives_a_traceback(tmp_path):
    (tmp_path / "a.toml").write_text(
        'aps = 9\ndus = [2, 3]\n[x]\nlayout = "grid"\nside_m = 1.5e3\n'
    )
    survivors(tmp_path / "a.toml", 500, cfenv.load_config)
