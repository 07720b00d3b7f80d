"""Runs `nlm-gpu denoise` on one file or on many, here or on a cluster."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from nlm_gpu._cli.batch import run_batch, run_elsewhere, start_work
from nlm_gpu._cli.listing import is_batch, list_batch, series_for_one_file
from nlm_gpu._cli.messages import tell
from nlm_gpu._cli.options import settings_of
from nlm_gpu._cli.preview import check_drawing
from nlm_gpu._cli.work import Assignment, filter_work
from nlm_gpu._files import check_destination
from nlm_gpu._files.atomic import remove_leftovers
from nlm_gpu._files.video import is_video
from nlm_gpu._support.progress import terminal_bar

_VIDEO_OPTIONS = ("codec", "crf", "lossless", "preset", "chroma_strength")


def run_denoise(options: Namespace) -> int:
    if options.scheduler and options.devices is not None:
        raise ValueError("a scheduler's workers each have their own GPU; leave out --devices")
    settings = settings_of(options)
    if series := series_for_one_file(options):
        return _run_single(Assignment(series[0], options.output, options, tuple(series[1:])))
    if not is_batch(options):
        return _run_single(Assignment(options.input[0], options.output, options))
    if options.preview:
        raise ValueError("--preview shows one image; try it on one file of the batch")
    if not options.scheduler:
        settings.load_backend()  # Else every file would fail in the same way.
    with _client(options) as client:
        return run_batch(list_batch(options), settings, client)


def _run_single(assignment: Assignment) -> int:
    _check_single(assignment)
    with _client(assignment.options) as client, terminal_bar() as advance:
        if client and is_video(assignment.source):
            ((_, finish),) = run_elsewhere([assignment], client)
        else:
            finish = filter_work(start_work(assignment, client), advance)
        outcome = finish()
    remove_leftovers([assignment.output])
    tell(assignment, outcome)
    return 0


def _check_single(assignment: Assignment) -> None:
    source, output, options, *_ = assignment
    check_destination(output, options.overwrite)
    if output.resolve() in source.resolve().parents:
        raise ValueError(f"{output} holds the input and more; choose another name")
    if options.format:
        raise ValueError(f"--format is for batches; {output} has the format of its suffix")
    for name in () if is_video(source) else _VIDEO_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"{source} is no video; leave out --{name.replace('_', '-')}")
    if options.preview:
        if is_video(source):
            raise ValueError(f"--preview shows one image, and {source} is a video; leave it out")
        check_drawing(options.preview, options.overwrite, [source, output])


def _client(options: Namespace) -> AbstractContextManager[Any]:
    if not options.scheduler:
        return nullcontext()
    from nlm_gpu._engine.cluster import connected

    return connected(options.scheduler)
