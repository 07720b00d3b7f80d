"""Chooses an encoder that keeps a video's sampling, and its options."""

import os
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import av

from nlm_gpu._files.video import EncoderOptions
from nlm_gpu._files.video.planes import sampling_of


class Footage(NamedTuple):
    """What is to be encoded."""

    codec_id: int | None  # Of the input, if that is a video.
    width: int
    height: int
    rate: Fraction
    pixel_format: str


class Encoder(NamedTuple):
    """The encoder that was chosen, with its settings."""

    name: str
    pixel_format: str
    options: dict[str, str]


class _KnownEncoder(NamedTuple):
    """Our options for an encoder that we know."""

    usual: dict[str, str]  # At a quality whose losses are hard to see.
    lossless: dict[str, str] | None
    presets: Sequence[str] = ()  # From the fastest to the slowest.
    preset_option: str = "preset"


# x264's names, which serve for every encoder that has presets.
_SPEEDS = ["ultrafast", "superfast", "veryfast", "faster", "fast", "medium"]
_SPEEDS += ["slow", "slower", "veryslow"]
# In the order of preference.
_KNOWN = {
    "libx264": _KnownEncoder({"crf": "18"}, {"qp": "0"}, _SPEEDS),
    "libx264rgb": _KnownEncoder({"crf": "18"}, {"qp": "0"}, _SPEEDS),
    # Its lossless mode changes some samples.
    "libx265": _KnownEncoder({"crf": "20", "x265-params": "log-level=none"}, None, _SPEEDS),
    "libvpx-vp9": _KnownEncoder(
        {"crf": "24", "row-mt": "1"}, {"lossless": "1", "row-mt": "1"}, [*"543210"], "cpu-used"
    ),
    "libsvtav1": _KnownEncoder({"crf": "24"}, None, [str(n) for n in range(12, 1, -1)]),
    "ffv1": _KnownEncoder({}, {}),
    "prores_ks": _KnownEncoder({}, None),
    "wrapped_avframe": _KnownEncoder({}, {}),
}
# Only if they are named. Without a bit rate of 0, that would cap the constant quality.
_NVENC = dict.fromkeys(
    ("h264_nvenc", "hevc_nvenc", "av1_nvenc"),
    _KnownEncoder({"rc": "vbr", "cq": "19", "b": "0"}, None, [f"p{n}" for n in range(1, 8)]),
)
# The containers that FFmpeg cannot be asked about.
_HELD_BY = {"yuv4mpegpipe": ("wrapped_avframe",), "mpegts": ("libx264", "libx265")}
_ARCHIVAL_CONTAINERS = ("matroska", "avi", "nut")
_BITS_PER_PIXEL = 1  # For other encoders, whose own default is often very poor.


def choose_encoder(encoding: EncoderOptions, footage: Footage, output: Any) -> Encoder:
    """Unless one is named: the input's own codec, or else the first that fits."""
    pixel_format = footage.pixel_format
    if encoding.codec:
        names = [_installed(encoding.codec)]
    else:
        names = [name for name in _KNOWN if name in av.codecs_available and _holds(output, name)]
        names.sort(key=lambda name: av.Codec(name, "w").id != footage.codec_id)
        if encoding.lossless and output.format.name in _ARCHIVAL_CONTAINERS:
            names.sort(key=lambda name: name != "ffv1")

    for name in names:
        options, fitting = _options(name, encoding, footage), _fitting_format(name, pixel_format)
        if fitting and options is not None and _takes_size(name, footage):
            if name == "libsvtav1":
                os.environ.setdefault("SVT_LOG", "1")  # Errors only; it has no option for that.
            if name in _NVENC:
                _check_nvenc(Encoder(name, fitting, options), footage)
            return Encoder(name, fitting, options)
    manner = (
        " without loss" if encoding.lossless else " at a --crf" if encoding.crf is not None else ""
    )
    remedy = "choose another --codec, or write a .mkv with --lossless"
    if encoding.preset:
        manner += f" with --preset {encoding.preset}"
        remedy = f"the presets are {', '.join(_SPEEDS)}, but FFV1 and ProRes have none; {remedy}"
    raise ValueError(
        f"{encoding.codec or 'no usual codec for it'} {'cannot' if encoding.codec else 'can'} "
        f"encode {pixel_format} of {footage.width}x{footage.height}{manner}; {remedy}"
    )


def _check_nvenc(encoder: Encoder, footage: Footage) -> None:
    """FFmpeg lists NVENC on any machine, and then fails with "Operation not permitted"."""
    trial: Any = av.CodecContext.create(encoder.name, "w")
    trial.width, trial.height, trial.time_base = footage.width, footage.height, Fraction(1, 25)
    trial.pix_fmt, trial.options = encoder.pixel_format, dict(encoder.options)
    try:
        trial.open()
    except av.FFmpegError as error:
        raise ValueError(
            f"{encoder.name} cannot start for {encoder.pixel_format} of {footage.width}x"
            f"{footage.height}: it needs an NVIDIA GPU whose NVENC takes that (the A100 and H100 "
            "have none), and in a container the driver capability 'video'; leave out --codec"
        ) from error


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


def _options(name: str, encoding: EncoderOptions, footage: Footage) -> dict[str, str] | None:
    rate = _BITS_PER_PIXEL * footage.width * footage.height * footage.rate
    known = (_KNOWN | _NVENC).get(name, _KnownEncoder({"b": str(int(rate))}, None))
    options = _quality_options(known, encoding)
    if options is None or encoding.preset is None:
        return options
    preset = encoding.preset
    if preset in _SPEEDS and known.presets:
        slowness = _SPEEDS.index(preset) / (len(_SPEEDS) - 1)
        preset = known.presets[round(slowness * (len(known.presets) - 1))]
    # An encoder's own name for a preset must not choose the encoder.
    is_meant = encoding.codec or encoding.preset in _SPEEDS
    return options | {known.preset_option: preset} if is_meant and preset in known.presets else None


def _quality_options(known: _KnownEncoder, encoding: EncoderOptions) -> dict[str, str] | None:
    if encoding.lossless:
        return known.lossless
    if encoding.crf is None:
        return known.usual
    if "cq" in known.usual:  # To NVENC, 0 means no constant quality at all.
        return known.usual | {"cq": f"{encoding.crf or 1:g}"}
    return known.usual | {"crf": f"{encoding.crf:g}"} if "crf" in known.usual else None


def _fitting_format(encoder: str, pixel_format: str) -> str | None:
    names = [kind.name for kind in av.Codec(encoder, "w").video_formats or ()]
    if pixel_format in names or not names:
        return pixel_format
    return next((name for name in names if sampling_of(name) == sampling_of(pixel_format)), None)


def _takes_size(encoder: str, footage: Footage) -> bool:
    sampling = sampling_of(footage.pixel_format)
    down, across = sampling.chroma_step if sampling and encoder.startswith("libx26") else (1, 1)
    return not (footage.height % down or footage.width % across)
