"""Runs the fused passes of a whole batch, with one launch for each step of all that are alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import cupy
import numpy as np

from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.cuda.launch import LaunchQueue
from nlm_gpu._backends.cuda.pixels import (
    apply_prefilter,
    has_few_taps,
    pixels_record,
    planes_record,
    prefilter_all,
    read_all,
    write_all,
    write_pixels,
    writing,
)
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record
from nlm_gpu._backends.cuda.refinement import change_of, refine
from nlm_gpu._backends.cuda.window_fused import Averages, layout_for, sum_windows, window_average
from nlm_gpu._backends.cuda.window_layout import KernelLayout
from nlm_gpu._backends.interface import FusedPass
from nlm_gpu._backends.pixels import Units
from nlm_gpu._support.groups import group_by
from nlm_gpu._support.progress import Advance, portion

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
    channels, layouts = count_channels(fused_passes[0].guide.planes), _Layouts()
    keys = [
        (
            *(guide.taps, guide.depth_taps, prefilter.taps, prefilter.is_in_plane, window),
            *(weighting.own_follows_best, weighting.cutoff, refinement is None),
        )
        for guide, _, prefilter, window, weighting, _, _, refinement in fused_passes
    ]
    for numbers in group_by(keys):
        guide, _, prefilter, window, weighting, *_, refinement = fused_passes[numbers[0]]
        layout = layout_for(guide, (channels, channels), window, weighting)
        if not (layout and has_few_taps(prefilter, guide.planes.shape)):
            return None
        layouts.setdefault((layout, refinement is not None), []).extend(numbers)
    return layouts


def _launch_together(
    fused_passes: Sequence[FusedPass], layouts: _Layouts, advance: Advance | None
) -> None:
    guides, units, prefilters, *_ = zip(*fused_passes, strict=True)
    pixels = [guide.planes for guide in guides]
    shape = count_channels(pixels[0]), *pixels[0].shape[1:]
    kinds = {(one.dtype, one.flags.c_contiguous) for one in pixels}
    if kinds == {(np.dtype(np.float32), True)} and units.count(Units()) == len(units):
        values = Pointers.to(pixels)  # They are planes already.
    else:
        values = Pointers.into(read_all(pixels, units))
    guide_planes = values
    if not all(prefilter.is_idle for prefilter in prefilters):
        guide_planes = Pointers.into(prefilter_all(values, shape, prefilters))

    def leaving(planes: Pointers, numbers: list[int], **sources: Record) -> Jobs:
        _, units, *_, channels, targets, _ = zip(*[fused_passes[n] for n in numbers], strict=True)
        ends = pixels_record(targets), pixels_record([pixels[n] for n in numbers])
        return writing(planes, shape, *ends, units, list(channels), **sources)

    # An average that is refined goes to planes first, and leaves with its change.
    refined = [n for (_, is_refined), some in layouts.items() if is_refined for n in some]
    pilots = (
        Pointers.into(cupy.empty((len(fused_passes), *shape), np.float32)) if refined else values
    )
    jobs = []
    for (layout, is_refined), numbers in layouts.items():
        some, *_, windows, weightings, _, _, _ = zip(
            *[fused_passes[n] for n in numbers], strict=True
        )
        own = values[numbers]
        averages = Averages(some, guide_planes[numbers], own, windows, weightings)
        sums = sum_windows(layout, averages, portion(advance, len(numbers) / len(fused_passes)))
        if is_refined:
            jobs.append(writing(own, shape, planes_record(pilots[numbers], shape[1:]), sums=sums))
        else:
            jobs.append(leaving(own, numbers, sums=sums))
    write_all(jobs, shape)
    if not refined:
        return

    jobs, refinements = [], [one for n in refined if (one := fused_passes[n].refinement)]
    for alike in group_by([(one.pyramid, one.mixes.shape) for one in refinements]):
        numbers = [refined[n] for n in alike]
        own = pilots[numbers]
        change = change_of([own, values[numbers]], shape, [refinements[n] for n in alike])
        jobs.append(leaving(own, numbers, change=change))
    write_all(jobs, shape)


def _run_step_by_step(fused_passes: Sequence[FusedPass], advance: Advance | None) -> None:
    for guide, units, prefilter, window, weighting, channels, target, refinement in fused_passes:
        (values,), share = (
            read_all([guide.planes], [units]),
            portion(advance, 1 / len(fused_passes)),
        )
        prefiltered = replace(
            guide, planes=values if prefilter.is_idle else apply_prefilter(values, prefilter)
        )
        filtered = window_average(prefiltered, values, window, weighting, share)
        if refinement:
            filtered = refine(filtered, [values], refinement)
        write_pixels(filtered, guide.planes, units, channels, target)
