"""Turns what the solvers made of a piece's regions back into pixels."""

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import is_complex, join_parts
from nlm_gpu._engine.regions import Region, StabilisedPiece
from nlm_gpu._engine.working_copy import store
from nlm_gpu._noise.model import as_floats


class Assembly:
    """An assembly collects the solved regions of a piece, and fills `target` from them."""

    def __init__(self, piece: StabilisedPiece, target: Array) -> None:
        self._piece, self._target, self._xp = piece, target, piece.backend.xp
        self._real_target = self._xp.empty_like(piece.original) if is_complex(target) else target
        needs_floats = (piece.plan.follows_map or piece.plan.transform) and not piece.is_idle
        self._filtered = as_floats(piece.pixels) if needs_floats else self._real_target

    def add(self, region: Region, planes: Array) -> None:
        """This overwrites `planes`."""
        xp, pixels, filtered = self._xp, self._piece.pixels, self._filtered[region.box]
        if region.share is None:
            region.copy.write_back(planes, region.channels, filtered)
            return
        before = as_floats(pixels[region.box])
        after = xp.empty_like(before)
        region.copy.write_back(planes, region.channels, after)
        share = xp.broadcast_to(region.share, pixels.shape)[region.box]
        with np.errstate(invalid="ignore"):
            filtered += xp.where(xp.isfinite(before), share * (after - before), 0)

    def finish(self) -> None:
        """Undo the noise model, and put back what was not to be touched."""
        xp, plan, source = self._xp, self._piece.plan, self._piece.source
        if self._piece.is_idle:
            self._target[...] = source.pixels
            return
        original, target = self._piece.original, self._real_target
        if self._filtered is not target:
            maps = [] if source.sigma_map is None else [source.sigma_map]
            self._piece.backend.in_bands(self._restore, self._filtered, target, *maps)
        if plan.transform and original.dtype.kind == "f":
            xp.copyto(target, original, where=~xp.isfinite(original))
        if source.mask is not None:
            xp.copyto(target, original, where=source.mask == 0)
        if plan.settings.follows_sigma:
            for channel in np.flatnonzero(plan.noise.sigmas == 0).tolist():
                target[channel] = original[channel]
        if target is not self._target:
            join_parts(target, self._target)

    def _restore(self, filtered: Array, target: Array, sigma_map: Array | None = None) -> None:
        transform = self._piece.plan.transform
        store(target, transform.restore(filtered, sigma_map) if transform else filtered)
