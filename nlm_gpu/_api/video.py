"""Defines the public function for video."""

from collections.abc import Generator, Iterable
from functools import partial
from operator import length_hint
from typing import Any

from nlm_gpu._api.choices import MethodChoice, NoiseChoice
from nlm_gpu._arrays.axes import ChannelAxis
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._engine.settings import Devices, check_settings
from nlm_gpu._engine.validate import Request
from nlm_gpu._engine.video.stream import check_one_device, check_radius, denoise_frames
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._support.progress import Progress, check_progress, counting
from nlm_gpu._support.warn import warn


def denoise_video(
    frames: Iterable[Any],
    sigma: Any = None,
    *,
    radius: int = 2,
    method: MethodChoice = "auto",
    strength: float = 1.0,
    noise: NoiseChoice = "auto",
    channel_axis: ChannelAxis = "auto",
    mask: Any = None,
    backend: BackendName = "auto",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = False,
    devices: Devices = None,
    dtype: Any = None,
) -> Generator[Any, None, None]:
    """Remove noise from a stream of frames, with the help of the frames around each.

    The search follows motion and does not cross a cut.

    Parameters
    ----------
    frames : iterable of arrays
        Images of one shape and dtype, as :func:`denoise` takes them, or an array with time first.
    sigma : float or array, optional
        The standard deviation of the noise, in the frames' own units. By default it is estimated,
        and followed from scene to scene.
    radius : int, default 2
        How many frames on each side are searched. Above 0, the method must have a plain
        :class:`Window`, and :class:`Average` or :class:`Collaborative`, refined or not, as
        "refined", "best", "patchwise", "collaborative", "classic" and "jet" do.
    method : str or Filter, default "auto"
        As for :func:`denoise`.
    strength : float, default 1.0
        As for :func:`denoise`.
    noise : str, Noise or Poisson, default "auto"
        As for :func:`denoise`.
    channel_axis : int, str or None, default "auto"
        Of one frame, as for :func:`denoise`.
    mask : array of bool, optional
        True at the pixels to filter, in every frame.
    backend : {"auto", "cuda", "cpu", "numpy"}, default "auto"
        As for :func:`denoise`.
    seed : int, default 0
        As for :func:`denoise`.
    threads : int, optional
        As for :func:`denoise`.
    progress : bool or callable, default False
        True for a progress bar, or a function to call with ``(frames done, total)``. The total is 0
        if ``frames`` has no length.
    devices : int or list of one int, optional
        The GPU for frames that are on the host. By default it is the current one.
    dtype : dtype, optional
        As for :func:`denoise`.

    Returns
    -------
    iterator of arrays
        New frames, each of its input's shape, dtype, library and device.

    Notes
    -----
    Only the frames in reach are held, so memory does not grow with the length of the video. The
    first and the last frames have fewer neighbours, and keep a little more noise.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import denoise_video
    >>> noisy = np.random.default_rng(0).normal(100, 10, (6, 48, 64))
    >>> bool(np.abs(np.stack(list(denoise_video(noisy))) - 100).mean() < 2)
    True
    """
    settings = check_settings(
        method,
        strength,
        noise,
        backend,
        seed,
        threads,
        has_sigma=sigma is not None,
        devices=devices,
        dtype=dtype,
    )
    check_one_device(settings)
    radius = check_radius(radius)
    check_progress(progress)
    if isinstance(frames, str | bytes) or not (
        hasattr(frames, "__iter__") or hasattr(frames, "__getitem__")
    ):
        raise TypeError(
            f"frames cannot be {frames!r}; pass an iterable of images, or use `nlm-gpu` on a file"
        )

    request = Request(iter(frames), sigma, mask, channel_axis)
    warned = set[str]()

    def warn_once(topic: str, message: str | None) -> None:
        if message and topic not in warned:
            warned.add(topic)
            warn(message)

    def on_noise(noise: FittedNoise) -> None:
        warn_once("noise", noise.warning)

    results = denoise_frames(request, settings, radius, on_noise, partial(warn_once, "rounding"))
    return counting(results, length_hint(frames), progress)
