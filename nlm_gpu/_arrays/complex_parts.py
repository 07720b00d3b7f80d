"""Splits complex planes into real ones, and joins them again. Real planes pass through."""

from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import namespace_of


def is_complex(array: Array) -> bool:
    return bool(array.dtype.kind == "c")


def real_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.empty(0, dtype).real.dtype


def parts_of(array: Array) -> list[Array]:
    """Views of the real and the imaginary part, or just a real array itself."""
    return [array.real, array.imag] if is_complex(array) else [array]


def real_channels(planes: Array) -> list[Array]:
    """A view of each channel, or of each part of a complex one."""
    return [part for plane in planes for part in parts_of(plane)]


def count_channels(planes: Array) -> int:
    return len(planes) * (1 + is_complex(planes))


def split_parts(planes: Array) -> Array:
    """Each complex channel becomes two channels, one after the other."""
    if not is_complex(planes):
        return planes
    return namespace_of(planes).stack(parts_of(planes), axis=1).reshape(-1, *planes.shape[1:])


def join_parts(planes: Array, target: Array) -> None:
    """Undoes `split_parts`, into complex planes."""
    target.real[...], target.imag[...] = planes[0::2], planes[1::2]
