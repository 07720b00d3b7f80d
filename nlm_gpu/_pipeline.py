"""From pixels to filtered pixels: the noise model, the mask and the sigma map around one filter."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu._backends.interface import Advance, Array, Backend
from nlm_gpu._filter import Filter
from nlm_gpu._filter.part import Task
from nlm_gpu._memory import check_memory
from nlm_gpu._noise.model import Prepared, as_floats
from nlm_gpu._noise.sigma import Pass, channel_passes, map_passes, single_pass
from nlm_gpu._presets import PRESETS, Subject
from nlm_gpu._progress import portion
from nlm_gpu._sampling import measure_levels
from nlm_gpu._working_copy import WorkingCopy, store

Box: TypeAlias = tuple[slice, ...]  # Of planes, with all their channels.
Writer: TypeAlias = Callable[[Array], None]  # Stores a result in the planes that it is given.

_LEAST_H = 1e-12  # In working units; 1 / h² must fit a float32.


@dataclass(frozen=True)
class Pipeline:
    backend: Backend
    method: str | Filter
    strength: float
    seed: int
    original: Array
    prepared: Prepared
    mask: Array | None
    publish: Callable[[Writer], Any]  # Makes a new image of the caller's kind.

    def run(self, advance: Advance | None) -> Any:
        sigma = self.prepared.sigma
        if self.strength == 0 or (self.mask is not None and not bool(self.mask.any())):
            return self.publish(self._write_original)
        is_watched = getattr(getattr(self.method, "solver", None), "watch", None) is not None
        if sigma.map is not None:
            if is_watched or not self._follows_sigma:
                raise ValueError(
                    "a sigma map sets h at each pixel and takes several runs; "
                    "leave out the Filter's h and watch, or pass one sigma"
                )
            return self._blend(map_passes(sigma.map), advance)
        passes = channel_passes(sigma.channels) if self._follows_sigma else []
        if len(passes) > 1 and not is_watched:
            return self._blend(passes, advance)

        only = passes[0] if len(passes) == 1 else single_pass(sigma.channels)
        method = self._filter_for(only.sigma)
        box = self._box_around(self.mask, method)

        def finish(write: Writer) -> Any:
            return self._finish(write, box)

        return finish(self._solve(method, box, only, finish, advance))

    def _blend(self, passes: Iterable[Pass], advance: Advance | None) -> Any:
        """Filter at a few levels, each only where it is needed, and mix the results."""
        xp, blend = self.backend.xp, as_floats(self.prepared.pixels)
        for one in passes:
            share = xp.broadcast_to(xp.asarray(one.share), blend.shape)
            needed = share > 0 if self.mask is None else (share > 0) & self.mask
            if not bool(needed.any()):
                continue
            method = self._filter_for(one.sigma)
            box = self._box_around(needed, method)
            before = as_floats(self.prepared.pixels[box])
            after = xp.empty_like(before)
            self._solve(method, box, one, _unwatched, portion(advance, float(share.mean())))(after)
            with np.errstate(invalid="ignore"):
                blend[box] += xp.where(xp.isfinite(before), share[box] * (after - before), 0)
        return self._finish(lambda target: store(target, blend), (slice(None),))

    def _filter_for(self, sigma: float) -> Filter:
        pixels, method = self.prepared.pixels, self.method
        if isinstance(method, str):
            levels = measure_levels(pixels)
            method = PRESETS[method](Subject(pixels.shape, sigma, levels.span, levels.is_grey))
        method.features._check_image(pixels.shape)
        return method

    def _box_around(self, wanted: Array | None, method: Filter) -> Box:
        """The pixels that are wanted, and all that the filter reads for them."""
        if wanted is None:
            return (slice(None),)
        box, reach = [slice(None)], method._reach()
        for axis in (1, 2, 3):
            others = tuple(other for other in range(4) if other != axis)
            places = self.backend.xp.flatnonzero(wanted.any(axis=others))
            box.append(slice(max(int(places[0]) - reach, 0), int(places[-1]) + 1 + reach))
        return tuple(box)

    def _solve(
        self,
        method: Filter,
        box: Box,
        run: Pass,
        finish: Callable[[Writer], Any],
        advance: Advance | None,
    ) -> Writer:
        pixels, xp = self.prepared.pixels[box], self.backend.xp
        h = self.strength * method._h_for(run.sigma, pixels.shape)
        if h == 0:
            return lambda target: xp.copyto(target, pixels)
        if xp is np:
            check_memory(method._working_bytes(pixels.shape), f"filtering {pixels.size} values")
        copy = WorkingCopy(pixels, measure_levels(pixels), run.sigma, self.backend)
        gains = run.channel_gains

        def writer(planes: Array) -> Writer:
            return lambda target: copy.write_back(planes, target)

        task = Task(
            backend=self.backend,
            features=method.features,
            search=method.search,
            weighting=method.solver._weighting(max(copy.convert(h), _LEAST_H)),
            noisy=copy.planes,
            present=copy.present,
            channel_gains=None if gains is None else xp.asarray(gains.astype(self.backend.dtype)),
            sigma=copy.convert(run.sigma),
            median=copy.median,
            scale=copy.scale,
            seed=self.seed,
            export=lambda planes: finish(writer(planes)),
        )
        return writer(method.solver._solve(task, advance))

    def _finish(self, write: Writer, box: Box) -> Any:
        """Undo the noise model, and put back what was not to be touched."""
        xp, restore = self.backend.xp, self.prepared.restore

        def write_whole(target: Array) -> None:
            if restore is None:
                write(target[box])
            else:
                filtered = xp.empty_like(self.prepared.pixels[box])
                write(filtered)
                store(target[box], restore(filtered, box))
                xp.copyto(target, self.original, where=~xp.isfinite(self.original))
            if self.mask is not None:
                xp.copyto(target, self.original, where=~self.mask)
            if self._follows_sigma:
                for channel in np.flatnonzero(self.prepared.sigma.channels == 0).tolist():
                    target[channel] = self.original[channel]

        return self.publish(write_whole)

    @property
    def _follows_sigma(self) -> bool:
        """A Filter with an h of its own weighs all channels alike, whatever their noise."""
        return isinstance(self.method, str) or self.method.h is None

    def _write_original(self, target: Array) -> None:
        target[...] = self.original


def _unwatched(_: Writer) -> None:
    """Stands in where no step is shown to anybody."""
