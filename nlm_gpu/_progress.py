"""Turns the `progress` argument into what primitives report to."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from nlm_gpu._backends.interface import Advance

Progress: TypeAlias = bool | Callable[[int, int], object]

_TOTAL = 1000


def check_progress(progress: Progress) -> None:
    if not (isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress cannot be {progress!r}; pass True or a function (done, total)")


@contextlib.contextmanager
def reporting(progress: Progress) -> Iterator[Advance | None]:
    """Reports rise from 0 and reach the total only when the block has finished."""
    if progress is False:
        yield None
        return
    with progress_bar() if progress is True else contextlib.nullcontext(progress) as report:
        share, reported = 0.0, 0

        def advance(step: float) -> None:
            nonlocal share, reported
            share += step
            if reported < (done := min(int(share * _TOTAL), _TOTAL - 1)):
                reported = done
                report(done, _TOTAL)

        report(0, _TOTAL)
        yield advance
        report(_TOTAL, _TOTAL)


@contextlib.contextmanager
def progress_bar(**options: Any) -> Iterator[Callable[[int, int], object]]:
    from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=_TOTAL, desc="denoising", bar_format=layout, **options) as bar:
        yield lambda done, total: bar.update(done * _TOTAL // total - bar.n)


def portion(advance: Advance | None, share: float) -> Advance | None:
    """For a step that makes up `share` of the work."""
    return (lambda step: advance(step * share)) if advance else None
