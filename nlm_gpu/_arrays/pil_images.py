"""Takes the colours of a PIL image. Neither a palette's indices nor alpha may be averaged."""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._support.loaded import if_loaded

_WITH_ALPHA = "RGBA", "RGBa", "LA", "La"


def is_pil(image: Any) -> bool:
    return isinstance(image, if_loaded("PIL.Image", "Image") or ())


def has_palette(image: Any) -> bool:
    return is_pil(image) and image.mode in ("P", "PA")


def has_alpha(image: Any) -> bool:
    if not is_pil(image):
        return False
    return bool(image.has_transparency_data) if has_palette(image) else image.mode in _WITH_ALPHA


def colours_of(image: Any) -> Any:
    """Return a PIL image's pixels without alpha, and grey if its palette is. Others pass."""
    if not is_pil(image):
        return image
    if has_alpha(image):
        return _with_all_bands(image)[..., :-1]
    if not has_palette(image):
        return image
    palette, colours = np.reshape(image.getpalette(), (-1, 3)), np.asarray(image.convert("RGB"))
    return colours if np.ptp(palette, axis=1).any() else colours[..., 0]


def with_alpha(colours: Array, image: Any) -> Array:
    return np.concatenate([colours, _with_all_bands(image)[..., -1:].astype(colours.dtype)], axis=2)


def _with_all_bands(image: Any) -> Array:
    return np.asarray(image.convert("RGBA") if has_palette(image) else image)
