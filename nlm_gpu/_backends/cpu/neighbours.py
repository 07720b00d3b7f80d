"""Nearest neighbours on the host."""

from typing import Any

import numpy as np

from nlm_gpu._backends.interface import Array, Finder
from nlm_gpu._backends.neighbours import faiss_finder, load_faiss, plain_finder

# Matrix products and no heap: up to three times as fast for batches like ours.
_SETTINGS = {"distance_compute_blas_threshold": 1, "distance_compute_min_k_reservoir": 16}


def neighbour_finder(points: Array, threads: int) -> Finder:
    faiss = load_faiss(for_gpu=False)
    if faiss is None:
        return plain_finder(points, np)
    find = faiss_finder(faiss, faiss.IndexFlatL2(points.shape[1]), points, np)

    def find_with_our_settings(queries: Array, count: int) -> Array:
        their_threads = faiss.omp_get_max_threads()
        faiss.omp_set_num_threads(threads)
        theirs = _swap_settings(faiss, _SETTINGS)
        try:
            return find(queries, count)
        finally:
            faiss.omp_set_num_threads(their_threads)
            _swap_settings(faiss, theirs)

    return find_with_our_settings


def _swap_settings(faiss: Any, settings: dict[str, int]) -> dict[str, int]:
    before = {name: getattr(faiss.cvar, name) for name in settings}
    for name, value in settings.items():
        setattr(faiss.cvar, name, value)
    return before
