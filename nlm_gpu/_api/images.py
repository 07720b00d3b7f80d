"""The public functions for images and volumes."""

from typing import Any

from nlm_gpu._arrays.axes import ChannelAxis, channels_first, pixels_of
from nlm_gpu._arrays.kinds import device_of
from nlm_gpu._arrays.stores import is_dask
from nlm_gpu._engine.measure import sample_of
from nlm_gpu._engine.road import Job
from nlm_gpu._engine.settings import check_settings
from nlm_gpu._filter import Filter
from nlm_gpu._noise import ESTIMATORS
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._noise.sigma import each_channel
from nlm_gpu._support.checks import check_choice
from nlm_gpu._support.progress import Progress, check_progress, reporting


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    method: str | Filter = "patchwise",
    strength: float = 1.0,
    noise: str | Poisson = "gaussian",
    channel_axis: ChannelAxis = "auto",
    mask: Any = None,
    backend: str = "auto",
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    out: Any = None,
    progress: Progress = False,
) -> Any:
    """Remove noise from an image or a volume by non-local means.

    Patches are mirrored at the border. A pixel that is not finite counts as missing: it comes back
    as it was and takes part in no average.

    Args:
        image: Integers or floats with 2 or 3 spatial axes and any number of channels, as a NumPy,
            CuPy, torch or other DLPack array. It is never written to. A memory map, a Zarr array
            or an HDF5 dataset is read piece by piece. A Dask array gives a lazy result.
        sigma: The standard deviation of the noise, in the image's own units: a number, one for
            each channel, or a map with one for each pixel. None estimates it.
        method: The name of a preset, or a `Filter`.
        strength: Scales h. Above 1 smooths more; 0 returns the input's values.
        noise: "gaussian"; "poisson" or a `Poisson` for photon noise, where sigma is the read noise;
            or "rician" for magnitude MRI.
        channel_axis: The axis of the channels, or None for grey. "auto" takes the last of three or
            more axes if it is at most 4 long.
        mask: True at the pixels to filter. The others come back as they were, and work is limited
            to the box around the mask.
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
    """
    settings = check_settings(method, strength, noise, backend, seed, threads, memory)
    check_progress(progress)
    with device_of(image):
        job = Job(settings, image, sigma, channel_axis, mask)
        if not is_dask(image):
            with reporting(progress) as advance:
                return job.run(out, advance)
    if out is not None or progress is not False:
        raise ValueError(
            "a Dask array gives a lazy result, which takes no out and no progress; "
            "use its store() or to_zarr(), and Dask's own progress bar"
        )
    return job.lazy_result()


def estimate_sigma(image: Any, *, channel_axis: ChannelAxis = "auto", method: str = "auto") -> Any:
    """Estimate the standard deviation of the noise, in the image's own units.

    It is taken from the flattest blocks of a sample; blank, clipped and missing areas are left out.

    Args:
        image, channel_axis: As for `denoise`.
        method: "auto" gives what `denoise` uses when it is told no sigma. For noise that
            demosaicing or JPEG has correlated, that is the sigma of white noise as hard to remove,
            which exceeds the plain standard deviation. "rician" is for magnitude MRI. "residual"
            is the simple estimate of the local jet paper.

    Returns:
        A float, or with several channels a NumPy array of one for each.

    >>> import numpy as np
    >>> round(estimate_sigma(np.random.default_rng(0).normal(100, 10, (256, 256))))
    10
    """
    check_choice("method", method, ESTIMATORS)
    with device_of(image):
        planes = channels_first(pixels_of(image), channel_axis)
        sigmas = each_channel(ESTIMATORS[method], sample_of(planes))
    return sigmas if len(sigmas) > 1 else float(sigmas[0])
