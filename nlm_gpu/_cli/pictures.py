"""Denoises an image file."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from nlm_gpu._api import estimate_sigma
from nlm_gpu._backends.interface import Advance
from nlm_gpu._cli.options import describe_method, read_maps, settings_of
from nlm_gpu._cli.preview import preview
from nlm_gpu._cli.work import Assignment, Finish, Outcome
from nlm_gpu._files import check_fit, lost_metadata, read_picture, write_picture, writing_picture
from nlm_gpu._files.picture import Picture, Stack
from nlm_gpu._job import Job
from nlm_gpu._progress import portion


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
        sigmas = [sigma_for(stack, given, options.noise, before) for stack in stacks]
        place = "on the cluster" if self._client else f"backend {settings.load_backend().name}"
        summary = f"{_describe_noise(sigmas, options)}, {describe_method(options)}, {place}"

        with ExitStack() as stack:
            after = stack.enter_context(writing_picture(self._output, before))
            before.copy_alpha_to(after.pixels)
            for old, new, sigma in zip(stacks, after.stacks(), sigmas, strict=True):
                job, share = (
                    Job(settings, old.pixels, sigma, -1, mask),
                    portion(advance, 1 / len(stacks)),
                )
                if self._client:
                    job.run_on(self._client, new.pixels, share)
                else:
                    job.run(new.pixels, share)
            shown = preview(before, after) if options.preview else None
            unfinished = stack.pop_all()

        def finish() -> Outcome:
            unfinished.close()
            if shown:
                write_picture(options.preview, shown)
            lost = lost_metadata(self._output, before)
            return Outcome(summary, [f"cannot hold the input's {lost}"] if lost else [])

        return finish


def sigma_for(stack: Stack, given: Any, noise: str, picture: Picture) -> Any:
    if given is None and noise != "poisson":
        method = "rician" if noise == "rician" else "auto"
        return estimate_sigma(stack.pixels, channel_axis=-1, method=method)
    if isinstance(given, list) and "C" in stack.place:
        if len(given) != (channels := picture.pixels.shape[picture.axes.index("C")]):
            raise ValueError(f"--sigma has {len(given)} values; give 1, or {channels} channels'")
        return given[stack.place["C"]]
    return given


def _describe_noise(sigmas: list[Any], options: Any) -> str:
    kind = "" if options.noise == "gaussian" else f"{options.noise} noise, "
    if sigmas[0] is None:
        return f"{kind}read noise estimated"
    low, high = (f"{pick([pick(sigma) for sigma in sigmas]):.4g}" for pick in (np.min, np.max))
    origin = " (estimated)" if options.sigma is None else ""
    return f"{kind}sigma {low if low == high else f'{low} to {high}'}{origin}"
