"""An image as a file holds it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from nlm_gpu._backends.interface import Array

Colours: TypeAlias = Literal["grey", "rgb", "cmyk"]


class FileError(Exception):
    """A file cannot be read or written; the message names the file and the cause."""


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
    # What only the format of that name understands, to be written back to it.
    private: dict[str, Any] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return int(self.pixels.shape[-1]) if self.axes.endswith("S") else 1

    def stacks(self) -> list[Array]:
        """Views of the images or volumes to filter on their own, channels last, without alpha."""
        pixels = self.pixels if self.axes.endswith("S") else self.pixels[..., None]
        axes = self.axes.removesuffix("S")
        separate = [number for number, letter in enumerate(axes) if letter not in "ZYX"]
        spatial = [number for number, letter in enumerate(axes) if letter in "ZYX"]
        stacks = [pixels.transpose(*separate, *spatial, -1)[..., : self.samples - self.alphas]]
        for _ in separate:
            stacks = [stack for group in stacks for stack in group]
        return stacks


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
