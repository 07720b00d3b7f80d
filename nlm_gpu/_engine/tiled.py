"""Feeds entries to step 4 on this machine: many at once if they fit, and else tile by tile.

A *job* is some whole entries, or one tile. On a GPU, one job is copied in or out while another is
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
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of
from nlm_gpu._arrays.stack import Piece, Stack, entry_of
from nlm_gpu._arrays.stores import is_dask, is_store
from nlm_gpu._backends.interface import Backend
from nlm_gpu._backends.workplace import Transfers
from nlm_gpu._engine.budget import check_room, entries_at_once, pixels_per_tile
from nlm_gpu._engine.piece_filter import Export, filter_piece, plan_sweeps, sweep_pieces
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import Extents, find_extents
from nlm_gpu._engine.rounding import Rounding, unrounded_dtype
from nlm_gpu._engine.tiles import Tile, cut
from nlm_gpu._engine.working_copy import largest_magnitude
from nlm_gpu._support.progress import Advance, portion
from nlm_gpu._support.threads import in_background

_EVERYTHING = (slice(None),) * 4


class PlannedEntry(NamedTuple):
    """This is an entry, or a part of one, with its plan and the place for its result."""

    plan: Plan
    source: Piece
    target: Array  # Lies where the source's pixels do; on the host, either may be a store.
    export: Export = lambda planes: planes
    bound: float | None = None  # A magnitude that no pixel exceeds, if one is known.
    extents: Extents | None = None  # Likewise.

    def tiles(self, most_pixels: int) -> list[Tile]:
        grain = self.target.chunks[1:] if is_store(self.target) else (1, 1, 1)
        return cut(self.target.shape[1:], self.plan.margin, most_pixels, grain)


class _Job(NamedTuple):
    """These are entries that are filtered together. With a tile, it is only that of one entry."""

    entries: Sequence[PlannedEntry]
    advance: Advance | None
    tile: Tile | None = None

    def paste(self, results: Iterable[Array]) -> None:
        for entry, result in zip(self.entries, results, strict=True):
            if self.tile:
                self.tile.paste(result, entry.target)
            elif result is not entry.target:
                entry.target[_EVERYTHING] = result


_Finish: TypeAlias = Callable[[], None]


def planned_entries(
    stack: Stack, plans: Sequence[Plan], bounds: Sequence[float | None], result: Array
) -> list[PlannedEntry]:
    targets, export = stack.axes.arranged(result), stack.hand_back_entry
    return [
        PlannedEntry(plan, stack.whole.at(index), entry_of(targets, index), export, bound)
        for index, plan, bound in zip(stack.indices(), plans, bounds, strict=True)
    ]


def filter_here(entries: list[PlannedEntry], advance: Advance | None) -> str | None:
    """Filter entries of one shape and type, or parts of them. Return a warning about rounding."""
    plan, source, target, *_ = entries[0]
    backend, shape = plan.settings.load_backend(source.pixels), target.shape[1:]
    pixels, whole, jobs = math.prod(shape), [], []
    for entry in entries:
        if (most := pixels_per_tile(entry.plan, shape, backend, len(entries))) < pixels:
            jobs += _tile_jobs(entry, most, backend, portion(advance, 1 / len(entries)))
        else:
            whole.append(entry)
    at_once = entries_at_once(plan, shape, len(whole), backend, _is_at_hand(source, backend))
    for start in range(0, len(whole), at_once):
        some = whole[start : start + at_once]
        jobs.append(_Job(some, portion(advance, len(some) / len(entries))))
    rounding = Rounding()
    _run(jobs, backend, rounding)
    return rounding.warning()


def read_tiles(source: Piece, tiles: list[Tile]) -> Iterable[Piece]:
    pieces = (source.part(tile.read) for tile in tiles)
    return in_background(pieces) if is_store(source.pixels) else pieces


def _tile_jobs(
    entry: PlannedEntry, most_pixels: int, backend: Backend, advance: Advance | None
) -> list[_Job]:
    """What lies on a GPU is looked at now, before any tile is queued."""
    tiles, source = entry.tiles(most_pixels), entry.source
    if entry.bound is None and is_on_device(source.pixels):
        entry = entry._replace(bound=largest_magnitude(source.pixels, backend))
    extents: Sequence[Extents | None] = [None] * len(tiles)
    if any(map(is_on_device, source.maps)):
        maps = read_tiles(source._replace(pixels=None), tiles)
        extents = find_extents(entry.plan, (piece.maps for piece in maps))
    return [
        _Job([entry._replace(extents=found)], portion(advance, tile.share), tile)
        for tile, found in zip(tiles, extents, strict=True)
    ]


def _run(jobs: list[_Job], backend: Backend, rounding: Rounding) -> None:
    """If memory runs out in spite of the budget, the jobs that are left are made smaller."""
    for job in jobs[_run_while_memory_lasts(jobs, backend, rounding) :]:
        if len(job.entries) > 1:
            share = portion(job.advance, 1 / len(job.entries))
            _run([_Job([entry], share) for entry in job.entries], backend, rounding)
            continue
        (entry,) = _read(job, backend)
        shape, pixels = job.entries[0].target.shape[1:], entry.source.pixels
        most_pixels = math.prod(pixels.shape[1:]) // 2
        check_room(entry.plan, shape, most_pixels, backend)
        entry = entry._replace(target=namespace_of(pixels).empty(pixels.shape, entry.target.dtype))
        _run(_tile_jobs(entry, most_pixels, backend, job.advance), backend, rounding)
        job.paste([entry.target])


def _run_while_memory_lasts(jobs: list[_Job], backend: Backend, rounding: Rounding) -> int:
    """Return how many were finished."""
    plan, source, *_ = jobs[0].entries[0]
    read: Iterable[list[PlannedEntry]] = (_read(job, backend) for job in jobs)
    if is_store(source.pixels):
        read = in_background(read)
    under_way, finished = deque[_Finish](), 0
    with closing(backend.start_transfers(plan.settings.devices)) as transfers:
        try:
            for job, entries in zip(jobs, read, strict=True):
                under_way.append(_start(job, entries, backend, transfers, rounding))
                while len(under_way) >= (1 if job is jobs[-1] else transfers.lanes):
                    under_way.popleft()()
                    finished += 1
        except MemoryError:
            return finished  # Which also frees what the failed job held.
    return finished


def _read(job: _Job, backend: Backend) -> list[PlannedEntry]:
    """Return the job's pieces in memory, with their bounds and extents."""
    entries = []
    is_unread = any(is_store(one) or is_dask(one) for one in job.entries[0].source.arrays)
    for entry in job.entries:
        source, bound, extents = entry.source, entry.bound, entry.extents
        if job.tile or is_unread:
            source = source.part(job.tile.read if job.tile else _EVERYTHING)
        if bound is None:
            bound = largest_magnitude(source.pixels, backend)
        if extents is None and source.has_maps:
            (extents,) = find_extents(entry.plan, [source.maps])
        entries.append(PlannedEntry(entry.plan, source, entry.target, entry.export, bound, extents))
    return entries


def _start(
    job: _Job,
    entries: list[PlannedEntry],
    backend: Backend,
    transfers: Transfers,
    rounding: Rounding,
) -> _Finish:
    sources, dtype = [entry.source for entry in entries], entries[0].plan.result_dtype
    if _is_at_hand(sources[0], backend):
        results = [entry.target for entry in entries]
        if job.tile or is_store(results[0]):
            results = [backend.xp.empty_like(source.pixels, dtype.type) for source in sources]
        _filter(entries, sources, results, backend, rounding, job.advance)
        return partial(job.paste, results)

    def upload(planes: Array) -> Array:
        return planes if is_on_device(planes) else transfers.upload([planes])[0]

    with transfers.next_lane():
        uploaded = transfers.upload([source.pixels for source in sources])
        pairs = zip(sources, uploaded, strict=True)
        sources = [source._replace(pixels=pixels).each(upload) for source, pixels in pairs]
        filtered = backend.xp.empty_like(uploaded, dtype.type)
        _filter(entries, sources, list(filtered), backend, rounding, None)
        fetch = transfers.download(filtered)

    def finish() -> None:
        job.paste(fetch())
        if job.advance:
            job.advance(1)

    return finish


def _filter(
    entries: list[PlannedEntry],
    sources: list[Piece],
    results: list[Array],
    backend: Backend,
    rounding: Rounding,
    advance: Advance | None,
) -> None:
    swept, unrounded, share = [], [], portion(advance, 1 / len(entries))
    for entry, source, result in zip(entries, sources, results, strict=True):
        plan, _, _, export, bound, extents = entry
        assert bound is not None
        if (floats := unrounded_dtype(plan)) is not None:
            source = source._replace(pixels=source.pixels.astype(floats))
            target, result = result, backend.xp.empty_like(source.pixels)
            unrounded.append((target, result))
        if len(entries) > 1 and (piece := plan_sweeps(plan, backend, source, result, bound)):
            swept.append(piece)
        else:
            moved = source.each(partial(move_to, backend.xp)) if source.has_maps else source
            filter_piece(plan, backend, moved, result, bound, extents, share, export)
    if swept:
        sweep_pieces(swept, backend, portion(advance, len(swept) / len(entries)))
    for target, result in unrounded:
        rounding.store(target, result)


def _is_at_hand(source: Piece, backend: Backend) -> bool:
    """Whether its pixels, once they are read, lie where the backend works."""
    return backend.xp is np or is_on_device(source.pixels)
