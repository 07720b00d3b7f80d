"""Holds what the two backends share that work in the host's memory."""

import os
from types import ModuleType

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import BackendError, Transfers, Workplace
from nlm_gpu._support import memory


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class HostBackend(Workplace):
    """Such a backend works on NumPy arrays, and so has nothing to transfer."""

    xp: ModuleType = np
    lanes = 1

    def free_bytes(self) -> int:
        return memory.available_bytes()

    def start_transfers(self) -> Transfers:
        return Transfers()

    def library_centres(self, points: Array, count: int, seed: int, required: bool) -> None:
        if required:
            raise BackendError(
                "kmeans='cuml' needs backend 'cuda'; choose that, or kmeans='builtin'"
            )
