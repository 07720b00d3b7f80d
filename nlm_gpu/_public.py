"""Lists every public name."""

from nlm_gpu._api import (
    Denoiser,
    denoise,
    denoise_nl_means,
    denoise_video,
    estimate_sigma,
    measure_noise,
    prepare,
    weights_at,
)
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.canonical_patch import CanonicalPatch
from nlm_gpu._filter.features.jet import Jet
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.features.principal_patch import PrincipalPatch
from nlm_gpu._filter.search.cluster_sample import ClusterSample
from nlm_gpu._filter.search.cluster_tree import ClusterTree
from nlm_gpu._filter.search.nearest import Nearest
from nlm_gpu._filter.search.preselected import Preselected
from nlm_gpu._filter.search.random import Random
from nlm_gpu._filter.search.whole_image import WholeImage
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._filter.solvers.collaborative import Collaborative
from nlm_gpu._filter.solvers.gilboa_osher import GilboaOsher
from nlm_gpu._filter.solvers.iterated import Iterated, Uinta
from nlm_gpu._filter.solvers.refined import Refined
from nlm_gpu._filter.solvers.variational import Variational
from nlm_gpu._noise.description import Noise
from nlm_gpu._noise.poisson import Poisson

__all__ = [
    "Average",
    "CanonicalPatch",
    "ClusterSample",
    "ClusterTree",
    "Collaborative",
    "Denoiser",
    "Filter",
    "GilboaOsher",
    "Iterated",
    "Jet",
    "Nearest",
    "Noise",
    "Patch",
    "Poisson",
    "Preselected",
    "PrincipalPatch",
    "Random",
    "Refined",
    "Uinta",
    "Variational",
    "WholeImage",
    "Window",
    "denoise",
    "denoise_nl_means",
    "denoise_video",
    "estimate_sigma",
    "measure_noise",
    "prepare",
    "weights_at",
]
