"""TIFF, with ImageJ's and OME's axes, through tifffile."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from nlm_gpu._backends.interface import Array
from nlm_gpu._files.exif import append_directories, exif_from_tiff, tiff_tags
from nlm_gpu._files.picture import Colours, Format, Picture, Private, check_size

_COLOURS: dict[int, Colours] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.ZSTD)
_UNITS_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}
_IMAGEJ_LAYOUT_KEYS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")


def _read(path: Path) -> Picture:
    with tifffile.TiffFile(path) as file:
        pixels, axes = _read_pixels(file)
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


def _read_pixels(file: tifffile.TiffFile) -> tuple[Array, str]:
    series = [one for one in file.series if not one.keyframe.is_reduced] or file.series
    check_size(sum(one.nbytes for one in series))
    _check_complete(file, series)
    if len(series) == 1:
        return series[0].asarray(), series[0].axes
    if file.is_ome or len({(one.shape, one.dtype) for one in series}) > 1:
        raise ValueError(f"it holds {len(series)} unrelated images; save each to its own file")
    return np.stack([one.asarray() for one in series]), "Q" + series[0].axes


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
        palette = page.colormap.T
        return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[pixels], "rgb"
    if page.photometric == PHOTOMETRIC.PALETTE:
        return pixels, "grey"  # To ImageJ a palette is only a way to display measurements.
    if page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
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


def _write(path: Path, picture: Picture) -> None:
    pixels = picture.native_pixels()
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
    options["bigtiff"] = options.get("bigtiff") or pixels.nbytes > math.ldexp(0.99, 32)
    if options.get("planarconfig") == PLANARCONFIG.SEPARATE:
        pixels = np.moveaxis(pixels, -1, -3)
    if options.get("imagej"):
        options |= {"bigtiff": False, "photometric": "rgb" if picture.colours == "rgb" else None}
    tifffile.imwrite(path, pixels, **options)
    append_directories(path, picture.exif)


TIFF = Format("TIFF", (".tif", ".tiff", ".btf"), rb"II[*+]\x00|MM\x00[*+]", _read, _write)
