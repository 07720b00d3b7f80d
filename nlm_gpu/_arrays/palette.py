"""Looks up the colours of a PIL image with a palette, whose indices must not be averaged."""

import sys
from typing import Any

import numpy as np


def has_palette(image: Any) -> bool:
    pillow = sys.modules.get("PIL.Image")
    return pillow is not None and isinstance(image, pillow.Image) and image.mode in ("P", "PA")


def colours_of(image: Any) -> Any:
    """An array that is RGBA if the image has transparency, grey if its palette is, or else RGB."""
    if image.has_transparency_data:
        return np.asarray(image.convert("RGBA"))
    palette, colours = np.reshape(image.getpalette(), (-1, 3)), np.asarray(image.convert("RGB"))
    return colours if np.ptp(palette, axis=1).any() else colours[..., 0]
