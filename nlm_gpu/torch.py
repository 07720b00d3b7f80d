"""The denoiser as a torch `Module`, for plug-and-play solvers such as deepinv's."""

from typing import Any

import torch

from nlm_gpu import denoise

__all__ = ["Denoise"]

_TAKEN = ("sigma", "batch_axes", "channel_axis", "out")


class Denoise(torch.nn.Module):  # type: ignore[misc]
    """Denoise batches of shape (N, C, H, W) or (N, C, D, H, W), on the device where they lie.

    It has no parameters and **no gradient**, so it serves in plug-and-play solvers and for
    preprocessing, but a loss cannot be trained through it.

    Parameters
    ----------
    **options
        Those of :func:`nlm_gpu.denoise`, such as ``method`` and ``strength``, except for the axes,
        ``sigma`` and ``out``.

    Examples
    --------
    >>> import torch
    >>> from nlm_gpu.torch import Denoise
    >>> batch = 0.5 + 0.1 * torch.randn(2, 3, 32, 32)
    >>> bool(Denoise(method="refined")(batch, 0.1).std() < 0.03)
    True
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        if taken := [name for name in _TAKEN if name in options]:
            raise TypeError(
                f"Denoise takes no {taken[0]}; call it with a batch of shape (N, C, ...), and "
                "with sigma if that is known"
            )
        self.options = options

    def forward(self, batch: torch.Tensor, sigma: Any = None) -> torch.Tensor:
        """Return the denoised batch.

        Parameters
        ----------
        batch : torch.Tensor
            If it requires gradients, call this under ``torch.no_grad()``.
        sigma : float or torch.Tensor, optional
            One number, one for each of the N items, or any shape that broadcasts against the
            batch. By default it is measured for each item.

        Returns
        -------
        torch.Tensor
            Of the batch's class, shape, dtype and device.
        """
        if batch.ndim not in (4, 5):
            raise ValueError(
                f"the batch has shape {tuple(batch.shape)}; pass (N, C, H, W) or (N, C, D, H, W), "
                "adding the missing axes with unsqueeze(0)"
            )
        if sigma is not None:
            sigma = torch.as_tensor(sigma, dtype=torch.float64)
            if sigma.ndim <= 1:
                sigma = sigma.reshape(-1, *[1] * (batch.ndim - 1))
        return denoise(batch, sigma, batch_axes=0, channel_axis=1, **self.options)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.options.items())
