"""Issues warnings that point at the caller's own line."""

import inspect
import warnings
from collections.abc import Iterable


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("nlm_gpu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def warn_of(messages: Iterable[str | None]) -> None:
    """Issue the first that there is, since a batch would repeat it for every item."""
    if message := next(filter(None, messages), None):
        warn(message)


def one_line(error: BaseException) -> str:
    """Another library's error, to quote in a message of ours."""
    return " ".join(f"{type(error).__name__}: {error}".split())
