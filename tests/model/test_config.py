import pytest

import cfenv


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
    ("name", "aps", "ues"), [("paper", 16, 8), ("medium", 36, 12), ("large", 64, 16)]
)
def test_a_preset_has_enough_dus_for_every_ap(name, aps, ues):
    network = cfenv.generate(name, seed=0)
    assert network.size == (ues, aps, 2)
    links = network.ap_operator[None].repeat(ues, axis=0) == 0
    assert cfenv.Problem(network, 3).evaluate(links).overload == 0


def test_splits_may_be_unequal():
    owners = {"ap_operator": [0, 1, 1, 1], "ue_operator": [1, 1, 0]}
    network = cfenv.generate({"aps": 4, "ues": 3, **owners}, seed=0)
    assert {name: getattr(network, name).tolist() for name in owners} == owners
