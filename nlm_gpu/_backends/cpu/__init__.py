"""Provides the primitives on the CPU, as vectorised Numba kernels on a pool of threads."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numba
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.block_table import Blocks
from nlm_gpu._backends.cpu.block_statistics import block_statistics
from nlm_gpu._backends.cpu.correlate import correlate_jobs, prefilter_jobs
from nlm_gpu._backends.cpu.group_filter import filter_groups
from nlm_gpu._backends.cpu.groups import group_jobs
from nlm_gpu._backends.cpu.jit import WHY_PLAIN, warn_if_plain
from nlm_gpu._backends.cpu.lists import distance_jobs, list_average_jobs
from nlm_gpu._backends.cpu.matching import match_patches
from nlm_gpu._backends.cpu.motion import match_jobs, move_jobs
from nlm_gpu._backends.cpu.nearest import faiss_on_host, nearest_jobs
from nlm_gpu._backends.cpu.pixels import Conversion
from nlm_gpu._backends.cpu.pool import ranged_jobs, run_jobs
from nlm_gpu._backends.cpu.refinement import refinement_waves
from nlm_gpu._backends.cpu.resample import resample_jobs
from nlm_gpu._backends.cpu.simd import LANES
from nlm_gpu._backends.cpu.stacking import waves_of
from nlm_gpu._backends.cpu.tree import marking_jobs, selection_jobs, two_means_jobs
from nlm_gpu._backends.cpu.window import window_jobs
from nlm_gpu._backends.host import HostBackend
from nlm_gpu._backends.interface import (
    JUST_ITSELF,
    BackendName,
    Descriptors,
    Faiss,
    FusedPass,
    Groups,
    Guide,
    Neighbourhood,
    TapsByAxis,
    Weighting,
    WindowShape,
)
from nlm_gpu._backends.motion import found_shape
from nlm_gpu._backends.neighbours import choose_faiss
from nlm_gpu._backends.patch_groups import GroupModel, Matches, Matching
from nlm_gpu._backends.pixels import Prefilter, Units
from nlm_gpu._backends.refinement import Refinement
from nlm_gpu._backends.tree import MARKS, Selection, TreeLevel
from nlm_gpu._support.limits import default_threads
from nlm_gpu._support.progress import Advance

_VALUES_PER_BAND = 2**18


class CpuBackend(HostBackend):
    """A backend that cuts each primitive into jobs, and runs them on its threads."""

    name: BackendName = "cpu"
    dtype: type = np.float32

    def __init__(self, threads: int | None = None) -> None:
        warn_if_plain()
        self.threads = threads or default_threads()

    def describe(self) -> str:
        compiler = f"{'plain ' if WHY_PLAIN else ''}Numba {numba.__version__}"
        return f"{self.threads} threads, {LANES} floats a vector, {compiler}"

    def in_bands(self, work: Callable[..., None], *planes: Array) -> None:
        _, depth, height, _ = planes[0].shape
        axis, count = (1, depth) if depth > 1 else (2, height)

        def band(start: int, stop: int) -> None:
            work(*(some[*[slice(None)] * axis, start:stop] for some in planes))

        per_job = _VALUES_PER_BAND * count // planes[0].size
        run_jobs(ranged_jobs(band, count, per_job), self.threads, None)

    def read_pixels(self, pixels: Array, units: Units) -> Array:
        planes = np.empty((count_channels(pixels), *pixels.shape[1:]), np.float32)
        conversion = Conversion(units)

        def read(some: Array, to: Array) -> None:
            conversion.read(some, to)
            conversion.transform(to)

        self.in_bands(read, pixels, planes)
        return planes

    def write_pixels(
        self, filtered: Array, pixels: Array, units: Units, channels: Sequence[int], target: Array
    ) -> None:
        write = Conversion(units).write
        self.in_bands(
            lambda some, old, to: write(some, old, channels, to), filtered, pixels, target
        )

    def prefilter(self, planes: Array, prefilter: Prefilter) -> Array:
        result = np.empty_like(planes)
        run_jobs(prefilter_jobs(planes, prefilter, result), self.threads, None)
        return result

    def run_fused_passes(self, fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
        share = 1 / sum(len(one.pixels) for one in fused_passes)
        waves = [some for one in fused_passes for some in waves_of(one, share, self.threads)]
        for together in itertools.zip_longest(*waves, fillvalue=()):
            run_jobs([job for jobs in together for job in jobs], self.threads, advance)

    def refine(self, pilot: Array, others: Sequence[Array], refinement: Refinement) -> Array:
        result = np.empty_like(pilot)
        for jobs in refinement_waves([pilot, *others], refinement, result, self.threads):
            run_jobs(jobs, self.threads, None)
        return result

    def correlate(self, planes: Array, taps: TapsByAxis) -> Array:
        result = np.empty_like(planes)
        run_jobs(correlate_jobs(planes, taps, result), self.threads, None)
        return result

    def mix_channels(self, planes: Array, matrix: Array) -> Array:
        result, floats = np.empty_like(planes), matrix.astype(np.float32)
        # Not by BLAS, whose own threads would get in the way of ours.
        self.in_bands(
            lambda some, to: np.einsum("ij,j...->i...", floats, some, out=to), planes, result
        )
        return result

    def window_average(
        self,
        guide: Guide,
        values: Array,
        window: WindowShape,
        weighting: Weighting,
        advance: Advance | None,
        totals: Array | None = None,
    ) -> Array:
        result = np.empty(window.result_shape(values), np.float32)
        run_jobs(
            window_jobs(guide, values, window, weighting, result, totals), self.threads, advance
        )
        return result

    def group_average(
        self,
        descriptors: Descriptors,
        groups: Groups,
        values: Array,
        weighting: Weighting,
        advance: Advance | None,
        totals: Array | None = None,
        skipped: Neighbourhood = JUST_ITSELF,
    ) -> Array:
        result = np.empty_like(values)
        run_jobs(
            group_jobs(descriptors, groups, values, weighting, result, totals, skipped),
            self.threads,
            advance,
        )
        return result

    def list_distances(self, descriptors: Descriptors, pixels: Array, candidates: Array) -> Array:
        distances = np.empty(candidates.shape, np.float32)
        run_jobs(distance_jobs(descriptors, pixels, candidates, distances), self.threads, None)
        return distances

    def list_average(
        self,
        pixels: Array,
        candidates: Array,
        distances: Array,
        values: Array,
        weighting: Weighting,
    ) -> Array:
        result = np.empty((len(values), len(pixels)), np.float32)
        jobs = list_average_jobs(pixels, candidates, distances, values, weighting, result)
        run_jobs(jobs, self.threads, None)
        return result

    def two_means(
        self, descriptors: Descriptors, members: Array, starts: Array, sizes: Array
    ) -> Array:
        centres = np.zeros((len(starts), 3, len(descriptors.offsets)), np.float32)
        run_jobs(two_means_jobs(descriptors, members, starts, sizes, centres), self.threads, None)
        return centres

    def mark_members(
        self,
        descriptors: Descriptors,
        level: TreeLevel,
        stretches: Array,
        centres: Array,
        limits: tuple[float, float],
    ) -> tuple[Array, Array]:
        results = (
            np.empty(len(level.members), np.uint8),
            np.zeros((len(stretches), MARKS), np.int32),
        )
        jobs = marking_jobs(descriptors, level, stretches, centres, limits, results)
        run_jobs(jobs, self.threads, None)
        return results

    def select_members(
        self, members: Array, marks: Array, selection: Selection
    ) -> tuple[Array, Array]:
        results = np.empty(selection.size, np.int32), np.empty(selection.size, bool)
        run_jobs(selection_jobs(members, marks, selection.rows, results), self.threads, None)
        return results

    def resample_patches(self, stack: Array, poses: Array, size: int) -> Array:
        result = np.empty((len(stack) * size**2, 1, *stack.shape[2:]), np.float32)
        run_jobs(resample_jobs(stack, poses, size, result), self.threads, None)
        return result

    def match_blocks(
        self, image: Array, others: Sequence[Array], above: Array | None, noise: float
    ) -> Array:
        found = np.empty(found_shape(len(others), image), np.int32)
        run_jobs(match_jobs(image, others, above, noise, found), self.threads, None)
        return found

    def move_blocks(
        self, frames: Sequence[Array], moves: Sequence[Array | None], keeps_lost: bool, stack: Array
    ) -> None:
        run_jobs(move_jobs(frames, moves, keeps_lost, stack), self.threads, None)

    def block_statistics(self, blocks: Blocks, levels: Array) -> tuple[Array, Array]:
        return block_statistics(blocks, levels, self.threads)

    def match_patches(self, planes: Array, matching: Matching) -> Iterator[Matches]:
        return match_patches(planes, matching, self.threads)

    def filter_groups(
        self,
        pilot: Array,
        noisy: Array,
        batches: Iterable[Matches],
        model: GroupModel,
        advance: Advance | None,
    ) -> Array:
        return filter_groups(pilot, noisy, batches, model, self.threads, advance)

    def faiss(self, engine: str) -> Faiss | None:
        module = choose_faiss(engine, for_gpu=False)
        return module and faiss_on_host(module, self.threads)

    def nearest(self, descriptors: Descriptors, groups: Groups, count: int) -> Array:
        result = np.empty((len(groups.pixels), count), np.int32)
        run_jobs(nearest_jobs(descriptors, groups, result), self.threads, None)
        return result
