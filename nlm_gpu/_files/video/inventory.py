"""Lists a video file's metadata. What the input has and the output lacks was lost."""

import re
import threading
from pathlib import Path
from typing import Any, NamedTuple

import av

from nlm_gpu._files.video.planes import COLOUR_TAGS

# These describe the encoding, and go stale.
_ENCODER_NOTES = (
    *("encoder", "duration", "bps", "number_of_", "_statistics"),
    *("major_brand", "minor_version", "compatible_brands", "vendor_id"),
)
_OF_THE_ENCODING = ("SEI_UNREGISTERED", "PANSCAN", "GOP_TIMECODE", "MATRIXENCODING", "cpb")
_USUAL_TAGS = re.compile(r"language=und|handler_name=(Video|Sound|Subtitle|Data)Handler", re.I)
_UNSPECIFIED = {"color_range": 0, "color_primaries": 2, "color_trc": 2, "colorspace": 2}
_SITING = re.compile(r"\([^()]*\b(left|center|topleft|top|bottomleft|bottom)\)")
_SIDE_DATA = re.compile(r"^ +Side data:\n((?: {6}.*\n)*)", re.M)
_PROGRESSIVE = 1  # As a field order. 0 is unknown.
_LOG_LEVEL = threading.Lock()
# Before version 19, PyAV has to be told to put up with tags that are not UTF-8.
_ANY_TAGS = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


class Inventory(NamedTuple):
    """What a file holds besides its frames and sound."""

    siting: str | None  # Where chroma samples lie among those of luma, by FFmpeg's name.
    items: dict[str, Any]  # By the names that a user is told.

    def lost_in(self, other: "Inventory") -> list[str]:
        return [name for name, value in self.items.items() if other.items.get(name) != value]


def opened(path: Path) -> Any:
    # A playlist under a video's name must not lead anywhere but to local files.
    local = {"protocol_whitelist": "file"}
    return av.open(str(path.absolute()), container_options=local, **_ANY_TAGS)


def main_stream(file: Any) -> Any:
    cover = av.stream.Disposition.attached_pic
    videos = [stream for stream in file.streams.video if not stream.disposition & cover]
    if not videos:
        raise ValueError("it has no video stream")
    return videos[0]


def lasting(metadata: dict[str, str]) -> dict[str, str]:
    return {
        key: text for key, text in metadata.items() if not key.lower().startswith(_ENCODER_NOTES)
    }


def is_interlaced(stream: Any, frame: Any) -> bool:
    """Some formats say so for the stream, and others for each frame."""
    return bool(frame.interlaced_frame or stream.codec_context.field_order > _PROGRESSIVE)


def take_inventory(path: Path) -> Inventory:
    with opened(path) as file:
        return inventory_of(file, next(file.decode(main_stream(file)), None))


def inventory_of(file: Any, frame: Any) -> Inventory:
    """`frame` is its first, if it has any."""
    stream, items = main_stream(file), dict[str, Any]()
    line, rest = _described(file, stream)
    for owner in (file, *(one for one in file.streams if one.type != "data")):
        kind = "" if owner is file else f"{owner.type} "
        for key, text in lasting(owner.metadata).items():
            if not _USUAL_TAGS.fullmatch(f"{key}={text}"):
                items.setdefault(f"{kind}tag {key.lower()}", set()).add(text)
    items |= {"chapters": len(file.chapters())} if file.chapters() else {}
    if len(file.streams.video) > 1:
        items["cover picture or further video stream"] = len(file.streams.video)
    if (aspect := stream.sample_aspect_ratio) and aspect != 1:
        items["aspect of the pixels"] = aspect
    kinds = [
        one.partition(":")[0].strip() for one in "".join(_SIDE_DATA.findall(rest)).splitlines()
    ]
    of_frame = [kind.name for kind in frame.side_data.keys()] if frame else []  # noqa: SIM118
    for tag in COLOUR_TAGS if frame else ():
        if (value := getattr(frame, tag)) != _UNSPECIFIED[tag] and not frame.format.is_rgb:
            items[tag.replace("_", " ")] = value
    items |= {"interlacing": True} if frame and is_interlaced(stream, frame) else {}
    is_subsampled = frame and frame.format.chroma_width() != frame.width
    # The stream's side data is also the frame's, if FFmpeg has a kind for it there.
    kinds = [kind for kind in kinds if re.search("dovi|dolby|ambient|crop", kind, re.I)] + of_frame
    items |= {f"side data {kind}": True for kind in kinds if kind not in _OF_THE_ENCODING}
    siting = found[1] if is_subsampled and (found := _SITING.search(line)) else None
    # Where nothing is said, players take it to be on the left.
    items |= {"siting of chroma": siting} if siting not in (None, "left") else {}
    return Inventory(siting, items)


def _described(file: Any, stream: Any) -> tuple[str, str]:
    """FFmpeg's line for the stream, and those below it. PyAV shows these facts in no other way."""
    with _LOG_LEVEL:
        level = av.logging.get_level()
        av.logging.set_level(av.logging.VERBOSE)
        av.logging.set_libav_level(av.logging.VERBOSE)
        try:
            text = file.dumps_format()
        finally:
            av.logging.set_libav_level(av.logging.INFO)  # As FFmpeg starts.
            av.logging.set_level(level)
    streams = re.split(r"^ +Stream #\d+:", text, flags=re.M)[1:]
    own = next((one for one in streams if re.match(rf"{stream.index}\b", one)), "")
    line, _, rest = own.partition("\n")
    return line, rest
