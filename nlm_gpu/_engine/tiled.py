"""Feeds items to step 4 on this machine: many at once if they fit, and else tile by tile.

A *job* is some whole items, or one tile. On a GPU, one job is copied in or out while another is
filtered, and jobs go to several GPUs in turn.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.figures import group_by
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of
from nlm_gpu._arrays.stack import Piece, Stack
from nlm_gpu._arrays.stores import is_dask, is_store
from nlm_gpu._backends.memory import Transfers
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._engine.batch_plan import BatchPlan
from nlm_gpu._engine.budget import check_budget, items_at_once, pixels_per_tile
from nlm_gpu._engine.piece_filter import Export, filter_fused, filter_piece, plan_fused_passes
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import Extents, find_extents, largest_magnitude
from nlm_gpu._engine.rounding import Rounding, unrounded_dtype
from nlm_gpu._engine.tiles import Tile, cut
from nlm_gpu._support.progress import Advance, portion
from nlm_gpu._support.threads import in_background

_EVERYTHING = (slice(None),) * 4


class PlannedItem(NamedTuple):
    """An item, or a part of one, with its plan and the place for its result."""

    plans: BatchPlan
    number: int  # Of the item, among those plans.
    source: Piece
    target: Array  # Lies where the source's pixels do; on the host, either may be a store.
    export: Export = lambda planes: planes
    bound: float = math.nan  # A magnitude that no pixel exceeds; NaN if none is known.
    extents: Extents | None = None

    @property
    def plan(self) -> Plan:
        return self.plans.of(self.number)

    def tiles(self, most_pixels: int) -> list[Tile]:
        grain = self.target.chunks[1:] if is_store(self.target) else (1, 1, 1)
        return cut(self.target.shape[1:], self.plan.halo, most_pixels, grain)


class _Job(NamedTuple):
    """Items that are filtered together. With a tile, it is only that of one item."""

    items: Sequence[PlannedItem]
    advance: Advance | None
    tile: Tile | None = None

    def paste(self, results: Iterable[Array]) -> None:
        for item, result in zip(self.items, results, strict=True):
            if self.tile:
                self.tile.paste(result, item.target)
            elif result is not item.target:
                item.target[_EVERYTHING] = result


_Finish: TypeAlias = Callable[[], None]


def planned_items(stack: Stack, plans: BatchPlan, result: Array) -> list[PlannedItem]:
    sources, targets = stack.pieces(), stack.items_of(stack.axes.arranged(result))
    return [
        PlannedItem(plans, number, source, target, stack.hand_back_item, bound)
        for number, (source, target, bound) in enumerate(
            zip(sources, targets, plans.measurements.levels.bound.tolist(), strict=True)
        )
    ]


def filter_here(items: list[PlannedItem], advance: Advance | None) -> str | None:
    """Filter items of one batch, or the same part of each. Return a warning about rounding."""
    plan, (plans, _, source, target, *_) = items[0].plan, items[0]
    backend, shape = plan.settings.load_backend(source.pixels), target.shape[1:]
    most_pixels = {
        first: pixels_per_tile(plans.of(first), shape, backend, len(items))
        for first in {plans.firsts[item.number] for item in items}
    }
    pixels, whole, jobs = math.prod(shape), [], []
    for item in items:
        if (most := most_pixels[plans.firsts[item.number]]) < pixels:
            jobs += _tile_jobs(item, most, backend, portion(advance, 1 / len(items)))
        else:
            whole.append(item)
    at_once = items_at_once(plan, shape, len(whole), backend, _is_at_hand(source, backend))
    for start in range(0, len(whole), at_once):
        some = whole[start : start + at_once]
        jobs.append(_Job(some, portion(advance, len(some) / len(items))))
    rounding = Rounding()
    _run(jobs, backend, rounding)
    return rounding.warning()


def read_tiles(source: Piece, tiles: list[Tile]) -> Iterable[Piece]:
    pieces = (source.part(tile.read) for tile in tiles)
    return in_background(pieces) if is_store(source.pixels) else pieces


def _tile_jobs(
    item: PlannedItem, most_pixels: int, backend: Backend, advance: Advance | None
) -> list[_Job]:
    """What lies on a GPU is looked at now, before any tile is queued."""
    tiles, source = item.tiles(most_pixels), item.source
    if math.isnan(item.bound) and is_on_device(source.pixels):
        item = item._replace(bound=largest_magnitude(source.pixels, backend))
    extents: Sequence[Extents | None] = [None] * len(tiles)
    if any(map(is_on_device, source.maps)):
        maps = read_tiles(source._replace(pixels=None), tiles)
        extents = find_extents(item.plan, (piece.maps for piece in maps))
    return [
        _Job([item._replace(extents=found)], portion(advance, tile.share), tile)
        for tile, found in zip(tiles, extents, strict=True)
    ]


def _run(jobs: list[_Job], backend: Backend, rounding: Rounding) -> None:
    """If memory runs out in spite of the budget, the jobs that are left are made smaller."""
    for job in jobs[_run_while_memory_lasts(jobs, backend, rounding) :]:
        if len(job.items) > 1:
            share = portion(job.advance, 1 / len(job.items))
            _run([_Job([item], share) for item in job.items], backend, rounding)
            continue
        (item,) = _read(job, backend)
        shape, pixels = job.items[0].target.shape[1:], item.source.pixels
        most_pixels = math.prod(pixels.shape[1:]) // 2
        check_budget(item.plan, shape, most_pixels, backend)
        item = item._replace(target=namespace_of(pixels).empty(pixels.shape, item.target.dtype))
        _run(_tile_jobs(item, most_pixels, backend, job.advance), backend, rounding)
        job.paste([item.target])


def _run_while_memory_lasts(jobs: list[_Job], backend: Backend, rounding: Rounding) -> int:
    """Return how many were finished."""
    plans, _, source, *_ = jobs[0].items[0]
    read: Iterable[list[PlannedItem]] = (_read(job, backend) for job in jobs)
    if is_store(source.pixels):
        read = in_background(read)
    under_way, finished = deque[_Finish](), 0
    with closing(backend.start_transfers(plans.settings.devices)) as transfers:
        try:
            for job, items in zip(jobs, read, strict=True):
                under_way.append(_start(job, items, backend, transfers, rounding))
                while len(under_way) >= (1 if job is jobs[-1] else transfers.lanes):
                    under_way.popleft()()
                    finished += 1
        except MemoryError:
            return finished  # Which also frees what the failed job held.
    return finished


def _read(job: _Job, backend: Backend) -> list[PlannedItem]:
    """Return the job's pieces in memory, with their bounds and extents."""
    first = job.items[0]
    arrays = [one for one in first.source.arrays if one is not None]
    is_unread = job.tile or any(map(is_store, arrays)) or any(map(is_dask, arrays))
    lacks_bounds = any(map(math.isnan, [item.bound for item in job.items]))
    if not (is_unread or first.source.has_maps or lacks_bounds):
        return list(job.items)
    items = []
    for item in job.items:
        source, bound, extents = item.source, item.bound, item.extents
        if is_unread:
            source = source.part(job.tile.read if job.tile else _EVERYTHING)
        if math.isnan(bound):
            bound = largest_magnitude(source.pixels, backend)
        if extents is None and source.has_maps:
            (extents,) = find_extents(item.plan, [source.maps])
        items.append(item._replace(source=source, bound=bound, extents=extents))
    return items


def _start(
    job: _Job,
    items: list[PlannedItem],
    backend: Backend,
    transfers: Transfers,
    rounding: Rounding,
) -> _Finish:
    sources, dtype = [item.source for item in items], items[0].plan.result_dtype
    if _is_at_hand(sources[0], backend):
        results = [item.target for item in items]
        if job.tile or is_store(results[0]):
            results = [backend.xp.empty_like(source.pixels, dtype.type) for source in sources]
        _filter(items, sources, list(results), backend, rounding, job.advance)
        return partial(job.paste, results)

    def upload(planes: Array) -> Array:
        return planes if is_on_device(planes) else transfers.upload([planes])[0]

    with transfers.next_lane():
        uploaded = transfers.upload([source.pixels for source in sources])
        pairs = zip(sources, uploaded, strict=True)
        sources = [source._replace(pixels=pixels).each(upload) for source, pixels in pairs]
        filtered = backend.xp.empty_like(uploaded, dtype.type)
        _filter(items, sources, list(filtered), backend, rounding, None)
        fetch = transfers.download(filtered)

    def finish() -> None:
        job.paste(fetch())
        if job.advance:
            job.advance(1)

    return finish


def _filter(
    items: list[PlannedItem],
    sources: list[Piece],
    results: list[Array],
    backend: Backend,
    rounding: Rounding,
    advance: Advance | None,
) -> None:
    plans, share = items[0].plans, portion(advance, 1 / len(items))
    fused, unrounded = [], []
    for alike in group_by([(plans.firsts[item.number], item.bound == math.inf) for item in items]):
        if (floats := unrounded_dtype(items[alike[0]].plan)) is not None:
            for n in alike:
                sources[n] = sources[n]._replace(pixels=sources[n].pixels.astype(floats))
                unrounded.append((results[n], backend.xp.empty_like(sources[n].pixels)))
                results[n] = unrounded[-1][1]
        some = [items[n] for n in alike]
        pieces, targets = [sources[n] for n in alike], [results[n] for n in alike]
        plan, bound = plans.together([one.number for one in some]), max([one.bound for one in some])
        if together := plan_fused_passes(plan, backend, pieces, targets, bound):
            fused.append(together)
            continue
        for item, piece, target in zip(some, pieces, targets, strict=True):
            moved = piece.each(partial(move_to, backend.xp)) if piece.has_maps else piece
            filter_piece(
                item.plan, backend, moved, target, item.bound, item.extents, share, item.export
            )
    count = sum(len(together.pixels) for together in fused)
    filter_fused(fused, backend, portion(advance, count / len(items)))
    for target, result in unrounded:
        rounding.store(target, result)


def _is_at_hand(source: Piece, backend: Backend) -> bool:
    """Whether its pixels, once they are read, lie where the backend works."""
    return backend.xp is np or is_on_device(source.pixels)
