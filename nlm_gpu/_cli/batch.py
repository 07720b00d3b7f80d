"""Works through many files. One that fails is reported, and the rest go on."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from nlm_gpu._cli.listing import Listing, describe_kinds
from nlm_gpu._cli.messages import complain, describe_error, say, tell
from nlm_gpu._cli.overlap import run_overlapped
from nlm_gpu._cli.pictures import PictureWork
from nlm_gpu._cli.work import Assignment, Finish, Outcome, Work, filter_work
from nlm_gpu._engine.settings import Settings
from nlm_gpu._files import check_destination, format_of, is_zarr
from nlm_gpu._files.atomic import remove_leftovers
from nlm_gpu._files.picture import write_errors
from nlm_gpu._files.video import PIPE, check_pyav, is_video
from nlm_gpu._support.progress import portion, terminal_bar


def run_batch(listing: Listing, settings: Settings, client: Any) -> int:
    """Outputs appear only when they are whole, so one that exists is finished."""
    everything = listing.assignments
    skipped = [one for one in everything if not one.options.overwrite and _is_finished(one)]
    _warn_of_stale(skipped)
    due = [one for one in everything if one.options.overwrite or not _is_finished(one)]
    sizes = {one.output: sum(map(_size, one.sources)) for one in due}
    total, failed = sum(sizes.values()), []

    def conclude(assignment: Assignment, finish: Finish) -> None:
        try:
            tell(assignment, finish())
        except Exception as error:
            failed.append(assignment)
            cause = describe_error(error)
            is_named = any(str(path) in cause for path in assignment[:2])
            complain("error", cause if is_named else f"{assignment.source}: {cause}")

    with terminal_bar() as advance:
        shares = {output: portion(advance, size / total) for output, size in sizes.items()}
        if client:
            for assignment, finish in run_elsewhere(due, client):
                conclude(assignment, finish)
                if share := shares[assignment.output]:
                    share(1)
        else:
            run_overlapped(due, settings, _start_in_tree, shares, conclude)
    remove_leftovers(path for one in everything for path in one.every_output)

    counts = {
        "denoised": len(due) - len(failed),
        "skipped as finished": len(everything) - len(due),
        "failed": len(failed),
    }
    parts = [f"{count} {what}" for what, count in counts.items() if count]
    if left_out := listing.left_out:
        parts.append(f"{left_out.total()} left out ({describe_kinds(left_out)})")
    say(", ".join(parts), sys.stdout)
    return int(bool(failed))


def start_work(assignment: Assignment, client: Any = None) -> Work:
    source = assignment.source
    if source != PIPE and (not is_video(source) or format_of(source)):
        return PictureWork(assignment, client)
    check_pyav(source)
    from nlm_gpu._cli.videos import VideoWork

    return VideoWork(assignment)


def run_elsewhere(due: list[Assignment], client: Any) -> Iterator[tuple[Assignment, Finish]]:
    """A file a task. The workers read and write the files themselves."""
    from nlm_gpu._engine.cluster import as_they_finish

    for number, finish in as_they_finish(client, _run_on_worker, list(map(_absolute, due))):
        yield due[number], finish


def _start_in_tree(assignment: Assignment) -> Work:
    format_of(assignment.source)  # No folder is made for a file that is not there.
    with write_errors(assignment.output):
        assignment.output.parent.mkdir(parents=True, exist_ok=True)
    # A worker may repeat a task that was finished. But a part of a series may be another patient's.
    may_replace = assignment.options.overwrite or _is_finished(assignment)
    for path in assignment.every_output:
        check_destination(path, may_replace or not _is_written(path))
    return start_work(assignment)


def _run_on_worker(assignment: Assignment) -> Outcome:
    from nlm_gpu._engine.cluster import threads_on_worker

    if not assignment.source.exists():
        raise ValueError(
            f"a worker cannot see {assignment.source}; give all of them the same paths"
        )
    assignment.options.threads = threads_on_worker(assignment.options.threads)
    return filter_work(_start_in_tree(assignment), None)()


def _absolute(assignment: Assignment) -> Assignment:
    """A worker has a working folder of its own."""
    source, output, options, series, is_in_batch, outputs = assignment
    kept = {name: value for name, value in vars(options).items() if name != "input"}
    kept |= {name: path.absolute() for name, path in kept.items() if isinstance(path, Path)}
    series, outputs = (tuple(path.absolute() for path in paths) for paths in (series, outputs))
    paths = source.absolute(), output.absolute()
    return Assignment(*paths, Namespace(**kept), series, is_in_batch, outputs)


def _warn_of_stale(skipped: list[Assignment]) -> None:
    for source, output, _, series, *_ in skipped:
        with suppress(OSError):
            if max(map(_modified, [source, *series])) > _modified(output):
                remedy = "pass --overwrite, or remove it, to denoise it again"
                complain("warning", f"{output} is older than its input, but was skipped; {remedy}")


def _modified(path: Path) -> int:
    return max(file.stat().st_mtime_ns for file in [path, *path.rglob("*")])


def _is_finished(assignment: Assignment) -> bool:
    return all(map(_is_written, assignment.every_output))


def _is_written(output: Path) -> bool:
    return is_zarr(output) or (output.is_file() and output.stat().st_size > 0)


def _size(source: Path) -> int:
    """Stands for the time that a file will take."""
    with suppress(OSError):
        return 1 + sum(file.stat().st_size for file in [source, *source.rglob("*")])
    return 1
