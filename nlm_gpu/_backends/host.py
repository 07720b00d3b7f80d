"""What the two backends share that work in the host's memory."""

import os
from types import ModuleType

import numpy as np

from nlm_gpu import _memory
from nlm_gpu._backends.interface import Array, BackendError, Ferry, Workplace


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class HostBackend(Workplace):
    xp: ModuleType = np
    lanes = 1

    def free_bytes(self) -> int:
        return _memory.available_bytes()

    def ferry(self) -> Ferry:
        return Ferry()

    def library_centres(self, points: Array, count: int, seed: int, required: bool) -> None:
        if required:
            raise BackendError(
                "kmeans='cuml' needs backend 'cuda'; choose that, or kmeans='builtin'"
            )
