"""Timing on a noisy machine, and peak memory."""

import contextlib
import ctypes
import multiprocessing
import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil


class Race(NamedTuple):
    """Medians over runs that alternate, so that both sides meet the same disturbances."""

    seconds: float
    speedup: float


def seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def race(run: Callable[[], Any], rival: Callable[[], Any], rounds: int = 5) -> Race:
    """Both must have run before, so that nothing is compiled here."""
    times = [(seconds(run), seconds(rival)) for _ in range(rounds)]
    return Race(
        statistics.median(ours for ours, _ in times),
        statistics.median(theirs / ours for ours, theirs in times),
    )


def peak_bytes(run: Callable[[], Any]) -> int:
    """Beyond input and output. The kernels allocate nothing, so NumPy's account is complete."""
    tracemalloc.start()
    result = run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak - int(result.nbytes)


def peak_resident_bytes(prepare: Callable[[], Callable[[], Any]]) -> int:
    """How far a fresh process grows during the run that `prepare` returns; for native code."""
    context = multiprocessing.get_context("spawn")
    meeting = context.Barrier(2, timeout=600)
    process = context.Process(target=_run_when_watched, args=(prepare, meeting))
    process.start()
    meeting.wait()
    before = psutil.Process(process.pid).memory_info().rss
    meeting.wait()
    return watch_memory(process.pid, process.is_alive) - before


def watch_memory(pid: int, is_running: Callable[[], bool], with_files: bool = True) -> int:
    """The peak of a process and its children, sampled. Only Linux can leave mapped files out."""
    peak, process = 0, psutil.Process(pid)
    while is_running():
        with contextlib.suppress(psutil.Error):
            usages = [one.memory_info() for one in (process, *process.children(recursive=True))]
            peak = max(peak, sum(use.rss - (0 if with_files else use.shared) for use in usages))
        time.sleep(0.002)
    return peak


def _run_when_watched(prepare: Callable[[], Callable[[], Any]], meeting: Any) -> None:
    run = prepare()
    with contextlib.suppress(OSError):  # Else the run could hide in memory that was freed before.
        ctypes.CDLL("libc.so.6").malloc_trim(0)
    meeting.wait()
    meeting.wait()
    run()
