"""The Muon optimiser (Jordan et al., 2024), which orthogonalises each weight matrix's momentum.

torch has it only from 2.9 on, and there in bfloat16, which most CPUs emulate slowly.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315


def orthogonalised(matrices: Tensor) -> Tensor:
    """Bring the singular values of (N, rows, columns) near 1, by Newton-Schulz iteration."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalised(matrices.mT).mT
    a, b, c = _NEWTON_SCHULZ
    x: Tensor = matrices / (torch.linalg.matrix_norm(matrices, keepdim=True) + 1e-12)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class Muon(torch.optim.AdamW):
    """Muon for matrices, with steps about as large as AdamW's, and AdamW for biases and heads."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float = 0.0) -> None:
        by_shape: dict[tuple[int, ...], list[Tensor]] = defaultdict(list)
        for each in parameters:
            by_shape[each.shape if each.ndim == 2 and min(each.shape) >= 8 else ()].append(each)
        groups = [{"params": alike, "muon": shape != ()} for shape, alike in by_shape.items()]
        super().__init__(groups, lr, betas=(0.9, 0.98), weight_decay=weight_decay, foreach=True)

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """Update the matrices and clear their gradients, so that AdamW updates only the rest."""
        for group in self.param_groups:
            if group["muon"]:
                self._step_alike(group)
        super().step()

    def _step_alike(self, group: dict[str, Any]) -> None:
        matrices, rate = group["params"], group["lr"]
        gradient = torch.stack([each * 0 if each.grad is None else each.grad for each in matrices])
        momentum = group.setdefault("velocity", torch.zeros_like(gradient))
        momentum.lerp_(gradient, 1 - _MOMENTUM)
        steps = orthogonalised(gradient.lerp_(momentum, _MOMENTUM))
        size = 0.2 * rate * max(steps.shape[1:]) ** 0.5
        for matrix, change in zip(matrices, steps, strict=True):
            matrix.mul_(1 - rate * group["weight_decay"]).sub_(change, alpha=size)
            matrix.grad = None

    def set_learning_rate(self, rate: float) -> None:
        """Set the learning rate of all the weights."""
        for group in self.param_groups:
            group["lr"] = rate


def learning_rate_factor(remaining: float) -> float:
    """The schedule of every recipe: 1 at first, falling linearly to 0 over the last 70 % of a run.

    Args:
        remaining: The share of the run that is left, from 1 down to 0.
    """
    return min(1.0, remaining / 0.7)
