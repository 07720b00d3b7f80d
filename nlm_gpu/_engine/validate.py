"""Step 1 checks the caller's arrays and makes a stack of them. It reads no pixel."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays.axes import (
    Axes,
    BatchAxes,
    ChannelAxis,
    Geometry,
    axis_names,
    find_axes,
    find_frame_axes,
)
from nlm_gpu._arrays.broadcast import check_mask
from nlm_gpu._arrays.complex_parts import is_complex
from nlm_gpu._arrays.kinds import check_contents, pixels_of
from nlm_gpu._arrays.pil_images import colours_of, has_alpha, has_palette
from nlm_gpu._arrays.stack import Piece, Stack
from nlm_gpu._noise.sigma import check_sigma

# Hears of an axis of the caller's array along which a volume's slices have nothing in common.
OnUnrelated: TypeAlias = Callable[[Axes, int], None]


class Request(NamedTuple):
    """A request is an image and the arguments that describe it, as the caller gave them."""

    image: Any
    sigma: Any = None
    mask: Any = None
    channel_axis: ChannelAxis = "auto"
    batch_axes: BatchAxes = ()
    on_unrelated: OnUnrelated | None = None


def validate(request: Request, is_frame: bool = False) -> Stack:
    image, channel_axis, sigma = request.image, request.channel_axis, request.sigma
    view, names = pixels_of(colours_of(image)), axis_names(image)
    if has_palette(image):
        channel_axis = -1 if view.ndim == 3 else None
    if has_alpha(image) and np.ndim(sigma) in (1, 3) and np.shape(sigma)[-1] == view.shape[2] + 1:
        sigma = np.asarray(sigma)[..., :-1]
    check_contents(view)
    if is_frame:
        axes = find_frame_axes(view.shape, channel_axis, names)
    else:
        axes = find_axes(view.shape, channel_axis, request.batch_axes, names)

    channels, depth, height, width = axes.lengths(axes.order[-4:])
    parts = 2 if is_complex(view) else 1
    # A volume of one slice is an image.
    geometry = Geometry(
        "volume" if depth > 1 else "image", parts * channels, (depth, height, width)
    )
    sigmas, sigma_map = check_sigma(sigma, axes)
    whole = Piece(axes.arranged(view), check_mask(request.mask, axes), sigma_map)
    sigmas = None if sigmas is None else np.repeat(sigmas, parts, axis=-1)
    return Stack(image, view, axes, geometry, whole, sigmas)
