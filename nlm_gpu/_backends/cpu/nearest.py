"""Finds each pixel's nearest candidates in its group: by measuring them all, or with FAISS."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cpu.descriptors import AT_ONCE, BATCH, gather, measure_block
from nlm_gpu._backends.cpu.jit import kernel
from nlm_gpu._backends.cpu.pool import Job, ranged_jobs
from nlm_gpu._backends.cpu.selection import pick_least
from nlm_gpu._backends.cpu.simd import WIDE
from nlm_gpu._backends.cpu.tile import aligned_rows, round_up
from nlm_gpu._backends.interface import Descriptors, Faiss, Groups
from nlm_gpu._backends.segments import split_spans

_MOST_PIXELS = 2048


def nearest_jobs(descriptors: Descriptors, groups: Groups, result: Array) -> list[Job]:
    spans, length = split_spans(groups.spans, _MOST_PIXELS), len(descriptors.offsets)

    def search(number: int, _: int) -> None:
        start, stop, first, last = spans[number].tolist()
        width = round_up(last - first, WIDE)
        scratch = ((AT_ONCE, length), (width // BATCH, length, BATCH), (AT_ONCE, width))
        pixels, pool = groups.pixels[start:stop], groups.candidates[first:last]
        _search(descriptors, pixels, pool, *map(aligned_rows, scratch), result[start:stop])

    return ranged_jobs(search, len(spans), 1)


@kernel
def _search(
    descriptors: Descriptors,
    pixels: Array,
    pool: Array,
    own: Array,
    batches: Array,
    distances: Array,
    result: Array,
) -> None:
    for n in range(len(batches)):
        gather(descriptors, pool[n * BATCH : (n + 1) * BATCH], batches[n].T)
    limit = place = 0
    for top in range(0, len(pixels), AT_ONCE):
        gather(descriptors, pixels[top : top + AT_ONCE], own)
        for n in range(len(batches)):
            measure_block(own, batches[n], distances, n * BATCH)
        for i in range(top, min(top + AT_ONCE, len(pixels))):
            row = distances[i - top]
            for spare in range(len(pool), len(row)):
                row[spare] = np.inf
            while place < len(pool) - 1 and pool[place] < pixels[i]:  # Both ascend.
                place += 1
            if pool[place] == pixels[i]:
                row[place] = np.inf
            filled, limit = pick_least(row, limit, result[i])
            for n in range(result.shape[1]):
                result[i, n] = pool[result[i, n]] if n < filled else -1


def faiss_on_host(module: Any, threads: int) -> Faiss:
    def new_index(length: int, lists: int) -> Any:
        quantiser = module.IndexFlatL2(length)
        quantiser.add(np.zeros((lists, length), np.float32))  # The index then counts as trained.
        return module.IndexIVFFlat(quantiser, length, lists)

    @contextmanager
    def in_use() -> Iterator[None]:
        before = module.omp_get_max_threads()  # OpenMP keeps this for each thread.
        module.omp_set_num_threads(threads)
        try:
            yield
        finally:
            module.omp_set_num_threads(before)

    return Faiss(module, new_index, in_use)
