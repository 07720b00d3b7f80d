"""Defines the public functions for images, volumes and batches of them."""

from typing import Any

from nlm_gpu._arrays.advice import KEYWORDS
from nlm_gpu._arrays.axes import Axes, BatchAxes, ChannelAxis
from nlm_gpu._arrays.kinds import device_of
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.estimate import ESTIMATORS, describe_stack, estimate_stack
from nlm_gpu._engine.road import denoise_stack
from nlm_gpu._engine.settings import check_settings
from nlm_gpu._engine.take import Request
from nlm_gpu._filter import Filter
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._support.checks import check_choice
from nlm_gpu._support.progress import Progress, check_progress, reporting
from nlm_gpu._support.warn import warn


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    method: str | Filter = "patchwise",
    strength: float = 1.0,
    noise: str | Noise | Poisson = "auto",
    channel_axis: ChannelAxis = "auto",
    batch_axes: BatchAxes = (),
    mask: Any = None,
    backend: str = "auto",
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    out: Any = None,
    progress: Progress = False,
) -> Any:
    """Remove noise from an image, a volume or a batch of them by non-local means.

    Patches are mirrored at the border. A pixel that is not finite counts as missing: it comes back
    as it was and takes part in no average.

    Args:
        image: Integers, floats or complex numbers with 2 or 3 spatial axes and any number of
            channels, as a NumPy, CuPy, torch or other DLPack array. It is never written to. A
            memory map, a Zarr array or an HDF5 dataset is read piece by piece. A Dask array gives
            a lazy result. A PIL image with a palette is filtered, and comes back, in its colours.
        sigma: The standard deviation of the noise, in the image's own units: a number; one for
            each channel, each entry of a batch, or both as (*batch, channel); or a map with one
            for each pixel. None estimates it for each entry.
        method: The name of a preset, or a `Filter`. "collaborative" gives the best picture, in
            about five times the default's time.
        strength: Scales h. Above 1 smooths more; 0 returns the input's values.
        noise: "auto" measures the noise, and evens it out if it follows brightness; with a sigma,
            or a `Filter` that has an h, it means "gaussian". That is one sigma at every brightness.
            A `Noise` from `measure_noise` is used as it is. "poisson" or a `Poisson` is for photon
            noise, where sigma is the read noise, and "rician" for magnitude MRI.
        channel_axis: The axis of the channels, or None for grey. "auto" takes the last of three or
            more axes, not counting those of a batch, if it is at most 4 long.
        batch_axes: An axis, or several, whose entries are separate images or volumes. Each is
            filtered as if it were passed alone, except that entries which show the same scene keep
            each other's noise from being overestimated. For an xarray `DataArray`, this and
            `channel_axis` may also be names.
        mask: True at the pixels to filter. The others come back as they were, and work is limited
            to the box around the mask. Like a sigma map, it has the shape of one entry or of the
            whole batch, without the channels; or it broadcasts against the image.
        backend: "cuda", "cpu", "numpy" (the slow reference), or "auto" for a working GPU if there
            is one. A backend that is named never falls back to another.
        seed: For the searches that draw at random.
        threads: How many threads "cpu" uses; None for all cores. The result does not depend on it.
        memory: Roughly the most to use beyond the image and the result, in bytes or as "2GB";
            larger images are filtered in tiles. None takes up to half of what is free.
        out: Where to write the result: an array of the image's shape and dtype that shares no
            memory with it, such as a memory map or a Zarr array.
        progress: True for a progress bar, or a function to call with (done, total).

    Returns:
        `out`, or a new array of the image's shape, dtype, library and device. Integers are rounded.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(denoise(noisy).std() < 2)
    True
    >>> batch = np.random.default_rng(0).normal(100, 10, (8, 3, 32, 32))
    >>> denoise(batch, batch_axes=0, channel_axis=1).shape
    (8, 3, 32, 32)
    """
    settings = check_settings(method, strength, noise, backend, seed, threads, memory)
    check_progress(progress)
    request = Request(image, sigma, mask, channel_axis, batch_axes, _warn_of_unrelated_slices)
    if not is_dask(image):
        with device_of(image), reporting(progress) as advance:
            return denoise_stack(request, settings, out, advance).image
    if out is not None or progress is not False:
        raise ValueError(
            "a Dask array gives a lazy result, which takes no out and no progress; "
            "use its store() or to_zarr(), and Dask's own progress bar"
        )
    from nlm_gpu._engine.dask_arrays import denoise_lazily

    return denoise_lazily(request, settings)


def estimate_sigma(
    image: Any,
    *,
    channel_axis: ChannelAxis = "auto",
    batch_axes: BatchAxes = (),
    method: str = "auto",
) -> Any:
    """Estimate the standard deviation of the noise, in the image's own units.

    It is taken from the flattest blocks of a sample; blank, clipped and missing areas are left out.

    Args:
        image, channel_axis, batch_axes: As for `denoise`.
        method: "auto" gives what `denoise` uses for noise="gaussian" and no sigma. For noise that
            demosaicing or JPEG has correlated, that is the sigma of white noise as hard to remove,
            which exceeds the plain standard deviation. "rician" is for magnitude MRI. "residual"
            is the simple estimate of the local jet paper.

    Returns:
        A float, or with several channels a NumPy array of one for each. For a batch, an array
        that has the batch axes in front, in the image's order. `denoise` takes any of these.

    >>> import numpy as np
    >>> round(estimate_sigma(np.random.default_rng(0).normal(100, 10, (256, 256))))
    10
    """
    check_choice("method", method, ESTIMATORS)
    request = Request(image, None, None, channel_axis, batch_axes, _warn_of_unrelated_slices)
    with device_of(image):
        sigmas = estimate_stack(request, method)
    if sigmas.shape[-1] > 1:
        return sigmas
    return sigmas[..., 0] if sigmas.ndim > 1 else float(sigmas[0])


def measure_noise(image: Any, *, channel_axis: ChannelAxis = "auto") -> Noise:
    """Find how the noise follows brightness, and how pixels and channels share it.

    This is what `denoise` does when it is told nothing. It runs where the image lies, on a sample.

    Args:
        image, channel_axis: One image or volume, as for `denoise`.

    Returns:
        A `Noise`, to print, or to pass to `denoise` and `denoise_video` as `noise`.

    >>> import numpy as np
    >>> noise = measure_noise(np.random.default_rng(0).normal(100, 10, (256, 256)))
    >>> round(noise.deviation[0]), "the same at every brightness" in str(noise)
    (10, True)
    """
    with device_of(image):
        return describe_stack(Request(image, channel_axis=channel_axis))[0]


def _warn_of_unrelated_slices(axes: Axes, axis: int) -> None:
    remedy = KEYWORDS.both(tuple(sorted([*axes.batch, axis])), axes.channel)
    warn(
        f"shape {axes.shape} is taken for a volume, but its slices along axis {axis} have nothing "
        f"in common; if they are separate images, pass {remedy}"
    )
