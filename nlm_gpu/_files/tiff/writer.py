"""Writes pictures from other formats as TIFF, a series for each."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PLANARCONFIG, RESUNIT

from nlm_gpu._arrays import Array
from nlm_gpu._files import mapping
from nlm_gpu._files.exif import append_directories, tiff_tags
from nlm_gpu._files.picture import Picture, Rewrite
from nlm_gpu._files.recoding import single_value
from nlm_gpu._files.tiff import series, tags
from nlm_gpu._files.tiff.colours import COLOURS

_EXTRA_SAMPLES = {"straight": "unassalpha", "premultiplied": "assocalpha", "bands": "unspecified"}


def needs_bigtiff(size: int) -> bool:
    return size > math.ldexp(0.99, 32)


def create(*pictures: Picture) -> Rewrite:
    @contextmanager
    def created(path: Path) -> Iterator[list[Array]]:
        orders = list(map(_stored_order, pictures))
        arrays = [
            mapping.scratch_array(
                path.parent,
                tuple(one.pixels.shape[n] for n in order),
                one.pixels.dtype.newbyteorder("<"),
            )
            for one, order in zip(pictures, orders, strict=True)
        ]
        yield [
            pixels.transpose(np.argsort(order))
            for pixels, order in zip(arrays, orders, strict=True)
        ]
        is_big = needs_bigtiff(sum(pixels.nbytes for pixels in arrays))
        with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<", ome=False) as writer:
            for picture, order, pixels in zip(pictures, orders, arrays, strict=True):
                axes = "".join(picture.axes[axis] for axis in order)
                writer.write(
                    pixels, metadata={"axes": axes}, **_options(picture, picture is pictures[0])
                )
        append_directories(path, pictures[0].exif)

    return created


def _stored_order(picture: Picture) -> list[int]:
    """A page is y and x, so the axes of a batch go first."""
    ranks = ["ZYXS".find(letter) for letter in picture.axes]
    if ranks[-2:] == [1, 2] or ranks[-3:] == [1, 2, 3]:
        return list(range(len(ranks)))
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _options(picture: Picture, is_first: bool) -> dict[str, Any]:
    extra = tiff_tags(picture.exif) if is_first else []
    if picture.xmp:
        extra.append((tags.XMP, "B", len(picture.xmp), picture.xmp, True))
    if (no_data := single_value(picture.no_data)) is not None:
        extra.append((tags.GDAL_NODATA, "s", 0, str(no_data), True))
    options: dict[str, Any] = {
        "photometric": next(code for code, name in COLOURS.items() if name == picture.colours),
        "compression": "zlib",
        "iccprofile": picture.icc_profile,
        "extratags": extra,
        "buffersize": series.BUFFER_BYTES,
        "maxworkers": series.CODERS,
    }
    if picture.samples > 1:
        options["planarconfig"] = PLANARCONFIG.CONTIG
    if picture.alphas:
        options["extrasamples"] = (_EXTRA_SAMPLES[picture.alpha],) * picture.alphas
    if picture.dpi:
        options |= {"resolution": picture.dpi, "resolutionunit": RESUNIT.INCH}
    return options
