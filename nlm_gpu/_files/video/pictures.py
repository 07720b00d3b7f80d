"""Encodes a stack of pictures as a video, and shows a video's frame as a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._files.mapping import scratch_array
from nlm_gpu._files.orientation import upright
from nlm_gpu._files.picture import FileError, Picture, flat_picture, write_errors
from nlm_gpu._files.recoding import rounded
from nlm_gpu._files.video import EncoderOptions
from nlm_gpu._files.video.encoders import Footage, choose_encoder
from nlm_gpu._files.video.writer import new_video

_BT709, _LIMITED_RANGE = 1, 1
# FFmpeg's quick conversion darkens by a level or two.
_FLAGS = av.video.reformatter.Interpolation
_EXACTLY: dict[str, Any] = {
    "interpolation": _FLAGS.BICUBIC | _FLAGS.ACCURATE_RND | _FLAGS.FULL_CHR_H_INT
}
_PACKED = {(False, 1): "gray", (False, 2): "gray16le", (True, 1): "rgb24", (True, 2): "rgb48le"}


def picture_of(frame: Any) -> Picture:
    """Return it upright, in grey or RGB of 8 or 16 bits."""
    parts = frame.format.components
    pixels = frame.to_ndarray(format=_PACKED[len(parts) > 2, 1 + (parts[0].bits > 8)], **_EXACTLY)
    return flat_picture(np.rot90(pixels, round(frame.rotation / 90)))


@contextmanager
def writing_film(
    path: Path, picture: Picture, encoding: EncoderOptions, rate: Fraction
) -> Iterator[list[Picture]]:
    """Yield a picture to fill, whose first axis becomes time. Alpha is dropped."""
    dtype, colours = picture.pixels.dtype, picture.samples - picture.alphas
    is_flat = picture.axes[1:] in ("YX", "YXS") and picture.axes[0] not in "YXS"
    if not is_flat or dtype.name not in ("uint8", "uint16") or colours not in (1, 3):
        raise FileError(
            f"cannot write {path}: a video holds grey or RGB frames of uint8 or uint16, but this "
            f"is {dtype.name} with axes {picture.axes}; write a .tif instead"
        )
    height, width = upright(picture.pixels[0,], picture.exif).shape[:2]
    packed = _PACKED[colours == 3, dtype.itemsize]
    sampling = "420" if height % 2 == width % 2 == 0 and not encoding.lossless else "444"
    playable = f"yuv{sampling}p10le" if dtype.itemsize > 1 else f"yuv{sampling}p"
    with new_video(path) as (file, _):
        is_exact = encoding.lossless and (colours == 1 or file.format.name != "yuv4mpegpipe")
        with write_errors(path):
            footage = Footage(None, width, height, rate, packed if is_exact else playable)
            encoder = choose_encoder(encoding, footage, file)
            stream = file.add_stream(
                encoder.name, rate, encoder.options, width=width, height=height
            )
            stream.pix_fmt, pixels = encoder.pixel_format, _blank(path, picture)
        tags = {} if is_exact else {"dst_colorspace": _BT709, "dst_color_range": _LIMITED_RANGE}
        if tags:
            stream.codec_context.colorspace, stream.codec_context.color_range = tags.values()
        yield [replace(picture, pixels=pixels)]
        with write_errors(path):
            for image in pixels:
                image = np.atleast_3d(upright(image, picture.exif))[..., :colours]
                image = rounded(image * (np.iinfo(dtype).max / picture.full_scale), dtype)
                frame = av.VideoFrame.from_ndarray(image if colours == 3 else image[..., 0], packed)
                file.mux(
                    stream.encode(frame.reformat(format=encoder.pixel_format, **tags, **_EXACTLY))
                )
            file.mux(stream.encode(None))


def _blank(path: Path, picture: Picture) -> Array:
    return scratch_array(path.parent, picture.pixels.shape, picture.pixels.dtype.newbyteorder("="))
