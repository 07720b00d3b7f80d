"""The definition of every primitive: float64, written to be read, and slow."""

from types import ModuleType

import numpy as np

from nlm_gpu._backends.numpy.correlate import correlate
from nlm_gpu._backends.numpy.window import window_average


class NumpyBackend:
    name = "numpy"
    xp: ModuleType = np
    dtype: type = np.float64

    def describe(self) -> str:
        return "the reference"

    correlate = staticmethod(correlate)
    window_average = staticmethod(window_average)
