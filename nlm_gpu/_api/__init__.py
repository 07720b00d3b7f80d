"""Holds the public functions, which check their arguments and hand the work to the engine."""

from nlm_gpu._api.denoiser import Denoiser, prepare
from nlm_gpu._api.images import denoise, estimate_sigma, measure_noise
from nlm_gpu._api.scikit_image import denoise_nl_means
from nlm_gpu._api.video import denoise_video
from nlm_gpu._api.weights import weights_at

__all__ = [
    "Denoiser",
    "denoise",
    "denoise_nl_means",
    "denoise_video",
    "estimate_sigma",
    "measure_noise",
    "prepare",
    "weights_at",
]
