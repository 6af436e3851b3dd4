import csv
import dataclasses
import shutil
import struct
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import cfenv
from cfenv.baselines import solve
from cfenv.io.matlab import read_variables
from tests.io.samples import (
    QUICK,
    facts,
    small_network,
    workspace,
    write_octave,
    write_v5,
    write_v7,
    write_v73,
)

WRITERS = [write_v5, write_v7, write_v73, write_octave]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "setup.mat"


def without(variables, *names):
    return {name: value for name, value in variables.items() if name not in names}


def stack(setups):
    return {
        name: first if np.ndim(first) == 0 else np.stack([each[name] for each in setups], -1)
        for name, first in setups[0].items()
    }


def assert_holds(network, variables):
    np.testing.assert_array_equal(network.gain_over_noise_db, variables["gainOverNoisedB"].T)
    np.testing.assert_array_equal(network.statistics.signal, variables["bk"].T)
    for k, i in np.ndindex(variables["Ck"].shape[2:]):
        np.testing.assert_allclose(
            network.statistics.dense(k, i), variables["Ck"][:, :, k, i], rtol=1e-7, atol=1e-15
        )
    np.testing.assert_array_equal(network.ap_operator + 1, variables["apOperator"].ravel())
    np.testing.assert_array_equal(network.ue_operator + 1, variables["ueOperator"].ravel())
    np.testing.assert_array_equal(network.pilot + 1, variables["pilotIndex"].ravel())
    np.testing.assert_array_equal(network.ap_position_m @ [1, 1j], variables["APpositions"].ravel())


@pytest.mark.parametrize("write", WRITERS)
def test_every_version_gives_the_files_numbers_and_scalars(path, write):
    variables = workspace(aps=4, ues=4)
    network = cfenv.load(write(path, variables))
    assert_holds(network, variables)
    config = network.config
    assert (config.antennas, config.tau_p, config.tau_c) == (2, 2, 150)
    assert (config.pilot_power_mw, config.ap_power_mw) == (50, 400)
    assert "bk and Ck as given" in network.notes[0]


@pytest.mark.parametrize("write", [write_v7, write_octave])
@pytest.mark.parametrize("size", [(5, 1, 2), (1, 3, 2), (1, 1, 1), (3, 2, 1)])
@pytest.mark.parametrize("count", [1, 3])
def test_axes_of_length_one_may_be_dropped(path, write, size, count):
    setups = [workspace(*size, seed=seed) for seed in range(count)]
    networks = cfenv.load_all(write(path, stack(setups)))
    for network, variables in zip(networks, setups, strict=True):
        assert_holds(network, variables)


def test_statistics_come_from_r_with_its_axes_in_the_right_order(path):
    variables = without(workspace(aps=3, ues=3), "bk", "Ck", "N")
    network = cfenv.load(write_v7(path, variables), seed=5)
    matrices = [[variables["R"][:, :, ap, k] for ap in range(3)] for k in range(3)]
    expected = cfenv.build_network(
        network.config,
        gain_over_noise_db=variables["gainOverNoisedB"].T,
        correlation=matrices,
        pilot=[0, 1, 0],
        seed=np.random.default_rng([5, 0]),
    )
    assert network.config.antennas == 2
    np.testing.assert_allclose(network.statistics.variance, expected.statistics.variance)
    assert "from R" in network.notes[0]


def test_gains_alone_are_read_as_uncorrelated_fading(path):
    variables = without(workspace(), "bk", "Ck")
    variables["R"] = np.eye(2)[:, :, None, None] * 10 ** (variables["gainOverNoisedB"] / 10)
    from_r = cfenv.load(write_v7(path, variables), config=QUICK)
    alone = cfenv.load(write_v7(path, without(variables, "R")), config=QUICK)
    np.testing.assert_allclose(alone.statistics.signal, from_r.statistics.signal)
    assert "uncorrelated" in alone.notes[0]


def test_everything_assumed_is_said(path):
    write_v7(path, {"gainOverNoisedB": workspace()["gainOverNoisedB"], "APoperator": np.ones(5)})
    notes = " ".join(cfenv.load(path, config=QUICK).notes)
    for word in ("No apOperator", "No ueOperator", "No pilotIndex", "N = 4", "4 DUs", "APoperator"):
        assert word in notes


def test_a_set_up_is_the_same_alone_or_with_the_others(path):
    write_v7(path, without(stack([workspace(seed=seed) for seed in range(3)]), "bk", "Ck"))
    third = facts(cfenv.load(path, 2, config=QUICK, seed=1))
    assert third == facts(cfenv.load_all(path, config=QUICK, seed=1)[2])
    assert third != facts(cfenv.load(path, 2, config=QUICK, seed=2))
    with pytest.raises(ValueError, match=r"holds 3 networks.*from 0 to 2"):
        cfenv.load(path, 3)


def test_a_files_scalars_win_over_the_configuration_and_say_so(path):
    network = cfenv.load(write_v7(path, workspace()), config={"antennas": 8, "dus": 1, "onu_w": 2})
    assert (network.config.antennas, network.config.dus, network.config.onu_w) == (2, 1, 2)
    assert any("overrides the configuration's antennas = 8" in note for note in network.notes)


def test_unrelated_variables_change_nothing(path):
    variables = without(workspace(), "R", "bk", "Ck")
    expected = facts(cfenv.load(write_v7(path, variables), config=QUICK))
    clutter = {
        "R": 500.0,
        "title": "run 7",
        "results": {"p": 3.0, "bk": np.ones(2)},
        "cells": np.array([1, "a"], dtype=object),
        "D": scipy.sparse.eye(3).tocsc(),
        "H": np.ones((3, 4, 5), complex),
        "nothing": np.zeros((0, 0)),
    }
    assert facts(cfenv.load(write_v7(path, clutter | variables), config=QUICK)) == expected


def test_octave_text_keeps_nested_names_and_strings_apart_from_variables(path):
    write_octave(path, without(workspace(), "pilotIndex", "tau_p"))
    trap = "# name: N\n# type: scalar\n9\n"
    path.write_text(
        path.read_text()
        + "# name: pilotIndex\n# type: double_range\n# base, limit, increment\n3 1 -1\n\n\n"
        + f"# name: s\n# type: string\n# elements: 1\n# length: {len(trap)}\n{trap}\n\n\n"
        + "# name: t\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        + "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n"
        + "# name: <cell-element>\n# type: scalar\n1\n\n\n\n"
        + "# name: p\n# type: scalar\n7\n\n\n\n"
        + "# name: tau_p\n# type: global int32 scalar\n5\n\n\n"
    )
    network = cfenv.load(path)
    config = network.config
    assert (config.antennas, config.pilot_power_mw, config.tau_p) == (2, 50, 5)
    assert network.pilot.tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    "dtype", ["f8", "f4", "c16", "c8", "i1", "u1", "i2", "u2", "i4", "u8", "?"]
)
@pytest.mark.parametrize("compress", [False, True])
def test_version_5_is_read_as_scipy_reads_it(path, dtype, compress):
    values = np.random.default_rng(0).uniform(0, 99, (3, 5, 7, 2)) @ [1, 1j]
    array = (values if "c" in dtype else values.real).astype(dtype)
    write_v5(path, {"R": array, "N": array[0, 0, 0]}, compress)
    for name, found in read_variables(path).items():
        np.testing.assert_array_equal(found, scipy.io.loadmat(path)[name], strict=False)


def test_big_endian_doubles_stored_as_bytes_are_read(path):
    body = struct.pack(">4I4I", 6, 8, 6, 0, 5, 8, 1, 2) + b"\0\1\0\1p\0\0\0" + b"\0\2\0\2\7\x09\0\0"
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, 48) + body)
    assert read_variables(path)["p"].tolist() == scipy.io.loadmat(path)["p"].tolist() == [[7, 9]]


def test_a_string_object_in_the_workspace_is_passed_over(path):
    name = struct.pack("<HH4s", 1, 4, b"note")
    body = struct.pack("<4I", 6, 8, 17, 0) + name + struct.pack("<HH4s", 1, 4, b"MCOS")
    data = write_v5(path, {"p": 7.0}).read_bytes()
    path.write_bytes(data[:128] + struct.pack("<II", 14, len(body)) + body + data[128:])
    assert read_variables(path) == {"note": "an object", "p": 7}


def _set(name, index, value):
    def change(variables):
        variables[name][index] = value

    return change


def _only_gains(function):
    def change(variables):
        gain = variables["gainOverNoisedB"]
        variables.clear()
        variables["gainOverNoisedB"] = function(gain)

    return change


FAULTS = [
    (_set("gainOverNoisedB", (2, 1), np.nan), r"gainOverNoisedB\(3,2\) is NaN"),
    (_set("Ck", (0, 1, 2, 0), np.inf), r"Ck\(1,2,3,1\) is Inf"),
    (_set("Ck", (0, 0, 1, 2), -1), "Ck.*k = 2, i = 3 is not positive semidefinite"),
    (_set("apOperator", 0, 0), r"apOperator\(1,1\) is 0.*start at 1"),
    (_set("ueOperator", 1, 0), r"ueOperator\(2,1\) is 0.*start at 1"),
    (_set("ueOperator", 1, 3), "operator 3 has UEs and no AP"),
    (_set("pilotIndex", 1, 1.5), r"pilotIndex\(2,1\) is 1.5"),
    (_set("pilotIndex", 1, 3), "pilotIndex goes up to 3, but tau_p is 2"),
    (lambda v: v.update(bk=v["bk"].T), "bk is 3 × 5, but must be L × K = 5 × 3.*transposed"),
    (lambda v: v.update(L=3.0, K=5.0), "gainOverNoisedB is 5 × 3.*transposed"),
    (lambda v: v.update(N=3.0), "N is 3, but R is for 2 antennas"),
    (lambda v: v.update(p=np.array([1.0, 2.0])), "p.*one number"),
    (lambda v: v.update(tau_c=2.0), "tau_p = 2 leaves no room"),
    (lambda v: v.update(bk="text"), "bk is text"),
    (lambda v: v.update(R=v["R"] / v["R"][0, 0], x=v.pop("bk")), "R must include the gain"),
    (lambda v: v.update(gainOverNoiseDB=v.pop("gainOverNoisedB"), R=0), "'gainOverNoiseDB' meant"),
    (_only_gains(lambda g: 10 ** (g / 10)), "looks linear"),
    (_only_gains(lambda g: g - 94), "looks like path gains"),
    (_only_gains(lambda g: 94 - g), "looks like path losses"),
    (_only_gains(lambda g: np.full((2049, 1), -20)), "too large: 2,049 APs"),
]


@pytest.mark.parametrize(("change", "message"), FAULTS)
def test_a_fault_is_named_with_its_file_and_variable(path, change, message):
    variables = workspace()
    change(variables)
    with pytest.raises(ValueError, match=rf"setup\.mat: .*{message}"):
        cfenv.load(write_v7(path, variables))


@pytest.mark.parametrize("dropped", [(), ("bk", "Ck")])
def test_transposed_gains_are_noticed_when_aps_and_ues_are_as_many(path, dropped):
    variables = without(workspace(aps=6, ues=6), *dropped)
    variables["gainOverNoisedB"] = variables["gainOverNoisedB"].T
    with pytest.raises(ValueError, match="gainOverNoisedB looks transposed"):
        cfenv.load(write_v7(path, variables))


@pytest.mark.parametrize("write", WRITERS)
def test_a_cut_off_file_is_refused(path, write):
    data = write(path, workspace()).read_bytes()
    path.write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(ValueError, match=r"setup\.mat: .*cut off"):
        cfenv.load(path)


@pytest.mark.parametrize("content", [b"Octave-1-L\0\0\0", b" 1.0 2.0\n", b"\0" * 300])
def test_other_kinds_of_mat_file_are_told_to_use_v7(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="-v7"):
        cfenv.load(path)


def test_octaves_own_formats_are_named(path):
    path.write_bytes(b"Octave-1-L\0\0\0")
    with pytest.raises(ValueError, match=r"Octave's -binary.*-v7"):
        cfenv.load(path)
    with h5py.File(path, "w") as file:
        file.create_group("gainOverNoisedB").attrs["OCTAVE_NEW_FORMAT"] = 1
    with pytest.raises(ValueError, match=r"Octave's -hdf5.*-v7"):
        cfenv.load(path)


def test_a_huge_declared_size_is_refused_before_it_is_allocated(path):
    data = write_v5(path, {"gainOverNoisedB": np.ones((5, 3))}).read_bytes()
    path.write_bytes(data.replace(struct.pack("<ii", 5, 3), struct.pack("<ii", 10**6, 10**6)))
    with pytest.raises(ValueError, match="too large: 1000000 × 1000000"):
        cfenv.load(path)
    path.write_text("# name: gainOverNoisedB\n# type: matrix\n# rows: 1000000\n# columns: 99999\n")
    with pytest.raises(ValueError, match="too large"):
        cfenv.load(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("gainOverNoisedB", (10**6, 10**6), "f8", chunks=(9, 9))
    with pytest.raises(ValueError, match="too large"):
        cfenv.load(path)


def test_hdf5_data_that_were_never_written_are_not_read_as_zeros(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("gainOverNoisedB", (4, 6), "f8", chunks=(2, 6))[:2] = -20
    with pytest.raises(ValueError, match="gainOverNoisedB lacks some of its data"):
        cfenv.load(path)


def test_a_written_file_has_the_books_layout_and_the_plan(path):
    network = small_network(onu_w=3.0, wrap_around=False)
    result = solve(cfenv.Problem(network, [0.1, 0.2, 0.3]), "search")
    cfenv.save(path, result)
    written = scipy.io.loadmat(path)
    assert_holds(network, written)
    np.testing.assert_array_equal(written["links"], result.links.T)
    assert (written["maxPowerW"].item(), written["status"].item()) == (
        result.max_power_w,
        "optimal",
    )
    again = cfenv.load(path)
    assert again.config == network.config
    assert solve(cfenv.Problem(again), "search").max_power_w == pytest.approx(result.max_power_w)


NAMES = ("Türk Telekom", "北京", "mast 📡 7", "a")


def test_names_outside_ascii_are_whole_in_scipy(path):
    cfenv.save(path, dataclasses.replace(small_network(), ap_names=NAMES))
    assert tuple(cell.item() for cell in scipy.io.loadmat(path)["apNames"][:, 0]) == NAMES
    assert cfenv.load(path).ap_names == NAMES
    assert NAMES[0].encode("utf-16")[2:] in path.read_bytes()


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_names_outside_ascii_are_whole_in_octave(path):
    cfenv.save(path, dataclasses.replace(small_network(), ap_names=NAMES))
    command = ["octave-cli", "--norc", "--eval", f"load {path.name}; printf('%s|', apNames{{:}})"]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, check=True)
    assert done.stdout.decode() == "|".join(NAMES) + "|"


def test_networks_are_stacked_only_if_they_are_alike(path):
    networks = [small_network(seed) for seed in range(3)]
    cfenv.save(path, networks)
    with pytest.raises(ValueError, match="network 1 differs from the first"):
        cfenv.save(path, [networks[0], small_network(ues=2)])
    assert scipy.io.loadmat(path)["Ck"].shape == (4, 4, 3, 3, 3)
    for saved, loaded in zip(networks, cfenv.load_all(path), strict=True):
        np.testing.assert_array_equal(loaded.statistics.signal, saved.statistics.signal)


def test_the_reference_files_give_the_reference_optima(reference):
    with (reference / "optima.csv").open() as file:
        rows = list(csv.DictReader(file))
    networks = {name: cfenv.load_all(reference / name) for name in {row["file"] for row in rows}}
    for row in rows:
        network = networks[row["file"]][int(row["index"])]
        result = solve(cfenv.Problem(network, float(row["se"]), row["scenario"]), "search")
        assert result.status == row["status"], row
        if result.status == "optimal":
            expected = float(row["max_power_w"]), float(row["total_power_w"])
            assert (result.max_power_w, result.total_power_w) == pytest.approx(expected, abs=1e-3)


def test_the_reference_network_is_the_same_in_every_version(reference):
    plain = cfenv.load(reference / "square_8ap_8ue.mat")
    assert facts(cfenv.load(reference / "square_8ap_8ue_v73.mat")) == facts(plain)
    text = cfenv.load(reference / "saved_as_octave_text.mat")
    np.testing.assert_array_equal(text.gain_over_noise_db, plain.gain_over_noise_db)
    assert len(cfenv.load_all(reference / "three_setups_iid.mat")) == 3


def test_a_note_says_that_the_precoder_leaves_a_files_statistics_alone(path):
    variables = workspace()
    network = cfenv.load(write_v7(path, variables), config={"precoder": "mr"})
    assert_holds(network, variables)
    assert "changes only the processing load" in " ".join(network.notes)
    assert "processing load" not in " ".join(cfenv.load(path).notes)
