"""Denoises an image file."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from nlm_gpu._cli.options import describe_method, read_maps, settings_of
from nlm_gpu._cli.preview import preview
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._engine.road import Job
from nlm_gpu._files import check_fit, lost_metadata, read_picture, write_picture, writing_picture
from nlm_gpu._files.picture import Picture, Stack
from nlm_gpu._support.progress import Advance, portion


class PictureWork:
    """With a Dask client, the tiles go to its workers."""

    def __init__(self, assignment: Assignment, client: Any = None) -> None:
        source, self._output, self._options = assignment
        self._client = client
        self._before = read_picture(source, self._options.channel_axis, self._output.parent)
        check_fit(self._output, self._before)

    def filter(self, advance: Advance | None) -> Finish:
        options, before, stacks = self._options, self._before, self._before.stacks()
        settings = settings_of(options)
        given, mask = read_maps(options, stacks[0].pixels.shape[:-1])
        jobs = [
            Job(settings, stack.pixels, _sigma_for(stack, given, before), -1, mask)
            for stack in stacks
        ]
        place = "on the cluster" if self._client else f"backend {settings.load_backend().name}"

        with ExitStack() as stack:
            after = stack.enter_context(writing_picture(self._output, before))
            before.copy_alpha_to(after.pixels)
            for job, new in zip(jobs, after.stacks(), strict=True):
                run = partial(job.run_on, self._client) if self._client else job.run
                run(new.pixels, portion(advance, 1 / len(jobs)))
            summary = (
                f"{_describe_noise(given, jobs, options)}, {describe_method(options)}, {place}"
            )
            shown = preview(before, after) if options.preview else None
            unfinished = stack.pop_all()

        def finish() -> Outcome:
            unfinished.close()
            if shown:
                write_picture(options.preview, shown)
            lost = lost_metadata(self._output, before)
            return Outcome(summary, [f"cannot hold the input's {lost}"] if lost else [])

        return finish


def _sigma_for(stack: Stack, given: Any, picture: Picture) -> Any:
    if isinstance(given, list) and "C" in stack.place:
        if len(given) != (channels := picture.pixels.shape[picture.axes.index("C")]):
            raise ValueError(f"--sigma has {len(given)} values; give 1, or {channels} channels'")
        return given[stack.place["C"]]
    return given


def _describe_noise(given: Any, jobs: list[Job], options: Any) -> str:
    kind = "" if options.noise == "gaussian" else f"{options.noise} noise, "
    if given is None and options.noise == "poisson":
        return f"{kind}read noise estimated"
    sigmas = [job.sigmas for job in jobs] if given is None else given
    low, high = (f"{pick(sigmas):.4g}" for pick in (np.min, np.max))
    origin = " (estimated)" if given is None else ""
    return f"{kind}sigma {low if low == high else f'{low} to {high}'}{origin}"
