"""Defines the public function for video."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from operator import length_hint
from typing import Any

from nlm_gpu._arrays.axes import ChannelAxis
from nlm_gpu._arrays.kinds import device_of
from nlm_gpu._engine.settings import check_settings
from nlm_gpu._engine.take import Request
from nlm_gpu._engine.video.stream import Stream
from nlm_gpu._filter import Filter
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._support.checks import check_count
from nlm_gpu._support.progress import Progress, check_progress, counting
from nlm_gpu._support.threads import lagging

_LARGEST_RADIUS = 15


def denoise_video(
    frames: Iterable[Any],
    sigma: Any = None,
    *,
    radius: int = 2,
    method: str | Filter = "patchwise",
    strength: float = 1.0,
    noise: str | Poisson = "gaussian",
    channel_axis: ChannelAxis = "auto",
    mask: Any = None,
    backend: str = "auto",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = False,
) -> Generator[Any, None, None]:
    """Remove noise from a stream of frames, with the help of the frames around each.

    The search follows motion and does not cross a cut. Only the frames in reach are held.

    Args:
        frames: Images of one shape and dtype, as `denoise` takes them, or an array with time first.
        sigma: As for `denoise`. None estimates it, and follows it from scene to scene.
        radius: How many frames each side are searched. Above 0, the method must have a plain
            `Window` and `Average`, as "patchwise", "classic" and "jet" do.
        progress: True for a progress bar, or a function to call with (frames done, total). The
            total is 0 if `frames` has no length.
        method, strength, noise, channel_axis, mask, backend, seed, threads: As for `denoise`.

    Returns:
        An iterator of new frames, each of its input's shape, dtype, library and device.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 10, (6, 48, 64))
    >>> bool(np.std(list(denoise_video(noisy))) < 2)
    True
    """
    settings = check_settings(method, strength, noise, backend, seed, threads)
    radius = check_count("radius", radius, 0, _LARGEST_RADIUS)
    check_progress(progress)
    if isinstance(frames, str | bytes) or not (
        hasattr(frames, "__iter__") or hasattr(frames, "__getitem__")
    ):
        raise TypeError(
            f"frames cannot be {frames!r}; pass an iterable of images, or use `nlm-gpu` on a file"
        )

    def start(first: Any) -> Stream:
        return Stream(Request(first, sigma, mask, channel_axis), settings, radius)

    return counting(_filtered(iter(frames), start), length_hint(frames), progress)


def _filtered(frames: Iterator[Any], start: Callable[[Any], Stream]) -> Iterator[Any]:
    for first in islice(frames, 1):
        with device_of(first):
            stream = start(first)
        with closing(stream):
            fed = chain.from_iterable(map(stream.feed, chain([first], frames)))
            yield from (fetch() for fetch in lagging(chain(fed, stream.drain()), stream.lag))
