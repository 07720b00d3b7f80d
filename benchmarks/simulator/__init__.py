"""Makes pictures with the noise of real instruments, each with its truth, from a seed alone."""

from typing import NamedTuple

import numpy as np

from benchmarks.simulator import camera, instruments, plain, scanners, speckle

KINDS = {
    "camera": camera.photograph,
    "smoothed": camera.smoothed,
    "phone": camera.phone,
    "jpeg": camera.compressed,
    "video": camera.video_frame,
    "confocal": instruments.confocal,
    "two-photon": instruments.two_photon,
    "particles": instruments.particles,
    "stars": instruments.star_field,
    "ct": scanners.computed_tomography,
    "streaks": scanners.streaked_tomography,
    "mri": scanners.magnetic_resonance,
    "thick slices": scanners.thick_slices,
    "parallel mri": scanners.parallel_imaging,
    "oct": speckle.optical_coherence,
    "white": plain.white,
    "texture": plain.light_on_texture,
    "blurred": plain.blurred,
    "photons": plain.photons,
    "uneven": plain.uneven,
    "enlarged": plain.enlarged,
}
# These are for noise="speckle".
SPECKLE_KINDS = {
    "radar": speckle.radar,
    "ultrasound": speckle.ultrasound,
    "oct speckle": speckle.optical_coherence,
}


class Case(NamedTuple):
    kind: str
    seed: int
    noisy: np.ndarray  # An image, with any channels last, or a volume.
    truth: np.ndarray


def simulate(kind: str, seed: int) -> Case:
    noisy, truth = (KINDS | SPECKLE_KINDS)[kind](np.random.default_rng([seed, *kind.encode()]))
    noisy = noisy if noisy.dtype.kind == "u" else noisy.astype(np.float32)
    return Case(kind, seed, noisy, truth.astype(np.float32))
