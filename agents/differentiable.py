"""The spectral efficiency in torch, for training networks that choose powers by gradient ascent."""

import math
from typing import Any

import torch
from torch import Tensor

from cfenv.io.configs import ConfigLike, load_config

_FLOOR_MW = 1e-12
"""Below this power the gradient of √p is that at this power, so that it stays finite."""


def spectral_efficiency(
    b: Any, c: Any, power_mw: Any, config: ConfigLike, ue_operator: Any = None
) -> Tensor:
    """Compute each UE's spectral efficiency by (1) and (2), differentiably in the powers.

    Leading axes are a batch, and broadcast against each other. Arrays are converted to tensors of
    the device and type of `power_mw`, or to float32 if that has fewer digits.
    The gradient is finite at a power of 0.

    Args:
        b: Shape (..., K, L), the signal means b of (4): `network.statistics.signal`.
        c: Either every C_ki of (5) in full, shape (..., K, K, L, L), or only their diagonals,
            shape (..., K, K, L). The diagonals are exact for drawn networks in which no UEs share a
            pilot. It must have as many batch axes as `b`.
        power_mw: Shape (..., K, L), the power in mW that AP l radiates for UE k. The APs' limits
            are not checked.
        config: The network's `Config`, which sets τp and τc.
        ue_operator: Shape (..., K), each UE's operator. UEs of different operators do not
            interfere. By default there is one operator.

    Returns:
        Shape (..., K), in bit/s/Hz.

    Raises:
        ValueError: If the shapes do not match, or a power is negative or not finite.

    Example:
        >>> import cfenv, torch
        >>> from cfenv.agents import spectral_efficiency
        >>> network = cfenv.generate(cfenv.Config(operators=1), seed=0)
        >>> b, c = network.statistics.signal, network.statistics.diagonals()
        >>> power_mw = torch.full((8, 16), 125.0, requires_grad=True)
        >>> spectral_efficiency(b, c, power_mw, network.config).min().backward()
        >>> power_mw.grad.shape
        torch.Size([8, 16])
    """
    power = _as_tensor(power_mw)
    power = power.to(torch.promote_types(power.dtype, torch.float32))  # Gains overflow float16.
    b, c = (torch.real(_as_tensor(each)).to(power) for each in (b, c))
    _check(b, c, power)
    rho = _root(power)
    signal = (b * rho).sum(-1) ** 2
    # Taking b bᵀ from C_kk first keeps the digits that the subtraction in (2) would cancel.
    own = torch.eye(b.shape[-2]).to(power)[:, :, None] * b[..., :, None, :]
    if c.ndim == b.ndim + 1:
        heard = torch.einsum("...kil,...il->...ki", c - own**2, power)
    else:
        spread = c - own[..., :, None] * own[..., None, :]
        coherent = spread - torch.diag_embed(diagonal := spread.diagonal(dim1=-2, dim2=-1))
        heard = torch.einsum("...kil,...il->...ki", diagonal, power)
        heard = heard + torch.einsum("...il,...kilr,...ir->...ki", rho, coherent, rho)
    if ue_operator is not None:
        operator = _as_tensor(ue_operator).to(power.device)
        if operator.shape[-1:] != b.shape[-2:-1]:
            raise ValueError(
                f"ue_operator must end in shape ({b.shape[-2]},), not {operator.shape}"
            )
        heard = heard * (operator[..., :, None] == operator[..., None, :])
    settings = load_config(config)
    data_share = 1 - settings.tau_p / settings.tau_c
    return data_share / math.log(2) * torch.log1p(signal / (heard.sum(-1).clamp(min=0) + 1))


def _as_tensor(value: Any) -> Tensor:
    """Arrays are copied, since torch cannot share read-only ones."""
    return value if isinstance(value, Tensor) else torch.tensor(value)


def _root(power: Tensor) -> Tensor:
    """Return √p, whose gradient below `_FLOOR_MW` is held at its value there."""
    slope = 0.5 / power.detach().clamp(min=_FLOOR_MW).sqrt()
    exact = power.clamp(min=_FLOOR_MW).sqrt()
    held = power.detach().sqrt() + slope * (power - power.detach())
    return torch.where(power > _FLOOR_MW, exact, held)


def _check(b: Tensor, c: Tensor, power: Tensor) -> None:
    if b.ndim < 2 or power.shape[-2:] != b.shape[-2:]:
        raise ValueError(
            f"b and power_mw must both end in shape (UEs, APs), not {tuple(b.shape)} and "
            f"{tuple(power.shape)}"
        )
    ues, aps = b.shape[-2:]
    if c.shape[b.ndim - 2 :] not in ((ues, ues, aps), (ues, ues, aps, aps)):
        raise ValueError(
            f"c must have the batch axes of b and then shape {(ues, ues, aps, aps)}, or "
            f"{(ues, ues, aps)} for the diagonals, not {tuple(c.shape)}"
        )
    if not bool((torch.isfinite(power) & (power >= 0)).all()):
        raise ValueError("power_mw must be finite and at least 0")
