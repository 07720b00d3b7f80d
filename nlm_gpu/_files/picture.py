"""Describes the images that a file holds, and all else that is in it."""

import errno
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, ChannelAxis
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._support.memory import check_memory, reserve

Colours: TypeAlias = Literal["grey", "rgb", "cmyk"]

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
LARGEST_DECODED_BYTES = 2**37
UNSCALED = (1.0, 0.0)


class FileError(Exception):
    """A file cannot be read or written; the message names the file and the cause."""


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileError, BrokenPipeError):
        raise
    except Exception as error:  # Encoders share no base class.
        cause = getattr(error, "strerror", None) or error
        remedy = "; make room and run this again" if getattr(error, "errno", 0) in _FULL else ""
        raise FileError(f"cannot write {path}: {cause}{remedy}") from error


class NoData(NamedTuple):
    """Says which pixels have no value, besides those that are not finite."""

    span: tuple[float, float] | None = None  # The lowest and the highest value that mean so.
    is_absent: Array | None = None  # It broadcasts to the pixels.


class Placement(NamedTuple):
    """Where a volume lies in the patient."""

    affine: tuple[tuple[float, ...], ...]  # Three rows, from (x, y, z, 1) to RAS in millimetres.
    seconds: float  # Between volumes; 0 if unknown.


@dataclass(frozen=True)
class Picture:
    """A picture is the pixels of a file, with its metadata and the meaning of its axes."""

    pixels: Array
    # A letter an axis, as in tifffile: Z, Y and X for space, S for the samples of a pixel, which
    # come last, and others for separate images, such as T for time and C for a microscope's dyes.
    axes: str
    colours: Colours
    alphas: int = 0  # How many of the last samples are not colour.
    icc_profile: bytes | None = None
    exif: bytes | None = None  # From the TIFF header on.
    dpi: tuple[float, float] | None = None  # (x, y)
    xmp: bytes | None = None
    no_data: NoData | None = None
    split_axes: tuple[int, ...] = ()  # Spatial by the file, but the user has made them a batch's.
    array_axes: Axes | None = None  # How it was read, if it was a bare array.
    alpha: Literal["straight", "premultiplied", "bands"] = "straight"  # What those samples are.
    white: int | None = None  # The value of full brightness, if the dtype holds more.
    mosaic: int = 1  # The period of the colour filters over a grey sensor.
    scaling: tuple[float, float] = UNSCALED  # The slope and intercept that give the real values.
    placement: Placement | None = None

    @property
    def full_scale(self) -> float:
        dtype = self.pixels.dtype
        return self.white or (int(np.iinfo(dtype).max) if dtype.kind in "iu" else 1)

    @property
    def samples(self) -> int:
        return int(self.pixels.shape[-1]) if self.axes.endswith("S") else 1

    def native_pixels(self) -> Array:
        """As encoders take them."""
        return np.ascontiguousarray(self.pixels, self.pixels.dtype.newbyteorder("="))

    def without_alpha(self) -> Array:
        """A view of what is filtered."""
        rank = len(self.axes)
        colours = {rank - 1: slice(self.samples - self.alphas)} if self.alphas else None
        return rearranged(self.pixels, range(rank), colours)

    @property
    def channel_axis(self) -> int | None:
        return len(self.axes) - 1 if self.axes.endswith("S") else None

    @property
    def batch_axes(self) -> tuple[int, ...]:
        """Those along which the images or volumes are separate."""
        letters = enumerate(self.axes)
        return tuple(n for n, letter in letters if letter not in "ZYXS" or n in self.split_axes)

    def batch_items(self) -> Array:
        """A view of what is filtered, with the axes (*batch, channel, z, y, x)."""
        pixels = self.without_alpha()
        return Axes(pixels.shape, self.batch_axes, self.channel_axis).arranged(pixels)

    def copy_alpha_to(self, pixels: Array) -> None:
        if self.alphas:
            box = (*[slice(None)] * (len(self.axes) - 1), slice(-self.alphas, None))
            pixels[box] = self.pixels[box]


# Yields where to put the new pixels of each picture, and has written the file when the block ends.
Rewrite: TypeAlias = Callable[[Path], AbstractContextManager[Sequence[Array]]]
# From the new pixels of a whole series to one of its files, with that file's share of them.
Member: TypeAlias = Callable[[Sequence[Array]], tuple["Document", Sequence[Array]]]


def _no_rewrite(_: Path) -> NoReturn:
    raise ValueError("these pictures do not fit one such file; name a folder for the output")


@dataclass(frozen=True)
class Document:
    """A document is all that a file holds: its pictures, and a way to write it with new pixels.

    An *item* is any piece of metadata that a `Picture` has no field for.
    """

    pictures: Sequence[Picture]
    rewrite: Rewrite = _no_rewrite  # In the file's own format, which keeps all but `unkept`.
    items: Sequence[str] = ()  # Their names, for when another format is written.
    unkept: Sequence[str] = ()  # What is no longer true of new pixels, or cannot be written.
    fits_again: bool = True  # Else its own format must be asked whether it can write the pixels.
    format_name: str = ""
    source: Path | None = None
    left: Sequence[str] = ()  # Further pictures, which its own format copies with their noise.
    copied: Sequence[str] = ()  # Masks, weights and the like, which are no pictures.
    variants: Sequence[str] = ("",)  # The suffixes in `formats.VARIANTS` that it may be written as.
    rewrite_as: Callable[[np.dtype[Any]], Rewrite] | None = None  # With pixels of another type.
    members: Mapping[Path, Member] = field(default_factory=dict)  # If it was read from several.
    gain: float = 1  # What the values are multiplied by as they are written.


def check_size(decoded_bytes: int) -> None:
    """Call with what the header promises, before decoding."""
    if decoded_bytes > LARGEST_DECODED_BYTES:
        raise ValueError(
            f"it would decode to {decoded_bytes / 2**30:.0f} GiB, and the limit is "
            f"{LARGEST_DECODED_BYTES // 2**30}; save it as TIFF or Zarr"
        )
    needed = 3 * decoded_bytes
    reserve(needed)
    check_memory(needed, "holding it and its result", "save it as TIFF or Zarr")


def flat_picture(pixels: Array, **metadata: Any) -> Picture:
    """Grey or RGB, either perhaps with alpha, as the everyday formats decode."""
    samples = pixels.shape[2] if pixels.ndim == 3 else 1
    colours: Colours = "rgb" if samples >= 3 else "grey"
    return Picture(pixels, "YXS"[: pixels.ndim], colours, 1 - samples % 2, **metadata)


def without_copies(pixels: Array) -> Array:
    """From RGB or RGBA to grey, if that is all that a palette gave."""
    if (pixels[..., :3] != pixels[..., :1]).any():
        return pixels
    return pixels[..., 2:] if pixels.shape[2] == 4 else pixels[..., 0]


def channels_last(rank: int, axis: int | None) -> list[int]:
    return sorted(range(rank), key=lambda number: number == axis)


def stored_shape(picture: Picture, order: list[int]) -> tuple[int, ...]:
    """Of an array that gives the picture's pixels when its axes are taken in this order."""
    return tuple(picture.pixels.shape[order.index(axis)] for axis in range(len(order)))


def rewritten_by(write: Callable[..., None], *pictures: Picture) -> Rewrite:
    """For a format that is written at once, by `write(path, *new_pictures)`."""

    @contextmanager
    def rewrite(path: Path) -> Iterator[list[Array]]:
        layouts = [(picture.pixels.shape, picture.pixels.dtype) for picture in pictures]
        check_size(sum(math.prod(shape) * dtype.itemsize for shape, dtype in layouts))
        arrays = [np.empty(*layout) for layout in layouts]
        yield arrays
        write(path, *(replace(one, pixels=new) for one, new in zip(pictures, arrays, strict=True)))

    return rewrite


def check_length(path: Path, needed: int) -> None:
    """Call with where the header says that the data end."""
    if (size := path.stat().st_size) < needed:
        raise ValueError(f"it is truncated: it has {size} bytes, and its header says {needed}")


class Reading(NamedTuple):
    """Tells a format what the user has said about a file."""

    channel_axis: ChannelAxis = "auto"  # For the formats that do not say.
    batch_axes: tuple[int | str, ...] = ()
    scratch: Path | None = None  # The folder in which a large picture is unpacked.
    series: tuple[Path, ...] = ()  # The other files of a DICOM series or a numbered sequence.
    is_video: bool = False  # Such a sequence is one of frames, and not of slices.
    overwrite: bool = False  # Also a companion file that is written beside the output.
    is_in_set: bool = False  # The files that it refers to are denoised too, and keep their names.
    treatment: str = ""  # What will be done to it, for formats that record that.
