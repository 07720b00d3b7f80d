"""Defines `weights_at`, which shows what one pixel is averaged from."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlm_gpu._api.choices import MethodChoice, NoiseChoice
from nlm_gpu._api.images import warn_of_unrelated_slices
from nlm_gpu._arrays import Triple
from nlm_gpu._arrays.axes import Axes, ChannelAxis
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._engine.settings import check_settings
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._engine.weight_map import weight_map
from nlm_gpu._support.checks import check_count


def weights_at(
    image: Any,
    pixel: Sequence[int],
    sigma: Any = None,
    method: MethodChoice = "patchwise",
    *,
    strength: float = 1.0,
    noise: NoiseChoice = "auto",
    channel_axis: ChannelAxis = "auto",
    backend: BackendName = "auto",
    seed: int = 0,
) -> np.ndarray[Any, np.dtype[np.float64]]:
    """Return the map of what one pixel is averaged from.

    Parameters
    ----------
    image : array
        One image or volume, as for :func:`denoise`. It is read whole.
    pixel : tuple of int
        Its index along each spatial axis, such as ``(row, column)``.
    sigma : float or array, optional
        As for :func:`denoise`.
    method : str or Filter, default "patchwise"
        Any that takes weighted averages, which :class:`Collaborative` and :class:`GilboaOsher` do
        not.
    strength : float, default 1.0
        As for :func:`denoise`.
    noise : str, Noise or Poisson, default "auto"
        As for :func:`denoise`.
    channel_axis : int, str or None, default "auto"
        As for :func:`denoise`.
    backend : {"auto", "cuda", "cpu", "numpy"}, default "auto"
        As for :func:`denoise`.
    seed : int, default 0
        As for :func:`denoise`.

    Returns
    -------
    numpy.ndarray
        The weight of every pixel, in the image's shape without the channels. The weights sum to 1,
        and include that of the pixel itself.

    Notes
    -----
    With :class:`Average` and Gaussian noise, the image's mean under these weights is what
    :func:`denoise` gives at the pixel. For a solver that iterates, they are the weights of its last
    average, and for :class:`Refined` those before the refinement. Where channels differ in their
    noise and are filtered apart, the map is the mean over the channels.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import denoise, weights_at
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> weights = weights_at(noisy, (20, 30), 10)
    >>> bool(np.isclose(np.sum(weights * noisy), denoise(noisy, 10)[20, 30]))
    True
    """
    options = method, strength, noise, backend, seed, None
    settings = check_settings(*options, has_sigma=sigma is not None)
    request = Request(image.compute() if is_dask(image) else image, sigma, None, channel_axis)
    with settings.device_for(image):
        stack = validate(request)
        place = _checked_place(pixel, stack.axes)
        weights = weight_map(stack, settings, place, warn_of_unrelated_slices)
    return np.reshape(weights, stack.axes.lengths(stack.axes.space))


def _checked_place(pixel: Any, axes: Axes) -> Triple:
    """Return the pixel as (z, y, x). A negative index counts from the end."""
    shape = axes.lengths(axes.space)
    if isinstance(pixel, numbers.Number) or len(pixel) != len(shape):
        raise ValueError(
            f"pixel cannot be {pixel!r} in an image whose spatial axes have shape {shape}; "
            f"pass an index for each, such as {tuple(length // 2 for length in shape)}"
        )
    indices = [
        check_count(f"the pixel's index along axis {axis}", index, -length, length - 1) % length
        for axis, index, length in zip(axes.space, pixel, shape, strict=True)
    ]
    z, y, x = [0, *indices][-3:]
    return z, y, x
