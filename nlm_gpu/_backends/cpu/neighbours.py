"""Proposes neighbours through FAISS on the host."""

import threading
from typing import Any

from nlm_gpu._arrays import Array
from nlm_gpu._backends.neighbours import FaissProblem

# Matrix products and no heap: up to three times as fast for batches like ours.
_SETTINGS = {"distance_compute_blas_threshold": 1, "distance_compute_min_k_reservoir": 16}
# They hold for the whole process. A second thread would take ours for the caller's, and put them
# back.
_one_at_a_time = threading.Lock()


def propose_by_faiss(faiss: Any, threads: int, points: Array, queries: Array, count: int) -> Array:
    problem = FaissProblem(faiss, points, queries, count)
    with _one_at_a_time:
        their_threads = faiss.omp_get_max_threads()
        faiss.omp_set_num_threads(threads)
        theirs = _swap_settings(faiss, _SETTINGS)
        try:
            search_on_host(faiss, **problem.arguments)
        finally:
            faiss.omp_set_num_threads(their_threads)
            _swap_settings(faiss, theirs)
    return problem.found


def search_on_host(faiss: Any, **arguments: Any) -> None:
    order = ("queries", "vectors", "dims", "numQueries", "numVectors", "k", "outDistances")
    faiss.knn_L2sqr(*(arguments[name] for name in order), arguments["outIndices"])


def _swap_settings(faiss: Any, settings: dict[str, int]) -> dict[str, int]:
    before = {name: getattr(faiss.cvar, name) for name in settings}
    for name, value in settings.items():
        setattr(faiss.cvar, name, value)
    return before
