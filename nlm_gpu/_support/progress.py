"""Turns the `progress` argument into what primitives report to."""

import contextlib
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeAlias

Advance: TypeAlias = Callable[[float], None]  # Takes the share of the work that was just done.
Progress: TypeAlias = bool | Callable[[int, int], object]

_TOTAL = 1000
_SECONDS_BEFORE_BAR = 1.0


def check_progress(progress: Progress) -> None:
    if not (isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress cannot be {progress!r}; pass True or a function (done, total)")


@contextlib.contextmanager
def reporting(progress: Progress, **bar_options: Any) -> Iterator[Advance | None]:
    """Reports rise from 0 and reach the total only when the block has finished."""
    if progress is False:
        yield None
        return
    with _bar(**bar_options) if progress is True else contextlib.nullcontext(progress) as report:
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


def terminal_bar() -> contextlib.AbstractContextManager[Advance | None]:
    """For work that lasts, if somebody is watching."""
    return reporting(sys.stderr.isatty(), delay=_SECONDS_BEFORE_BAR, leave=False)


def counting(frames: Iterable[Any], total: int, progress: Progress) -> Generator[Any, None, None]:
    if progress is True:
        from tqdm.auto import tqdm

        frames = tqdm(frames, desc="denoising", total=total or None, unit="frame")
    for done, frame in enumerate(frames, 1):
        if callable(progress):
            progress(done, total)
        yield frame


@contextlib.contextmanager
def _bar(**options: Any) -> Iterator[Callable[[int, int], object]]:
    from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=_TOTAL, desc="denoising", bar_format=layout, **options) as bar:
        yield lambda done, total: bar.update(done * _TOTAL // total - bar.n)


def portion(advance: Advance | None, share: float) -> Advance | None:
    """For a step that makes up `share` of the work."""
    return (lambda step: advance(step * share)) if advance else None
