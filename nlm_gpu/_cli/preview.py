"""Input, result and removed noise, side by side."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.orientation import upright
from nlm_gpu._files.picture import Picture, flat_picture

_LONGEST_SIDE = 4096


def preview(before: Picture, after: Picture) -> Picture:
    """Of the middle of the first stack. The noise is stretched about mid-grey."""
    noisy, clean = _shown(before), _shown(after)
    low, high = 0.0, 255.0
    if before.pixels.dtype != np.uint8:
        low, high = np.percentile(noisy, (0.1, 99.9))
    noise = noisy - clean
    panels = [(panel - low) / ((high - low) or 1) for panel in (noisy, clean)]
    panels.append(0.5 + noise / (6 * noise.std() or 1))
    pixels = np.rint(255 * np.clip(np.hstack(panels), 0, 1)).astype(np.uint8)
    return flat_picture(pixels if pixels.shape[2] == 3 else pixels[..., 0])


def _shown(picture: Picture) -> Array:
    stack = picture.stacks()[0].pixels
    box = [_middle(length, _LONGEST_SIDE) for length in stack.shape[-3:-1]]
    image = stack[_middle(stack.shape[0], 1), *box][0] if stack.ndim == 4 else stack[*box]
    image = image.astype(np.float64)
    image = np.where(np.isfinite(image), image, 0)
    if picture.colours == "cmyk" and picture.pixels.dtype.kind == "u":
        full = np.iinfo(picture.pixels.dtype).max
        image = (full - image[..., :3]) * (1 - image[..., 3:] / full)
    elif picture.colours != "rgb":
        image = image.mean(axis=2, keepdims=True)
    return upright(image, picture.exif)


def _middle(length: int, most: int) -> slice:
    start = max(length // 2 - most // 2, 0)
    return slice(start, start + most)
