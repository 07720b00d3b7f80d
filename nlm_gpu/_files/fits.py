"""Reads and writes FITS through astropy. Plain images are mapped, and other units copied.

A *unit* is a header with its data. Scaled values are filtered as they are stored.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._files.mapping import copy_bytes, in_pieces, scratch_array
from nlm_gpu._files.names import COMPANIONS, has_word
from nlm_gpu._files.picture import (
    Colours,
    Document,
    Picture,
    Reading,
    Rewrite,
    channels_last,
    check_length,
    check_size,
    stored_shape,
)
from nlm_gpu._files.recoding import Recoded, no_data_value, single_value

_BLOCK = 2880
_ALL_ONES, _WORDS_AT_ONCE = 2**32 - 1, 2**18
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# These describe the picture beside them, and an average of them would mean nothing.
_NO_PICTURES = COMPANIONS | {
    *("pixeldq", "groupdq", "bpm", "qual", "quality", "stat", "sigma", "rms", "con", "ctx", "samp"),
    *("time", "area", "aperture", "wave", "wavelength", "wavemap", "imarr", "wcsdvarr", "wmap"),
}
_MOSAICS = {4: 2, 36: 6}  # The period of a pattern with so many letters.
_STRUCTURE = re.compile(r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BLANK|CHECKSUM|DATASUM|")
_SEPARATE = ("TIME", "STOKES", "UTC", "MJD")  # As the type of an axis.


class _Unit(NamedTuple):
    """A unit of the file, with its stored values if it is filtered."""

    start: int
    stop: int
    header: Any
    stored: Array | None = None
    compression: dict[str, Any] | None = None  # What astropy takes to compress it alike.


def read(path: Path, _: Reading) -> Document:
    options = {"memmap": True, "do_not_scale_image_data": True, "lazy_load_hdus": False}
    with fits.open(path, disable_image_compression=True, **options) as file:
        places = [_checked_place(path, one) for one in file]
    if places[-1][1] < path.stat().st_size and _starts_unit(path, places[-1][1]):
        raise ValueError("it is truncated within a header; copy it again")
    with fits.open(path, **options) as file:
        units = [_unit(path, one, *place) for one, place in zip(file, places, strict=True)]
    filtered = [unit for unit in units if unit.stored is not None]
    if not filtered:
        raise ValueError("it holds no image, only tables, spectra or masks")
    pictures = [_picture(unit.stored, unit.header) for unit in filtered]
    pictures = [
        _with_mosaic(one, unit.header, units[0].header)
        for one, unit in zip(pictures, filtered, strict=True)
    ]
    keywords = [key for unit in units for key in unit.header if not _STRUCTURE.fullmatch(key)]
    if all(_offsets_sign(unit.header) for unit in filtered):
        keywords = [key for key in keywords if key not in ("BZERO", "BSCALE")]
    others = [unit for unit in units if unit.stored is None and unit.header["NAXIS"]]
    items = [f"FITS extension {unit.header.get('EXTNAME', 'without a name')}" for unit in others]
    if keywords:
        items.append(f"FITS keywords {' '.join(dict.fromkeys(keywords))}")
    return Document(
        pictures,
        _rewrite(path, units),
        items,
        (
            ["letters in its headers that are not ASCII"]
            if any(_is_mangled(path, u) for u in filtered)
            else []
        ),
        copied=[u.header.get("EXTNAME", "") for u in others if u.header.get("XTENSION") == "IMAGE"],
        variants=["", ".fz"][: 1 + any(unit.compression for unit in units)],
        rewrite_as=partial(_rewrite, path, units),
    )


def _with_mosaic(picture: Picture, *headers: Any) -> Picture:
    """A picture that has been demosaiced may still have the keyword."""
    named = (header.get(key) for header in headers for key in ("BAYERPAT", "COLORTYP"))
    pattern = next(
        (one for one in named if re.fullmatch("[RGBCMY]+", str(one).strip().upper())), ""
    )
    period = _MOSAICS.get(len(pattern.strip()), 1) if picture.colours == "grey" else 1
    axes = picture.axes.replace("Z", "T") if period > 1 else picture.axes
    return replace(picture, mosaic=period, axes=axes)


def _is_mangled(path: Path, unit: _Unit) -> bool:
    """astropy turns what the standard forbids into question marks."""
    with path.open("rb") as file:
        file.seek(unit.start)
        cards = takewhile(
            lambda card: not card.startswith(b"END "), iter(partial(file.read, 80), b"")
        )
        return not all(card.isascii() for card in cards)


def _checked_place(path: Path, unit: Any) -> tuple[int, int]:
    if not hasattr(unit, "fileinfo"):
        raise ValueError("it is damaged, or says itself that it does not follow the standard")
    place, header = unit.fileinfo(), unit.header
    start, data, stop = place["hdrLoc"], place["datLoc"], place["datLoc"] + place["datSpan"]
    check_length(path, data + unit.size)
    promised = str(header.get("DATASUM", "")).strip()
    is_whole = not promised.isdigit() or int(promised) == _checksum(path, data, stop)
    if len(str(header.get("CHECKSUM", "")).strip("0 ")) > 1:
        is_whole &= _checksum(path, start, stop) == _ALL_ONES
    if not is_whole:
        raise ValueError(
            f"the checksum of its unit {unit.name} fails; copy it again or, if it was edited on "
            "purpose, renew that with astropy's fitscheck --write --force"
        )
    return start, stop


def _checksum(path: Path, start: int, stop: int) -> int:
    """The sum of the words, with each carry added back in. Padding may be absent."""
    total = 0
    with path.open("rb") as file:
        file.seek(start)
        for at in range(start, stop, _WORDS_AT_ONCE * 4):
            data = file.read(min(_WORDS_AT_ONCE * 4, stop - at))
            total += int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % _ALL_ONES + 1


def _starts_unit(path: Path, at: int) -> bool:
    with path.open("rb") as file:
        file.seek(at)
        return b"XTENSION".startswith(file.read(8))


def _unit(path: Path, unit: Any, start: int, stop: int) -> _Unit:
    header, is_image = unit.header.copy(), unit.is_image and not isinstance(unit, fits.GroupsHDU)
    shape = unit.shape if is_image else ()
    if sum(n > 1 for n in shape) < 2 or 0 in shape or has_word(unit.name, _NO_PICTURES):
        return _Unit(start, stop, header)
    dtype = np.dtype(_TYPES[header["BITPIX"]])
    if not isinstance(unit, fits.CompImageHDU):
        return _Unit(
            start, stop, header, np.memmap(path, dtype, "r", unit.fileinfo()["datLoc"], shape)
        )
    check_size(math.prod(shape) * dtype.itemsize)
    # Floats would be rounded by a share of their noise, which is about to be gone.
    is_exact = dtype.kind != "f" and unit.compression_type in ("RICE_1", "GZIP_1", "GZIP_2")
    compression = {"compression_type": unit.compression_type if is_exact else "GZIP_2"}
    compression |= {"tile_shape": unit.tile_shape, "quantize_level": 0}
    return _Unit(start, stop, header, np.asarray(unit.data, dtype), compression)


def _offsets_sign(header: Any) -> bool:
    """Whether BZERO only stands for the sign that FITS lacks for this size of integer."""
    bits = header["BITPIX"]
    offset = -128 if bits == 8 else 2 ** (bits - 1)
    return bool(bits > 0 and header.get("BSCALE", 1) == 1 and header.get("BZERO") == offset)


def _values(stored: Array, header: Any) -> Array:
    if not _offsets_sign(header):
        return stored
    native = stored.dtype.newbyteorder("=")
    shown = np.dtype(f"{'i' if native.kind == 'u' else 'u'}{native.itemsize}")
    sign = np.array(1 << 8 * native.itemsize - 1, f"u{native.itemsize}")
    return Recoded(
        stored,
        shown,
        lambda some, _: some.astype(native).view(shown) ^ sign.view(shown),
        lambda some, _: some.astype(shown).view(native) ^ sign.view(native),
    )


def _picture(stored: Array, header: Any) -> Picture:
    """The third axis is depth, unless it is time or has the three colours of a camera."""
    pixels, rank, third = (
        _values(stored, header),
        stored.ndim,
        str(header.get("CTYPE3", "")).upper(),
    )
    colours: Colours = "rgb" if rank == 3 and len(stored) == 3 and third in ("", "RGB") else "grey"
    axes = ("Q" * rank + ("TYX" if third.startswith(_SEPARATE) else "ZYX"))[-rank:]
    if colours == "rgb":
        pixels, axes = rearranged(pixels, channels_last(3, 0)), "YXS"
    blank = header.get("BLANK") if stored.dtype.kind != "f" else None
    if not isinstance(blank, int):
        blank = None
    elif _offsets_sign(header):
        blank += int(header["BZERO"])
    return Picture(pixels, axes, colours, no_data=no_data_value(blank))


def _rewrite(source: Path, units: list[_Unit], dtype: np.dtype[Any] | None = None) -> Rewrite:
    @contextmanager
    def rewrite(path: Path) -> Iterator[list[Array]]:
        new = [
            unit if unit.stored is None else _blank_like(unit, unit.stored, path, dtype)
            for unit in units
        ]
        yield [_picture(one.stored, one.header).pixels for one in new if one.stored is not None]
        with source.open("rb") as old, path.open("wb") as file:
            for unit in new:
                if unit.stored is None:
                    copy_bytes(old, file, unit.start, unit.stop)
                    file.write(bytes(-file.tell() % _BLOCK))  # The last unit may lack its padding.
                else:
                    _write_unit(file, unit.header, unit.stored, unit.compression)
            copy_bytes(old, file, units[-1].stop, source.stat().st_size)
        _renew_checksums(path, [n for n, unit in enumerate(new) if unit.stored is not None])

    return rewrite


def _blank_like(unit: _Unit, stored: Array, path: Path, dtype: np.dtype[Any] | None) -> _Unit:
    header, compression = unit.header.copy(), unit.compression
    if dtype is not None:
        fresh = fits.PrimaryHDU(np.zeros(1, dtype)).header
        is_scaled = header.get("BSCALE", 1) != 1 or header.get("BZERO", 0) != 0
        if (is_scaled and not _offsets_sign(header) and "BZERO" in fresh) or "BLANK" in header:
            raise ValueError("its scaling or its BLANK needs its own type; write a .tif instead")
        if _offsets_sign(header):
            header["BZERO"] = 0
        header.update({key: fresh[key] for key in ("BITPIX", "BZERO") if key in fresh})
        compression = compression and compression | {"compression_type": "GZIP_2"}
    blank = scratch_array(path.parent, stored.shape, _TYPES[header["BITPIX"]])
    return unit._replace(header=header, stored=blank, compression=compression)


def _write_unit(
    file: IO[bytes], header: Any, stored: Array, compression: dict[str, Any] | None = None
) -> None:
    _update_range(header, stored)
    if compression:
        unit, written = fits.CompImageHDU(stored, header, **compression), io.BytesIO()
        for key in (
            "BSCALE",
            "BZERO",
        ):  # astropy takes the values for scaled ones, and drops these.
            if key in header:
                unit.header[key] = header[key]
        whole = fits.HDUList([fits.PrimaryHDU(), unit])
        whole.writeto(written, output_verify="ignore", checksum="CHECKSUM" in header)
        file.write(written.getbuffer()[_BLOCK:])
        return
    file.write(header.tostring().encode("ascii", "replace"))
    for piece in in_pieces(stored):
        file.write(piece.tobytes())
    file.write(bytes(-stored.nbytes % _BLOCK))


def _update_range(header: Any, stored: Array) -> None:
    if "DATAMIN" not in header and "DATAMAX" not in header:
        return
    blank = header.get("BLANK", np.nan)
    valid = (piece[np.isfinite(piece) & (piece != blank)] for piece in in_pieces(stored))
    ends = [
        end for piece in valid if len(piece) for end in (piece.min().item(), piece.max().item())
    ]
    ends = [end * header.get("BSCALE", 1) + header.get("BZERO", 0) for end in ends]
    for key, pick in (("DATAMIN", min), ("DATAMAX", max)):
        if key in header and ends:
            header[key] = pick(ends)


def _renew_checksums(path: Path, numbers: list[int]) -> None:
    """Their cards are there already, so no header grows."""
    options = {"do_not_scale_image_data": True, "disable_image_compression": True}
    with fits.open(path, memmap=True, **options) as file, path.open("r+b") as raw:
        for unit in (file[number] for number in numbers):
            if "CHECKSUM" in unit.header or "DATASUM" in unit.header:
                has_sum = "DATASUM" in unit.header
                if "CHECKSUM" in unit.header:
                    unit.add_checksum(override_datasum=not has_sum)
                else:
                    unit.add_datasum()
                raw.seek(unit.fileinfo()["hdrLoc"])
                raw.write(unit.header.tostring().encode("ascii", "replace"))


def create(picture: Picture) -> Rewrite:
    rank, dtype = len(picture.axes), picture.pixels.dtype
    order = channels_last(rank, rank - 3 if picture.channel_axis else None)
    shape = stored_shape(picture, order)
    header = fits.PrimaryHDU(np.zeros((1,) * rank, dtype.newbyteorder("="))).header
    header.update({f"NAXIS{number}": length for number, length in enumerate(shape[::-1], 1)})
    if (blank := single_value(picture.no_data)) is not None and dtype.kind != "f":
        header["BLANK"] = int(blank) - int(header.get("BZERO", 0))

    @contextmanager
    def created(path: Path) -> Iterator[list[Array]]:
        stored = scratch_array(path.parent, shape, _TYPES[header["BITPIX"]])
        yield [rearranged(_values(stored, header), order)]
        with path.open("wb") as file:
            _write_unit(file, header, stored)

    return created


def dropped(picture: Picture) -> list[str]:
    is_float = picture.pixels.dtype.kind == "f"
    return ['value for "no data"'] if is_float and single_value(picture.no_data) is not None else []
