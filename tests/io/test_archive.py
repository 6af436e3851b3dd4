import dataclasses
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cfenv
from cfenv.io import networks_from
from tests.io.samples import facts, small_network


@pytest.fixture
def path(tmp_path):
    return tmp_path / "networks.npz"


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_networks_of_every_kind_come_back_exactly(path):
    named = dataclasses.replace(
        small_network(),
        ap_position_m=None,
        pilot=None,
        ue_operator=[0, -1, 1],
        se=[1, np.nan, 2],
        ue_names=["=a", "東京\n", "$_$"],
        notes=["A note."],
    )
    other = small_network(aps=6, operators=3, dus=[1, 2, 3], tau_p=8, onu_w=0.1 + 0.2)
    networks = [small_network(1), small_network(2), named, other, small_network(3)]
    cfenv.save(path, iter(networks))
    expected = [facts(network, notes=True) for network in networks]
    assert [facts(network, notes=True) for network in cfenv.load_all(path)] == expected
    assert [facts(cfenv.load(path, index), notes=True) for index in range(5)] == expected


def test_a_long_run_is_split_into_blocks_in_order(path, monkeypatch):
    monkeypatch.setattr("cfenv.io.archive._BLOCK_BYTES", 3000)
    networks = [small_network(seed) for seed in range(5)]
    cfenv.save(path, networks)
    assert "2/signal" in np.load(path)
    assert list(map(facts, cfenv.load_all(path))) == list(map(facts, networks))


def test_the_file_of_version_1_still_opens():
    """Every release must pass this test with the file as it is."""
    first, second = cfenv.load_all(Path(__file__).parent / "data" / "version_1.npz")
    assert (first.size, first.config.dus, first.config.onu_w) == ((2, 2, 2), (1, 2), 5.0)
    assert (first.ap_names, first.operator_names) == (("Söder", "=B"), ("North", "South"))
    assert first.gain_over_noise_db.tolist() == [[-10, -20], [-30, -40]]
    assert first.statistics.signal.tolist() == [[1, 2], [3, 4]]
    assert first.statistics.dense(0, 1).tolist() == [[3 + 1, 2], [2, 4 + 4]]
    assert (first.ue_operator.tolist(), first.pilot.tolist()) == ([1, -1], [0, 0])
    assert (first.ue_position_m.tolist(), first.se.tolist()) == ([[5, 6], [7, 8]], [0.5, 2])
    assert (second.ap_position_m, second.se, second.notes) == (None, None, ("Made up.",))


def test_numpy_opens_the_file_and_finds_the_plan(path):
    links = np.eye(3, 4, dtype=bool)
    cfenv.save(path, cfenv.Problem(small_network(), 2.0).evaluate(links))
    with np.load(path, allow_pickle=False) as stored:
        np.testing.assert_array_equal(stored["0/links"], [links])
        assert json.loads(stored["cfenv.json"])["format_version"] == 1
    assert cfenv.load(path).se.tolist() == [2, 2, 2]


def test_the_same_networks_give_the_same_bytes_in_either_order_of_arguments(path, tmp_path):
    cfenv.save(path, small_network())
    cfenv.save([small_network()], str(tmp_path / "other.cfenv"))
    assert path.read_bytes() == (tmp_path / "other.cfenv").read_bytes()
    assert len(networks_from([path, tmp_path / "other.cfenv", small_network()])) == 3


def test_a_configuration_changes_costs_but_not_channels_and_says_so(path):
    cfenv.save(path, small_network())
    network = cfenv.load(path, config={"onu_w": 1.0, "antennas": 9})
    assert (network.config.onu_w, network.config.antennas) == (1.0, 4)
    assert "Ignored the configuration's antennas = 9" in network.notes[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h: h.update(format_version=2, blocks=None), "version 2, which is newer.*upgrade"),
        (lambda h: h.pop("format_version"), "no valid format_version"),
        (lambda h: h["blocks"][0].update(count=2), r"shape \(2, 3, 4\)"),
        (lambda h: h["blocks"][0].update(count=10**6, rank=2000), "too large"),
        (lambda h: h["blocks"][0]["description"]["config"].update(aps=10**5), "too large"),
        (lambda h: h["blocks"][0]["arrays"].remove("variance"), "damaged"),
    ],
)
def test_a_header_that_cannot_be_trusted_is_refused(path, change, message):
    def edit(data):
        header = json.loads(data)
        change(header)
        return json.dumps(header)

    cfenv.save(path, small_network())
    rewrite(path, "cfenv.json", edit)
    with pytest.raises(ValueError, match=rf"networks\.npz: .*{message}"):
        cfenv.load(path)


def test_a_pickled_array_is_refused(path):
    pickled = io.BytesIO()
    np.save(pickled, np.ones((1, 3, 4), dtype=object))
    cfenv.save(path, small_network())
    rewrite(path, "0/signal.npy", lambda _: pickled.getvalue())
    with pytest.raises(ValueError, match="not object"):
        cfenv.load(path)


def test_someone_elses_npz_is_refused(path):
    np.savez(path, gains=np.ones(3))
    with pytest.raises(ValueError, match="cfenv did not write it"):
        cfenv.load(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, suffix):
    path = path.with_suffix(suffix)
    path.write_text("old")
    with pytest.raises(TypeError, match="not a str"):
        cfenv.save(path, [small_network(), "a network"])
    with pytest.raises(ValueError, match="no networks"):
        cfenv.save(path, [])
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_a_save_follows_a_link_and_keeps_the_permissions(path, tmp_path):
    path.touch(mode=0o600)
    (tmp_path / "link.npz").symlink_to(path)
    cfenv.save(tmp_path / "link.npz", small_network())
    assert (path.stat().st_mode & 0o777, cfenv.load(path).size) == (0o600, (3, 4, 2))


def test_wrong_paths_and_arguments_are_named(path, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"networks\.npz"):
        cfenv.load(path)
    with pytest.raises(IsADirectoryError):
        cfenv.load(tmp_path)
    with pytest.raises(ValueError, match=r"\.npz or \.mat"):
        cfenv.save(tmp_path / "sites.csv", small_network())
    cfenv.save(path, small_network())
    with pytest.raises(ValueError, match="index must be a whole number"):
        cfenv.load(path, -1)
    with pytest.raises(ValueError, match="goes with a table of sites"):
        cfenv.load(path, gains=path)
