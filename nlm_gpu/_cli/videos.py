"""Denoises a video file, with decoding, filtering and encoding each on a thread of its own."""

from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from nlm_gpu._api.video import denoise_video
from nlm_gpu._arrays import Array
from nlm_gpu._cli.options import check_video_axes, describe_method, read_maps, settings_of
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._files.video.encoders import Wishes
from nlm_gpu._files.video.planes import images_of, replace_images, sampling_of
from nlm_gpu._files.video.reader import Reader, Shot
from nlm_gpu._files.video.writer import writing_video
from nlm_gpu._support.progress import Advance
from nlm_gpu._support.threads import in_background, one_after_another

_FRAMES_QUEUED = 2
_SHARED_SETTINGS = ("method", "strength", "noise", "backend", "seed", "threads")


class VideoWork:
    """This is the work on one video file."""

    def __init__(self, assignment: Assignment) -> None:
        self._source, self._output, self._options = assignment
        check_video_axes(self._options, self._source)

    def filter(self, advance: Advance | None) -> Finish:
        options, count, reported = self._options, 0, 0.0
        backend = settings_of(options).load_backend().name
        wishes = Wishes(options.codec, options.crf, options.lossless)
        with (
            closing(Reader(self._source)) as reader,
            writing_video(self._output, reader, wishes) as writer,
            closing(in_background(reader.shots, _FRAMES_QUEUED)) as shots,
            one_after_another(_FRAMES_QUEUED) as later,
        ):
            for shot in self._filtered(shots, reader.first):
                count, share = count + 1, reader.share_before(shot.frame)
                later(writer.write, shot)
                if advance:
                    advance(share - reported)
                reported = share
        warnings = [f"cannot hold the input's {', '.join(writer.lost)}"] if writer.lost else []
        if reader.damaged_frames:
            warnings.append(
                f"comes from a damaged input: {reader.damaged_frames} frames had errors"
            )
        summary = f"{count} frames, {describe_method(options)}, backend {backend}"
        return lambda: Outcome(f"{summary}, codec {writer.encoder.name}", warnings)

    def _filtered(self, shots: Iterator[Shot], first: Any) -> Iterator[Shot]:
        """Luma and chroma are two streams that move in step."""
        arguments = self._arguments(first)
        # Not itertools.tee, which holds on to dozens of frames.
        waiting: deque[Shot] = deque()
        queues: list[deque[Array]] = [deque() for _ in arguments]

        def take_shot() -> bool:
            if shot := next(shots, None):
                waiting.append(shot)
                for queue, image in zip(queues, images_of(shot.frame), strict=True):
                    queue.append(image)
            return shot is not None

        def images(own: deque[Array]) -> Iterator[Array]:
            while own or take_shot():
                yield own.popleft()

        streams = [
            denoise_video(images(q), **one) for q, one in zip(queues, arguments, strict=True)
        ]
        for results in zip(*streams, strict=True):
            replace_images(waiting[0].frame, results)
            yield waiting.popleft()

    def _arguments(self, frame: Any) -> list[dict[str, Any]]:
        options, settings = self._options, settings_of(self._options)
        sigma, mask = read_maps(options, (frame.height, frame.width))
        luma = {
            **{name: getattr(settings, name) for name in _SHARED_SETTINGS},
            "sigma": sigma,
            "mask": mask,
            "channel_axis": 0,
            "radius": options.radius,
        }
        if len(images_of(frame)) == 1:
            if options.chroma_strength is not None and frame.format.is_rgb:
                raise ValueError(
                    f"{self._source} is RGB and has no chroma; leave out --chroma-strength"
                )
            return [luma]

        chroma = {**luma, "noise": "gaussian"}  # Differences of colour are no counts.
        if options.chroma_strength is not None:
            chroma["strength"] = options.chroma_strength
        if isinstance(sigma, list):
            if len(sigma) != 3:
                raise ValueError(f"--sigma has {len(sigma)} values; give 1, or 3 for Y, U and V")
            luma["sigma"], chroma["sigma"] = sigma[0], sigma[1:]
        sampling: Any = sampling_of(frame.format.name)
        for name in ("sigma", "mask"):
            if isinstance(luma[name], np.ndarray):
                chroma[name] = luma[name][*(slice(None, None, n) for n in sampling.chroma_step)]
        return [luma, chroma]
