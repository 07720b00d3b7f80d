"""Holds what the two backends share that work in the host's memory."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.samples import take_grids
from nlm_gpu._arrays.slices import count_marks
from nlm_gpu._backends import host_trial, level_table
from nlm_gpu._backends.interface import BackendError, Descriptors, Faiss, FusedPass, KMeans
from nlm_gpu._backends.memory import Memory, Transfers
from nlm_gpu._backends.motion import LOST_AT_A_CUT
from nlm_gpu._backends.neighbours import choose_faiss
from nlm_gpu._backends.pixels import Units
from nlm_gpu._backends.trial_table import Draws
from nlm_gpu._support import memory
from nlm_gpu._support.progress import Advance

_SCORES_AT_ONCE = 2**19


class HostBackend(Memory):
    """A backend that works on NumPy arrays, and so has nothing to transfer."""

    xp: ModuleType = np
    lanes, batch_bytes, window_bytes = 1, 2**25, 0

    def free_bytes(self) -> int:
        return memory.available_bytes()

    def start_transfers(self, devices: Sequence[int] | None = None) -> Transfers:
        return Transfers()

    def fetch(self, *arrays: Array) -> list[Array]:
        return list(arrays)

    def run_fused_passes(self, fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
        raise NotImplementedError

    def prepare_fused_passes(self, fused_passes: Sequence[FusedPass]) -> Callable[[], None]:
        return partial(self.run_fused_passes, fused_passes, None)

    def measure_levels(self, items: Sequence[Array], grid: Sequence[Array]) -> Array:
        """No kernel would beat NumPy's sort. The pixels off the grid are left unread."""
        taken = take_grids(items, grid)
        taken = taken.astype(np.promote_types(taken.dtype, np.float32), copy=False)
        table = np.empty((len(items), level_table.MAGNITUDES + 1))
        table[:, level_table.IS_GREY :] = 1, np.nan
        if taken.shape[1] > 1:
            first, others = taken[:, :1], taken[:, 1:]
            table[:, level_table.IS_GREY] = ~((others < first) | (others > first)).any((1, 2, 3, 4))
        values = taken.reshape(len(items), -1)
        values.sort()
        for row, finite in zip(table, values, strict=True):
            if not math.isfinite(float(finite[0]) + float(finite[-1])):
                finite = finite[np.isfinite(finite)]
            tail = len(finite) // level_table.TAIL
            ranks = [0, tail, len(finite) // 2, -1 - tail, -1]
            row[: level_table.IS_GREY] = finite.take(ranks) if len(finite) else 0
        return table

    def count_marks(self, pixels: Array, grids: Mapping[int, Sequence[Array]]) -> Array:
        return count_marks(pixels, grids)

    def read_pixels(self, pixels: Array, units: Units) -> Array:
        raise NotImplementedError

    def draw_samples(self, draws: Draws, probes: Array) -> Array:
        return host_trial.draw_samples(self.read_pixels, draws, probes)

    residual_statistics = staticmethod(host_trial.residual_statistics)

    def copy_pixels(self, sources: Sequence[Array], targets: Sequence[Array]) -> None:
        for source, target in zip(sources, targets, strict=True):
            target[...] = source

    def shrink(self, planes: Array, levels: int) -> list[Array]:
        images = [_halved(planes[:, 0]).mean(axis=0)]
        while len(images) < levels:
            images.append(_halved(images[-1]))
        return list(map(np.ascontiguousarray, images))

    def settle_moves(self, found: Sequence[Array]) -> Array:
        lost_shares = np.array([level[..., 2].mean(axis=(1, 2)) for level in found])
        moves = found[-1] * np.array([2, 2, 1], np.int32)
        moves[(lost_shares > LOST_AT_A_CUT).any(axis=0), ..., 2] = 1
        return moves

    def least_scores(
        self, descriptors: Descriptors, origin: Array, directions: Array, biases: Array
    ) -> Array:
        pixels, rows = (
            np.arange(len(descriptors.bases)),
            _SCORES_AT_ONCE // sum(directions.shape) + 1,
        )
        batches = (descriptors.of(pixels[at : at + rows]) - origin for at in pixels[::rows])
        return np.concatenate([(one @ directions.T + biases).argmin(axis=1) for one in batches])

    def faiss(self, engine: str) -> Faiss | None:
        choose_faiss(engine, False, "backend 'numpy' does not use it; choose another backend")
        return None

    def library_kmeans(self, choice: str) -> KMeans | None:
        if choice == "cuml":
            raise BackendError(
                "kmeans='cuml' needs backend 'cuda'; choose that, or kmeans='builtin'"
            )
        return None


def _halved(image: Array) -> Array:
    """Means of 2x2 pixels of the last two axes."""
    for _ in range(2):
        pairs = image.shape[-2] // 2
        halved = image[..., ::2, :].copy()
        halved[..., :pairs, :] += image[..., 1::2, :]
        halved[..., :pairs, :] *= 0.5
        image = halved.swapaxes(-1, -2)
    return image
