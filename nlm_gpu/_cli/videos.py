"""Denoises a video file, with decoding, filtering and encoding each on a thread of its own."""

from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._cli.findings import describe_noise, warnings_of
from nlm_gpu._cli.messages import describe_losses
from nlm_gpu._cli.options import check_video_axes, describe_method, read_maps, settings_of
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.take import Request
from nlm_gpu._engine.video.stream import check_one_device, check_radius, denoise_frames
from nlm_gpu._files.video.encoders import Wishes
from nlm_gpu._files.video.planes import images_of, replace_images, sampling_of
from nlm_gpu._files.video.reader import Reader, Shot
from nlm_gpu._files.video.writer import writing_video
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._support.progress import Advance
from nlm_gpu._support.threads import in_background, one_after_another

_FRAMES_QUEUED = 2


class VideoWork:
    """This is the work on one video file."""

    def __init__(self, assignment: Assignment) -> None:
        self._source, self._output, self._options, *_ = assignment
        check_video_axes(self._options, self._source)
        check_one_device(settings_of(self._options))
        self._given: Any = None
        self._noises: dict[bytes, FittedNoise] = {}

    def filter(self, advance: Advance | None) -> Finish:
        options, count, reported = self._options, 0, 0.0
        backend = settings_of(options).load_backend().name
        wishes = Wishes(options.codec, options.crf, options.lossless, options.preset)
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
        warnings = [*warnings_of(self._noises.values()), *describe_losses(writer.lost)]
        noise = describe_noise(self._given, list(self._noises.values()), options)
        summary = f"{count} frames, {describe_method(options)}, {noise}, backend {backend}"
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

        radius = check_radius(self._options.radius)
        streams = [
            denoise_frames(request._replace(image=images(queue)), settings, radius, self._note)
            for queue, (request, settings) in zip(queues, arguments, strict=True)
        ]
        for results in zip(*streams, strict=True):
            replace_images(waiting[0].frame, results)
            yield waiting.popleft()

    def _note(self, plan: Plan) -> None:
        """The tables of a long film would add up, so only what is told of the noise is kept."""
        noise = plan.noise
        self._noises[noise.sigmas.tobytes()] = FittedNoise(
            noise.sigmas, found=noise.found, warning=noise.warning
        )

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
