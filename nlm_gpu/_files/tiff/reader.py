"""Makes a picture of each full-sized series of a TIFF."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from nlm_gpu._arrays import Array
from nlm_gpu._files.exif import exif_from_tiff
from nlm_gpu._files.names import COMPANIONS, has_word
from nlm_gpu._files.picture import Colours, Document, NoData, Picture, Reading
from nlm_gpu._files.recoding import no_data_value, with_channels_kept
from nlm_gpu._files.tiff import tags
from nlm_gpu._files.tiff.colours import meaning_of
from nlm_gpu._files.tiff.copying import Replacement, TiffCopy
from nlm_gpu._files.tiff.series import Series, series_in
from nlm_gpu._files.tiff.sets import (
    companion_of,
    description_in,
    is_spread,
    merged,
    own_parts,
    with_companion,
)

_UNITS_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}


def read(path: Path, reading: Reading) -> Document:
    file, companion = _opened(path)
    with file:
        found = series_in(file)
        images = [one for one in found if not one.first.is_mask and one.first.dtype != bool]
        if not images:
            raise ValueError("it has one bit a pixel, which leaves nothing to average")
        if file.is_dng:
            raise ValueError("it is camera raw; develop it to a 16-bit TIFF, as with darktable")
        full = [one for one in images if not one.first.is_reduced] or images
        named = (
            {one: getattr(one.source, "name", None) or "" for one in full} if file.is_ome else {}
        )
        labels = [one for one in full[1:] if has_word(named.get(one, ""), COMPANIONS)]
        full = [one for one in full if one not in labels or is_spread(one, file)]
        if reading.is_in_set:
            full = [part for one in full for part in own_parts(one, file)]
        masks = [one for one in found if one.first.is_mask and not one.first.is_reduced]
        replacements = [_replacement(one, masks, reading) for one in full]
        pictures = [one.picture for one in replacements]
        items = tags.names_in(file, found) + (
            ["pyramid"] if any(one.levels for one in full) else []
        )
        if len(found) > len(full):
            items.append("thumbnails or mask pages")
        if any(is_spread(one, file) for one in full) or (companion and not reading.is_in_set):
            rewrite, unkept = merged(file, replacements)
        else:
            copy = TiffCopy(file, replacements, reading.is_in_set)
            rewrite, unkept = (
                with_companion(copy.rewrite, companion, reading.overwrite),
                copy.unkept,
            )
        kinds = {".ome.tif": file.is_ome, ".ome.tiff": file.is_ome, ".lsm": file.is_lsm}
        kinds |= {"": True, ".stk": file.is_stk, ".btf": file.is_bigtiff, ".tf8": file.is_bigtiff}
    return Document(
        pictures,
        rewrite,
        items,
        unkept,
        left=(
            ["bands beyond its colours"] if any(one.alpha == "bands" for one in pictures) else []
        ),
        copied=[named[one] for one in labels if one not in full],
        variants=[suffix for suffix, is_one in kinds.items() if is_one],
    )


def _opened(path: Path) -> tuple[tifffile.TiffFile, Path | None]:
    """With the other file that has its OME description, if there is one."""
    with tifffile.TiffFile(path) as file:
        is_ome = bool(file.pages) and file.is_ome
        companion = companion_of(file) if is_ome else None
    # Micro-Manager's own index would make one series of all positions; OME keeps them apart.
    options: dict[str, Any] = {"is_mmstack": False} if is_ome else {}
    return tifffile.TiffFile(
        path, omexml=companion and description_in(companion), **options
    ), companion


def _replacement(series: Series, masks: list[Series], reading: Reading) -> Replacement:
    page, meaning = series.first, meaning_of(series.first)
    if (no_data := _no_data_value(page)) is not None and page.dtype.kind == "f":
        for one in (series, *series.levels):
            one.first.nodata = no_data  # tifffile would fill some absent tiles with 0 instead.
    stored, axes = meaning.shown(series.read(reading.scratch)), series.axes
    if stored.ndim > len(axes):
        axes += "S"
    order = sorted(range(len(axes)), key=lambda axis: axes[axis] == "S")
    axes = _with_depth("".join(axes[axis] for axis in order))
    per_inch = _UNITS_PER_INCH.get(page.resolutionunit, 0) * ("XResolution" in page.tags)
    across, down = page.resolution
    picture = Picture(
        stored.transpose(order),
        axes,
        meaning.colours,
        alphas=_count_alphas(page, meaning.colours),
        icc_profile=page.iccprofile,
        exif=exif_from_tiff(Path(page.parent.filehandle.path), page),
        dpi=(across * per_inch, down * per_inch) if per_inch and across and down else None,
        xmp=tags.xmp_of(page),
        no_data=_no_data(series, no_data, masks, axes),
        alpha=_kind_of_alpha(page, meaning.colours),
        white=_white_of(page),
        mosaic=2 if tags.CFA_PATTERN in page.tags and "S" not in axes else 1,
    )
    picture = with_channels_kept(picture, tags.channel_names(page, series.source))
    levels = [
        (level, meaning_of(level.first).shown(level.read(reading.scratch)))
        for level in series.levels
    ]
    return Replacement(series, picture, order, levels)


def _with_depth(axes: str) -> str:
    """Pages that the file does not explain are the slices of a volume."""
    last_unknown = max(axes.rfind("Q"), axes.rfind("I"))
    if "Z" in axes or last_unknown < 0:
        return axes
    return f"{axes[:last_unknown]}Z{axes[last_unknown + 1 :]}"


def _count_alphas(page: Any, colours: Colours) -> int:
    """Unspecified extra samples are more bands of a grey image, but no part of a colour."""
    if colours != "grey":
        return max(int(page.samplesperpixel) - len(colours), 0)
    kinds = list(page.extrasamples)
    return next((len(kinds) - place for place, kind in enumerate(kinds) if kind), 0)


def _kind_of_alpha(page: Any, colours: Colours) -> Literal["straight", "premultiplied", "bands"]:
    """Writers that forget the tag mean alpha."""
    count = _count_alphas(page, colours)
    kinds = list(page.extrasamples[-count:]) if count else []
    if EXTRASAMPLE.UNSPECIFIED in kinds:
        return "bands"
    return "premultiplied" if EXTRASAMPLE.ASSOCALPHA in kinds else "straight"


def _white_of(page: Any) -> int | None:
    bits, is_palette = page.bitspersample, page.photometric == PHOTOMETRIC.PALETTE
    is_packed = page.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * page.dtype.itemsize
    return 2**bits - 1 if is_packed and not is_palette else None


def _no_data_value(page: Any) -> float | None:
    try:
        value = float(str(page.tags.valueof(tags.GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    if page.dtype.kind == "f" and np.isfinite(value):  # The text may be rounded past the range.
        largest = float(np.finfo(page.dtype).max)
        return min(max(value, -largest), largest)
    return value


def _no_data(series: Series, value: float | None, masks: list[Series], axes: str) -> NoData | None:
    shape = tuple(n for n, axis in zip(series.shape, series.axes, strict=True) if axis != "S")
    mask = next((one for one in masks if one.shape in (shape, shape[-2:])), None)
    is_absent: Array | None = mask and mask.read(None) == 0
    if is_absent is not None and axes.endswith("S"):
        is_absent = is_absent[..., None]
    return no_data_value(value, is_absent)
