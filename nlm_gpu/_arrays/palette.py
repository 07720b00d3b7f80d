"""Looks up the colours of a PIL image with a palette, whose indices must not be averaged."""

from typing import Any

import numpy as np

from nlm_gpu._support.loaded import if_loaded


def has_palette(image: Any) -> bool:
    return isinstance(image, if_loaded("PIL.Image", "Image") or ()) and image.mode in ("P", "PA")


def colours_of(image: Any) -> Any:
    """An array that is RGBA if the image has transparency, grey if its palette is, or else RGB."""
    if image.has_transparency_data:
        return np.asarray(image.convert("RGBA"))
    palette, colours = np.reshape(image.getpalette(), (-1, 3)), np.asarray(image.convert("RGB"))
    return colours if np.ptp(palette, axis=1).any() else colours[..., 0]
