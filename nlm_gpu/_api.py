"""The public functions."""

from typing import Any

from nlm_gpu._arrays import device_of, is_on_device, move_to, same_kind_as, view_of
from nlm_gpu._backends import BACKEND_NAMES, select_backend
from nlm_gpu._backends.interface import Array, BackendError
from nlm_gpu._checks import check_choice, check_count, check_number
from nlm_gpu._filter import Filter
from nlm_gpu._filter.part import Task
from nlm_gpu._layout import ChannelAxis, channels_first
from nlm_gpu._noise import ESTIMATORS, estimate_noise
from nlm_gpu._presets import PRESETS, Subject
from nlm_gpu._progress import Progress, check_progress, reporting
from nlm_gpu._sampling import measure_levels
from nlm_gpu._working_copy import WorkingCopy

_MOST_THREADS = 1024
_LEAST_H = 1e-12  # In working units; 1 / h² must fit a float32.


def denoise(
    image: Any,
    sigma: float | None = None,
    *,
    method: str | Filter = "patchwise",
    strength: float = 1.0,
    channel_axis: ChannelAxis = "auto",
    backend: str = "auto",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = False,
) -> Any:
    """Remove noise from an image or a volume by non-local means.

    Patches are mirrored at the border. A pixel that is not finite counts as missing: it comes back
    as it was and takes part in no average.

    Args:
        image: Integers or floats with 2 or 3 spatial axes and any number of channels, as a NumPy,
            CuPy, torch or other DLPack array. It is never written to.
        sigma: The standard deviation of the noise, in the image's own units. None estimates it.
        method: The name of a preset, or a `Filter`.
        strength: Scales h. Above 1 smooths more; 0 returns the input's values.
        channel_axis: The axis of the channels, or None for grey. "auto" takes the last of three or
            more axes if it is at most 4 long.
        backend: "cuda", "cpu", "numpy" (the slow reference), or "auto" for a working GPU if there
            is one. A backend that is named never falls back to another.
        seed: For the searches that draw at random.
        threads: How many threads "cpu" uses; None for all cores. The result does not depend on it.
        progress: True for a progress bar, or a function to call with (done, total).

    Returns:
        A new array of the image's shape, dtype, library and device. Integers are rounded.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(denoise(noisy).std() < 2)
    True
    """
    if sigma is not None:
        sigma = check_number("sigma", sigma, "give it in the image's units, or let it be estimated")
    strength = check_number("strength", strength, "1 is the default, and 0 changes nothing")
    if not isinstance(method, Filter):
        check_choice("method", method, PRESETS)
    if threads is not None:
        threads = check_count("threads", threads, 1, _MOST_THREADS)
    seed = check_count("seed", seed, 0, 2**64 - 1)
    check_progress(progress)
    backend = _backend_name(image, backend)

    with device_of(image):
        view = view_of(image)
        pixels = channels_first(view, channel_axis)
        chosen = select_backend(backend, threads)
        if sigma is None:
            sigma = estimate_noise(pixels)
        source = move_to(chosen, view)
        pixels = channels_first(source, channel_axis)
        levels = measure_levels(pixels)
        if isinstance(method, str):
            method = PRESETS[method](Subject(pixels.shape, sigma, levels.span))
        method.features._check_image(pixels.shape)
        h = strength * method._h_for(sigma, pixels.shape)

        with reporting(progress) as advance:
            if h == 0:
                return same_kind_as(image, view, source.copy())
            copy = WorkingCopy(pixels, levels, sigma, chosen)

            def export(planes: Array) -> Any:
                result = chosen.xp.empty(source.shape, source.dtype)
                copy.write_back(planes, channels_first(result, channel_axis))
                return same_kind_as(image, view, result)

            task = Task(
                backend=chosen,
                features=method.features,
                search=method.search,
                weighting=method.solver._weighting(max(copy.convert(h), _LEAST_H)),
                noisy=copy.planes,
                present=copy.present,
                sigma=copy.convert(sigma),
                median=copy.median,
                scale=copy.scale,
                seed=seed,
                export=export,
            )
            return export(method.solver._solve(task, advance))


def estimate_sigma(
    image: Any, *, channel_axis: ChannelAxis = "auto", method: str = "auto"
) -> float:
    """Estimate the standard deviation of white noise, in the image's own units.

    This is the figure that `denoise` uses when it is given none. It is one number for all channels,
    taken from the flattest blocks of a sample; blank, clipped and missing areas are left out.
    `method="residual"` takes the simpler estimate of the local jet paper, which texture inflates.

    >>> import numpy as np
    >>> round(estimate_sigma(np.random.default_rng(0).normal(100, 10, (256, 256))))
    10
    """
    check_choice("method", method, ESTIMATORS)
    with device_of(image):
        return estimate_noise(channels_first(view_of(image), channel_axis), method)


def _backend_name(image: Any, backend: str) -> str:
    check_choice("backend", backend, BACKEND_NAMES)
    if not is_on_device(image):
        return backend
    if backend not in ("auto", "cuda"):
        raise BackendError(
            f"backend {backend!r} cannot read an image that is on a GPU; "
            "choose backend 'cuda', or copy the image to the host first"
        )
    return "cuda"
