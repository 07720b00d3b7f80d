"""Fast non-local means denoising of images and volumes, on the GPU or the CPU."""

from nlm_gpu._api import denoise, estimate_sigma
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average

__version__ = "0.1.0"

__all__ = ["Average", "Filter", "Patch", "Window", "denoise", "estimate_sigma"]
