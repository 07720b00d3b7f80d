"""Turns the values that a page stores into brightness or colour, and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from nlm_gpu._arrays import Array
from nlm_gpu._files.picture import Colours, check_size

COLOURS: dict[int, Colours] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_DECODED_TO_RGB = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY)


class Meaning(NamedTuple):
    """Says what the stored values of a page stand for."""

    colours: Colours
    shown: Callable[[Array], Array] = lambda stored: stored
    stored: Callable[[Array], Array] | None = None  # The way back, unless values go as they are.
    becomes_rgb: bool = False  # The page cannot be written in its own way.


def meaning_of(page: Any) -> Meaning:
    kind = page.photometric
    if kind == PHOTOMETRIC.PALETTE:
        # To ImageJ a palette is only a way to display measurements.
        return Meaning("grey") if page.parent.is_imagej else _palette(page.colormap)
    if kind == PHOTOMETRIC.MINISWHITE and page.dtype.kind == "u":
        return _inversion(2**page.bitspersample - 1)
    if kind == PHOTOMETRIC.YCBCR and page.compression in _DECODED_TO_RGB:
        return Meaning("rgb", becomes_rgb=True)
    if kind in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise ValueError("it is camera raw; develop it to a 16-bit TIFF, as with darktable")
    if kind == PHOTOMETRIC.MINISWHITE or "PhotometricInterpretation" not in page.tags:
        return Meaning("grey")
    if kind not in COLOURS:
        raise ValueError(
            f"its pixels are {getattr(kind, 'name', kind)}; convert it to grey, RGB or CMYK"
        )
    return Meaning(COLOURS[kind])


def _inversion(white: int) -> Meaning:
    def inverted(values: Array) -> Array:
        check_size(values.nbytes)
        return white - np.minimum(values, white)

    return Meaning("grey", inverted, inverted)


def _palette(colour_map: Array) -> Meaning:
    is_bytes = colour_map.shape[1] <= 256
    palette = (colour_map >> 8 if is_bytes and colour_map.max() > 255 else colour_map).T
    palette = palette.astype(np.uint8 if is_bytes else np.uint16)
    is_grey = (palette == palette[:, :1]).all()

    def shown(indices: Array) -> Array:
        check_size(3 * indices.nbytes)
        return (palette[:, 0] if is_grey else palette)[indices]

    if not is_grey:
        return Meaning("rgb", shown, becomes_rgb=True)
    greys, indices = np.unique(palette[:, 0], return_index=True)
    between = (greys[:-1] + greys[1:].astype(float)) / 2
    nearest = indices[between.searchsorted(np.arange(np.iinfo(greys.dtype).max + 1))]
    return Meaning("grey", shown, nearest.astype(greys.dtype).take)
