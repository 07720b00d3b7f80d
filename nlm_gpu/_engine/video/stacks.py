"""Filters an array along one of its batch axes as a video. The other batch axes stay separate."""

import math
from collections.abc import Callable

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.stack import item_of
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._engine.video.stream import denoise_frames
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._support.progress import Advance


def denoise_over_time(
    request: Request,
    time_axis: int,
    radius: int,
    settings: Settings,
    out: Array,
    advance: Advance | None,
    on_noise: Callable[[FittedNoise], None],
    on_rounding: Callable[[str], None],
) -> None:
    """The request's items are 2-D, and its sigma and mask are those of the first frame."""
    stack = validate(request)
    time, lengths = stack.axes.batch.index(time_axis), stack.axes.lengths(stack.axes.batch)
    per_frame = [one for one in stack.whole.maps if one is not None and one.shape[time] > 1]
    if per_frame or (stack.sigmas is not None and np.ptp(stack.sigmas, axis=time).any()):
        raise ValueError(
            "the frames of a video share one sigma and one mask; give those of a frame"
        )
    targets = stack.axes.arranged(out)
    for first in (index for index in stack.indices() if index[time] == 0):
        indices = [(*first[:time], at, *first[time + 1 :]) for at in range(lengths[time])]
        frames = (item_of(stack.whole.pixels, index)[:,][:, 0] for index in indices)
        mask, sigma = (None if one is None else one[:,][:, 0] for one in stack.whole.at(first).maps)
        if sigma is None and stack.sigmas is not None:
            sigma = stack.sigmas[first][:: 1 + is_complex(stack.view), None, None]
        film = Request(frames, sigma, mask, channel_axis=0)
        results = denoise_frames(film, settings, radius, on_noise, on_rounding)
        for index, frame in zip(indices, results, strict=True):
            item_of(targets, index)[:,] = frame[:, None]
            if advance:
                advance(1 / math.prod(lengths))
