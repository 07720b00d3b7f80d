"""Encodes frames into a file that has all else from the one that they came from."""

import io
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import av

from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.picture import FileError, write_errors
from nlm_gpu._files.video import CONTAINERS, PIPE, EncoderOptions
from nlm_gpu._files.video.encoders import Footage, choose_encoder
from nlm_gpu._files.video.hdr import with_hdr
from nlm_gpu._files.video.inventory import lasting, take_inventory
from nlm_gpu._files.video.planes import COLOUR_TAGS, in_format
from nlm_gpu._files.video.reader import DecodedFrame, Reader

_CONSTANT_RATE_CONTAINERS = ("avi", "yuv4mpegpipe")
_QUICKTIME = ("mp4", "mov")
# QuickTime has a place of its own for each of these. With any other, all go into a list of keys.
_QUICKTIME_TAGS = (
    *("title", "artist", "album", "comment", "copyright", "date", "genre", "description"),
    *("creation_time", "location", "location-eng", "timecode"),
)
_MUXER_OPTIONS = {
    ".y4m": {"strict": "-1"},  # FFmpeg counts depths over 8 bits as unofficial.
    ".mts": {"mpegts_m2ts_mode": "1"},
    ".m2ts": {"mpegts_m2ts_mode": "1"},
}
_COPIED = ("audio", "subtitle", "video")
_ROOMY_SUFFIXES = (".mkv", ".mov", ".mp4", ".nut")


@contextmanager
def new_video(path: Path, **options: str) -> Iterator[tuple[Any, Path | None]]:
    """Yield the open container, and where it lies until it appears at the end of the block."""
    if (container := _container_of(path)) is None:
        raise FileError(
            f"cannot write a video to {path}; end it with one of {', '.join(CONTAINERS)}, or name "
            "numbered pictures such as frame_%05d.png"
        )
    if path == PIPE and sys.stdout.isatty():
        raise FileError("standard output is a terminal; pipe it into a player or an encoder")
    options |= _MUXER_OPTIONS.get(".y4m" if path == PIPE else path.suffix.lower(), {})
    with ExitStack() as stack:
        with write_errors(path):
            temporary = None if path == PIPE else stack.enter_context(written_atomically(path))
            file = av.open(str(temporary or "pipe:1"), "w", container, options)
            stack.callback(_abandon, file)
        yield file, temporary
        with write_errors(path):
            file.close()
            stack.close()


@contextmanager
def writing_video(
    path: Path, source: Reader, encoding: EncoderOptions, threads: int
) -> Iterator["Writer"]:
    other_tags = set(lasting(source.file.metadata)) - set(_QUICKTIME_TAGS)
    has_keys = _container_of(path) in _QUICKTIME and other_tags
    with new_video(path, **({"movflags": "use_metadata_tags"} if has_keys else {})) as (
        file,
        place,
    ):
        with write_errors(path):
            writer = Writer(path, file, source, encoding, threads)
        yield writer
        with write_errors(path):
            writer.finish(source.last_packets)
            writer.lost += source.inventory.lost_in(take_inventory(place)) if place else []


def _container_of(path: Path) -> str | None:
    return CONTAINERS.get(".y4m" if path == PIPE else path.suffix.lower())


def _abandon(file: Any) -> None:
    with suppress(av.FFmpegError):  # It would hide the failure that led here.
        file.close()


class Writer:
    """A writer encodes decoded frames, and copies the source's other streams beside them."""

    def __init__(
        self, path: Path, file: Any, source: Reader, encoding: EncoderOptions, threads: int
    ) -> None:
        self._path, self._file, self._threads = path, file, threads
        self._copies: dict[int, Any] = {}
        self.lost: list[str] = []  # The names of what the output lacks.
        codec, size = (
            source.stream.codec_context.codec.id,
            (source.first.width, source.first.height),
        )
        self.encoder = choose_encoder(
            encoding, Footage(codec, *size, source.rate, source.pixel_format), file
        )
        for stream in source.file.streams:
            if stream is source.stream:
                added = self._video = self._add_video(source)
            elif (added := self._add_copy(stream, source)) is None:
                continue
            added.metadata.update(lasting(stream.metadata))
            added.disposition = stream.disposition
        file.metadata.update(lasting(source.file.metadata))
        file.set_chapters(source.file.chapters())
        file.start_encoding()

    def write(self, decoded: DecodedFrame) -> None:
        with write_errors(self._path):
            self._copy(decoded.packets)
            frame = in_format(decoded.frame, self.encoder.pixel_format)
            frame.pict_type = av.video.frame.PictureType.NONE  # Else the encoder obeys it.
            self._file.mux(self._video.encode(frame))

    def finish(self, packets: list[Any]) -> None:
        self._copy(packets)
        self._file.mux(self._video.encode(None))
        self._file.close()

    def _add_video(self, source: Reader) -> Any:
        first, is_constant = source.first, self._file.format.name in _CONSTANT_RATE_CONTAINERS
        options = with_hdr(self.encoder.options, self.encoder.name, first)
        siting = source.inventory.siting
        video = self._file.add_stream(
            self.encoder.name,
            source.rate,
            options | ({"chroma_sample_location": siting} if siting else {}),
            time_base=1 / source.rate if is_constant else source.stream.time_base,
            width=first.width,
            height=first.height,
        )
        encoder = video.codec_context
        encoder.pix_fmt, encoder.thread_type = self.encoder.pixel_format, "AUTO"
        encoder.flags |= av.codec.context.Flags.frame_duration
        if encoder.codec.canonical_name == "hevc" and self._file.format.name in _QUICKTIME:
            encoder.codec_tag = "hvc1"  # Apple's players take no other.
        encoder.thread_count = self._threads
        if source.is_interlaced:
            flags = av.codec.context.Flags
            encoder.flags |= flags.interlaced_dct | flags.interlaced_me
        encoder.field_order = source.stream.codec_context.field_order
        for tag in COLOUR_TAGS:
            setattr(encoder, tag, getattr(first, tag))
        if aspect := source.stream.sample_aspect_ratio:
            encoder.sample_aspect_ratio = aspect
        if (matrix := first.side_data.get("DISPLAYMATRIX")) is not None:
            video.set_display_matrix(struct.unpack("9i", bytes(matrix)))
        return video

    def _add_copy(self, stream: Any, source: Reader) -> Any:
        is_held = stream.type == "attachment" and self._file.format.name == "matroska"
        if self._path == PIPE or not (is_held or stream.type in _COPIED):
            if not _is_made_anew(stream, self._file):
                self.lost.append(f"{stream.type} stream {stream.index}")
            return None
        try:
            self._copies[stream.index] = self._file.add_stream_from_template(stream, opaque=True)
        except ValueError as error:
            suffix = _roomy_suffix(source.file, source.stream)
            remedy = f"write a {suffix} instead" if suffix else "convert that with FFmpeg first"
            raise ValueError(
                f"it cannot hold the input's {stream.type} ({error}); {remedy}"
            ) from error
        return self._copies[stream.index]

    def _copy(self, packets: list[Any]) -> None:
        for packet in packets:
            if (copy := self._copies.get(packet.stream.index)) is not None:
                packet.stream = copy
                self._file.mux(packet)


def _is_made_anew(stream: Any, output: Any) -> bool:
    """QuickTime keeps timecode and chapters as data streams, which follow from what we copy."""
    if "timecode" in stream.metadata:
        return output.format.name in _QUICKTIME
    return bool(stream.name == "bin_data" and stream.container.chapters())


def _roomy_suffix(source: Any, main: Any) -> str | None:
    """That of a container which takes a copy of every stream that is copied."""
    streams = [one for one in source.streams if one is not main and one.type in _COPIED]
    for suffix in _ROOMY_SUFFIXES:
        with (
            suppress(ValueError, av.FFmpegError),
            av.open(io.BytesIO(), "w", CONTAINERS[suffix]) as trial,
        ):
            for stream in streams:
                trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
            return suffix
    return None
