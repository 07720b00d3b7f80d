"""Checks arguments, with errors that name the value and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def check_number(
    name: str,
    value: Any,
    hint: str,
    *,
    positive: bool = False,
    least: float = 0,
    most: float = math.inf,
) -> float:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()  # What a reduction returns in NumPy, CuPy or torch.
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}; {hint}")
    number = float(value)
    if not (math.isfinite(number) and least <= number <= most) or (positive and number == 0):
        lower = "positive" if positive else f"at least {least:g}"
        upper = "finite" if most == math.inf else f"at most {most:g}"
        raise ValueError(f"{name} must be {lower} and {upper}, got {value!r}; {hint}")
    return number


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} cannot be {value!r}; pass True or False")
    return bool(value)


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
