"""Reads amounts of memory, and refuses work that would not fit before the system kills it."""

import contextlib
import numbers
import re
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any

from nlm_gpu._support.limits import memory_left_in_cgroups

_ALWAYS_FITS = 2**28  # Spares small jobs the question.
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e\d+)?) *([kmgt]?)(i?)b?", re.I)

_reserve: ContextVar[Callable[[int], None] | None] = ContextVar("reserve", default=None)


class Budget:
    """Tasks that are numbered from 0 share these bytes, and wait until there are enough.

    The earliest unfinished task never waits, so the work goes on even if one needs them all.
    """

    def __init__(self, total: int) -> None:
        self._free, self._held = total, dict[int, int]()
        self._earliest, self._finished, self._is_closed = 0, set[int](), False
        self._changed = threading.Condition()

    @contextlib.contextmanager
    def charged_to(self, task: int) -> Iterator[None]:
        """What this thread passes to `reserve` within is held until the task is released."""
        token = _reserve.set(partial(self._take, task))
        try:
            yield
        finally:
            _reserve.reset(token)

    def release(self, task: int) -> None:
        with self._changed:
            self._free += self._held.pop(task, 0)
            self._finished.add(task)
            while self._earliest in self._finished:
                self._finished.remove(self._earliest)
                self._earliest += 1
            self._changed.notify_all()

    def close(self) -> None:
        """Tasks that still wait fail."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _take(self, task: int, needed: int) -> None:
        with self._changed:
            while needed > self._free and task != self._earliest:
                if self._is_closed:
                    raise InterruptedError("the job was stopped")
                self._changed.wait()
            self._free -= needed
            self._held[task] = self._held.get(task, 0) + needed


def reserve(needed: int) -> None:
    """Wait for this much of the budget that this thread is charged to, if there is one."""
    if take := _reserve.get():
        take(needed)


def check_memory(needed: float, purpose: str, remedy: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{purpose} takes about {needed / 2**30:.1f} GiB, but {available / 2**30:.1f} GiB are "
            f"free; {remedy}"
        )


def check_bytes(name: str, amount: Any) -> int:
    """A number of bytes, or a text such as "2 GB" or "512MiB"."""
    number = amount
    if isinstance(amount, str) and (parts := _AMOUNT.fullmatch(amount.strip())):
        digits, prefix, is_binary = parts.groups()
        power = " kmgt".index(prefix.lower() or " ")
        number = float(digits) * (1024 if is_binary else 1000) ** power
    if isinstance(number, bool) or not (
        isinstance(number, numbers.Real) and 1 <= float(number) < 1e19
    ):
        raise ValueError(f"{name} cannot be {amount!r}; pass a number of bytes, or one like '2GB'")
    return int(float(number))


def available_bytes() -> int:
    import psutil

    return min([int(psutil.virtual_memory().available), *memory_left_in_cgroups()])
