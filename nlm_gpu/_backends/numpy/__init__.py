"""Defines every primitive, in float64 code that is slow but written to be read."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.host import HostBackend
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._backends.numpy import candidates, motion, patch_groups, pixels, tree
from nlm_gpu._backends.numpy.block_statistics import block_statistics
from nlm_gpu._backends.numpy.planes import correlate, resample_patches
from nlm_gpu._backends.numpy.refinement import refine
from nlm_gpu._backends.numpy.window import window_average


class NumpyBackend(HostBackend):
    """The reference that the other backends are held against."""

    name: BackendName = "numpy"
    dtype: type = np.float64

    def describe(self) -> str:
        return "the reference"

    def mix_channels(self, planes: Array, matrix: Array) -> Array:
        return np.tensordot(matrix, planes, 1)

    read_pixels = staticmethod(pixels.read_pixels)
    write_pixels = staticmethod(pixels.write_pixels)
    prefilter = staticmethod(pixels.apply_prefilter)
    run_fused_passes = staticmethod(pixels.run_fused_passes)
    correlate = staticmethod(correlate)
    window_average = staticmethod(window_average)
    group_average = staticmethod(candidates.group_average)
    list_distances = staticmethod(candidates.list_distances)
    list_average = staticmethod(candidates.list_average)
    two_means = staticmethod(tree.two_means)
    mark_members = staticmethod(tree.mark_members)
    select_members = staticmethod(tree.select_members)
    resample_patches = staticmethod(resample_patches)
    match_blocks = staticmethod(motion.match_blocks)
    move_blocks = staticmethod(motion.move_blocks)
    block_statistics = staticmethod(block_statistics)
    match_patches = staticmethod(patch_groups.match_patches)
    filter_groups = staticmethod(patch_groups.filter_groups)
    refine = staticmethod(refine)
    nearest = staticmethod(candidates.nearest)
