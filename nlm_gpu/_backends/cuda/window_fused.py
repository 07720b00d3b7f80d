"""Launches the kernels that walk a whole window, for as many images at once as share a layout."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import count_channels
from nlm_gpu._backends.cuda.launch import WARP, LaunchQueue, Record, kernel
from nlm_gpu._backends.cuda.pacing import report_when_done
from nlm_gpu._backends.cuda.pixels import read_all, soften_all, write_all, writing
from nlm_gpu._backends.cuda.refinement import Refining, changes_of
from nlm_gpu._backends.cuda.window_general import general_average
from nlm_gpu._backends.cuda.window_layout import KernelLayout, choose_layout, chunks_of
from nlm_gpu._backends.interface import Guide, Sweep, Weighting, WindowShape
from nlm_gpu._backends.pixels import Units
from nlm_gpu._support.progress import Advance, portion

# Short launches keep a display responsive and clear of the driver's watchdog. Where the fewest
# tiles that fill a GPU would take too long, the window is cut as well.
_PAIRS_PER_LAUNCH = 10**10
_LEAST_TILES_PER_LAUNCH = 2048


class _Task(NamedTuple):
    """This is one window average."""

    guide: Guide
    values: Array
    window: WindowShape
    weighting: Weighting
    totals: Array | None = None


def window_average(
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None = None,
) -> Array:
    task = _Task(guide, values, window, weighting, totals)
    layout = _layout(guide, (len(guide.planes), len(values)), window, weighting, totals is not None)
    if not layout:
        return general_average(guide, values, window, weighting, advance, totals)
    (sums,) = _sum_windows(layout, [task], advance)
    result = cupy.empty(window.result_shape(values), np.float32)
    first_z = window.planes(guide.shape[0]).start
    write_all([writing(values, result, Units(), range(len(values)), result, sums, first_z)])
    return result


def run_sweeps(sweeps: Sequence[Sweep], advance: Advance | None) -> None:
    if advance:  # Progress is reported between the launches.
        _launch_sweeps(sweeps, advance)
    else:
        prepare_sweeps(sweeps)()


def prepare_sweeps(sweeps: Sequence[Sweep]) -> Callable[[], None]:
    if not all(map(_layout_of, sweeps)):  # CuPy's own expressions cannot be queued.
        return partial(_launch_sweeps, sweeps, None)
    with LaunchQueue().collecting() as queue:
        _launch_sweeps(sweeps, None)
    return queue.run


def _layout_of(sweep: Sweep) -> KernelLayout | None:
    channels = count_channels(sweep.guide.planes)
    return _layout(sweep.guide, (channels, channels), sweep.window, sweep.weighting)


def _layout(
    guide: Guide,
    channels: tuple[int, int],
    window: WindowShape,
    weighting: Weighting,
    has_totals: bool = False,
) -> KernelLayout | None:
    tracks_best, cuts_off = weighting.own_follows_best or has_totals, weighting.cutoff < math.inf
    return choose_layout(guide.taps, guide.depth_taps, channels, window, tracks_best, cuts_off)


def _launch_sweeps(sweeps: Sequence[Sweep], advance: Advance | None) -> None:
    values = list(read_all([one.guide.planes for one in sweeps], [one.units for one in sweeps]))
    softenings = [sweep.softening for sweep in sweeps]
    guides = values if all(one.is_idle for one in softenings) else soften_all(values, softenings)
    by_layout: dict[KernelLayout | None, list[tuple[Sweep, _Task]]] = {}
    for sweep, own, planes in zip(sweeps, values, guides, strict=True):
        task = _Task(replace(sweep.guide, planes=planes), own, sweep.window, sweep.weighting)
        by_layout.setdefault(_layout_of(sweep), []).append((sweep, task))

    jobs, refined = [], []
    for layout, pairs in by_layout.items():
        tasks = [task for _, task in pairs]
        share = portion(advance, (len(tasks) if layout else 1) / len(sweeps))
        all_sums = iter(_sum_windows(layout, tasks, share) if layout else ())
        for sweep, task in pairs:
            way_out = sweep.guide.planes, sweep.units, sweep.channels, sweep.target
            if sweep.refinement:  # The average then goes to planes, and leaves with its change.
                pilot = cupy.empty_like(task.values)
                refining = Refining(pilot, [task.values], sweep.refinement)
                refined.append((refining, writing(pilot, *way_out)))
                way_out = pilot, Units(), range(len(pilot)), pilot
            if layout:
                jobs.append(writing(task.values, *way_out, next(all_sums)))
            else:
                jobs.append(writing(general_average(*task[:4], share, None), *way_out))
    write_all(jobs)
    if refined:
        changes = changes_of([refining for refining, _ in refined])
        write_all([{**job, "change": one} for (_, job), one in zip(refined, changes, strict=True)])


def _sum_windows(layout: KernelLayout, tasks: list[_Task], advance: Advance | None) -> list[Record]:
    """For each task, its sums as `write_pixels` takes them."""
    constants, (height, width), halo = dict(layout.constants), layout.tile, layout.halo
    shape = tasks[0].guide.shape
    planes = tasks[0].window.planes(shape[0])
    tiles = len(planes) * math.ceil(shape[1] / height) * math.ceil(shape[2] / width)
    layers = constants["VALUE_CHANNELS"] + 1 + constants["TRACKS_BEST"]
    sums = cupy.empty((len(tasks), tiles, layers, height + 2 * halo, width + halo), np.float32)
    jobs = [_job(layout, task, own) for task, own in zip(tasks, sums, strict=True)]

    tiles, chunks = tiles * len(tasks), max(1, *(job["chunk_count"] for job in jobs))
    pairs = height * width * max(task.window.size for task in tasks)
    tiles_at_once = min(max(_PAIRS_PER_LAUNCH // pairs, _LEAST_TILES_PER_LAUNCH), tiles)
    rounds = math.ceil(pairs * max(tiles_at_once, _LEAST_TILES_PER_LAUNCH) / _PAIRS_PER_LAUNCH)
    chunks_at_once = math.ceil(chunks / rounds)
    first_chunks = range(0, chunks, chunks_at_once)
    for first_tile, first_chunk in itertools.product(range(0, tiles, tiles_at_once), first_chunks):
        count = min(tiles_at_once, tiles - first_tile)
        kernel(f"{layout.kernel}.cu", layout.kernel, **constants).launch(
            count,
            (WARP, constants["WARPS"]),
            *(jobs, *shape, planes.start, len(planes), first_tile, first_chunk, chunks_at_once),
        )
        report_when_done(advance, count / tiles / len(first_chunks))

    common = {"layers": layers, "tile_height": height, "tile_width": width, "halo": halo}
    return [
        {
            **common,
            "tiles": job["sums"],
            "totals": task.totals,
            "least_own_weight": task.weighting.own_weight,
            "own_follows_best": task.weighting.own_follows_best,
        }
        for task, job in zip(tasks, jobs, strict=True)
    ]


def _job(layout: KernelLayout, task: _Task, sums: Array) -> Record:
    guide, values, window, weighting, _ = task
    chunks = chunks_of(window, layout.chunk, layout.halo > 0)
    taps = len(guide.taps) ** 2 * len(guide.depth_taps) if layout.is_box else 1
    slope, intercept = weighting.exponent_line(len(guide.planes) * taps)
    return {
        "guide": guide.planes,
        "values": values,
        "taps": None if layout.is_box else guide.taps + guide.depth_taps,
        "chunks": chunks,
        "sums": sums,
        "chunk_count": len(chunks),
        "slope": slope,
        "intercept": intercept,
        "cutoff": weighting.cutoff / math.log(2),
    }
