"""A filter is three parts: features, a search and a solver."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace

from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features, Search, Solver
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._support.checks import check_number

_SEARCH_BYTES = 100  # A pixel, for a search other than the window.


@dataclass(frozen=True)
class Filter:
    """A non-local means filter, to pass to :func:`denoise` as its method.

    It has three parts, and the presets are made of the same ones. A combination that means nothing
    is refused here.

    Parameters
    ----------
    features : Patch, PrincipalPatch, Jet or CanonicalPatch, default Patch()
        What a pixel looks like.
    search : search, default Window()
        Which pixels are compared with it: a :class:`Window`, :class:`ClusterTree`,
        :class:`ClusterSample`, :class:`Nearest`, :class:`Random`, :class:`Preselected` or
        :class:`WholeImage`. Those pixels are its *candidates*.
    solver : solver, default Average()
        What is done with them: :class:`Average`, :class:`Collaborative`, :class:`Iterated`,
        :class:`Uinta`, :class:`Variational` or :class:`GilboaOsher`, or any of those within
        :class:`Refined`.
    h : float, optional
        The width of the weights, in the image's units. By default it is chosen from the solver and
        the noise that sigma leaves in the features.

    Examples
    --------
    >>> import numpy as np
    >>> from nlm_gpu import Average, Filter, Patch, Window, denoise
    >>> noisy = np.random.default_rng(0).normal(100, 10, (48, 48))
    >>> method = Filter(Patch(5), Window(11), Average(), h=7)
    >>> bool(np.abs(denoise(noisy, 10, method=method) - 100).mean() < 5)
    True
    """

    features: Features = field(default_factory=Patch)
    search: Search = field(default_factory=Window)
    solver: Solver = field(default_factory=Average)
    _: KW_ONLY
    h: float | None = None

    def __post_init__(self) -> None:
        for name, role, example in (
            ("features", Features, "Patch(size=7)"),
            ("search", Search, "Window(size=21)"),
            ("solver", Solver, "Average()"),
        ):
            if not isinstance(part := getattr(self, name), role):
                raise TypeError(f"{part!r} cannot be a Filter's {name}; pass one like {example}")
        if self.h is not None:
            if not self.solver._takes_h():
                raise ValueError(f"{self.solver} has no use for h; leave it out, and pass strength")
            h = check_number("h", self.h, "try 0.7 * sigma, or None", positive=True)
            object.__setattr__(self, "h", h)
        self.features._check_search(self.search)
        self.solver._check_partners(self.features, self.search)

    def _with_h(self, h: float | None) -> "Filter":
        """Return a copy, whose parts are not checked again."""
        if h is not None and not 0 < h < math.inf:
            return replace(self, h=h)  # Which refuses it.
        copy = object.__new__(Filter)
        copy.__dict__.update(self.__dict__, h=h)
        return copy

    def _halo(self, geometry: Geometry) -> int | None:
        if self.features._is_fitted():
            return None
        return self.solver._halo(self.features, self.search, geometry)

    def _check_image(self, geometry: Geometry) -> None:
        self.features._check_image(geometry)
        self.search._check_image(geometry)
        self.solver._check_image(self.features, self.search, geometry)
        parts = (self.features, self.search, self.solver)
        if geometry.kind == "video" and not all(part._can_cross_frames() for part in parts):
            raise ValueError(
                "only a plain Window and Average or Collaborative search other frames too, as in "
                "the methods refined, best, patchwise, collaborative, classic and jet; choose one "
                "of those, or radius 0 to filter each frame on its own"
            )

    def _bytes_per_pixel(self, geometry: Geometry) -> int:
        """Roughly, beyond the planes themselves."""
        guide = 4 * self.features._channels(geometry)
        search = 2 * guide + _SEARCH_BYTES if self.search._makes_lists() else 0
        return 2 * guide + search + self.solver._bytes_per_value(geometry) * geometry.channels
