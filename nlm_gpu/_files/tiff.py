"""Reads and writes TIFF, with ImageJ's and OME's axes, through tifffile."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from nlm_gpu._arrays import Array
from nlm_gpu._backends.host import available_cores
from nlm_gpu._files import mapping
from nlm_gpu._files.exif import append_directories, exif_from_tiff, tiff_tags
from nlm_gpu._files.picture import (
    Colours,
    Picture,
    Private,
    Reading,
    channels_last,
    check_size,
    stored_shape,
)

_COLOURS: dict[int, Colours] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.ZSTD)
_CODERS = min(available_cores(), 8)  # tifffile would take half of the cores.
_BUFFER_BYTES = 2**25  # Of segments that are coded together.
_UNITS_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}
_IMAGEJ_LAYOUT_KEYS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")


def read(path: Path, reading: Reading) -> Picture:
    with tifffile.TiffFile(path) as file:
        pixels, axes = _read_pixels(file, reading)
        page = file.pages.first
        private = _write_options(file, axes)
        if "S" in axes:
            pixels, axes = np.moveaxis(pixels, axes.index("S"), -1), axes.replace("S", "") + "S"
        pixels, colours = _plain_colours(pixels, page)
        if pixels.ndim > len(axes):
            axes += "S"
            private["metadata"] = {"axes": axes}
        per_inch = _UNITS_PER_INCH.get(page.resolutionunit, 0) * ("XResolution" in page.tags)
        across, down = page.resolution
        return Picture(
            pixels,
            _with_depth(axes),
            colours,
            alphas=_count_alphas(page, colours),
            icc_profile=page.iccprofile,
            exif=exif_from_tiff(path, page),
            dpi=(across * per_inch, down * per_inch) if per_inch and across and down else None,
            private=Private(
                "TIFF", "axes and spacing" if file.is_imagej or file.is_ome else None, private
            ),
        )


def _read_pixels(file: tifffile.TiffFile, reading: Reading) -> tuple[Array, str]:
    series = [one for one in file.series if not one.keyframe.is_reduced] or file.series
    _check_complete(file, series)
    if len(series) > 1 and (file.is_ome or len({(one.shape, one.dtype) for one in series}) > 1):
        raise ValueError(f"it holds {len(series)} unrelated images; save each to its own file")
    first = series[0]
    if (
        len(series) == 1
        and first.dataoffset is not None
        and first.nbytes > mapping.LARGEST_IN_MEMORY
    ):
        dtype = first.dtype.newbyteorder(file.byteorder)
        return np.memmap(
            file.filehandle.path, dtype, "r", first.dataoffset, first.shape
        ), first.axes
    check_size(math.prod(first.keyframe.chunks) * first.dtype.itemsize)  # Decoded at once.
    pixels = mapping.scratch_array(reading.scratch, (len(series), *first.shape), first.dtype)
    for one, target in zip(series, pixels, strict=True):
        one.asarray(out=target, buffersize=_BUFFER_BYTES, maxworkers=_CODERS)
    return (pixels[0], first.axes) if len(series) == 1 else (pixels, "Q" + first.axes)


def _check_complete(file: tifffile.TiffFile, series: list[Any]) -> None:
    """tifffile reads what it can of a damaged stack, and only logs that it did."""
    file.filehandle.seek(file.pages.next_page_offset)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError("it is truncated, or its chain of pages is broken")
    if file.is_imagej and series[0].kind != "imagej":
        raise ValueError("it holds fewer images than its ImageJ description says")


def _with_depth(axes: str) -> str:
    """Pages that the file does not explain are the slices of a volume."""
    last_unknown = max(axes.rfind("Q"), axes.rfind("I"))
    if "Z" in axes or last_unknown < 0:
        return axes
    return f"{axes[:last_unknown]}Z{axes[last_unknown + 1 :]}"


def _plain_colours(pixels: Array, page: Any) -> tuple[Array, Colours]:
    if pixels.dtype == bool:
        raise ValueError("it has one bit a pixel, which leaves nothing to average")
    if page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej:
        check_size(3 * pixels.size)
        palette = page.colormap.T
        return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[pixels], "rgb"
    if page.photometric == PHOTOMETRIC.PALETTE:
        return pixels, "grey"  # To ImageJ a palette is only a way to display measurements.
    if page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
        check_size(pixels.nbytes)
        return 2**page.bitspersample - 1 - pixels, "grey"
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG:
        return pixels, "rgb"  # The decoder has converted it.
    if page.photometric not in _COLOURS:
        kind = getattr(page.photometric, "name", page.photometric)
        raise ValueError(f"its pixels are {kind}; convert it to grey, RGB or CMYK")
    return pixels, _COLOURS[page.photometric]


def _count_alphas(page: Any, colours: Colours) -> int:
    """Unspecified extra samples are more bands of a grey image, but no part of a colour."""
    if colours != "grey":
        return max(int(page.samplesperpixel) - len(colours), 0)
    return int(bool(page.extrasamples) and page.extrasamples[-1] != 0)


def _write_options(file: tifffile.TiffFile, axes: str) -> dict[str, Any]:
    """What makes tifffile write the same kind of file."""
    page = file.pages.first
    options: dict[str, Any] = {
        "compression": page.compression if page.compression in _LOSSLESS else "zlib",
        "resolution": page.resolution,
        "resolutionunit": page.resolutionunit,
        "metadata": {"axes": axes},
        "bigtiff": file.is_bigtiff,
    }
    if page.extrasamples and page.photometric != PHOTOMETRIC.PALETTE:
        options["extrasamples"] = page.extrasamples
    if page.planarconfig == PLANARCONFIG.SEPARATE and "S" in axes:
        options["planarconfig"] = PLANARCONFIG.SEPARATE
    if page.is_tiled:
        options["tile"] = (page.tilelength, page.tilewidth)
    if file.is_imagej:
        described = (file.imagej_metadata or {}).items()
        options["metadata"] |= {k: v for k, v in described if k not in _IMAGEJ_LAYOUT_KEYS}
        options |= {"imagej": True, "colormap": page.colormap}
    elif file.is_ome:
        options |= {"description": _in_page_order(file.ome_metadata).encode(), "metadata": None}
    elif file.is_shaped:
        options["metadata"] |= {k: v for k, v in file.shaped_metadata[0].items() if k != "shape"}
        options["metadata"]["axes"] = axes
    elif page.description:
        options |= {"description": page.description.encode(), "metadata": None}
    return options


def _in_page_order(ome_xml: str) -> str:
    """The same description, for one file that holds all planes in their declared order."""
    placement = re.compile(r"<(\w+:)?TiffData\b(?:[^>]*/>|.*?</(?:\w+:)?TiffData>)", re.S)
    replacements = iter([r"<\1TiffData/>"])
    return placement.sub(lambda match: match.expand(next(replacements, "")), ome_xml)


@contextmanager
def create(path: Path, picture: Picture) -> Iterator[Array]:
    options, rank = _options_for(picture), len(picture.axes)
    is_planar = options.get("planarconfig") == PLANARCONFIG.SEPARATE
    order = channels_last(rank, rank - 3 if is_planar else None)
    if picture.array_axes:  # A page is y and x, so the axes of a batch go first.
        stored = sorted(range(rank), key=lambda axis: axis not in picture.batch_axes)
        order = list(map(stored.index, range(rank)))
        options["metadata"] = {"axes": "".join(picture.axes[axis] for axis in stored)}
    shape, dtype = stored_shape(picture, order), picture.pixels.dtype.newbyteorder("<")
    if options["compression"] == COMPRESSION.NONE and "tile" not in options:
        offset, _ = tifffile.imwrite(path, shape=shape, dtype=dtype, returnoffset=True, **options)
        yield mapping.mapped_for_writing(path, offset, shape, dtype).transpose(order)
    else:
        pixels = mapping.scratch_array(path.parent, shape, dtype)
        yield pixels.transpose(order)
        tifffile.imwrite(path, pixels, buffersize=_BUFFER_BYTES, maxworkers=_CODERS, **options)
    append_directories(path, picture.exif)


def _options_for(picture: Picture) -> dict[str, Any]:
    options: dict[str, Any] = {
        "photometric": next(code for code, name in _COLOURS.items() if name == picture.colours),
        "compression": "zlib",
        "metadata": {"axes": picture.axes},
        "iccprofile": picture.icc_profile,
        "extratags": tiff_tags(picture.exif),
        "ome": False,
        "byteorder": "<",
    }
    if picture.samples > 1:
        options["planarconfig"] = PLANARCONFIG.CONTIG
    if picture.alphas:
        options["extrasamples"] = ("unassalpha",) * picture.alphas
    if picture.dpi:
        options |= {"resolution": picture.dpi, "resolutionunit": RESUNIT.INCH}
    options |= picture.private_to("TIFF") or {}
    size = math.prod(picture.pixels.shape) * picture.pixels.dtype.itemsize
    options["bigtiff"] = options.get("bigtiff") or size > math.ldexp(0.99, 32)
    if options.get("imagej"):
        options |= {"bigtiff": False, "photometric": "rgb" if picture.colours == "rgb" else None}
    return options
