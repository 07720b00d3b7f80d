"""Reads amounts of memory, and refuses work that would not fit before the system kills it."""

import contextlib
import numbers
import re
from pathlib import Path
from typing import Any

_ALWAYS_FITS = 2**28  # Spares small jobs the question.
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e\d+)?) *([kmgt]?)(i?)b?", re.I)
_CONTAINER = Path("/sys/fs/cgroup")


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

    available = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError, KeyError):  # No container, or no limit on it.
        limit = int((_CONTAINER / "memory.max").read_text())
        usage = dict(map(str.split, (_CONTAINER / "memory.stat").read_text().splitlines()))
        available = min(available, limit - int(usage["anon"]))
    return available
