"""Says what a backend must provide besides its primitives: memory, and ways to and from it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np

from nlm_gpu._arrays import Array


class Transfers:
    """Transfers copy arrays to a backend and back without waiting. On the host they do nothing."""

    lanes = 1  # So many pieces can be under way at once.

    def next_lane(self) -> AbstractContextManager[Any]:
        """Work that is queued within may overlap that of the lane before."""
        return nullcontext()

    def upload(self, arrays: Sequence[Array]) -> Array:
        """They are alike, and come back along a new first axis."""
        return np.stack(arrays)

    def download(self, array: Array) -> Callable[[], Array]:
        """Starts the copy, and returns what waits for it."""
        return lambda: array

    def ahead(self) -> AbstractContextManager[Any]:
        """Work within neither follows nor waits for what is queued, and later work follows it.

        An array that is made within must be kept until that later work is done with it.
        """
        return nullcontext()

    def download_frame(self, array: Array) -> Callable[[], Array]:
        """Like `download`, but overlapping the kernels that are queued later."""
        return self.download(array)

    def close(self) -> None:
        """Wait for whatever is still under way."""


class Memory(Protocol):
    """The memory that a backend works in."""

    lanes: int  # How many tiles are under way at once on each device.
    batch_bytes: int  # Items of a batch are taken together until they need this much.
    window_bytes: int  # What a window average holds for each pixel, besides its planes.

    def free_bytes(self) -> int: ...

    def start_transfers(self, devices: Sequence[int] | None = None) -> Transfers: ...

    def fetch(self, *arrays: Array) -> list[Array]:
        """The arrays on the host, after a single wait."""

    def in_bands(self, work: Callable[..., None], *planes: Array) -> None:
        """Call `work`, which treats each pixel alone, on matching parts of the planes.

        On the CPU, that keeps its temporaries in the cache and uses every core.
        """
        work(*planes)
