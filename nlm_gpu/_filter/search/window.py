"""Takes the pixels nearby as candidates."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._backends.interface import Guide, PlaneWindow, WindowShape
from nlm_gpu._backends.patch_groups import Matches, Matching
from nlm_gpu._filter.frames import GROUPED_FRAMES
from nlm_gpu._filter.part import LARGEST_WINDOW, Averaging, Lists, Problem
from nlm_gpu._filter.search.lists import (
    ListSearch,
    every_pixel,
    window_lists,
    window_radii,
    with_own_weight,
)
from nlm_gpu._filter.search.subsampling import average_cells, cell_centre, moved_weights
from nlm_gpu._support.checks import check_number, check_odd_size
from nlm_gpu._support.progress import Advance

_LARGEST_STEP = 7
_NEXT_SLICE = PlaneWindow(2, 2, falloff=0.25, gain=1.2)


@dataclass(frozen=True)
class Window(ListSearch):
    """Compare a pixel with all others in the square, or in a volume the cube, around it.

    Parameters
    ----------
    size : int, default 21
        The full width in pixels; odd, and at most 2049.
    rho : float, optional
        The standard deviation, in pixels, of a Gaussian that favours near candidates. By default
        none is favoured.
    step : int, default 1
        Compare only every step-th pixel along each axis, and use its weights for the pixels around
        it as well; odd. This is a baseline, and blurs.

    Notes
    -----
    The window ends where the image does. Time grows with the number of pixels in it.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Filter, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(search=Window(11, rho=4))
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    size: int = 21
    _: KW_ONLY
    rho: float | None = None
    step: int = 1

    def __post_init__(self) -> None:
        self._keep(size=check_odd_size("Window size", self.size, LARGEST_WINDOW))
        self._keep(step=check_odd_size("Window step", self.step, _LARGEST_STEP))
        if self.rho is not None and self.step > 1:
            raise ValueError(f"a Window with step={self.step} is flat; leave out rho={self.rho}")
        if self.rho is not None:
            hint = "try a third of the size, or None for a flat window"
            self._keep(rho=check_number("Window rho", self.rho, hint, positive=True))

    def _halo(self) -> int | None:
        return self.size // 2 if self.step == 1 else None

    def _can_spread(self) -> bool:
        return self.step == 1

    def _can_cross_frames(self) -> bool:
        return self.step == 1

    def _makes_lists(self) -> bool:
        return self.step > 1

    def _why_no_lists(self) -> str | None:
        if self.step > 1:
            return "a Window with a step compares only some pixels"
        return None if self.rho is None else "a Window's rho has no say in that"

    def _lists(self, problem: Problem, guide: Guide) -> Iterator[Lists]:
        xp = problem.backend.xp
        return window_lists(every_pixel(guide, xp), self.size, guide.shape, xp)

    def _lists_of(self, problem: Problem, guide: Guide, is_wanted: Array) -> Iterator[Lists]:
        xp = problem.backend.xp
        return window_lists(xp.flatnonzero(is_wanted).astype(np.int32), self.size, guide.shape, xp)

    def _matches(self, problem: Problem, guide: Guide, matching: Matching) -> Iterator[Matches]:
        radius = self.size // 2
        radii = (GROUPED_FRAMES if problem.clip else radius, radius, radius)
        return problem.backend.match_patches(guide.planes, matching._replace(radii=radii))

    def _window(self, problem: Problem, guide: Guide, spread: int) -> WindowShape | None:
        if guide.needs_lists or self.step > 1:
            return None
        window = WindowShape(
            radii=window_radii(self.size, guide.shape),
            falloff=0.0 if self.rho is None else 0.5 / max(self.rho, 1e-3) ** 2,
            spread_radii=(spread // 2 * problem.geometry.is_volume, spread // 2, spread // 2),
        )
        if problem.geometry.kind == "slices":
            return _with_next_slices(window)
        return problem.clip.widened(window) if problem.clip else window

    def _average(
        self, problem: Problem, guide: Guide, values: Array, how: Averaging, advance: Advance | None
    ) -> Array:
        if window := self._window(problem, guide, how.spread):
            totals = None if how.totals is None else how.totals.reshape(2, *guide.shape)
            arguments = guide, values, window, how.weighting, advance, totals
            return problem.backend.window_average(*arguments)
        if guide.needs_lists:
            return super()._average(problem, guide, values, how, advance)
        return average_cells(problem, guide, values, how.weighting, self.size, self.step, advance)

    def _weights_at(self, problem: Problem, guide: Guide, how: Averaging, pixel: int) -> Array:
        if self.step > 1:
            centre = cell_centre(pixel, guide.shape, self.step)
            return moved_weights(super()._weights_at(problem, guide, how, centre), centre, pixel)
        if guide.needs_lists:
            return super()._weights_at(problem, guide, how, pixel)
        # Weights are symmetric, so the pixel's are those that it has in the averages of the others.
        backend, xp = problem.backend, problem.backend.xp
        impulse = (every_pixel(guide, xp) == pixel).astype(backend.dtype).reshape(1, *guide.shape)
        how = how._replace(totals=xp.empty((2, impulse.size), backend.dtype))
        response = self._average(problem, guide, impulse, how, None)
        response, (total, best) = backend.fetch(response.ravel(), how.totals)
        weights = response.astype(np.float64) * (total + how.weighting.own(best, np))
        weights[pixel] = 0
        return with_own_weight(weights.reshape(guide.shape), pixel, how.weighting)


def _with_next_slices(window: WindowShape) -> WindowShape:
    """Thick slices have little in common, so only a small window in the next two is searched."""
    depth, height, width = window.radii
    near = _NEXT_SLICE._replace(
        radius_y=min(height, _NEXT_SLICE.radius_y), radius_x=min(width, _NEXT_SLICE.radius_x)
    )
    return window._replace(radii=(min(depth, 1), height, width), other_frames=near)
