"""Filters an image tile by tile."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import is_on_device, move_to, namespace_of
from nlm_gpu._arrays.stores import is_store, read_box
from nlm_gpu._backends.interface import Backend
from nlm_gpu._engine.budget import check_room, pixels_per_tile
from nlm_gpu._engine.extents import find_extents
from nlm_gpu._engine.piece_filter import Known, Piece, Pipeline
from nlm_gpu._engine.plan import Plan
from nlm_gpu._engine.tiles import Tile, cut
from nlm_gpu._engine.working_copy import largest_magnitude
from nlm_gpu._support.progress import Advance, portion
from nlm_gpu._support.threads import in_background, lagging

Export: TypeAlias = Callable[[Array], Any]


def filter_in_tiles(
    plan: Plan,
    backend: Backend,
    source: Piece,
    target: Array,
    advance: Advance | None = None,
    export: Export = lambda planes: planes,
) -> None:
    """`target` lies where the source's pixels do; either may be a store if that is the host."""
    _Tiler(plan, backend, export).fill(source, target, pixels_per_tile(plan, backend), advance)


def filter_piece(plan: Plan, piece: Piece) -> Array:
    """What a worker does with its part of an image; it chooses its own backend and tiles."""
    result = namespace_of(piece.pixels).empty_like(piece.pixels)
    backend = plan.settings.load_backend(piece.pixels)
    filter_in_tiles(replace(plan, shape=piece.pixels.shape), backend, piece, result)
    return result


def tiles_for(plan: Plan, target: Array, most_pixels: int) -> list[Tile]:
    grain = target.chunks[1:] if is_store(target) else (1, 1, 1)
    return cut(target.shape[1:], plan.margin, most_pixels, grain)


def read_tiles(source: Piece, tiles: list[Tile]) -> Iterable[Piece]:
    pieces = (source.each(partial(read_box, box=tile.read)) for tile in tiles)
    return in_background(pieces) if is_store(source.pixels) else pieces


class _Tiler:
    def __init__(self, plan: Plan, backend: Backend, export: Export) -> None:
        self._plan, self._backend, self._export = plan, backend, export

    def fill(self, source: Piece, target: Array, most_pixels: int, advance: Advance | None) -> None:
        tiles = tiles_for(self._plan, target, most_pixels)
        shares = [portion(advance, tile.share) for tile in tiles]

        done = 0
        with suppress(MemoryError):  # Leaving the block frees what the failed tile held.
            if len(tiles) == 1 and self._is_at_hand(source.pixels) and self._is_at_hand(target):
                (piece,) = read_tiles(source, tiles)
                self._filter(piece, Known(), target, advance)
                return
            with closing(self._results(source, tiles, shares)) as results:
                for result in results:
                    tiles[done].paste(result, target)
                    done += 1

        smaller = most_pixels // 2
        for tile, share in zip(tiles[done:], shares[done:], strict=True):
            (piece,) = read_tiles(source, [tile])
            check_room(self._plan, smaller, self._backend)
            result = namespace_of(piece.pixels).empty_like(piece.pixels)
            self.fill(piece, result, smaller, share)
            tile.paste(result, target)

    def _results(
        self, source: Piece, tiles: list[Tile], shares: list[Advance | None]
    ) -> Generator[Array, None, None]:
        """On a GPU, one tile is copied in or out while another is filtered."""
        transfers = self._backend.start_transfers()

        def start(piece: Piece, known: Known, advance: Advance | None) -> Callable[[], Array]:
            if self._is_at_hand(piece.pixels):
                result = self._backend.xp.empty_like(piece.pixels)
                self._filter(piece, known, result, advance)
                return lambda: result
            with transfers.next_lane():
                piece = piece.each(transfers.upload)
                result = self._backend.xp.empty_like(piece.pixels)
                self._filter(piece, known, result, None)
                fetch = transfers.download(result)
            if advance:
                advance(1)
            return fetch

        surveyed = zip(self._surveyed(source, tiles), shares, strict=True)
        started = (start(*piece, share) for piece, share in surveyed)
        with closing(transfers):
            yield from (fetch() for fetch in lagging(started, self._backend.lanes - 1))

    def _surveyed(self, source: Piece, tiles: list[Tile]) -> Iterator[tuple[Piece, Known]]:
        """What lies on a GPU is looked at before any tile is queued, and the rest on the host."""
        bound = largest_magnitude(source.pixels) if is_on_device(source.pixels) else None
        extents: list[Any] = [None] * len(tiles)
        if any(map(is_on_device, source.maps)):
            maps = read_tiles(source._replace(pixels=None), tiles)
            extents = find_extents(self._plan, (piece.maps for piece in maps))
        for piece, found in zip(read_tiles(source, tiles), extents, strict=True):
            found = found or find_extents(self._plan, [piece.maps])[0]
            yield piece, Known(largest_magnitude(piece.pixels) if bound is None else bound, found)

    def _filter(self, piece: Piece, known: Known, target: Array, advance: Advance | None) -> None:
        piece = piece.each(partial(move_to, self._backend))
        Pipeline(self._plan, self._backend, piece, known, self._export).run(target, advance)

    def _is_at_hand(self, planes: Array) -> bool:
        return isinstance(planes, self._backend.xp.ndarray)
