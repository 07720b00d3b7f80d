"""Nearest neighbours on the host."""

import numpy as np

from nlm_gpu._backends.interface import Array, Finder
from nlm_gpu._backends.neighbours import faiss_finder, load_faiss, plain_finder


def neighbour_finder(points: Array, threads: int) -> Finder:
    faiss = load_faiss(for_gpu=False)
    if faiss is None:
        return plain_finder(points, np)
    find = faiss_finder(faiss, faiss.IndexFlatL2(points.shape[1]), points, np)

    def find_with_our_settings(queries: Array, count: int) -> Array:
        theirs = faiss.omp_get_max_threads(), faiss.cvar.distance_compute_blas_threshold
        faiss.omp_set_num_threads(threads)
        faiss.cvar.distance_compute_blas_threshold = 1  # Over twice as fast for batches like ours.
        try:
            return find(queries, count)
        finally:
            faiss.omp_set_num_threads(theirs[0])
            faiss.cvar.distance_compute_blas_threshold = theirs[1]

    return find_with_our_settings
