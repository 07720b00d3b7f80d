"""Chooses an encoder that keeps a video's sampling, and its options."""

import os
from typing import Any, NamedTuple

import av

from nlm_gpu._files.video.planes import sampling_of


class Wishes(NamedTuple):
    """These are what the user has asked of the encoder."""

    codec: str | None
    crf: float | None
    lossless: bool


class Encoder(NamedTuple):
    """This is the encoder that was chosen, with its settings."""

    name: str
    pixel_format: str
    options: dict[str, str]


class _EncoderOptions(NamedTuple):
    """These are our options for an encoder that we know."""

    usual: dict[str, str]  # At a quality whose losses are hard to see.
    lossless: dict[str, str] | None


# In the order of preference.
_KNOWN = {
    "libx264": _EncoderOptions({"crf": "18"}, {"qp": "0"}),
    "libx264rgb": _EncoderOptions({"crf": "18"}, {"qp": "0"}),
    # Its lossless mode changes some samples.
    "libx265": _EncoderOptions({"crf": "20", "x265-params": "log-level=none"}, None),
    "libvpx-vp9": _EncoderOptions({"crf": "24", "row-mt": "1"}, {"lossless": "1", "row-mt": "1"}),
    "libsvtav1": _EncoderOptions({"crf": "24"}, None),
    "ffv1": _EncoderOptions({}, {}),
    "prores_ks": _EncoderOptions({}, None),
    "wrapped_avframe": _EncoderOptions({}, {}),
}
# The containers that FFmpeg cannot be asked about.
_HELD_BY = {"yuv4mpegpipe": ("wrapped_avframe",), "mpegts": ("libx264", "libx265")}
_ARCHIVAL_CONTAINERS = ("matroska", "avi", "nut")
_BITS_PER_PIXEL = 1  # For other encoders, whose own default is often very poor.


def choose_encoder(wishes: Wishes, stream: Any, pixel_format: str, output: Any) -> Encoder:
    """Unless one is named: the input's own codec, or else the first that fits."""
    if wishes.codec:
        names = [_installed(wishes.codec)]
    else:
        names = [name for name in _KNOWN if name in av.codecs_available and _holds(output, name)]
        names.sort(key=lambda name: av.Codec(name, "w").id != stream.codec_context.codec.id)
        if wishes.lossless and output.format.name in _ARCHIVAL_CONTAINERS:
            names.sort(key=lambda name: name != "ffv1")

    for name in names:
        options, fitting = _options(name, wishes, stream), _fitting_format(name, pixel_format)
        if fitting and options is not None and _takes_size(name, pixel_format, stream):
            if name == "libsvtav1":
                os.environ.setdefault("SVT_LOG", "1")  # Errors only; it has no option for that.
            return Encoder(name, fitting, options)
    decoder = stream.codec_context
    manner = " without loss" if wishes.lossless else " at a --crf" if wishes.crf is not None else ""
    raise ValueError(
        f"{wishes.codec or 'no usual codec for it'} {'cannot' if wishes.codec else 'can'} encode "
        f"{pixel_format} of {decoder.width}x{decoder.height}{manner}; "
        "choose another --codec, or write a .mkv with --lossless"
    )


def _installed(name: str) -> str:
    try:
        codec = av.Codec(name, "w")
    except ValueError:
        codec = None
    if codec is None or codec.type != "video":
        raise ValueError(f"there is no video encoder {name!r}; try h264, hevc, vp9, av1 or ffv1")
    return str(codec.name)


def _holds(output: Any, name: str) -> bool:
    if output.format.name in _HELD_BY:
        return name in _HELD_BY[output.format.name]
    return name in output.supported_codecs


def _options(name: str, wishes: Wishes, stream: Any) -> dict[str, str] | None:
    rate = (
        _BITS_PER_PIXEL
        * stream.codec_context.width
        * stream.codec_context.height
        * (stream.guessed_rate or 25)
    )
    known = _KNOWN.get(name, _EncoderOptions({"b": str(int(rate))}, None))
    if wishes.lossless:
        return known.lossless
    if wishes.crf is None:
        return known.usual
    return {**known.usual, "crf": f"{wishes.crf:g}"} if "crf" in known.usual else None


def _fitting_format(encoder: str, pixel_format: str) -> str | None:
    names = [kind.name for kind in av.Codec(encoder, "w").video_formats or ()]
    if pixel_format in names or not names:
        return pixel_format
    return next((name for name in names if sampling_of(name) == sampling_of(pixel_format)), None)


def _takes_size(encoder: str, pixel_format: str, stream: Any) -> bool:
    sampling = sampling_of(pixel_format)
    down, across = sampling.chroma_step if sampling and encoder.startswith("libx26") else (1, 1)
    return not (stream.codec_context.height % down or stream.codec_context.width % across)
