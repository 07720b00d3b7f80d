"""Sets FAISS up on the host."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nlm_gpu._backends.interface import Faiss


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
