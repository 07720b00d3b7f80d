"""Defines the public way to denoise many like images after one measurement."""

import threading
from contextlib import nullcontext
from typing import Any

import numpy as np

from nlm_gpu._api.choices import MethodChoice, NoiseChoice
from nlm_gpu._api.images import warn_of_unrelated_slices
from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import BatchAxes, ChannelAxis
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.kinds import device_of, gpu_numbered, is_on_device, move_to
from nlm_gpu._arrays.stores import is_dask, is_store, read_box
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._engine.prepared import PreparedStack
from nlm_gpu._engine.settings import Devices, check_settings
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._support.warn import warn_of


class Denoiser:
    """Denoises images like the example that :func:`prepare` was given, without measuring them.

    Threads may share it. A pickle of it holds the example and the options, and so stays valid in
    later releases. It is prepared again at its first call after loading.
    """

    def __init__(self) -> None:
        raise TypeError("a Denoiser is made by prepare(example)")

    def __call__(self, image: Any, out: Any = None) -> Any:
        """Denoise one image, or one batch.

        Parameters
        ----------
        image : array
            Of the example's shape, dtype and device, from any library.
        out : array, optional
            As for :func:`denoise`.

        Returns
        -------
        array
            ``out``, or a new array like the image.
        """
        prepared = self._prepared or self._prepare()
        with prepared.settings.device_for(image):
            return prepared.run(image, out)

    def __getstate__(self) -> dict[str, Any]:
        return self._state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._state, self._lock = state, threading.Lock()
        self._prepared: PreparedStack | None = None

    def __repr__(self) -> str:
        example, gpu = self._state["arrays"]["image"], self._state["gpu"]
        place = "" if gpu is None else f" on GPU {gpu}"
        return f"<Denoiser for {example.dtype} of shape {example.shape}{place}>"

    def _prepare(self) -> PreparedStack:
        arrays, gpu = self._state["arrays"], self._state["gpu"]
        with self._lock, nullcontext() if gpu is None else gpu_numbered(gpu):
            if self._prepared is None:
                settings = check_settings(**self._state["options"])
                request = Request(**arrays, on_unrelated=warn_of_unrelated_slices)
                if gpu is not None:
                    xp = select_backend("cuda").xp
                    request = request._replace(image=move_to(xp, request.image))
                with settings.device_for(request.image):
                    self._prepared = PreparedStack(request, settings)
            return self._prepared


def prepare(
    example: Any,
    sigma: Any = None,
    *,
    method: MethodChoice = "auto",
    strength: float = 1.0,
    noise: NoiseChoice = "auto",
    channel_axis: ChannelAxis = "auto",
    batch_axes: BatchAxes = (),
    mask: Any = None,
    backend: BackendName = "auto",
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    devices: Devices = None,
    dtype: Any = None,
) -> Denoiser:
    """Measure and plan once, for a camera, a training loop or an iterative reconstruction.

    Parameters
    ----------
    example : array
        A typical image or batch in memory. Its noise, its range of values, and whether its channels
        differ all decide the filter, so a blank placeholder will not do.
    sigma, method, strength, noise, channel_axis, batch_axes, mask : optional
        As for :func:`denoise`.
    backend, seed, threads, memory, devices, dtype : optional
        Likewise.

    Returns
    -------
    Denoiser
        For the example, it gives what :func:`denoise` gives.

    Notes
    -----
    For an image on a GPU, a call with the methods "refined" or "patchwise" only repeats launches
    that are ready, and does not wait. So it cannot look for pixels that are not finite: unless the
    example has some too, they spoil the pixels around them.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import prepare
    >>> frames = np.random.default_rng(0).normal(100, 10, (3, 48, 48))
    >>> denoiser, out = prepare(frames[0]), np.empty_like(frames[0])
    >>> [bool(denoiser(frame, out=out).std() < 2) for frame in frames]
    [True, True, True]
    """
    if is_dask(example) or is_store(example):
        raise TypeError("the example must be in memory; pass a part of it, or use denoise")
    options: dict[str, Any] = {
        "method": method,
        "strength": strength,
        "noise": noise,
        "backend": backend,
        "seed": seed,
        "threads": threads,
        "memory": memory,
        "has_sigma": sigma is not None,
    }
    settings = check_settings(**options, devices=devices, dtype=dtype)
    options |= {"devices": settings.devices, "dtype": settings.dtype}
    with device_of(example) as device:
        arrays = _on_host(Request(example, sigma, mask, channel_axis, batch_axes))
    denoiser = Denoiser.__new__(Denoiser)
    gpu = device.id if is_on_device(example) else None
    denoiser.__setstate__({"arrays": arrays, "options": options, "gpu": gpu})
    warn_of(noise.warning for noise in denoiser._prepare().plans.measurements.noises)
    return denoiser


def _on_host(request: Request) -> dict[str, Any]:
    """Return the request's fields as NumPy copies with all the image's axes, and as numbers."""
    stack = validate(request)

    def copied(arranged: Array | None) -> Array | None:
        if arranged is None:
            return None
        in_memory = read_box(arranged, (slice(None),))
        return stack.axes.restored(move_to(np, in_memory)).copy()

    sigma = stack.whole.sigma_map
    if sigma is None and stack.sigmas is not None:
        sigma = stack.sigmas[..., :: 1 + is_complex(stack.view), None, None, None]
    return {
        "image": copied(stack.whole.pixels),
        "sigma": copied(sigma),
        "mask": copied(stack.whole.mask),
        "channel_axis": stack.axes.channel,
        "batch_axes": stack.axes.batch,
    }
