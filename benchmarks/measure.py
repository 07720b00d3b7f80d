"""Timing on a noisy machine, and peak memory."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple


class Race(NamedTuple):
    """Medians over runs that alternate, so that both sides meet the same disturbances."""

    seconds: float
    rival_seconds: float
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
        statistics.median(theirs for _, theirs in times),
        statistics.median(theirs / ours for ours, theirs in times),
    )


def peak_bytes(run: Callable[[], Any]) -> int:
    """Beyond input and output. The kernels allocate nothing, so NumPy's account is complete."""
    tracemalloc.start()
    result = run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak - int(result.nbytes)
