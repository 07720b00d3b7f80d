"""Reads arrays of any library or store, and says what each of their axes means."""

from typing import Any, TypeAlias

Array: TypeAlias = Any  # NumPy or CuPy; the two share no base class.
Triple: TypeAlias = tuple[int, int, int]  # (z, y, x)
