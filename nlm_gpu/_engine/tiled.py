"""Feeds entries to step 4 on this machine: whole if they fit, and else tile by tile."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of
from nlm_gpu._arrays.stack import Piece, Stack, entry_of
from nlm_gpu._arrays.stores import is_store
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.budget import check_room, entries_at_once, pixels_per_tile
from nlm_gpu._engine.extents import Extents, find_extents
from nlm_gpu._engine.piece_filter import Export, filter_piece
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.sweeps import plan_sweeps, sweep_pieces
from nlm_gpu._engine.tiles import Tile, cut
from nlm_gpu._engine.working_copy import largest_magnitude
from nlm_gpu._support.progress import Advance, portion
from nlm_gpu._support.threads import in_background, lagging


class PlannedEntry(NamedTuple):
    """This is an entry, or a part of one, with its plan and the place for its result."""

    plan: Plan
    source: Piece
    target: Array  # Lies where the source's pixels do; on the host, either may be a store.
    export: Export = lambda planes: planes
    bound: float | None = None  # A magnitude that no pixel exceeds, if measuring has found one.

    def tiles(self, most_pixels: int) -> list[Tile]:
        grain = self.target.chunks[1:] if is_store(self.target) else (1, 1, 1)
        return cut(self.target.shape[1:], self.plan.margin, most_pixels, grain)


def planned_entries(
    stack: Stack, plans: list[Plan], bounds: list[float | None], result: Array
) -> list[PlannedEntry]:
    targets, export = stack.axes.arranged(result), stack.hand_back_entry
    return [
        PlannedEntry(plan, stack.whole.at(index), entry_of(targets, index), export, bound)
        for index, plan, bound in zip(stack.indices(), plans, bounds, strict=True)
    ]


def filter_here(entries: list[PlannedEntry], advance: Advance | None) -> None:
    """The entries are alike in shape and type. A worker passes it parts of entries."""
    plan, source, target, *_ = entries[0]
    backend, shape = plan.settings.load_backend(source.pixels), target.shape[1:]
    budgets = [pixels_per_tile(entry.plan, shape, backend) for entry in entries]
    left = dict(enumerate(entries))
    if _is_at_hand(source.pixels, backend) and _is_at_hand(target, backend):
        whole = [number for number in left if budgets[number] >= math.prod(shape)]
        needed = math.prod(shape) * (plan.bytes_per_pixel + backend.window_bytes)
        at_once = entries_at_once(needed, len(whole), plan.settings, backend)
        for start in range(0, len(whole), at_once):
            with suppress(MemoryError):  # Then they go one by one.
                _sweep_together(
                    whole[start : start + at_once], left, backend, advance, len(entries)
                )
    for number, entry in left.items():
        _filter_entry(entry, backend, budgets[number], portion(advance, 1 / len(entries)))


def _sweep_together(
    numbers: list[int],
    left: dict[int, PlannedEntry],
    backend: Backend,
    advance: Advance | None,
    count: int,
) -> None:
    """Those of these entries that can take the short way, which are then no longer left."""
    swept = {}
    for number in numbers:
        bound = _bound_of(left[number], backend)
        entry = left[number] = left[number]._replace(bound=bound)
        if piece := plan_sweeps(entry.plan, backend, entry.source, entry.target, bound):
            swept[number] = piece
    sweep_pieces(list(swept.values()), backend, portion(advance, len(swept) / count))
    for number in swept:
        del left[number]


def read_tiles(source: Piece, tiles: list[Tile]) -> Iterable[Piece]:
    pieces = (source.part(tile.read) for tile in tiles)
    return in_background(pieces) if is_store(source.pixels) else pieces


def _filter_entry(
    entry: PlannedEntry, backend: Backend, most_pixels: int, advance: Advance | None
) -> None:
    """Where memory runs out, the tiles that are left are cut smaller."""
    plan, source, target, export, _ = entry
    tiles, done = entry.tiles(most_pixels), 0
    shares = [portion(advance, tile.share) for tile in tiles]
    with suppress(MemoryError):  # Leaving the block frees what the failed tile held.
        if len(tiles) == 1 and _is_at_hand(source.pixels, backend) and _is_at_hand(target, backend):
            (piece,) = read_tiles(source, tiles)
            bound = _bound_of(entry, backend)
            filter_piece(
                plan, backend, _moved(piece, backend), target, bound, None, advance, export
            )
            return
        with closing(_filtered_tiles(entry, backend, tiles, shares)) as results:
            for result in results:
                tiles[done].paste(result, target)
                done += 1

    for tile, share in zip(tiles[done:], shares[done:], strict=True):
        (piece,) = read_tiles(source, [tile])
        check_room(plan, source.pixels.shape[1:], most_pixels // 2, backend)
        result = namespace_of(piece.pixels).empty_like(piece.pixels)
        _filter_entry(PlannedEntry(plan, piece, result), backend, most_pixels // 2, share)
        tile.paste(result, target)


def _filtered_tiles(
    entry: PlannedEntry, backend: Backend, tiles: list[Tile], shares: list[Advance | None]
) -> Generator[Array, None, None]:
    """On a GPU, one tile is copied in or out while another is filtered."""
    transfers = backend.start_transfers()

    def filtered(piece: Piece, bound: float, extents: Extents, advance: Advance | None) -> Array:
        result = backend.xp.empty_like(piece.pixels)
        piece = _moved(piece, backend)
        filter_piece(entry.plan, backend, piece, result, bound, extents, advance, entry.export)
        return result

    def start(
        piece: Piece, bound: float, extents: Extents, advance: Advance | None
    ) -> Callable[[], Array]:
        if _is_at_hand(piece.pixels, backend):
            result = filtered(piece, bound, extents, advance)
            return lambda: result
        with transfers.next_lane():
            fetch = transfers.download(filtered(piece.each(transfers.upload), bound, extents, None))
        if advance:
            advance(1)
        return fetch

    surveyed = zip(_surveyed(entry, backend, tiles), shares, strict=True)
    started = (start(*survey, share) for survey, share in surveyed)
    with closing(transfers):
        yield from (fetch() for fetch in lagging(started, backend.lanes - 1))


def _surveyed(
    entry: PlannedEntry, backend: Backend, tiles: list[Tile]
) -> Iterator[tuple[Piece, float, Extents]]:
    """What lies on a GPU is looked at before any tile is queued, and the rest on the host."""
    plan, source = entry.plan, entry.source
    bound = _bound_of(entry, backend) if is_on_device(source.pixels) else None
    extents: list[Any] = [None] * len(tiles)
    if any(map(is_on_device, source.maps)):
        maps = read_tiles(source._replace(pixels=None), tiles)
        extents = find_extents(plan, (piece.maps for piece in maps))
    for piece, found in zip(read_tiles(source, tiles), extents, strict=True):
        found = found or find_extents(plan, [piece.maps])[0]
        yield piece, largest_magnitude(piece.pixels, backend) if bound is None else bound, found


def _bound_of(entry: PlannedEntry, backend: Backend) -> float:
    return largest_magnitude(entry.source.pixels, backend) if entry.bound is None else entry.bound


def _moved(piece: Piece, backend: Backend) -> Piece:
    return piece.each(partial(move_to, backend.xp))


def _is_at_hand(planes: Array, backend: Backend) -> bool:
    return isinstance(planes, backend.xp.ndarray)
