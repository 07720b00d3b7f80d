"""Denoises a video file, with decoding, filtering and encoding each on a thread of its own."""

import os
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._cli.findings import Findings
from nlm_gpu._cli.messages import describe_left, describe_losses
from nlm_gpu._cli.options import (
    check_video_axes,
    describe_method,
    encoding_of,
    read_maps,
    settings_of,
)
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.validate import Request
from nlm_gpu._engine.video.stream import check_one_device, check_radius, denoise_frames
from nlm_gpu._files import check_numbering
from nlm_gpu._files.atomic import written_atomically
from nlm_gpu._files.conversion import bound_for
from nlm_gpu._files.names import is_numbering, numbered
from nlm_gpu._files.picture import Document, write_errors
from nlm_gpu._files.sequence import fill
from nlm_gpu._files.video import PIPE, is_video
from nlm_gpu._files.video.pictures import picture_of
from nlm_gpu._files.video.planes import images_of, replace_images, sampling_of
from nlm_gpu._files.video.reader import DecodedFrame, Reader
from nlm_gpu._files.video.writer import writing_video
from nlm_gpu._support.limits import default_threads
from nlm_gpu._support.progress import Advance
from nlm_gpu._support.threads import in_background, one_after_another

_FRAMES_QUEUED = 2


class VideoWork:
    """The work on one video file."""

    def __init__(self, assignment: Assignment) -> None:
        self._source, self._output, self._options, *_ = assignment
        check_video_axes(self._options, self._source)
        check_one_device(settings := settings_of(self._options))
        self._given: Any = None
        self._findings, self._facts = Findings(), list[str]()
        threads = settings.threads or default_threads()
        self._codec_threads = 0 if threads >= (os.cpu_count() or 1) else threads  # 0 is for all.
        for name in ("memory", "dtype"):
            if getattr(self._options, name) is not None:
                self._findings.warnings.append(f"is of a video, so --{name} does not apply to it")

    def filter(self, advance: Advance | None) -> Finish:
        options, count, reported = self._options, 0, 0.0
        backend = settings_of(options).load_backend().name
        is_pictures = is_numbering(self._output) and not is_video(self._output)
        with (
            closing(Reader(self._source, self._codec_threads)) as reader,
            (self._writing_pictures if is_pictures else self._writing_video)(reader) as write,
            closing(in_background(reader.decoded_frames, _FRAMES_QUEUED)) as decoded_frames,
            one_after_another(_FRAMES_QUEUED) as later,
        ):
            for decoded in self._filtered(decoded_frames, reader):
                count, share = count + 1, reader.share_before(decoded.frame)
                later(write, count, decoded)
                if advance:
                    advance(share - reported)
                reported = share
        noise = self._findings.describe(self._given, options)
        facts = [
            f"{count} frames{' by fields' if reader.is_interlaced else ''}",
            describe_method(options),
        ]
        summary = ", ".join([*facts, noise, f"backend {backend}", *self._facts])
        return lambda: Outcome(summary, self._findings.all_warnings())

    @contextmanager
    def _writing_video(self, reader: Reader) -> Iterator[Any]:
        encoding = encoding_of(self._options)
        with writing_video(self._output, reader, encoding, self._codec_threads) as writer:
            left = ["further video streams"] if reader.films > 1 and self._output != PIPE else []
            yield lambda _, decoded: writer.write(decoded)
        self._facts.append(f"codec {writer.encoder.name}")
        self._findings.warnings += [*describe_left(left), *describe_losses(writer.lost)]

    @contextmanager
    def _writing_pictures(self, reader: Reader) -> Iterator[Any]:
        """The files appear together at the end."""
        check_numbering(self._output, self._options.overwrite, [self._source])
        lost = ["other streams"] if len(reader.file.streams) > 1 else []
        if any(part.is_alpha for part in reader.first.format.components):
            lost.append("alpha")

        def write(number: int, decoded: DecodedFrame) -> None:
            path, picture = numbered(self._output, number), picture_of(decoded.frame)
            with write_errors(path):
                rewrite = bound_for(path, Document([picture])).rewrite
                with rewrite(finished.enter_context(written_atomically(path))) as targets:
                    fill(targets, [picture.pixels])

        with ExitStack() as finished:
            yield write
        self._findings.warnings += describe_losses(lost)

    def _filtered(
        self, decoded_frames: Iterator[DecodedFrame], reader: Reader
    ) -> Iterator[DecodedFrame]:
        """Luma and chroma are streams that move in step. So are the two fields of each."""
        fields = [np.s_[..., n::2, :] for n in (0, 1)] if reader.is_interlaced else [np.s_[...]]
        arguments = self._arguments(reader.first)
        # Not itertools.tee, which holds on to dozens of frames.
        waiting: deque[tuple[DecodedFrame, list[Array]]] = deque()
        parts = [
            (number, field, deque[Array]()) for number in range(len(arguments)) for field in fields
        ]

        def take_shot() -> bool:
            if decoded := next(decoded_frames, None):
                waiting.append((decoded, images := images_of(decoded.frame)))
                for number, field, queue in parts:
                    queue.append(images[number][field])
            return decoded is not None

        def queued(own: deque[Array]) -> Iterator[Array]:
            while own or take_shot():
                yield own.popleft()

        def stream(number: int, field: Any, queue: deque[Array]) -> Iterator[Array]:
            request, settings = arguments[number]
            sigma, mask = (one[field] if np.ndim(one) == 2 else one for one in request[1:3])
            request = request._replace(image=queued(queue), sigma=sigma, mask=mask)
            return denoise_frames(request, settings, radius, self._findings.note)

        radius = check_radius(self._options.radius)
        for results in zip(*(stream(*part) for part in parts), strict=True):
            decoded, images = waiting.popleft()
            for (number, field, _), result in zip(parts, results, strict=True):
                images[number][field] = result
            replace_images(decoded.frame, tuple(images))
            yield decoded

    def _arguments(self, frame: Any) -> list[tuple[Request, Settings]]:
        """For the luma, and for the chroma if there is any. The requests still lack frames."""
        options, settings = self._options, settings_of(self._options)
        sigma, mask = read_maps(options, (frame.height, frame.width))
        luma, self._given = Request(None, sigma, mask, channel_axis=0), sigma
        if len(images_of(frame)) == 1:
            if options.chroma_strength is not None and frame.format.is_rgb:
                raise ValueError(
                    f"{self._source} is RGB and has no chroma; leave out --chroma-strength"
                )
            if options.chroma_strength is not None:
                self._findings.warnings.append("is grey, so --chroma-strength does not apply to it")
            return [(luma, settings)]

        # Differences of colour are no counts, and no magnitudes.
        changes = {
            "noise": "auto" if options.noise == "auto" else "gaussian",
            "gain": None,
            "offset": None,
        }
        strength = options.strength if options.chroma_strength is None else options.chroma_strength
        chroma_options = Namespace(**vars(options) | changes | {"strength": strength})
        sampling: Any = sampling_of(frame.format.name)
        box = tuple(slice(None, None, step) for step in sampling.chroma_step)
        levels, area = (one[box] if isinstance(one, np.ndarray) else one for one in (sigma, mask))
        chroma = luma._replace(sigma=levels, mask=area)
        if isinstance(sigma, list):
            if len(sigma) != 3:
                raise ValueError(f"--sigma has {len(sigma)} values; give 1, or 3 for Y, U and V")
            luma, chroma = luma._replace(sigma=sigma[0]), chroma._replace(sigma=sigma[1:])
        return [(luma, settings), (chroma, settings_of(chroma_options))]
