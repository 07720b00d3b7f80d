"""Runs kernels on plain threads.

Numba's own threading layers are unsafe when the caller uses threads or forks, and they give
neither progress nor Ctrl-C.
"""

import itertools
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

from nlm_gpu._support.progress import Advance

# A generator that yields, after each short stretch of work, the share of the whole that it did.
Job: TypeAlias = Iterator[float]


def ranged_jobs(work: Callable[..., Any], count: int, per_job: int, *arguments: Any) -> list[Job]:
    """Jobs that call `work(start, stop, *arguments)` on consecutive parts of range(count)."""

    def job(start: int, stop: int) -> Job:
        work(start, stop, *arguments)
        yield (stop - start) / count

    per_job = max(per_job, 1)
    return [job(start, min(start + per_job, count)) for start in range(0, count, per_job)]


def run_jobs(jobs: Sequence[Job], threads: int, advance: Advance | None) -> None:
    """Run every job to its end. The caller's thread takes part, and alone calls `advance`."""
    waiting, helpers = iter(jobs), min(threads, len(jobs)) - 1
    if helpers < 1:
        for share in itertools.chain.from_iterable(waiting):
            if advance:
                advance(share)
        return
    stopping = threading.Event()
    reports: queue.SimpleQueue[float | BaseException | None] = queue.SimpleQueue()

    def help_out() -> None:
        try:
            for share in itertools.chain.from_iterable(waiting):
                if stopping.is_set():
                    break
                if advance:
                    reports.put(share)
            reports.put(None)
        except BaseException as error:
            reports.put(error)

    def take_report() -> None:
        nonlocal helpers
        report = reports.get()
        if report is None:
            helpers -= 1
        elif isinstance(report, BaseException):
            raise report
        elif advance:
            advance(report)

    with ThreadPoolExecutor(threads, thread_name_prefix="nlm_gpu") as pool:
        try:
            for _ in range(helpers):
                pool.submit(help_out)
            for share in itertools.chain.from_iterable(waiting):
                reports.put(share)
                while not reports.empty():
                    take_report()
            while helpers:
                take_report()
        finally:
            stopping.set()
