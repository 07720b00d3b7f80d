"""Computes with the figures of a batch, such as sigma.

A *figure* is a Python number that serves all the items, or an array with a row for each.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array

Figure: TypeAlias = Any


class Items(Sequence[Array]):
    """Some items of one array. A GPU finds their addresses without a view of each."""

    def __init__(self, array: Array, places: Array) -> None:
        self.array, self.places = array, places  # The latter as (item, leading axis of the array).

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, item: Any) -> Array:
        return self.array[*self.places[item].tolist()]


def figure_of(figure: Figure, item: int) -> Any:
    """Return one item's as Python numbers, which do not widen the float32 that they meet."""
    if type(figure) is not np.ndarray:
        return figure
    own = figure[item].tolist()
    return tuple(own) if figure.ndim > 1 else own


def clamped(figure: Figure, least: float, most: float) -> Figure:
    limited = np.minimum(np.maximum(figure, least), most)
    return limited if type(figure) is np.ndarray else float(limited)


def largest(figure: Figure) -> float:
    return float(np.maximum.reduce(figure, None))


def ramp(figure: Figure, ends: Sequence[float] | Array) -> Array:
    """Return 0 up to the first end and 1 from the second on, with a straight line between."""
    return clamped((figure - ends[0]) / (ends[1] - ends[0]), 0, 1)


def interpolate(wanted: Array, places: Array, values: Array) -> Array:
    """As `np.interp` along the last axis. The other axes are the same in all three."""
    starts = np.arange(0, places.size, places.shape[-1]).reshape(*places.shape[:-1], 1)
    # Complex numbers sort by their real part first, so one search serves every row.
    after = (starts + 1j * places).ravel().searchsorted(starts + 1j * wanted, "right")
    ends = np.array(
        [np.maximum(after - 1, starts), np.minimum(after, starts + places.shape[-1] - 1)]
    )
    (left, right), (low, high) = places.take(ends), values.take(ends)
    return low + (high - low) / (right - left + (right == left)) * (wanted - left)


def group_by(keys: Iterable[Hashable]) -> list[list[int]]:
    """Return the places of equal keys, in the order in which each first occurs."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for number, key in enumerate(keys):
        groups[key].append(number)
    return list(groups.values())
