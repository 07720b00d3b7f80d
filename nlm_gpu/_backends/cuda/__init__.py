"""Provides the primitives on a GPU, by launching the files in `kernels/` through CuPy."""

from types import ModuleType

import cupy
import numpy as np

from nlm_gpu._backends.cuda import candidates, motion, patch_groups, survey, transfers, tree
from nlm_gpu._backends.cuda.cuml_kmeans import choose_cuml
from nlm_gpu._backends.cuda.fused_passes import prepare_fused_passes, run_fused_passes
from nlm_gpu._backends.cuda.neighbours import faiss_on_device, nearest
from nlm_gpu._backends.cuda.pixels import apply_prefilter, copy_pixels, read_pixels, write_pixels
from nlm_gpu._backends.cuda.planes import correlate, mix_channels, resample_patches
from nlm_gpu._backends.cuda.refinement import refine
from nlm_gpu._backends.cuda.window_fused import window_average
from nlm_gpu._backends.interface import BackendName
from nlm_gpu._backends.memory import Memory

_working_devices: set[int] = set()


class CudaBackend(Memory):
    """A backend that queues its work on the current device and stream."""

    name: BackendName = "cuda"
    xp: ModuleType = cupy
    dtype: type = np.float32
    lanes, batch_bytes, window_bytes = transfers.LANES, 2**31, 20

    def __init__(self) -> None:
        """Raises whatever keeps the current device from running a kernel."""
        device = cupy.cuda.runtime.getDevice()
        if device not in _working_devices:
            survey.probe()
            _working_devices.add(device)

    def describe(self) -> str:
        gpu = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        card = f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}"
        driver = cupy.cuda.runtime.driverGetVersion()
        return f"{card}, driver for CUDA {driver // 1000}.{driver % 1000 // 10}"

    free_bytes = staticmethod(transfers.free_bytes)
    start_transfers = staticmethod(transfers.PinnedTransfers)
    fetch = staticmethod(transfers.fetch)
    correlate = staticmethod(correlate)
    mix_channels = staticmethod(mix_channels)
    group_average = staticmethod(candidates.group_average)
    list_distances = staticmethod(candidates.list_distances)
    list_average = staticmethod(candidates.list_average)
    two_means = staticmethod(tree.two_means)
    mark_members = staticmethod(tree.mark_members)
    select_members = staticmethod(tree.select_members)
    least_scores = staticmethod(tree.least_scores)
    resample_patches = staticmethod(resample_patches)
    shrink = staticmethod(motion.shrink)
    match_blocks = staticmethod(motion.match_blocks)
    settle_moves = staticmethod(motion.settle_moves)
    move_blocks = staticmethod(motion.move_blocks)
    measure_levels = staticmethod(survey.measure_levels)
    count_marks = staticmethod(survey.count_marks)
    block_statistics = staticmethod(survey.block_statistics)
    draw_samples = staticmethod(survey.draw_samples)
    residual_statistics = staticmethod(survey.residual_statistics)
    copy_pixels = staticmethod(copy_pixels)
    read_pixels = staticmethod(read_pixels)
    write_pixels = staticmethod(write_pixels)
    prefilter = staticmethod(apply_prefilter)
    run_fused_passes = staticmethod(run_fused_passes)
    prepare_fused_passes = staticmethod(prepare_fused_passes)
    window_average = staticmethod(window_average)
    refine = staticmethod(refine)
    nearest = staticmethod(nearest)
    faiss = staticmethod(faiss_on_device)
    match_patches = staticmethod(patch_groups.match_patches)
    filter_groups = staticmethod(patch_groups.filter_groups)
    library_kmeans = staticmethod(choose_cuml)
