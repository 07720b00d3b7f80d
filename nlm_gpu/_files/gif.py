"""Reads and writes a still GIF through Pillow, and carries its extension blocks over."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import GifImagePlugin, Image

from nlm_gpu._arrays import Array
from nlm_gpu._files import pillow
from nlm_gpu._files.picture import Document, Picture, Reading, Rewrite, rewritten_by

_EXTENSION, _IMAGE, _END = b"!,;"
_CONTROL, _COMMENT = 0xF9, 0xFE
_ASPECT, _SCREEN_END = 12, 13
_MOST_COLOURS = 256
_BEST_COMPRESSION = 4096


def read(path: Path, _: Reading) -> Document:
    data = path.read_bytes()
    blocks = [block for block in _extensions(data) if block[1] != _CONTROL]
    with GifImagePlugin.GifImageFile(path) as image:
        if image.width * image.height > _BEST_COMPRESSION * len(data):
            raise ValueError(
                f"it is too short for the {image.width}x{image.height} pixels that it claims"
            )
        picture = pillow.decoded(image)
    items = [
        "comment" if one[1] == _COMMENT else f"extension {one[3:11].decode('latin-1')}"
        for one in blocks
    ]
    return Document([picture], rewritten_by(partial(_write, blocks, data[_ASPECT]), picture), items)


def is_animated(path: Path) -> bool:
    with GifImagePlugin.GifImageFile(path) as image:
        return bool(image.is_animated)


def create(picture: Picture) -> Rewrite:
    return rewritten_by(partial(_write, (), 0), picture)


def dropped(picture: Picture) -> list[str]:
    lost = ["colours beyond 256"] if picture.colours == "rgb" else []
    return lost + (["partial transparency"] if picture.alphas else [])


def _past_palette(data: bytes, flags_at: int, end: int) -> int:
    flags = data[flags_at]
    return end + (6 << (flags & 7) if flags & 0x80 else 0)


def _extensions(data: bytes) -> list[bytes]:
    blocks = []
    try:
        at = _past_palette(data, 10, _SCREEN_END)
        while data[at] != _END:
            start, at = at, _past_palette(data, at + 9, at + 11) if data[at] == _IMAGE else at + 2
            while data[at]:
                at += 1 + data[at]
            at += 1
            blocks += [data[start:at]] * (data[start] == _EXTENSION)
    except IndexError:
        raise ValueError("it is truncated") from None
    return blocks


def _write(blocks: Sequence[bytes], aspect: int, path: Path, picture: Picture) -> None:
    pixels = picture.pixels.reshape(*picture.pixels.shape[:2], -1)
    colours = np.broadcast_to(
        pixels[..., : picture.samples - picture.alphas], (*pixels.shape[:2], 3)
    )
    is_clear = pixels[..., -1] < 128 * picture.alphas
    indices, palette = _indexed(colours, is_clear)
    image = Image.fromarray(np.where(is_clear, len(palette), indices).astype(np.uint8))
    image.putpalette(palette.tobytes() + bytes(3 * bool(is_clear.any())))
    options = {"transparency": len(palette)} if is_clear.any() else {}
    data = pillow.encoded(image, "GIF", optimize=False, **options)
    body = _past_palette(data, 10, _SCREEN_END)
    head = b"GIF89a" + data[6:_ASPECT] + bytes([aspect]) + data[_SCREEN_END:body]
    path.write_bytes(b"".join([head, *blocks, data[body:]]))


def _indexed(colours: Array, is_clear: Array) -> tuple[Array, Array]:
    """Exactly, if there are few enough colours. One index is left over for clear pixels, if any."""
    most, codes = _MOST_COLOURS - bool(is_clear.any()), colours @ np.array([2**16, 2**8, 1])
    if len(used := np.unique(codes[~is_clear])) <= most:
        return used.searchsorted(codes), (used[:, None] >> [16, 8, 0]).astype(np.uint8)
    image = Image.fromarray(np.ascontiguousarray(colours)).quantize(most)
    return np.asarray(image), np.array(image.getpalette(), np.uint8).reshape(-1, 3)[:most]
