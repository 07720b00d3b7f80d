"""The tuned CPU path: vectorised Numba kernels on a pool of threads."""

from collections.abc import Sequence
from types import ModuleType

import numba
import numpy as np

from nlm_gpu._backends.cpu.correlate import correlate_jobs
from nlm_gpu._backends.cpu.pool import available_cores, run_jobs
from nlm_gpu._backends.cpu.simd import LANES
from nlm_gpu._backends.cpu.window import window_jobs
from nlm_gpu._backends.interface import Advance, Array, Guide, Weighting, WindowShape


class CpuBackend:
    name = "cpu"
    xp: ModuleType = np
    dtype: type = np.float32

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or available_cores()

    def describe(self) -> str:
        return f"{self.threads} threads, {LANES} floats a vector, Numba {numba.__version__}"

    def correlate(self, planes: Array, taps: Sequence[float], axis: int) -> Array:
        result = np.empty_like(planes)
        run_jobs(correlate_jobs(planes, taps, axis, result), self.threads, None)
        return result

    def window_average(
        self,
        guide: Guide,
        values: Array,
        window: WindowShape,
        weighting: Weighting,
        advance: Advance | None,
    ) -> Array:
        result = np.empty_like(values)
        run_jobs(window_jobs(guide, values, window, weighting, result), self.threads, advance)
        return result
