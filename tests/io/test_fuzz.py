"""Damaged files: each is refused with a message that names it, or is read.

Where a format has checksums, what is read must equal the original. CFENV_FUZZ multiplies the
number of trials. Each test runs a tenth of its trials, and all of them when marked slow.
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
MASTS = [["x_m", "y_m", "lat", "lon", "mno"], [0, 0, 60, 18, "A"], [0, 111, 60.001, 18, "B"]]
TRACKS = {
    "csv": "time,ue,x,y,se\n09:00:00,a,5,50,1\n09:00:10,a,90,50,\n09:00:05,b,7,8,2\n",
    "sumo": '<fcd-export><timestep time="0"><vehicle id="a" x="5" y="500"/></timestep>'
    '<timestep time="9"><person id="a" x="200" y="50"/></timestep></fcd-export>',
    "gpx": '<gpx><trk><name>a</name><trkseg><trkpt lat="60.0005" lon="18.001">'
    "<time>2031-05-14T09:00:00Z</time></trkpt></trkseg></trk></gpx>",
    "ns-2": '$node_(0) set X_ 5\n$node_(0) set Y_ 50\n$ns_ at 1 "$node_(0) setdest 200 9 5"\n'
    '$ns_ at 9 "$node_(0) set X_ 7"\n',
}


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


@pytest.fixture(params=[0.1, pytest.param(1, marks=pytest.mark.slow)])
def survivors(request):
    def run(path, trials, read):
        return _survivors(path, max(2, int(request.param * trials * SCALE)), read)

    return run


def _survivors(path, trials, read):
    """What `read` returns for those damaged copies of the file that it does not refuse."""
    original, rng, found, messages = path.read_bytes(), random.Random(path.name), [], []
    for _ in range(trials):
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


def test_our_format_is_refused_or_read_exactly(tmp_path, survivors):
    networks = [samples.small_network(seed) for seed in range(2)]
    cfenv.save(tmp_path / "a.npz", networks)
    for found in survivors(tmp_path / "a.npz", 500, cfenv.load_all):
        assert list(map(facts, found)) == list(map(facts, networks))


def test_a_compressed_matlab_variable_is_refused_or_read_exactly(tmp_path, survivors):
    gain = samples.workspace()["gainOverNoisedB"]
    path = samples.write_v7(tmp_path / "a.mat", {"gainOverNoisedB": gain})
    for (network,) in survivors(path, 300, load):
        assert network.gain_over_noise_db.tolist() == gain.T.tolist()


@pytest.mark.parametrize("dropped", [(), ("bk", "Ck")])
@pytest.mark.parametrize("write", [samples.write_v5, samples.write_v7, samples.write_octave])
def test_no_damage_to_a_workspace_gives_a_traceback(tmp_path, survivors, write, dropped):
    variables = {k: v for k, v in samples.workspace(3, 2).items() if k not in dropped}
    survivors(write(tmp_path / "a.mat", variables), 200, load)


def test_no_damage_to_a_matlab_file_of_ours_gives_a_traceback(tmp_path, survivors):
    cfenv.save(tmp_path / "a.mat", samples.small_network())
    variables = {k: v for k, v in scipy.io.loadmat(tmp_path / "a.mat").items() if k[0] != "_"}
    survivors(samples.write_v5(tmp_path / "a.mat", variables), 200, load)


def test_no_damage_to_version_73_gives_a_traceback(tmp_path, survivors):
    survivors(samples.write_v73(tmp_path / "a.mat", samples.workspace(3, 2)), 6, load)


@pytest.mark.parametrize(("suffix", "trials"), [(".csv", 300), (".xlsx", 60)])
def test_no_damage_to_a_table_of_sites_gives_a_traceback(tmp_path, survivors, suffix, trials):
    path = samples.write_table(tmp_path / f"a{suffix}", samples.SITES)
    (original,), found = load(path), survivors(path, trials, load)
    if suffix == ".xlsx":
        assert all(facts(network) == facts(original) for (network,) in found)


@pytest.mark.parametrize("rows", [samples.PAIRS, samples.MATRIX, samples.PATH_GAIN_DB.tolist()])
def test_no_damage_to_a_table_of_gains_gives_a_traceback(tmp_path, survivors, rows):
    sites = samples.write_table(tmp_path / "sites.csv", samples.SITES)
    path = samples.write_table(tmp_path / "a.csv", rows)
    survivors(path, 200, lambda gains: cfenv.load(sites, gains=gains, config=QUICK))


def test_no_damage_to_a_configuration_gives_a_traceback(tmp_path, survivors):
    (tmp_path / "a.toml").write_text(
        'aps = 9\ndus = [2, 3]\n[x]\nlayout = "grid"\nside_m = 1.5e3\n'
    )
    survivors(tmp_path / "a.toml", 500, cfenv.load_config)


@pytest.mark.parametrize("tracks", TRACKS)
def test_no_damage_to_tracks_gives_a_traceback(tmp_path, survivors, tracks):
    sites = samples.write_table(tmp_path / "sites.csv", MASTS)
    (path := tmp_path / "tracks").write_text(TRACKS[tracks])

    def read(path):
        return cfenv.load_timeline(sites, tracks=path, config=QUICK, slot_s=1e4)

    assert len(read(path)) == 1
    survivors(path, 200, read)
