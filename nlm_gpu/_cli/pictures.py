"""Denoises an image file, or a series of them. Time points, dyes and the like are one batch."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.advice import FLAGS
from nlm_gpu._arrays.axes import Axes
from nlm_gpu._arrays.stores import rearranged
from nlm_gpu._cli.destination import Destination
from nlm_gpu._cli.findings import Findings
from nlm_gpu._cli.messages import describe_left, describe_losses
from nlm_gpu._cli.options import (
    describe_method,
    describe_treatment,
    read_maps,
    reading_of,
    settings_of,
)
from nlm_gpu._cli.preview import preview
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._engine.pipeline import Feed, denoise_stack
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.tiled import filter_here
from nlm_gpu._engine.validate import Request
from nlm_gpu._engine.video.stacks import denoise_over_time
from nlm_gpu._engine.video.stream import check_one_device, check_radius
from nlm_gpu._files import read_document, write_picture
from nlm_gpu._files.picture import Picture, channels_last
from nlm_gpu._files.recoding import with_gaps
from nlm_gpu._files.video import is_video
from nlm_gpu._support.progress import Advance, portion


class PictureWork:
    """The work on one image file. With a Dask client, the tiles go to its workers."""

    def __init__(self, assignment: Assignment, client: Any = None) -> None:
        source, output, self._options = assignment[:3]
        self._client, self._findings = client, Findings()
        self._is_film = self._options.has_radius or is_video(output)
        reading = reading_of(self._options, output.parent)._replace(
            series=assignment.series,
            is_video=self._is_film,
            is_in_set=assignment.is_in_batch and source.name == output.name,
            treatment=describe_treatment(self._options),
            overwrite=self._options.overwrite,
        )
        self._destination = Destination(assignment, read_document(source, reading))
        pictures = self._destination.document.pictures
        if self._options.has_radius and all(_time_axis(one) is None for one in pictures):
            remedy = "leave out --radius"
            if "Z" in pictures[0].axes:
                remedy = f"pass --batch-axis z if its slices are frames, or else {remedy}"
            if not assignment.is_in_batch:
                raise ValueError(f"{source} has no time axis; {remedy}")
            self._findings.warnings.append("has no time axis, so --radius does not apply to it")

    def filter(self, advance: Advance | None) -> Finish:
        options, document, findings = self._options, self._destination.document, self._findings
        settings, befores = settings_of(options), document.pictures
        requests = [self._request(before) for before in befores]
        place = "on the cluster" if self._client else f"backend {settings.load_backend().name}"
        total = sum(math.prod(one.pixels.shape) for one in befores)

        with settings.device_for(None), ExitStack() as stack:
            afters = stack.enter_context(self._destination.writing())
            for before, after, request in zip(befores, afters, requests, strict=True):
                before.copy_alpha_to(after.pixels)
                target = with_gaps(after.without_alpha(), before)
                share = portion(advance, math.prod(before.pixels.shape) / total / before.mosaic**2)
                for part, part_of_target in _planes_of_mosaic(before, request, target):
                    self._denoise(before, part, settings, part_of_target, share)
            facts = [f"{len(befores)} images"] if len(befores) > 1 else []
            facts += [
                findings.describe(requests[0].sigma, options),
                describe_method(options),
                place,
            ]
            if document.gain != 1:
                facts.append(f"values scaled by {document.gain:.6g}")
            if document.copied:
                facts.append(f"copied unfiltered: {' '.join(document.copied)}")
            shown = preview(befores[0], afters[0]) if options.preview else None
            unfinished = stack.pop_all()

        def finish() -> Outcome:
            unfinished.close()
            if shown:
                write_picture(options.preview, shown)
            losses = describe_losses(self._destination.lost)
            warnings = [*findings.all_warnings(), *describe_left(document.left), *losses]
            return Outcome(", ".join(facts), warnings)

        return finish

    def _denoise(
        self,
        picture: Picture,
        request: Request,
        settings: Settings,
        target: Array,
        advance: Advance | None,
    ) -> None:
        findings, time = self._findings, _time_axis(picture) if self._is_film else None
        if target.dtype.name != request.image.dtype.name:
            settings = replace(settings, dtype=target.dtype.newbyteorder("="))
        if time is None:
            _, noises, warning = denoise_stack(request, settings, target, advance, self._feed())
            for noise in noises:
                findings.note(noise)
            findings.note_rounding(warning)
            return
        if self._client:
            raise ValueError("a film is filtered on one machine; leave out --scheduler or --radius")
        check_one_device(settings)
        separate = [axis for axis, letter in enumerate(picture.axes) if letter not in "YXS"]
        film, radius = request._replace(batch_axes=separate), check_radius(self._options.radius)
        notes = findings.note, findings.note_rounding
        denoise_over_time(film, time, radius, settings, target, advance, *notes)

    def _request(self, picture: Picture) -> Request:
        request = request_for(picture, self._findings.warnings.append)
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


def _time_axis(picture: Picture) -> int | None:
    """Return the axis that is named so, or else the only one of a batch that has no meaning yet."""
    if "T" in picture.axes:
        return picture.axes.index("T")
    free = [axis for axis in picture.batch_axes if picture.axes[axis] != "C"]
    return free[0] if len(free) == 1 else None


def _planes_of_mosaic(
    picture: Picture, request: Request, target: Array
) -> Iterator[tuple[Request, Array]]:
    """Yield the pixels under each colour filter, or else the whole, with the place for them."""
    if picture.mosaic == 1:
        yield request, target
        return

    def plane(array: Any, starts: tuple[int, ...]) -> Any:
        if np.ndim(array) < 2 or np.shape(array)[-2:] == (1, 1):
            return array
        last = enumerate(starts, len(array.shape) - 2)
        steps = {axis: slice(start, None, picture.mosaic) for axis, start in last}
        return rearranged(array, range(len(array.shape)), steps)

    sides = (min(picture.mosaic, length) for length in target.shape[-2:])
    for starts in itertools.product(*map(range, sides)):
        image, sigma, mask = (plane(one, starts) for one in request[:3])
        yield request._replace(image=image, sigma=sigma, mask=mask), plane(target, starts)


def _shaped_sigma(given: Any, picture: Picture, axes: Axes) -> Any:
    """A list has one number for each channel, or else one for each item."""
    if not isinstance(given, list):
        return given
    channel = picture.axes.index("C") if "C" in picture.axes else axes.channel
    counts = [math.prod(axes.lengths(along)) for along in ([channel], axes.batch)]
    if len(given) not in counts:
        for_items = f", or one for each of its {counts[1]} items" if counts[1] > 1 else ""
        raise ValueError(
            f"--sigma has {len(given)} values; give 1, or one for each of the input's "
            f"{counts[0]} channels{for_items}"
        )
    along = [channel] if len(given) == counts[0] else axes.batch
    return np.reshape(given, [n if axis in along else 1 for axis, n in enumerate(axes.shape)])
