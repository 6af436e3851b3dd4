import numpy as np
import pytest

import cfenv
from cfenv.model.config import Group, keys_of


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"antenas": 2}, "unknown key 'antenas': did you mean 'antennas'"),
        ({"zzz": 2}, "the keys are operators, aps"),
        ({"tau_p": 192}, "must be below tau_c = 192"),
        ({"fronthaul_bps": 1e9}, "too thin for one AP.*at least 2949120000"),
        ({"aps": 0}, "aps = 0 should be greater than or equal to 1"),
        ({"aps": True}, "should be a number"),
        ({"side_m": float("nan")}, "side_m = nan"),
        ({"dus": [1, 2, 3]}, "dus has 3 entries, but operators = 2"),
        ({"ue_operator": [2] * 8}, "operators from 0 to 1"),
        ({"layout": "ring"}, "'grid' or 'random'"),
        ({"precoder": "zf"}, "'lp-mmse' or 'mr'"),
        ({"aps": 100_000}, "too large: 100,000 APs; the limit is 2,048"),
        ({"aps": 2000, "ues": 500}, "too large"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(values, message):
    with pytest.raises(ValueError, match=message):
        cfenv.Config(**values)
    with pytest.raises(ValueError, match=message):
        cfenv.Config().replace(**values)


@pytest.mark.parametrize(
    ("name", "aps", "ues"),
    [("paper", 16, 8), ("medium", 36, 12), ("large", 64, 16), ("city", 100, 40)],
)
def test_a_preset_has_enough_dus_for_every_ap(name, aps, ues):
    network = cfenv.generate(cfenv.load_config(name).replace(realisations=2), seed=0)
    assert network.size == (ues, aps, 2)
    links = network.ap_operator[None].repeat(ues, axis=0) == 0
    assert cfenv.Problem(network, 3).evaluate(links).overload == 0


def test_splits_may_be_unequal():
    owners = {"ap_operator": [0, 1, 1, 1], "ue_operator": [1, 1, 0]}
    network = cfenv.generate({"aps": 4, "ues": 3, **owners}, seed=0)
    assert {name: getattr(network, name).tolist() for name in owners} == owners


def test_every_key_is_in_one_group():
    assert sorted(key for group in Group for key in keys_of(group)) == sorted(
        cfenv.Config.model_fields
    )


def _stages(config):
    network = cfenv.generate(config, seed=0)
    report = cfenv.Problem(network).evaluate(network.ap_operator == network.ue_operator[:, None])
    return {
        Group.GAINS: network.gain_over_noise_db,
        Group.STATISTICS: network.statistics.variance,
        Group.RATES: report.se,
        Group.POWER: [*report.power_w, report.overload],
    }


@pytest.mark.parametrize("group", [Group.GAINS, Group.STATISTICS, Group.RATES, Group.POWER])
def test_a_keys_group_is_the_first_stage_that_it_changes(group):
    config = cfenv.Config(realisations=8)
    others = {"layout": "random", "wrap_around": False, "fading": "uncorrelated", "line_cards": 1}
    others |= {"decorrelation_m": 500, "dft_size": 4096, "precoder": "mr", "radio_map": "munich"}
    before = _stages(config)
    for key in keys_of(group):
        value = others[key] if key in others else getattr(config, key) / 2
        after = _stages(config.replace(**{key: value}))
        changed = [stage for stage in before if not np.array_equal(before[stage], after[stage])]
        assert changed[0] == group, key
