import copy
import pickle
import zipfile

import gymnasium
import numpy as np
import pytest

import cfenv
from cfenv.baselines import bench, sweep
from cfenv.model.config import REPLACED_BY_MAP
from tests.maps.towns import APS, QUICK, gains, town

NOISE_DBM = -174 + 10 * np.log10(20e6) + 7


@pytest.fixture
def file(tmp_path):
    cfenv.save(tmp_path / "Town.npz", town(ap_operator=[1, 1, 0]))
    return tmp_path / "Town.npz"


def test_a_ue_gets_the_gains_of_its_cell_over_the_noise():
    site = town(origin_m=(-20, 100))
    track = [[[-20, 100], [39.9, 139.9]], [[-10, 109.9], [15, 120]]]
    config = cfenv.Config(ues=2, realisations=20)
    timeline = cfenv.build_timeline(config, radio_map=site, ue_position_m=track, se=1, seed=0)
    expected = -np.array([[70.0, 73.5], [70.1, 72.3]])[..., None] - [0, 10, 20] - NOISE_DBM
    assert np.allclose([each.gain_over_noise_db for each in timeline.networks], expected)
    network = cfenv.build_network(config, radio_map=site, ue_position_m=track[1], seed=0)
    assert np.allclose(network.gain_over_noise_db, expected[1])
    assert np.array_equal(network.ap_position_m, APS)
    assert not network.config.wrap_around
    assert not timeline.config.wrap_around


def test_the_map_gives_the_default_sizes_and_owners():
    config = cfenv.Config(radio_map=town(ap_operator=[2, 0, 1]), **QUICK)
    assert cfenv.generate(config, seed=0).ap_operator.tolist() == [2, 0, 1]
    own = config.replace(operators=2, ap_operator=(1, 1, 0))
    assert cfenv.generate_timeline(own, seed=0).networks[0].ap_operator.tolist() == [1, 1, 0]
    smaller = config.replace(radio_map=cfenv.RadioMap(gains()[:2], APS[:2], 10, ap_operator=[0, 1]))
    assert (smaller.aps, smaller.operators) == (2, 2)
    with pytest.raises(ValueError, match="belong to 3 operators, but operators = 2"):
        cfenv.generate(config.replace(operators=2))
    with pytest.raises(ValueError, match="radio map has 3 APs, but aps = 4"):
        config.replace(aps=4)


def test_operators_that_the_user_chose_outlast_a_change_of_map():
    unowned, owned = town(), town(ap_operator=[2, 0, 1])
    assert cfenv.Config(radio_map=unowned, operators=3).replace(radio_map=unowned).operators == 3
    own = cfenv.Config(radio_map=owned, ap_operator=(0, 1, 1))
    assert own.operators == own.replace(radio_map=owned).operators == 2
    assert cfenv.Config(radio_map=owned).replace(radio_map="munich").operators == 2


def test_a_map_with_more_aps_than_the_default_line_cards_carry_is_a_warning():
    site = cfenv.RadioMap(np.full((26, 1, 1), -80), np.arange(52).reshape(26, 2), 10)
    with pytest.warns(cfenv.InputWarning, match="13 APs .* only 12 at once: set dus"):
        cfenv.generate({"radio_map": site, **QUICK})


def test_a_ue_off_the_map_is_an_error_unless_it_is_absent():
    config = cfenv.Config(ues=2, realisations=20, radio_map=town())
    track = [[[5, 5], [5, 5]], [[5, 5], [-0.1, 5]]]
    with pytest.raises(ValueError, match=r"UE 1 in slot 1 is at \(-0.1, 5\) m, outside.*0 to 60"):
        cfenv.build_timeline(config, ue_position_m=track)
    timeline = cfenv.build_timeline(config, ue_position_m=track, present=[[1, 1], [1, 0]])
    assert not timeline.present[1, 1]


def test_a_ue_without_any_path_is_a_warning_and_goes_unserved():
    gain_db = gains()
    gain_db[:, 0, 1] = -np.inf
    config = cfenv.Config(ues=2, realisations=20, radio_map=town(path_gain_db=gain_db))
    assert config.site().walkable.sum() == 23
    with pytest.warns(cfenv.InputWarning, match="UE 0 in slot 1 .* no path"):
        timeline = cfenv.build_timeline(
            config, ue_position_m=[[[5, 5], [25, 5]], [[15, 5], [25, 5]]], se=0.1, seed=0
        )
    report = cfenv.TimelineProblem(timeline).evaluate(np.ones((2, 3)), [[0, 1], [0, 1]])
    assert report.unserved.tolist() == [[False, False], [True, False]]


def _with(value):
    gain_db = gains()
    gain_db[1, 2, 3] = value
    return gain_db


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"path_gain_db": np.moveaxis(gains(), 0, 2)}, r"first axis .* 3 APs.*to \(APs, Y, X\)"),
        ({"path_gain_db": gains()[0]}, r"shape \(APs, Y, X\)"),
        ({"path_gain_db": [[[-70, -70], [-70]]]}, "rectangular array"),
        ({"path_gain_db": 10 ** (_with(-np.inf) / 10)}, "not linear"),
        ({"path_gain_db": -_with(-np.inf)}, "not positive losses"),
        ({"path_gain_db": _with(np.nan)}, r"-inf where there is no path.*\[1, 2, 3\] is nan"),
        ({"path_gain_db": _with(0)}, r"-inf where there is no path.*\[1, 2, 3\] is 0"),
        ({"ap_position_m": APS[:2]}, "has 3 APs on its first axis, but ap_position_m has 2"),
        ({"walkable": np.zeros((4, 6))}, "no walkable cell: walkable is False"),
        ({"path_gain_db": gains() - np.inf}, "no walkable cell: path_gain_db is -inf"),
        ({"walkable": np.ones((6, 4))}, r"walkable must have shape \(4, 6\)"),
        ({"destination_weight": np.zeros((4, 6))}, "0 in every walkable cell"),
        ({"destination_weight": -np.ones((4, 6))}, "at least 0"),
        ({"ap_operator": [1, 2, 2]}, "counts from 0, but 0 owns no AP"),
        ({"cell_m": (10, 5)}, "cell_m must be one positive number"),
        ({"path_gain_db": np.broadcast_to(-70.0, (3, 10**5, 10**5))}, "too large"),
    ],
)
def test_bad_arrays_get_a_message_that_names_the_cause(changes, cause):
    with pytest.raises(ValueError, match=cause):
        town(**changes)


def test_a_map_is_immutable_and_independent_of_the_callers_array():
    gain_db = gains()
    site = town(path_gain_db=gain_db)
    gain_db[:] = 0
    assert site.path_gain_db[0, 0, 0] == -70
    for each in (site, pickle.loads(pickle.dumps(site))):
        assert not each.path_gain_db.flags.writeable
        with pytest.raises(AttributeError, match="immutable"):
            each.cell_m = 1


def test_a_saved_map_comes_back_whole(tmp_path):
    site = town(
        ap_position_m=np.column_stack([APS, [20, 25, 30]]),
        origin_m=(1, 2),
        walkable=gains()[0] < -71,
        ap_operator=[0, 1, 1],
        destination_weight=-gains()[0],
        buildings=gains()[0] > -71,
        credit="© Jürgen",
    )
    for _ in range(2):  # Our own file is replaced without a warning.
        cfenv.save(tmp_path / "map.npz", site)
    back = cfenv.load_radio_map(tmp_path / "map.npz")
    np.testing.assert_equal(back.arguments(), site.arguments())
    assert (back.ap_height_m.tolist(), back.credit) == ([20, 25, 30], "© Jürgen")
    assert back.digest == site.digest != town().digest


def test_numpy_alone_can_write_a_map(tmp_path):
    half = gains().astype(np.float16)
    np.savez(tmp_path / "map.npz", path_gain_db=half, ap_position_m=APS, cell_m=10, walkabel=1)
    with pytest.warns(cfenv.InputWarning, match="ignored the array 'walkabel'.*'walkable'"):
        assert np.array_equal(cfenv.load_radio_map(tmp_path / "map.npz").path_gain_db, half)
    np.savez(tmp_path / "map.npz", path_gain_db=half, cell_m=10)
    with pytest.raises(ValueError, match=r"map\.npz: .*ap_position_m is not among"):
        cfenv.load_radio_map(tmp_path / "map.npz")
    np.savez(tmp_path / "map.npz", **town().arguments(), buildings=None)
    with pytest.raises(ValueError, match="buildings holds Python objects"):
        cfenv.load_radio_map(tmp_path / "map.npz")


def test_what_numpy_loads_makes_the_same_map(file):
    with np.load(file) as arrays:
        assert cfenv.RadioMap(**arrays).digest == cfenv.load_radio_map(file).digest


def test_a_masked_gain_is_no_path():
    site = town(path_gain_db=np.ma.masked_invalid(_with(np.nan)))
    assert np.array_equal(site.path_gain_db, _with(-np.inf))


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("path_gain_db", (135, 1000, 1000), "too large: 135,000,000 gains"),
        ("path_gain_db", (100, 1000, 1000), "EOF"),
        ("path_gain_db", (1, 3000, 3000), "too large: .* 9,000,000 cells"),
        ("path_gain_db", (32, 8, 300_000), "EOF"),  # A corridor with fewer rows than APs
        ("walkable", (10**5, 10**5), "walkable is too large"),
    ],
)
def test_the_size_is_checked_from_the_header_alone(tmp_path, name, shape, cause):
    arrays = {"path_gain_db": gains(), "ap_position_m": APS, "cell_m": 10}
    np.savez(tmp_path / "map.npz", **{key: arrays[key] for key in arrays.keys() - {name}})
    header = {"descr": "<f2", "fortran_order": False, "shape": shape}
    with zipfile.ZipFile(tmp_path / "map.npz", "a") as zipped, zipped.open(f"{name}.npy", "w") as f:
        np.lib.format.write_array_header_1_0(f, header)
    with pytest.raises(ValueError, match=cause):
        cfenv.load_radio_map(tmp_path / "map.npz")


def test_a_damaged_file_is_named(file):
    file.write_bytes(file.read_bytes()[:300])
    with pytest.raises(ValueError, match=r"Town\.npz: the file is damaged"):
        cfenv.Config(radio_map=file)


def test_a_toml_file_names_a_map_beside_it(file):
    (file.parent / "town.toml").write_text('radio_map = "Town.npz"\nues = 2\n')
    assert cfenv.load_config(file.parent / "town.toml").site() is cfenv.load_radio_map(file)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_stored_timeline_outlives_its_map_and_says_what_became_of_it(file, suffix):
    timeline = cfenv.generate_timeline({"radio_map": file, **QUICK}, seed=0)
    cfenv.save(stored := file.with_name("walk" + suffix), timeline)
    assert cfenv.load_timeline(stored).config.site().ap_operator.tolist() == [1, 1, 0]
    cfenv.save(file, town(path_gain_db=gains() - 1))
    with pytest.raises(ValueError, match=r"Town\.npz has changed"):
        cfenv.generate(cfenv.load_timeline(stored).config)
    file.unlink()
    back = cfenv.load_timeline(stored)
    assert np.allclose(back.mean_gain_db, timeline.mean_gain_db)
    env = gymnasium.make("cfenv/CellFreeTimelineOneShot-v0", timelines=stored, fresh_demand=True)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"Town\.npz is gone"):
        gymnasium.make("cfenv/CellFree-v0", config=back.config.replace(ues=2))


def test_a_stored_timeline_takes_the_new_path_of_its_own_map_and_of_no_other(file):
    timeline = cfenv.generate_timeline({"radio_map": file, **QUICK}, seed=0)
    cfenv.save(stored := file.with_name("walk.npz"), timeline)
    moved = file.rename(file.with_name("moved.npz"))
    back = cfenv.load_timeline(stored, config={"radio_map": moved})
    assert back.config.site().source == str(moved)
    assert not back.networks[0].notes
    with pytest.raises(ValueError, match=r"Town\.npz is gone"):
        cfenv.load_timeline(stored, config={"radio_map": town()}).config.site()


def test_a_map_in_memory_travels_in_pickles_but_not_in_files(tmp_path):
    config = cfenv.Config(radio_map=town(), **QUICK)
    network = cfenv.generate(config, seed=0)
    for copied in (pickle.loads(pickle.dumps(config)), copy.deepcopy(config)):
        again = cfenv.generate(copied.replace(dus=5), seed=0)
        assert np.array_equal(again.gain_over_noise_db, network.gain_over_noise_db)
    cfenv.save(tmp_path / "drop.npz", network)
    with pytest.raises(ValueError, match="made in memory"):
        cfenv.load(tmp_path / "drop.npz").config.site()


def test_an_environment_is_made_again_from_its_spec(file):
    env = gymnasium.make("cfenv/CellFree-v0", config=cfenv.Config(radio_map=file, **QUICK))
    again = gymnasium.make(type(env.spec).from_json(env.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=1)[0], env.reset(seed=1)[0])


@pytest.mark.slow
def test_a_run_resumes_if_its_map_has_moved_but_not_if_it_has_changed(file):
    def run(path):
        config = {"radio_map": path, **QUICK}
        return bench(["greedy"], config=config, draw=2, se=0.5, out=file.parent / "run")

    run(file)
    run(moved := file.rename(file.with_name("moved.npz")))
    cfenv.save(moved, town(path_gain_db=gains() - 1))
    with pytest.raises(ValueError, match="the radio map has changed"):
        run(moved)


@pytest.mark.slow
def test_a_sweep_varies_the_map(file):
    cfenv.save(other := file.with_name("two.npz"), cfenv.RadioMap(gains()[:2], APS[:2], 10))

    def run(path):
        vary, against = {"radio_map": [path, other]}, f"radio_map={other}"
        keys = {"config": QUICK, "draw": 1, "se": 0.5, "out": file.parent / "run"}
        return sweep(["greedy"], vary, against=against, **keys)

    study = run(file)
    assert " Town.npz#" in f" {study}".replace("\n", " ")
    assert [each.at["radio_map"].place for each in study.summaries()] == [str(file), str(other)]
    moved = file.rename(file.with_name("mövéd.npz"))
    assert len(run(moved).summaries()) == 2
    with pytest.raises(ValueError, match=r"Town\.npz' is neither munich nor a file"):
        run(file)
    cfenv.save(moved, town(path_gain_db=gains() - 1))
    with pytest.raises(ValueError, match="the radio map has changed"):
        run(moved)


def test_a_sweep_refuses_a_key_that_the_map_replaces(file):
    with pytest.raises(ValueError, match="shadowing_db cannot be varied on a radio map"):
        sweep(["greedy"], "shadowing_db=0,8", config={"radio_map": file})


@pytest.mark.parametrize("key", sorted(REPLACED_BY_MAP))
def test_the_keys_that_a_map_replaces_have_no_effect(key):
    config = cfenv.Config(radio_map=town(), **QUICK)
    other = config.replace(**{key: {"layout": "random", "wrap_around": True}.get(key, 3)})
    one, two = (cfenv.generate_timeline(each, seed=0).networks[-1] for each in (config, other))
    assert np.array_equal(one.statistics.signal, two.statistics.signal)
