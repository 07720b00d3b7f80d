"""Launches the kernels that walk a whole window, for as many images at once as share a layout."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.cuda.launch import WARP, kernel, report_when_done
from nlm_gpu._backends.cuda.pixels import pixels_record, write_all, writing
from nlm_gpu._backends.cuda.records import Jobs, Pointers, Record, repeated, unpacked
from nlm_gpu._backends.cuda.window_general import general_average
from nlm_gpu._backends.cuda.window_layout import KernelLayout, choose_layout, chunks_of
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._support.progress import Advance

# Short launches keep a display responsive and clear of the driver's watchdog. Where the fewest
# tiles that fill a GPU would take too long, the window is cut as well.
_PAIRS_PER_LAUNCH = 10**10
_LEAST_TILES_PER_LAUNCH = 2048


class Averages(NamedTuple):
    """Window averages of planes that are alike in shape."""

    guide_planes: Pointers
    values: Pointers
    counts: Sequence[int]  # Of the planes that each guide, window and weighting serves.
    guides: Sequence[Guide]  # Only for their taps and their shape.
    windows: Sequence[WindowShape]
    weightings: Sequence[Weighting]


def window_average(
    guide: Guide,
    values: Array,
    window: WindowShape,
    weighting: Weighting,
    advance: Advance | None,
    totals: Array | None = None,
) -> Array:
    channels = len(guide.planes), len(values)
    layout = layout_for(guide, channels, window, weighting, totals is not None)
    if not layout:
        return general_average(guide, values, window, weighting, advance, totals)
    planes = Pointers.to([guide.planes]), Pointers.to([values])
    averages = Averages(*planes, [1], [guide], [window], [weighting])
    sums = sum_windows(layout, averages, advance, totals)
    result = cupy.empty(window.result_shape(values), np.float32)
    skipped = window.planes(guide.shape[0]).start * math.prod(guide.shape[1:])
    own = Pointers.into(values[None], skipped)
    write_all([writing(own, values.shape, pixels_record([result]), sums=sums)], result.shape)
    return result


def layout_for(
    guide: Guide,
    channels: tuple[int, int],
    window: WindowShape,
    weighting: Weighting,
    has_totals: bool = False,
) -> KernelLayout | None:
    tracks_best, cuts_off = weighting.own_follows_best or has_totals, weighting.cutoff < math.inf
    return choose_layout(guide.taps, guide.depth_taps, channels, window, tracks_best, cuts_off)


def sum_windows(
    layout: KernelLayout, averages: Averages, advance: Advance | None, totals: Array | None = None
) -> Record:
    """Return their sums as `write_pixels` takes them."""
    constants, (height, width), halo = dict(layout.constants), layout.tile, layout.halo
    shape, count = averages.guides[0].shape, averages.values.addresses.size
    planes = averages.windows[0].planes(shape[0])
    tiles = len(planes) * -(-shape[1] // height) * -(-shape[2] // width)
    layers = constants["VALUE_CHANNELS"] + 1 + constants["TRACKS_BEST"]
    sums = cupy.empty((count, tiles, layers, height + 2 * halo, width + halo), np.float32)
    job = {**_job(layout, averages), "sums": Pointers.into(sums)}

    tiles, chunks = tiles * count, max(1, *job["chunk_count"])
    pairs = height * width * max([window.size for window in set(averages.windows)])
    tiles_at_once = min(max(_PAIRS_PER_LAUNCH // pairs, _LEAST_TILES_PER_LAUNCH), tiles)
    rounds = math.ceil(pairs * max(tiles_at_once, _LEAST_TILES_PER_LAUNCH) / _PAIRS_PER_LAUNCH)
    chunks_at_once = math.ceil(chunks / rounds)
    first_chunks = range(0, chunks, chunks_at_once)
    for first_tile, first_chunk in itertools.product(range(0, tiles, tiles_at_once), first_chunks):
        blocks = min(tiles_at_once, tiles - first_tile)
        kernel(f"{layout.kernel}.cu", layout.kernel, **constants).launch(
            blocks,
            (WARP, constants["WARPS"]),
            *([Jobs(count, job)], *shape, planes.start, len(planes)),
            *(first_tile, first_chunk, chunks_at_once),
        )
        report_when_done(advance, blocks / tiles / len(first_chunks))

    own = np.array([(one.own_weight, one.own_follows_best) for one in averages.weightings])
    least_own_weight, own_follows_best = own.repeat(averages.counts, axis=0).T
    return {
        "tiles": job["sums"],
        "totals": totals,
        "least_own_weight": least_own_weight,
        "own_follows_best": own_follows_best,
        "layers": layers,
        "tile_height": height,
        "tile_width": width,
        "halo": halo,
    }


def _job(layout: KernelLayout, averages: Averages) -> Record:
    guide_planes, values, counts, guides, windows, weightings = averages
    chunks = repeated(counts, [chunks_of(one, layout.chunk, layout.halo > 0) for one in windows])
    taps = len(guides[0].taps) ** 2 * len(guides[0].depth_taps) if layout.is_box else 1
    h = np.array(*unpacked(counts, [one.h for one in weightings]))
    plateau, cutoff = np.array([(one.plateau, one.cutoff) for one in weightings]).T.repeat(
        counts, 1
    )
    divisor = dict(layout.constants)["GUIDE_CHANNELS"] * taps
    slope, intercept = Weighting(h, plateau, 0, False).exponent_line(divisor)
    return {
        "guide": guide_planes,
        "values": values,
        "taps": None
        if layout.is_box
        else repeated(counts, [g.taps + g.depth_taps for g in guides]),
        "chunks": chunks,
        "chunk_count": list(map(len, chunks)),
        "slope": slope,
        "intercept": intercept,
        "cutoff": cutoff / math.log(2),
    }
