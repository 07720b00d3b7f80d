"""Issues warnings that point at the caller's own line."""

import inspect
import warnings


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("nlm_gpu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def one_line(error: BaseException) -> str:
    """Another library's error, to quote in a message of ours."""
    return " ".join(f"{type(error).__name__}: {error}".split())
