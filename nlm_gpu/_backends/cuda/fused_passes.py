"""Runs the fused passes of a whole batch, with one launch for each step of all that are alike."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import cupy
import numpy as np

from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._arrays.figures import group_by
from nlm_gpu._backends.cuda.launch import LaunchQueue
from nlm_gpu._backends.cuda.pixels import (
    apply_prefilter,
    has_few_taps,
    pixels_record,
    planes_record,
    prefilter_all,
    read_all,
    read_pixels,
    units_record,
    write_all,
    write_pixels,
    writing,
)
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record, repeated
from nlm_gpu._backends.cuda.refinement import change_of, refine
from nlm_gpu._backends.cuda.window_fused import Averages, layout_for, sum_windows, window_average
from nlm_gpu._backends.cuda.window_layout import KernelLayout
from nlm_gpu._backends.interface import FusedPass, item_by_item
from nlm_gpu._support.progress import Advance, portion

_FLOAT32 = np.dtype(np.float32)
_Layouts = dict[tuple[KernelLayout, bool], list[int]]  # The fused passes for each, refined or not.


def run_fused_passes(fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
    if not advance:
        prepare_fused_passes(fused_passes)()
    elif layouts := _layouts_of(fused_passes):  # Progress is reported between the launches.
        _launch_together(fused_passes, layouts, advance)
    else:
        _run_step_by_step(fused_passes, advance)


def prepare_fused_passes(fused_passes: Sequence[FusedPass]) -> Callable[[], None]:
    if not (layouts := _layouts_of(fused_passes)):  # CuPy's own expressions cannot be queued.
        return partial(_run_step_by_step, fused_passes, None)
    with LaunchQueue() as queue:
        _launch_together(fused_passes, layouts, None)
    return queue.run


def _layouts_of(fused_passes: Sequence[FusedPass]) -> _Layouts | None:
    """Return None if any is too large for the fused kernels."""
    channels = count_channels(fused_passes[0].guide.planes)
    layouts: _Layouts = defaultdict(list)
    for number, (*_, prefilter, guide, window, weighting, refinement) in enumerate(fused_passes):
        layout = layout_for(guide, (channels, channels), window, weighting)
        if not (layout and has_few_taps(prefilter, guide.planes.shape)):
            return None
        layouts[layout, refinement is not None].append(number)
    return layouts


class _Batch:
    """Some of the fused passes, with the numbers that their items have among those of all."""

    def __init__(self, fused_passes: Sequence[FusedPass], numbers: Sequence[int]) -> None:
        counts = list(map(len, [one.pixels for one in fused_passes]))
        starts = [0, *accumulate(counts)]
        self.items = [item for n in numbers for item in range(starts[n], starts[n + 1])]
        self.counts = [counts[n] for n in numbers]
        self.passes = [fused_passes[n] for n in numbers]

    def averages(self, guides: Pointers, values: Pointers) -> Averages:
        *_, kinds, windows, weightings, _ = zip(*self.passes, strict=True)
        planes = guides[self.items], values[self.items]
        return Averages(*planes, self.counts, kinds, windows, weightings)

    def leaving(self, planes: Pointers, shape: Sequence[int], **sources: Record) -> Jobs:
        pixels, targets, channels, units, *_ = zip(*self.passes, strict=True)
        ends = pixels_record(*targets), pixels_record(*pixels)
        way_back = units_record(units, self.counts, "inverse")
        return writing(planes, shape, *ends, way_back, repeated(self.counts, channels), **sources)


def _launch_together(
    fused_passes: Sequence[FusedPass], layouts: _Layouts, advance: Advance | None
) -> None:
    groups, _, _, units, prefilters, *_ = zip(*fused_passes, strict=True)
    first, pixels, counts = (
        fused_passes[0].guide.planes,
        pixels_record(*groups),
        [*map(len, groups)],
    )
    shape, values, total = (count_channels(first), *first.shape[1:]), pixels["data"], sum(counts)
    kinds = {(one.dtype, one.flags.c_contiguous) for one in values.arrays}
    if kinds != {(_FLOAT32, True)} or not all(one.is_exact and not one.forward for one in units):
        values = Pointers.into(read_all(pixels, shape, units_record(units, counts, "forward")))
    guides = values
    if not all(prefilter.is_idle for prefilter in prefilters):
        guides = Pointers.into(prefilter_all(values, shape, prefilters, counts))

    # An average that is refined goes to planes first, and leaves with its change.
    refined = {n: one.refinement for n, one in enumerate(fused_passes) if one.refinement}
    pilots = Pointers.into(cupy.empty((total, *shape), np.float32)) if refined else values
    jobs = []
    for (layout, is_refined), numbers in layouts.items():
        batch = _Batch(fused_passes, numbers)
        averages = batch.averages(guides, values)
        sums = sum_windows(layout, averages, portion(advance, len(batch.items) / total))
        if is_refined:
            target = planes_record(pilots[batch.items], shape[1:])
            jobs.append(writing(averages.values, shape, target, sums=sums))
        else:
            jobs.append(batch.leaving(averages.values, shape, sums=sums))
    write_all(jobs, shape)
    if not refined:
        return

    jobs, numbers = [], list(refined)
    for alike in group_by([(one.pyramid, one.mixes.shape[-3:]) for one in refined.values()]):
        batch = _Batch(fused_passes, [numbers[n] for n in alike])
        versions = pilots[batch.items], values[batch.items]
        change = change_of(versions, shape, [refined[numbers[n]] for n in alike], batch.counts)
        jobs.append(batch.leaving(versions[0], shape, change=change))
    write_all(jobs, shape)


def _run_step_by_step(fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
    singles = item_by_item(fused_passes)
    for _, (target,), channels, units, prefilter, guide, window, weighting, refinement in singles:
        values, share = read_pixels(guide.planes, units), portion(advance, 1 / len(singles))
        planes = values if prefilter.is_idle else apply_prefilter(values, prefilter)
        filtered = window_average(replace(guide, planes=planes), values, window, weighting, share)
        if refinement:
            filtered = refine(filtered, [values], refinement)
        write_pixels(filtered, guide.planes, units, channels, target)
