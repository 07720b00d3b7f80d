"""Denoises an image file. Its time points, dyes and other separate images are one batch."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._arrays.advice import FLAGS
from nlm_gpu._arrays.axes import Axes
from nlm_gpu._cli.findings import describe_noise
from nlm_gpu._cli.options import describe_method, read_maps, reading_of, settings_of
from nlm_gpu._cli.preview import preview
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._engine.road import Feed, denoise_stack
from nlm_gpu._engine.take import Request
from nlm_gpu._engine.tiled import filter_here
from nlm_gpu._files import check_fit, lost_metadata, read_picture, write_picture, writing_picture
from nlm_gpu._files.picture import Picture, channels_last
from nlm_gpu._support.progress import Advance


class PictureWork:
    """This is the work on one image file. With a Dask client, the tiles go to its workers."""

    def __init__(self, assignment: Assignment, client: Any = None) -> None:
        source, self._output, self._options = assignment
        self._client = client
        self._before = read_picture(source, reading_of(self._options, self._output.parent))
        check_fit(self._output, self._before)

    def filter(self, advance: Advance | None) -> Finish:
        options, before, warnings = self._options, self._before, list[str]()
        settings, request = settings_of(options), request_for(before, warnings.append)
        axes = Axes(request.image.shape, before.batch_axes, before.channel_axis)
        given, mask = read_maps(
            options, axes.lengths(axes.space), axes.lengths(sorted([*axes.batch, *axes.space]))
        )
        request = request._replace(sigma=_shaped_sigma(given, before, axes), mask=mask)
        place = "on the cluster" if self._client else f"backend {settings.load_backend().name}"

        with ExitStack() as stack:
            after = stack.enter_context(writing_picture(self._output, before))
            before.copy_alpha_to(after.pixels)
            _, plans = denoise_stack(
                request, settings, after.without_alpha(), advance, self._feed()
            )
            noise = describe_noise(given, [plan.noise for plan in plans], options)
            summary = f"{noise}, {describe_method(options)}, {place}"
            shown = preview(before, after) if options.preview else None
            unfinished = stack.pop_all()

        def finish() -> Outcome:
            unfinished.close()
            if shown:
                write_picture(options.preview, shown)
            if lost := lost_metadata(self._output, before):
                warnings.append(f"cannot hold the input's {lost}")
            return Outcome(summary, warnings)

        return finish

    def _feed(self) -> Feed:
        if not self._client:
            return filter_here
        from nlm_gpu._engine.cluster import filter_on_cluster

        return partial(filter_on_cluster, self._client)


def request_for(picture: Picture, warn: Callable[[str], None]) -> Request:
    """`warn` takes a sentence that lacks its subject, which is the file."""

    def on_unrelated(_: Axes, axis: int) -> None:
        remedy = f"--batch-axis {picture.axes[axis].lower()}"
        if stored := picture.array_axes:
            number = channels_last(len(stored.shape), stored.channel)[axis]
            remedy = FLAGS.both(tuple(sorted([*stored.batch, number])), stored.channel)
        warn(
            "is taken for a volume, but its slices have nothing in common; if they are separate "
            f"images, pass {remedy} (batch_axes in Python)"
        )

    pixels = picture.without_alpha()
    return Request(pixels, None, None, picture.channel_axis, picture.batch_axes, on_unrelated)


def _shaped_sigma(given: Any, picture: Picture, axes: Axes) -> Any:
    """A list has one number for each channel, or else one for each entry."""
    if not isinstance(given, list):
        return given
    channel = picture.axes.index("C") if "C" in picture.axes else axes.channel
    counts = [math.prod(axes.lengths(along)) for along in ([channel], axes.batch)]
    if len(given) not in counts:
        for_entries = f", or one for each of its {counts[1]} entries" if counts[1] > 1 else ""
        raise ValueError(
            f"--sigma has {len(given)} values; give 1, or one for each of the input's "
            f"{counts[0]} channels{for_entries}"
        )
    along = [channel] if len(given) == counts[0] else axes.batch
    return np.reshape(given, [n if axis in along else 1 for axis, n in enumerate(axes.shape)])
