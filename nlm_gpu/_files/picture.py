"""An image as a file holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._backends.interface import Array
from nlm_gpu._memory import check_memory

Colours: TypeAlias = Literal["grey", "rgb", "cmyk"]

_LARGEST_DECODED_BYTES = 2**37


class FileError(Exception):
    """A file cannot be read or written; the message names the file and the cause."""


class Private(NamedTuple):
    """What only one format understands, to be written back to it."""

    format_name: str
    description: str | None  # For telling the user, if it would be missed.
    contents: Any


class Stack(NamedTuple):
    """An image or a volume to filter on its own: a view, with channels last and without alpha."""

    pixels: Array
    place: dict[str, int]  # Along the picture's other axes.


@dataclass(frozen=True)
class Picture:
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

    def private_to(self, format_name: str) -> Any:
        private = self.private
        return private.contents if private and private.format_name == format_name else None

    @property
    def samples(self) -> int:
        return int(self.pixels.shape[-1]) if self.axes.endswith("S") else 1

    def native_pixels(self) -> Array:
        """As encoders take them."""
        return np.ascontiguousarray(self.pixels, self.pixels.dtype.newbyteorder("="))

    def stacks(self) -> list[Stack]:
        pixels = self.pixels if self.axes.endswith("S") else self.pixels[..., None]
        axes = self.axes.removesuffix("S")
        separate = [number for number, letter in enumerate(axes) if letter not in "ZYX"]
        pixels = np.moveaxis(
            pixels[..., : self.samples - self.alphas], separate, range(len(separate))
        )
        letters = [axes[number] for number in separate]
        places = np.ndindex(pixels.shape[: len(separate)])
        return [Stack(pixels[at], dict(zip(letters, at, strict=True))) for at in places]


def check_size(decoded_bytes: int) -> None:
    """Call with what the header promises, before decoding."""
    if decoded_bytes > _LARGEST_DECODED_BYTES:
        raise ValueError(
            f"it would decode to {decoded_bytes / 2**30:.0f} GiB, and the limit is "
            f"{_LARGEST_DECODED_BYTES // 2**30}; split it into smaller files"
        )
    check_memory(3 * decoded_bytes, "holding it and its result", "save it as TIFF or Zarr")


def flat_picture(pixels: Array, **metadata: Any) -> Picture:
    """Grey or RGB, either perhaps with alpha, as the everyday formats decode."""
    samples = pixels.shape[2] if pixels.ndim == 3 else 1
    colours: Colours = "rgb" if samples >= 3 else "grey"
    return Picture(pixels, "YXS"[: pixels.ndim], colours, 1 - samples % 2, **metadata)


@dataclass(frozen=True)
class Format:
    """A kind of file, and what it can hold. None stands for anything."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # A regular expression for the first bytes.
    read: Callable[[Path], Picture]
    write: Callable[[Path, Picture], None]
    dtypes: tuple[str, ...] | None = None
    pixel_kinds: tuple[str, ...] | None = None  # Of single 2-D images, such as "rgb+alpha".
    largest_side: int | None = None
    keeps: tuple[str, ...] = ("icc_profile", "exif", "dpi")
    objection: Callable[[Picture], str | None] = lambda _: None  # What else it cannot hold.
