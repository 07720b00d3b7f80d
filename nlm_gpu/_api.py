"""The public functions."""

from typing import Any

from nlm_gpu._arrays import device_of, is_on_device, move_to, same_kind_as, view_of
from nlm_gpu._backends import BACKEND_NAMES, select_backend
from nlm_gpu._backends.interface import BackendError
from nlm_gpu._checks import check_choice, check_count, check_number
from nlm_gpu._filter import Filter
from nlm_gpu._layout import ChannelAxis, channels_first, check_mask, spatial_shape
from nlm_gpu._noise import ESTIMATORS, check_noise
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._noise.sigma import check_sigma, each_channel
from nlm_gpu._pipeline import Pipeline, Writer
from nlm_gpu._presets import PRESETS
from nlm_gpu._progress import Progress, check_progress, reporting

_MOST_THREADS = 1024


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
    progress: Progress = False,
) -> Any:
    """Remove noise from an image or a volume by non-local means.

    Patches are mirrored at the border. A pixel that is not finite counts as missing: it comes back
    as it was and takes part in no average.

    Args:
        image: Integers or floats with 2 or 3 spatial axes and any number of channels, as a NumPy,
            CuPy, torch or other DLPack array. It is never written to.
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
        progress: True for a progress bar, or a function to call with (done, total).

    Returns:
        A new array of the image's shape, dtype, library and device. Integers are rounded.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(denoise(noisy).std() < 2)
    True
    """
    noise_model = check_noise(noise)
    strength = check_number("strength", strength, "1 is the default, and 0 changes nothing")
    if not isinstance(method, Filter):
        check_choice("method", method, PRESETS)
    if threads is not None:
        threads = check_count("threads", threads, 1, _MOST_THREADS)
    seed = check_count("seed", seed, 0, 2**64 - 1)
    check_progress(progress)
    backend = backend_name(image, backend)

    with device_of(image):
        view = view_of(image)
        channels_first(view, channel_axis)  # Refuses a bad image before a backend is loaded.
        chosen = select_backend(backend, threads)
        source = move_to(chosen, view)
        pixels, shape = channels_first(source, channel_axis), spatial_shape(view, channel_axis)

        def publish(write: Writer) -> Any:
            result = chosen.xp.empty(source.shape, source.dtype)
            write(channels_first(result, channel_axis))
            return same_kind_as(image, view, result)

        pipeline = Pipeline(
            backend=chosen,
            method=method,
            strength=strength,
            seed=seed,
            original=pixels,
            mask=None if mask is None else check_mask(mask, pixels, shape),
            prepared=noise_model._prepare(pixels, check_sigma(sigma, pixels, shape)),
            publish=publish,
        )
        with reporting(progress) as advance:
            return pipeline.run(advance)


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
        sigmas = each_channel(ESTIMATORS[method], channels_first(view_of(image), channel_axis))
    return sigmas if len(sigmas) > 1 else float(sigmas[0])


def backend_name(image: Any, backend: str) -> str:
    check_choice("backend", backend, BACKEND_NAMES)
    if not is_on_device(image):
        return backend
    if backend not in ("auto", "cuda"):
        raise BackendError(
            f"backend {backend!r} cannot read an image that is on a GPU; "
            "choose backend 'cuda', or copy the image to the host first"
        )
    return "cuda"
