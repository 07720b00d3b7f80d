"""Runs the sweeps of a whole batch, with one launch for each step of all that are alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import cupy
import numpy as np

from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.cuda.launch import LaunchQueue
from nlm_gpu._backends.cuda.pixels import (
    has_few_taps,
    pixels_record,
    planes_record,
    read_all,
    soften,
    soften_all,
    write_all,
    write_pixels,
    writing,
)
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record
from nlm_gpu._backends.cuda.refinement import change_of, refine
from nlm_gpu._backends.cuda.window_fused import Averages, layout_for, sum_windows, window_average
from nlm_gpu._backends.cuda.window_layout import KernelLayout
from nlm_gpu._backends.interface import Sweep
from nlm_gpu._backends.pixels import Units
from nlm_gpu._support.groups import group_by
from nlm_gpu._support.progress import Advance, portion

_Layouts = dict[tuple[KernelLayout, bool], list[int]]  # The sweeps for each, refined or not.


def run_sweeps(sweeps: Sequence[Sweep], advance: Advance | None) -> None:
    if not advance:
        prepare_sweeps(sweeps)()
    elif layouts := _layouts_of(sweeps):  # Progress is reported between the launches.
        _launch_together(sweeps, layouts, advance)
    else:
        _run_step_by_step(sweeps, advance)


def prepare_sweeps(sweeps: Sequence[Sweep]) -> Callable[[], None]:
    if not (layouts := _layouts_of(sweeps)):  # CuPy's own expressions cannot be queued.
        return partial(_run_step_by_step, sweeps, None)
    with LaunchQueue() as queue:
        _launch_together(sweeps, layouts, None)
    return queue.run


def _layouts_of(sweeps: Sequence[Sweep]) -> _Layouts | None:
    """Return None if any is too large for the fused kernels."""
    channels, layouts = count_channels(sweeps[0].guide.planes), _Layouts()
    keys = [
        (
            *(guide.taps, guide.depth_taps, softening.taps, softening.is_in_plane, window),
            *(weighting.own_follows_best, weighting.cutoff, refinement is None),
        )
        for guide, _, softening, window, weighting, _, _, refinement in sweeps
    ]
    for numbers in group_by(keys):
        guide, _, softening, window, weighting, *_, refinement = sweeps[numbers[0]]
        layout = layout_for(guide, (channels, channels), window, weighting)
        if not (layout and has_few_taps(softening, guide.planes.shape)):
            return None
        layouts.setdefault((layout, refinement is not None), []).extend(numbers)
    return layouts


def _launch_together(sweeps: Sequence[Sweep], layouts: _Layouts, advance: Advance | None) -> None:
    guides, units, softenings, *_ = zip(*sweeps, strict=True)
    pixels = [guide.planes for guide in guides]
    shape = count_channels(pixels[0]), *pixels[0].shape[1:]
    kinds = {(one.dtype, one.flags.c_contiguous) for one in pixels}
    if kinds == {(np.dtype(np.float32), True)} and units.count(Units()) == len(units):
        values = Pointers.to(pixels)  # They are planes already.
    else:
        values = Pointers.into(read_all(pixels, units))
    guide_planes = values
    if not all(softening.is_idle for softening in softenings):
        guide_planes = Pointers.into(soften_all(values, shape, softenings))

    def leaving(planes: Pointers, numbers: list[int], **sources: Record) -> Jobs:
        _, units, *_, channels, targets, _ = zip(*[sweeps[n] for n in numbers], strict=True)
        ends = pixels_record(targets), pixels_record([pixels[n] for n in numbers])
        return writing(planes, shape, *ends, units, list(channels), **sources)

    # An average that is refined goes to planes first, and leaves with its change.
    refined = [n for (_, is_refined), some in layouts.items() if is_refined for n in some]
    pilots = Pointers.into(cupy.empty((len(sweeps), *shape), np.float32)) if refined else values
    jobs = []
    for (layout, is_refined), numbers in layouts.items():
        some, *_, windows, weightings, _, _, _ = zip(*[sweeps[n] for n in numbers], strict=True)
        own = values[numbers]
        averages = Averages(some, guide_planes[numbers], own, windows, weightings)
        sums = sum_windows(layout, averages, portion(advance, len(numbers) / len(sweeps)))
        if is_refined:
            jobs.append(writing(own, shape, planes_record(pilots[numbers], shape[1:]), sums=sums))
        else:
            jobs.append(leaving(own, numbers, sums=sums))
    write_all(jobs, shape)
    if not refined:
        return

    jobs, refinements = [], [one for n in refined if (one := sweeps[n].refinement)]
    for alike in group_by([(one.pyramid, one.mixes.shape) for one in refinements]):
        numbers = [refined[n] for n in alike]
        own = pilots[numbers]
        change = change_of([own, values[numbers]], shape, [refinements[n] for n in alike])
        jobs.append(leaving(own, numbers, change=change))
    write_all(jobs, shape)


def _run_step_by_step(sweeps: Sequence[Sweep], advance: Advance | None) -> None:
    for guide, units, softening, window, weighting, channels, target, refinement in sweeps:
        (values,), share = read_all([guide.planes], [units]), portion(advance, 1 / len(sweeps))
        softened = replace(guide, planes=values if softening.is_idle else soften(values, softening))
        filtered = window_average(softened, values, window, weighting, share)
        if refinement:
            filtered = refine(filtered, [values], refinement)
        write_pixels(filtered, guide.planes, units, channels, target)
