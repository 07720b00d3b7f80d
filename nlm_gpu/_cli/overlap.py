"""Overlaps the work on many files: some threads read and some write, while others are filtered."""

import threading
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import TypeAlias

from nlm_gpu._arrays.kinds import gpu_numbered
from nlm_gpu._cli.work import Assignment, Finish, Outcome, Work, filter_work
from nlm_gpu._engine.settings import Settings
from nlm_gpu._support.limits import default_threads
from nlm_gpu._support.memory import Budget, available_bytes
from nlm_gpu._support.progress import Advance
from nlm_gpu._support.threads import in_parallel, one_after_another

_MOST_THREADS = 16  # For reading, and as many for writing.
_SHARE_OF_FREE = 0.25  # Tiles take half.

_StartFilter: TypeAlias = Callable[[Future[Work], Advance | None], Future[Finish]]


def run_overlapped(
    due: Sequence[Assignment],
    settings: Settings,
    read: Callable[[Assignment], Work],
    shares: Mapping[Path, Advance | None],
    conclude: Callable[[Assignment, Finish], None],
) -> None:
    """Files are concluded in order. Each stage keeps a failure for the next."""
    threads = min(settings.threads or default_threads(), _MOST_THREADS)
    budget = Budget(settings.memory or int(_SHARE_OF_FREE * available_bytes()))
    unwritten = threads + settings.device_count - 1

    def read_within_budget(number: int) -> Work:
        with budget.charged_to(number):
            return read(_on_current_device(due[number]) if settings.devices else due[number])

    def write(number: int, filtered: Future[Finish]) -> Outcome:
        try:
            return filtered.result()()
        finally:
            budget.release(number)

    with (
        closing(in_parallel(read_within_budget, range(len(due)), threads)) as works,
        ThreadPoolExecutor(unwritten, thread_name_prefix="nlm_gpu") as writers,
        one_after_another(backlog=unwritten) as later,
        _filtering(settings.devices, budget) as start_filter,
    ):
        for number, assignment in enumerate(due):
            share = shares[assignment.output]
            written = writers.submit(write, number, start_filter(next(works), share))
            later(conclude, assignment, written.result)


@contextmanager
def _filtering(devices: Sequence[int] | None, budget: Budget) -> Iterator[_StartFilter]:
    """Yields what filters a file: on this thread, or else on whichever GPU is free."""
    idle, stopped, reporting = SimpleQueue[int](), threading.Event(), threading.Lock()
    for device in devices or ():
        idle.put(device)

    def report(advance: Advance | None, step: float) -> None:
        if stopped.is_set():  # Ctrl-C reaches only the main thread.
            raise InterruptedError("the job was stopped")
        if advance:
            with reporting:
                advance(step)

    def filter_on_gpu(work: Future[Work], advance: Advance | None) -> Finish:
        device = idle.get()
        try:
            with gpu_numbered(device):
                return filter_work(work.result(), partial(report, advance))
        finally:
            idle.put(device)

    def queue_for_gpu(work: Future[Work], advance: Advance | None) -> Future[Finish]:
        return pool.submit(filter_on_gpu, work, advance)

    with ThreadPoolExecutor(idle.qsize() or 1, thread_name_prefix="nlm_gpu") as pool:
        try:
            yield queue_for_gpu if devices else _filter_now
            pool.shutdown()
        finally:
            stopped.set()
            budget.close()


def _filter_now(work: Future[Work], advance: Advance | None) -> Future[Finish]:
    filtered: Future[Finish] = Future()
    try:
        filtered.set_result(filter_work(work.result(), advance))
    except Exception as error:
        filtered.set_exception(error)
    return filtered


def _on_current_device(assignment: Assignment) -> Assignment:
    changes = {"backend": "cuda", "devices": None}
    return assignment._replace(options=Namespace(**vars(assignment.options) | changes))
