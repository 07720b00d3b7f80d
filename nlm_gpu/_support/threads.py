"""Lets the stages of a stream overlap."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_END: Any = object()


def lagging(items: Iterable[Item], count: int) -> Iterator[Item]:
    """Hand on each item only once `count` more have been made."""
    waiting: deque[Item] = deque()
    for item in items:
        waiting.append(item)
        del item  # The last reference should be the consumer's.
        if len(waiting) > count:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()


def in_background(items: Iterable[Item], ahead: int = 1) -> Generator[Item, None, None]:
    """The same items, made on another thread while the caller works on earlier ones."""
    source, thread = iter(items), ThreadPoolExecutor(1, thread_name_prefix="nlm_gpu")
    try:
        coming = deque(thread.submit(next, source, _END) for _ in range(ahead))
        while (item := coming.popleft().result()) is not _END:
            coming.append(thread.submit(next, source, _END))
            yield item
    finally:
        thread.shutdown(cancel_futures=True)


def in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Future[Result], None, None]:
    """The calls in order, of which `threads` are started beyond the last that was taken."""
    pool = ThreadPoolExecutor(threads, thread_name_prefix="nlm_gpu")
    try:
        yield from lagging((pool.submit(function, item) for item in items), threads)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_after_another(backlog: int) -> Iterator[Callable[..., None]]:
    """Yields what queues a call for another thread. A call's error is raised at a later one."""
    queued: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(1, thread_name_prefix="nlm_gpu") as thread:

        def later(function: Callable[..., Any], *arguments: Any) -> None:
            queued.append(thread.submit(function, *arguments))
            if len(queued) > backlog:
                queued.popleft().result()

        yield later
        for call in queued:
            call.result()
