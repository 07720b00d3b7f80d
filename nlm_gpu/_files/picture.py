"""Describes an image as a file holds it, and a format that can hold one."""

import errno
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.axes import Axes, ChannelAxis
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._support.memory import check_memory

Colours: TypeAlias = Literal["grey", "rgb", "cmyk"]

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LARGEST_DECODED_BYTES = 2**37


class FileError(Exception):
    """A file cannot be read or written; the message names the file and the cause."""


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # Encoders share no base class.
        cause = getattr(error, "strerror", None) or error
        remedy = "; make room and run this again" if getattr(error, "errno", 0) in _FULL else ""
        raise FileError(f"cannot write {path}: {cause}{remedy}") from error


class Private(NamedTuple):
    """This is what only one format understands, kept to be written back to it."""

    format_name: str
    description: str | None  # For telling the user, if it would be missed.
    contents: Any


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
    private: Private | None = None
    split_axes: tuple[int, ...] = ()  # Spatial by the file, but the user has made them a batch's.
    array_axes: Axes | None = None  # How it was read, if it was a bare array.

    def private_to(self, format_name: str) -> Any:
        private = self.private
        return private.contents if private and private.format_name == format_name else None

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

    def entries(self) -> Array:
        """A view of what is filtered, with the axes (*batch, channel, z, y, x)."""
        pixels = self.without_alpha()
        return Axes(pixels.shape, self.batch_axes, self.channel_axis).arranged(pixels)

    def copy_alpha_to(self, pixels: Array) -> None:
        if self.alphas:
            box = (*[slice(None)] * (len(self.axes) - 1), slice(-self.alphas, None))
            pixels[box] = self.pixels[box]


def check_size(decoded_bytes: int) -> None:
    """Call with what the header promises, before decoding."""
    if decoded_bytes > _LARGEST_DECODED_BYTES:
        raise ValueError(
            f"it would decode to {decoded_bytes / 2**30:.0f} GiB, and the limit is "
            f"{_LARGEST_DECODED_BYTES // 2**30}; save it as TIFF or Zarr"
        )
    check_memory(3 * decoded_bytes, "holding it and its result", "save it as TIFF or Zarr")


def flat_picture(pixels: Array, **metadata: Any) -> Picture:
    """Grey or RGB, either perhaps with alpha, as the everyday formats decode."""
    samples = pixels.shape[2] if pixels.ndim == 3 else 1
    colours: Colours = "rgb" if samples >= 3 else "grey"
    return Picture(pixels, "YXS"[: pixels.ndim], colours, 1 - samples % 2, **metadata)


def channels_last(rank: int, axis: int | None) -> list[int]:
    return sorted(range(rank), key=lambda number: number == axis)


def stored_shape(picture: Picture, order: list[int]) -> tuple[int, ...]:
    """Of an array that gives the picture's pixels when its axes are taken in this order."""
    return tuple(picture.pixels.shape[order.index(axis)] for axis in range(len(order)))


def encoded_by(
    write: Callable[[Path, Picture], None],
) -> Callable[[Path, Picture], AbstractContextManager[Array]]:
    """The `create` of a format that is written from all its pixels at once."""

    @contextmanager
    def create(path: Path, picture: Picture) -> Iterator[Array]:
        shape, dtype = picture.pixels.shape, picture.pixels.dtype
        check_size(math.prod(shape) * dtype.itemsize)
        pixels = np.empty(shape, dtype)
        yield pixels
        write(path, replace(picture, pixels=pixels))

    return create


class Reading(NamedTuple):
    """This tells a format what the user has said about a file."""

    channel_axis: ChannelAxis = "auto"  # For the formats that do not say.
    batch_axes: tuple[int | str, ...] = ()
    scratch: Path | None = None  # The folder in which a large picture is unpacked.


@dataclass(frozen=True)
class Format:
    """A format is a kind of file, with what it can hold. None stands for anything."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # A regular expression for the first bytes.
    read: Callable[[Path, Reading], Picture]
    # Yields where to put pixels like the picture's, and has written the file when the block ends.
    create: Callable[[Path, Picture], AbstractContextManager[Array]]
    dtypes: tuple[str, ...] | None = None
    pixel_kinds: tuple[str, ...] | None = None  # Of single 2-D images, such as "rgb+alpha".
    largest_side: int | None = None
    keeps: tuple[str, ...] = ("icc_profile", "exif", "dpi")
    objection: Callable[[Picture], str | None] = lambda _: None  # What else it cannot hold.
