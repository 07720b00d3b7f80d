"""Runs `nlm-gpu denoise` on one file or on many, here or on a cluster."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from nlm_gpu._cli.batch import run_batch, run_elsewhere, start_work
from nlm_gpu._cli.listing import is_batch, list_batch, names_one_output, sources_of_one_output
from nlm_gpu._cli.messages import tell
from nlm_gpu._cli.options import settings_of
from nlm_gpu._cli.preview import check_drawing
from nlm_gpu._cli.work import Assignment, filter_work
from nlm_gpu._files import check_destination
from nlm_gpu._files.atomic import remove_leftovers
from nlm_gpu._files.names import is_numbering, numbered_files
from nlm_gpu._files.video import PIPE, is_video
from nlm_gpu._support.progress import terminal_bar


def run_denoise(options: Namespace) -> int:
    if options.scheduler and options.devices is not None:
        raise ValueError("a scheduler's workers each have their own GPU; leave out --devices")
    if options.volume and options.has_radius:
        raise ValueError(
            "numbered pictures are a volume or a video; leave out --volume or --radius"
        )
    settings = settings_of(options)
    if not is_batch(options):
        return _run_single(Assignment(options.input[0], options.output, options))
    if names_one_output(options):
        first, *others = sources_of_one_output(options)
        return _run_single(Assignment(first, options.output, options, tuple(others)))
    if options.preview:
        raise ValueError("--preview shows one image; try it on one file of the batch")
    if not options.scheduler:
        settings.load_backend()  # Else every file would fail in the same way.
    with _client(options) as client:
        return run_batch(list_batch(options, _check_options_apply), settings, client)


def _run_single(assignment: Assignment) -> int:
    _check_single(assignment)
    with _client(assignment.options) as client, terminal_bar() as advance:
        if client and is_video(assignment.source):
            ((_, finish),) = run_elsewhere([assignment], client)
        else:
            finish = filter_work(start_work(assignment, client), advance)
        outcome = finish()
    output = assignment.output
    remove_leftovers([output, *(numbered_files(output) if is_numbering(output) else ())])
    tell(assignment, outcome)
    return 0


def _check_single(assignment: Assignment) -> None:
    source, output, options, *_ = assignment
    if PIPE in (source, output) and options.scheduler:
        raise ValueError("a worker cannot reach this pipe; leave out --scheduler")
    if output != PIPE:
        check_destination(output, options.overwrite)
    if output.resolve() in source.resolve().parents:
        raise ValueError(f"{output} holds the input and more; choose another name")
    if assignment.series and output.resolve() in (one.resolve() for one in assignment.sources):
        raise ValueError(f"{output} is one of the inputs; choose another name")
    if options.format:
        raise ValueError(f"--format is for batches; {output} has the format of its suffix")
    _check_options_apply([assignment])
    if options.preview:
        if is_video(source):
            raise ValueError(f"--preview shows one image, and {source} is a video; leave it out")
        check_drawing(options.preview, options.overwrite, [*assignment.sources, output])


def _check_options_apply(job: Sequence[Assignment]) -> None:
    """Refuse an option that none of the job's files would use."""
    options, subject = job[0].options, job[0].source if len(job) == 1 else "every input"
    reads_video = [is_video(one.source) for one in job]
    writes_video = [is_video(one.output) for one in job]
    needs = {
        ("codec", "crf", "lossless", "preset"): (any(writes_video), "gives no video"),
        ("chroma_strength",): (any(reads_video), "is no video"),
        ("dtype",): (not all(reads_video) and not all(writes_video), "is or gives a video"),
        ("fps",): (sum(writes_video) > sum(reads_video), "is no set of pictures for a video"),
        ("volume",): (any(one.series for one in job), "has no numbered files beside it"),
    }
    for names, (is_met, fault) in needs.items():
        for name in () if is_met else names:
            if getattr(options, name) is not None:
                raise ValueError(f"{subject} {fault}; leave out --{name.replace('_', '-')}")


def _client(options: Namespace) -> AbstractContextManager[Any]:
    if not options.scheduler:
        return nullcontext()
    from nlm_gpu._engine.cluster import connected

    return connected(options.scheduler)
