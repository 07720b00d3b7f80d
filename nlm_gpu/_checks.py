"""Argument checks whose errors name the value and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any


def check_number(name: str, value: Any, hint: str, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()  # What a reduction returns in NumPy, CuPy or torch.
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}; {hint}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        rule = "positive" if positive else "zero or more"
        raise ValueError(f"{name} must be finite and {rule}, got {value!r}; {hint}")
    return number


def check_count(name: str, value: Any, least: int, most: int) -> int:
    remedy = f"pass a whole number from {least} to {most}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}; {remedy}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} is out of range, got {value!r}; {remedy}")
    return int(value)


def check_odd_size(name: str, value: Any, most: int) -> int:
    size = check_count(name, value, 1, most)
    if size % 2 == 0:
        raise ValueError(
            f"{name} must be odd so that it has a centre, got {size}; use {size - 1} or {size + 1}"
        )
    return size


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose one of {', '.join(choices)}")
    return value
