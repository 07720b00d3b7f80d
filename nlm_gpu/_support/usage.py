"""Notes which optional libraries a piece of work could have used, and whether it did."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_noted: ContextVar[dict[str, bool] | None] = ContextVar("libraries", default=None)


def note_library(name: str, is_used: bool) -> None:
    if (noted := _noted.get()) is not None:
        noted[name] = is_used or noted.get(name, False)


@contextmanager
def libraries_noted() -> Iterator[dict[str, bool]]:
    """Of the work that this thread does within."""
    noted: dict[str, bool] = {}
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def describe_libraries(noted: dict[str, bool]) -> str:
    """Words to follow a summary, such as ", with FAISS"."""
    return "".join(
        f", {'with' if is_used else 'without'} {name}" for name, is_used in noted.items()
    )
