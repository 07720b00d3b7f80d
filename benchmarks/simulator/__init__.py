"""Makes pictures with the noise of real instruments, each with its truth, from a seed alone."""

from typing import NamedTuple

import numpy as np

from benchmarks.simulator import camera, instruments, plain

KINDS = {
    "camera": camera.photograph,
    "confocal": instruments.confocal,
    "ct": instruments.computed_tomography,
    "mri": instruments.magnetic_resonance,
    "stars": instruments.star_field,
    "video": camera.video_frame,
    "white": plain.white,
    "blurred": plain.blurred,
    "photons": plain.photons,
    "jpeg": camera.compressed,
    "smoothed": camera.smoothed,
}


class Case(NamedTuple):
    kind: str
    seed: int
    noisy: np.ndarray  # An image, with any channels last, or a volume.
    truth: np.ndarray


def simulate(kind: str, seed: int) -> Case:
    noisy, truth = KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
    noisy = noisy if noisy.dtype.kind == "u" else noisy.astype(np.float32)
    return Case(kind, seed, noisy, truth.astype(np.float32))
