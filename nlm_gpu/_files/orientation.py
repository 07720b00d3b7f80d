"""Turns pixels as EXIF says that they are shown."""

import numpy as np

from nlm_gpu._arrays import Array

_FLIPS = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}


def upright(pixels: Array, exif: bytes | None, undo: bool = False) -> Array:
    """A view, for a format that cannot say how to turn the pixels."""
    if not exif:
        return pixels
    from nlm_gpu._files.exif import orientation_in

    orientation = orientation_in(exif)
    if undo:
        orientation = {6: 8, 8: 6}.get(orientation, orientation)  # The others undo themselves.
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    return np.flip(pixels, _FLIPS[orientation]) if orientation in _FLIPS else pixels
