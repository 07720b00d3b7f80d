"""Feeds entries to step 4 on this machine: whole if they fit, and else tile by tile."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of
from nlm_gpu._arrays.stack import Piece, Stack, entry_of
from nlm_gpu._arrays.stores import is_store
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.budget import check_room, pixels_per_tile
from nlm_gpu._engine.extents import Extents, find_extents
from nlm_gpu._engine.piece_filter import Export, filter_piece
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.regions import StabilisedPiece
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

    def tiles(self, most_pixels: int) -> list[Tile]:
        grain = self.target.chunks[1:] if is_store(self.target) else (1, 1, 1)
        return cut(self.target.shape[1:], self.plan.margin, most_pixels, grain)


def planned_entries(stack: Stack, plans: list[Plan], result: Array) -> list[PlannedEntry]:
    targets = stack.axes.arranged(result)
    return [
        PlannedEntry(plan, stack.whole.at(index), entry_of(targets, index), stack.hand_back_entry)
        for index, plan in zip(stack.indices(), plans, strict=True)
    ]


def filter_here(entries: list[PlannedEntry], advance: Advance | None) -> None:
    backend = entries[0].plan.settings.load_backend(entries[0].source.pixels)
    budgets = [pixels_per_tile(one.plan, one.target.shape[1:], backend) for one in entries]
    for entry, most_pixels in zip(entries, budgets, strict=True):
        _filter_entry(entry, backend, most_pixels, portion(advance, 1 / len(entries)))


def filter_part(plan: Plan, part: Piece, target: Array) -> None:
    """What a worker does with its part of an entry; it chooses its own backend and tiles."""
    filter_here([PlannedEntry(plan, part, target)], None)


def read_tiles(source: Piece, tiles: list[Tile]) -> Iterable[Piece]:
    pieces = (source.part(tile.read) for tile in tiles)
    return in_background(pieces) if is_store(source.pixels) else pieces


def _filter_entry(
    entry: PlannedEntry, backend: Backend, most_pixels: int, advance: Advance | None
) -> None:
    """Where memory runs out, the tiles that are left are cut smaller."""
    plan, source, target, export = entry
    tiles, done = entry.tiles(most_pixels), 0
    shares = [portion(advance, tile.share) for tile in tiles]
    with suppress(MemoryError):  # Leaving the block frees what the failed tile held.
        if len(tiles) == 1 and _is_at_hand(source.pixels, backend) and _is_at_hand(target, backend):
            (piece,) = read_tiles(source, tiles)
            filter_piece(_stabilised(plan, backend, piece), target, advance, export)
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
        stabilised = _stabilised(entry.plan, backend, piece, bound, extents)
        filter_piece(stabilised, result, advance, entry.export)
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

    surveyed = zip(_surveyed(entry, tiles), shares, strict=True)
    started = (start(*survey, share) for survey, share in surveyed)
    with closing(transfers):
        yield from (fetch() for fetch in lagging(started, backend.lanes - 1))


def _surveyed(entry: PlannedEntry, tiles: list[Tile]) -> Iterator[tuple[Piece, float, Extents]]:
    """What lies on a GPU is looked at before any tile is queued, and the rest on the host."""
    plan, source = entry.plan, entry.source
    bound = largest_magnitude(source.pixels) if is_on_device(source.pixels) else None
    extents: list[Any] = [None] * len(tiles)
    if any(map(is_on_device, source.maps)):
        maps = read_tiles(source._replace(pixels=None), tiles)
        extents = find_extents(plan, (piece.maps for piece in maps))
    for piece, found in zip(read_tiles(source, tiles), extents, strict=True):
        found = found or find_extents(plan, [piece.maps])[0]
        yield piece, largest_magnitude(piece.pixels) if bound is None else bound, found


def _stabilised(plan: Plan, backend: Backend, piece: Piece, *survey: Any) -> StabilisedPiece:
    return StabilisedPiece(plan, backend, piece.each(partial(move_to, backend.xp)), *survey)


def _is_at_hand(planes: Array, backend: Backend) -> bool:
    return isinstance(planes, backend.xp.ndarray)
