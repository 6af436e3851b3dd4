import numpy as np
import pytest
import torch

import cfenv
from cfenv.agents import spectral_efficiency
from cfenv.model import equations
from tests.cone_enumeration import random_controlled_problem
from tests.model.test_power_control import dense, plain_sinr


def random_powers(network, seed, *batch):
    rng, shape = np.random.default_rng(seed), (*batch, *network.size[:2])
    return rng.uniform(0, 200, shape) * (rng.random(shape) < 0.7)


def plain_se(network, power_mw, ue_operator):
    return equations.spectral_efficiency(network.config, plain_sinr(network, power_mw, ue_operator))


@pytest.mark.parametrize("seed", range(8))
def test_it_follows_the_equations_with_any_statistics(seed):
    network = random_controlled_problem(seed, 5, 4).network
    arguments = network.statistics.signal, dense(network), random_powers(network, seed)
    for ue_operator in (None, network.ue_operator):
        se = spectral_efficiency(*arguments, network.config, ue_operator)
        expected = plain_se(
            network, arguments[2], np.zeros(4) if ue_operator is None else ue_operator
        )
        assert se.numpy() == pytest.approx(expected, rel=1e-7)


def test_the_diagonals_are_enough_without_shared_pilots_and_batches_broadcast():
    networks = [cfenv.generate(seed=seed) for seed in range(3)]
    b = np.array([each.statistics.signal for each in networks])
    c = np.array([each.statistics.diagonals() for each in networks])
    assert c[0] == pytest.approx(np.einsum("kill->kil", dense(networks[0])))
    power_mw, config, home = (
        random_powers(networks[0], 0, 2, 3),
        networks[0].config,
        networks[0].ue_operator,
    )
    se = spectral_efficiency(b, c, torch.tensor(power_mw, dtype=torch.float32), config, home)
    assert (se.shape, se.dtype) == ((2, 3, 8), torch.float32)
    for n, m in np.ndindex(2, 3):
        assert se[n, m].numpy() == pytest.approx(
            plain_se(networks[m], power_mw[n, m], home), rel=1e-4
        )


def test_the_gradient_is_right_and_stays_finite_at_zero_power():
    network = random_controlled_problem(3, 4, 3).network
    b, c = network.statistics.signal, dense(network)
    power_mw = torch.tensor(random_powers(network, 0) + 1, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda p: spectral_efficiency(b, c, p, network.config), power_mw
    )
    for dtype in (torch.float32, torch.float64):
        for start in (np.zeros((3, 4)), random_powers(network, 1)):
            power_mw = torch.tensor(start, dtype=dtype, requires_grad=True)
            spectral_efficiency(b, c, power_mw, network.config).sum().backward()
            assert power_mw.grad.isfinite().all()


def test_bad_input_is_named():
    network = cfenv.generate(seed=0)
    b, c, config = network.statistics.signal, network.statistics.diagonals(), network.config
    with pytest.raises(ValueError, match=r"\(8, 16\) and \(16, 8\)"):
        spectral_efficiency(b, c, np.ones((16, 8)), config)
    with pytest.raises(ValueError, match="for the diagonals"):
        spectral_efficiency(b, c[0], np.ones((8, 16)), config)
    with pytest.raises(ValueError, match="ue_operator"):
        spectral_efficiency(b, c, np.ones((8, 16)), config, [0, 1])
    for value in (-1.0, np.nan):
        with pytest.raises(ValueError, match="finite and at least 0"):
            spectral_efficiency(b, c, np.full((8, 16), value), config)
