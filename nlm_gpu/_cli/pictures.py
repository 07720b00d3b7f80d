"""Denoises an image file. Its time points, dyes and other separate images are one batch."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._arrays.advice import FLAGS
from nlm_gpu._arrays.axes import Axes
from nlm_gpu._cli.findings import describe_noise, warnings_of
from nlm_gpu._cli.messages import describe_losses
from nlm_gpu._cli.options import (
    describe_method,
    describe_treatment,
    read_maps,
    reading_of,
    settings_of,
)
from nlm_gpu._cli.preview import preview
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._engine.road import Feed, denoise_stack
from nlm_gpu._engine.take import Request
from nlm_gpu._engine.tiled import filter_here
from nlm_gpu._files import bound_for, read_document, write_picture, writing
from nlm_gpu._files.picture import Picture, channels_last
from nlm_gpu._files.recoding import with_gaps
from nlm_gpu._noise.model import FittedNoise
from nlm_gpu._support.progress import Advance, portion


class PictureWork:
    """This is the work on one image file. With a Dask client, the tiles go to its workers."""

    def __init__(self, assignment: Assignment, client: Any = None) -> None:
        source, self._output, self._options, series, is_in_batch = assignment
        self._client = client
        reading = reading_of(self._options, self._output.parent)._replace(
            series=series,
            is_in_set=is_in_batch and source.name == self._output.name,
            treatment=describe_treatment(self._options),
        )
        self._document = bound_for(self._output, read_document(source, reading))

    def filter(self, advance: Advance | None) -> Finish:
        options, befores, warnings = self._options, self._document.pictures, list[str]()
        settings = settings_of(options)
        requests = [self._request(before, warnings.append) for before in befores]
        place = "on the cluster" if self._client else f"backend {settings.load_backend().name}"
        total, noises = sum(math.prod(one.pixels.shape) for one in befores), list[FittedNoise]()

        with settings.device_for(None), ExitStack() as stack:
            afters = stack.enter_context(writing(self._output, self._document))
            for before, after, request in zip(befores, afters, requests, strict=True):
                before.copy_alpha_to(after.pixels)
                target = with_gaps(after.without_alpha(), before)
                share = portion(advance, math.prod(before.pixels.shape) / total)
                _, plans = denoise_stack(request, settings, target, share, self._feed())
                noises += [plan.noise for plan in plans]
            noise = describe_noise(requests[0].sigma, noises, options)
            warnings += warnings_of(noises)
            summary = f"{len(befores)} images, " * (len(befores) > 1)
            summary += f"{noise}, {describe_method(options)}, {place}"
            shown = preview(befores[0], afters[0]) if options.preview else None
            unfinished = stack.pop_all()

        def finish() -> Outcome:
            unfinished.close()
            if shown:
                write_picture(options.preview, shown)
            return Outcome(
                summary, [*dict.fromkeys(warnings), *describe_losses(self._document.unkept)]
            )

        return finish

    def _request(self, picture: Picture, warn: Callable[[str], None]) -> Request:
        request = request_for(picture, warn)
        axes = Axes(request.image.shape, picture.batch_axes, picture.channel_axis)
        given, mask = read_maps(
            self._options,
            axes.lengths(axes.space),
            axes.lengths(sorted([*axes.batch, *axes.space])),
        )
        return request._replace(sigma=_shaped_sigma(given, picture, axes), mask=mask)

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

    pixels = with_gaps(picture.without_alpha(), picture)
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
