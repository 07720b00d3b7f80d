"""Refuses work that would not fit in memory, before the system kills the process for it."""

import contextlib
from pathlib import Path

_ALWAYS_FITS = 2**28  # Spares small jobs the question.
_CONTAINER = Path("/sys/fs/cgroup")


def check_memory(needed: float, purpose: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_bytes()):
        raise MemoryError(
            f"{purpose} takes about {needed / 2**30:.1f} GiB, but {available / 2**30:.1f} GiB are "
            "free; free some memory, or denoise the image in parts"
        )


def available_bytes() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError, KeyError):  # No container, or no limit on it.
        limit = int((_CONTAINER / "memory.max").read_text())
        usage = dict(map(str.split, (_CONTAINER / "memory.stat").read_text().splitlines()))
        available = min(available, limit - int(usage["anon"]))
    return available
