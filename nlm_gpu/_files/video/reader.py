"""Decodes a file's main video stream, and passes its other packets along."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av

from nlm_gpu._files.picture import FileError
from nlm_gpu._files.video import PIPE
from nlm_gpu._files.video.inventory import (
    inventory_of,
    is_interlaced,
    main_stream,
    opened,
    take_inventory,
)
from nlm_gpu._files.video.planes import in_format, planar_format, without_palette
from nlm_gpu._files.video.wholeness import check_whole, has_true_checksums

_EXACT_DURATIONS = ("matroska", "mov", "flv")  # Other containers only estimate theirs.
_Y4M = "yuv4mpegpipe"
_MISSING_SECONDS = 0.5
# These have checksums, and only remark on one that fails unless they are told to stop.
_CHECKED_CODECS = ("hevc", "png")


class DecodedFrame(NamedTuple):
    """One decoded frame, with the packets that came before it."""

    frame: Any  # In a planar format.
    packets: list[Any]  # Of the other streams, since the frame before.


class _StandardInput:
    """Counts the bytes, since FFmpeg drops a last frame that is cut off without a word."""

    def __init__(self) -> None:
        if sys.stdin.isatty():
            raise FileError("standard input is a terminal; pipe Y4M into it, or name a file")
        self.count = 0

    def read(self, size: int) -> bytes:
        data = os.read(sys.stdin.fileno(), size)
        self.count += len(data)
        return data


class Reader:
    """A reader yields the decoded frames of an open video file, and notices damage."""

    def __init__(self, path: Path, threads: int = 0) -> None:
        """With 0 threads, FFmpeg chooses."""
        self._path, self._threads = path, threads
        self._pipe = _StandardInput() if path == PIPE else None
        self.last_packets: list[Any] = []  # Those after the last frame, once it has been read.
        with self._errors():
            self.file = av.open(self._pipe, "r", _Y4M) if self._pipe else opened(path)
        try:
            with self._errors():
                self._start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.file.close()

    def share_before(self, frame: Any) -> float:
        """Of the whole video, as far as the file tells."""
        seconds = (self.file.duration or 0) / av.time_base
        return min((frame.time - self.first.time) / seconds, 1) if seconds else 0

    def _start(self) -> None:
        self.stream = main_stream(self.file)
        cover = av.stream.Disposition.attached_pic
        self.films = sum(not one.disposition & cover for one in self.file.streams.video)
        if not self._pipe:
            check_whole(self._path, self.file.format.name)
        if self.stream.codec_context.name in _CHECKED_CODECS:
            self.stream.codec_context.options = {"err_detect": "crccheck+explode"}
        self.stream.codec_context.thread_type = "AUTO"
        self.stream.codec_context.thread_count = self._threads
        self.rate = self.stream.guessed_rate or self.stream.average_rate or Fraction(25)
        decoded = self._decoded()
        if (first := next(decoded, None)) is None:
            raise ValueError("it has no frames")
        self.first, self.is_interlaced = first.frame, is_interlaced(self.stream, first.frame)
        is_piped = self._pipe is not None
        self.inventory = (
            inventory_of(self.file, self.first) if is_piped else take_inventory(self._path)
        )
        self.decoded_frames = itertools.chain([first], decoded)

    def _decoded(self) -> Iterator[DecodedFrame]:
        end, next_pts, last_byte, verdicts = 0.0, 0, 0, set()
        step = max(round(1 / (self.rate * self.stream.time_base)), 1)
        with self._errors():
            for packet in self.file.demux():
                last_byte = max(last_byte, (packet.pos or 0) + packet.size)
                if packet.pts is not None:
                    end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
                if packet.stream is not self.stream:
                    self.last_packets += [packet] if packet.size else []
                    continue
                if packet.size and self.stream.codec_context.name == "ffv1":
                    verdicts.add(has_true_checksums(bytes(packet)))
                    if len(verdicts) > 1:
                        raise ValueError(f"a checksum fails by {end:.1f} seconds; copy it again")
                for frame in packet.decode():
                    if frame.is_corrupt:  # The decoder has made up what it could not read.
                        raise ValueError(f"it is damaged at {end:.1f} seconds; copy it again")
                    stamp = frame.best_effort_timestamp
                    frame.pts = next_pts if stamp is None else stamp
                    frame.time_base, next_pts = self.stream.time_base, frame.pts + step
                    frame = without_palette(frame)
                    self.pixel_format = frame.format.name
                    packets, self.last_packets = self.last_packets, []
                    yield DecodedFrame(in_format(frame, planar_format(frame.format.name)), packets)
            # Y4M has nothing but frames.
            size = self._pipe.count if self._pipe else self.file.size
            if self.file.format.name == _Y4M and size > last_byte + len("FRAME\n") and last_byte:
                raise ValueError("it is truncated within a frame; copy it again")
            promised = (self.file.duration or 0) / av.time_base
            if (
                self.file.format.name.startswith(_EXACT_DURATIONS)
                and end < promised - _MISSING_SECONDS
            ):
                raise ValueError(f"it is truncated, after {end:.1f} of {promised:.1f} seconds")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            if self._pipe:
                raise FileError(
                    f"cannot read standard input as Y4M: {cause}; feed it as from "
                    "`ffmpeg -i FILE -f yuv4mpegpipe -strict -1 -`"
                ) from error
            raise FileError(f"cannot read {self._path} as video: {cause}") from error
