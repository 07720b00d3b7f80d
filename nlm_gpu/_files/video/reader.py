"""Decodes a file's main video stream, and passes its other packets along."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av

from nlm_gpu._files.picture import FileError
from nlm_gpu._files.video.planes import in_format, planar_format

_EXACT_DURATIONS = ("matroska", "mov")  # Other containers only estimate theirs.
_MISSING_SECONDS = 0.5
# Before version 19, PyAV has to be told to put up with tags that are not UTF-8.
_ANY_TAGS = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


class Shot(NamedTuple):
    """A shot is one decoded frame, with the packets that came before it."""

    frame: Any  # In a planar format.
    packets: list[Any]  # Of the other streams, since the frame before.


class Reader:
    """A reader yields the shots of an open video file, and notices damage."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.last_packets: list[Any] = []  # Those after the last frame, once it has been read.
        self.damaged_frames = 0
        with self._errors():
            # A playlist under a video's name must not lead anywhere but to local files.
            local = {"protocol_whitelist": "file"}
            self.file = av.open(str(path.absolute()), container_options=local, **_ANY_TAGS)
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
        cover = av.stream.Disposition.attached_pic
        videos = [stream for stream in self.file.streams.video if not stream.disposition & cover]
        if not videos:
            raise ValueError("it has no video stream")
        self.stream = videos[0]
        self.stream.codec_context.thread_type = "AUTO"
        self.rate = self.stream.guessed_rate or self.stream.average_rate or Fraction(25)
        decoded = self._decoded()
        if (first := next(decoded, None)) is None:
            raise ValueError("it has no frames")
        self.first = first.frame
        self.shots = itertools.chain([first], decoded)

    def _decoded(self) -> Iterator[Shot]:
        end, next_pts = 0.0, 0
        step = max(round(1 / (self.rate * self.stream.time_base)), 1)
        with self._errors():
            for packet in self.file.demux():
                if packet.pts is not None:
                    end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
                if packet.stream is not self.stream:
                    self.last_packets += [packet] if packet.size else []
                    continue
                for frame in packet.decode():
                    self.damaged_frames += frame.is_corrupt
                    stamp = frame.best_effort_timestamp
                    frame.pts = next_pts if stamp is None else stamp
                    frame.time_base, next_pts = self.stream.time_base, frame.pts + step
                    self.pixel_format = frame.format.name
                    packets, self.last_packets = self.last_packets, []
                    yield Shot(in_format(frame, planar_format(frame.format.name)), packets)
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
            raise FileError(f"cannot read {self._path} as video: {cause}") from error
