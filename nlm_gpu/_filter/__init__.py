"""A filter is three parts: features, a search and a solver."""

from dataclasses import KW_ONLY, dataclass, field

from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features, Search, Solver
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._support.checks import check_number

_SEARCH_BYTES = 100  # A pixel, for a search other than the window.


@dataclass(frozen=True)
class Filter:
    """A non-local means filter, to pass to `denoise` as its method.

    Args:
        features: What a pixel looks like.
        search: Which pixels are compared with it.
        solver: What is done with the weights.
        h: The scale of the weights, in the image's units. None chooses it from the solver and
            the noise that sigma leaves in the features.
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
            h = check_number("h", self.h, "try 0.7 * sigma, or None", positive=True)
            object.__setattr__(self, "h", h)
        self.features._check_search(self.search)
        self.solver._check_partners(self.features, self.search)

    def _h_for(self, sigma: float, shape: tuple[int, ...]) -> float:
        return self.h or self.solver._h_per_sigma() * sigma * self.features._h_gain(shape)

    def _reach(self) -> int | None:
        """How far away a pixel can still change the result; None for anywhere."""
        search, passes = self.search._reach(), self.solver._passes()
        if search is None or passes is None:
            return None
        return passes * (search + self.features._reach() + self.solver._spread_radius())

    def _bytes_per_pixel(self, shape: tuple[int, ...]) -> int:
        """Roughly, for planes of this shape, beyond the planes themselves."""
        guide = 4 * self.features._channels(shape)
        search = 2 * guide + _SEARCH_BYTES if self.search._makes_lists() else 0
        return 2 * guide + search + self.solver._bytes_per_value() * shape[0]
