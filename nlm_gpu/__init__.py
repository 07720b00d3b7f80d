"""Fast non-local means denoising of images and volumes, on the GPU or the CPU."""

from nlm_gpu._api import denoise, estimate_sigma
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.search.cluster_tree import ClusterTree
from nlm_gpu._filter.search.preselected import Preselected
from nlm_gpu._filter.search.random import Random
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._filter.solvers.gilboa_osher import GilboaOsher
from nlm_gpu._filter.solvers.iterated import Iterated, Uinta

__version__ = "0.1.0"

__all__ = [
    "Average",
    "ClusterTree",
    "Filter",
    "GilboaOsher",
    "Iterated",
    "Patch",
    "Preselected",
    "Random",
    "Uinta",
    "Window",
    "denoise",
    "estimate_sigma",
]
