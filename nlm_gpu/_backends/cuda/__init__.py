"""Provides the primitives on a GPU, by launching the files in `kernels/` through CuPy."""

from types import ModuleType

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda import candidates, motion, patch_groups, transfers, tree
from nlm_gpu._backends.cuda.block_statistics import block_statistics
from nlm_gpu._backends.cuda.correlate import correlate
from nlm_gpu._backends.cuda.cuml_kmeans import cuml_centres
from nlm_gpu._backends.cuda.launch import kernel
from nlm_gpu._backends.cuda.mix_channels import mix_channels
from nlm_gpu._backends.cuda.neighbours import propose
from nlm_gpu._backends.cuda.resample import resample_patches
from nlm_gpu._backends.cuda.window_fused import choose_layout, fused_average
from nlm_gpu._backends.cuda.window_general import general_average
from nlm_gpu._backends.interface import (
    Descriptors,
    Groups,
    Guide,
    Weighting,
    WindowShape,
    Workplace,
)
from nlm_gpu._backends.neighbours import nearest_of_proposals
from nlm_gpu._support.progress import Advance

_working_devices: set[int] = set()


class CudaBackend(Workplace):
    """This backend queues its work on the current device and stream."""

    name = "cuda"
    xp: ModuleType = cupy
    dtype: type = np.float32
    lanes = transfers.LANES

    def __init__(self) -> None:
        """Raises whatever keeps the current device from running a kernel."""
        device = cupy.cuda.runtime.getDevice()
        if device not in _working_devices:
            answer = cupy.zeros(1, np.int32)
            kernel("probe.cu", "probe").launch(1, (1,), answer, 41)
            if int(answer[0]) != 42:
                raise RuntimeError("a test kernel gave the wrong answer")
            _working_devices.add(device)

    def describe(self) -> str:
        gpu = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        return f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, CuPy {cupy.__version__}"

    free_bytes = staticmethod(transfers.free_bytes)
    start_transfers = staticmethod(transfers.PinnedTransfers)
    correlate = staticmethod(correlate)
    mix_channels = staticmethod(mix_channels)
    group_average = staticmethod(candidates.group_average)
    list_distances = staticmethod(candidates.list_distances)
    list_average = staticmethod(candidates.list_average)
    two_means = staticmethod(tree.two_means)
    compare_with_centres = staticmethod(tree.compare_with_centres)
    resample_patches = staticmethod(resample_patches)
    block_distances = staticmethod(motion.block_distances)
    move_blocks = staticmethod(motion.move_blocks)
    block_statistics = staticmethod(block_statistics)
    match_patches = staticmethod(patch_groups.match_patches)
    filter_groups = staticmethod(patch_groups.filter_groups)
    library_centres = staticmethod(cuml_centres)

    def window_average(
        self,
        guide: Guide,
        values: Array,
        window: WindowShape,
        weighting: Weighting,
        advance: Advance | None,
        totals: Array | None = None,
    ) -> Array:
        if layout := choose_layout(guide, values, window):
            return fused_average(layout, guide, values, window, weighting, advance, totals)
        return general_average(guide, values, window, weighting, advance, totals)

    def nearest(self, descriptors: Descriptors, groups: Groups, count: int) -> Array:
        return nearest_of_proposals(propose, descriptors, groups, count, self)
