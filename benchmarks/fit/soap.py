"""Adam in the eigenbasis of each matrix's gradients: SOAP, by Vyas et al., 2024.

The refinement's features are strongly correlated, so plain Adam takes several times as many steps.
"""

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _STEPS_PER_BASIS = 0.9, 0.98, 10


class Soap:
    """Optimises one tensor, whose last two axes are a matrix."""

    def __init__(self, weights: Tensor) -> None:
        self._weights, self._steps = weights.requires_grad_(), 0
        self._mean, self._power = torch.zeros(2, *weights.shape)
        self._moments = [torch.zeros(*weights.shape[:-2], n, n) for n in weights.shape[-2:]]
        self._bases = [torch.eye(n) for n in weights.shape[-2:]]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        gradient, self._weights.grad = self._weights.grad, None
        for moment, one in zip(self._moments, (gradient, gradient.mT), strict=True):
            moment.lerp_(one @ one.mT, 1 - _MEMORY)
        if self._steps % _STEPS_PER_BASIS == 0:
            self._bases = [torch.linalg.eigh(moment).eigenvectors for moment in self._moments]
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._power.lerp_((left.mT @ gradient @ right) ** 2, 1 - _MEMORY)
        spread = (self._power / (1 - _MEMORY**self._steps)).sqrt() + 1e-9
        self._weights -= (
            rate * left @ (left.mT @ self._mean @ right / spread).clamp(-1, 1) @ right.mT
        )
