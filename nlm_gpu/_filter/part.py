"""The three roles in a filter, and the problem that they share."""

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.missing import average_present
from nlm_gpu._backends.interface import Backend, Guide, Weighting
from nlm_gpu._support.progress import Advance

LARGEST_WINDOW = 2049


class Lists(NamedTuple):
    """Some pixels, and a row of candidates for each: other pixels, or -1 for none."""

    pixels: Array
    candidates: Array


class _Part(abc.ABC):  # noqa: B024
    def _keep(self, **checked: Any) -> None:
        """Replace fields of a frozen dataclass by their checked, plain-Python values."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Features(_Part):
    """What a pixel looks like."""

    @abc.abstractmethod
    def _describe(self, planes: Array, backend: Backend) -> Guide: ...

    @abc.abstractmethod
    def _noise_gain(self, shape: tuple[int, ...]) -> float:
        """The noise in the guide, for white noise of sigma 1 in planes of this shape."""

    @abc.abstractmethod
    def _reach(self) -> int:
        """How far from a pixel the image is read."""

    def _channels(self, shape: tuple[int, ...]) -> int:
        """Of the guide."""
        return shape[0]

    def _h_gain(self, shape: tuple[int, ...]) -> float:
        """What a solver's usual h is multiplied by."""
        return self._noise_gain(shape)

    def _check_search(self, search: "Search") -> None:
        """Refuse a search that cannot serve these features."""

    def _check_image(self, shape: tuple[int, ...]) -> None:
        """Refuse planes that these features do not apply to."""


class Search(_Part):
    """Which pixels are compared with it."""

    @abc.abstractmethod
    def _average(
        self, problem: "Problem", guide: Guide, values: Array, spread: int, advance: Advance | None
    ) -> Array:
        """Average `values` over each pixel's candidates, by their likeness in `guide`."""

    @abc.abstractmethod
    def _lists(self, problem: "Problem", guide: Guide) -> Iterator[Lists]:
        """Every pixel's candidates, in batches."""

    def _why_no_lists(self) -> str | None:
        return None

    def _reach(self) -> int | None:
        """How far from a pixel its candidates lie; None for anywhere."""
        return None

    def _can_spread(self) -> bool:
        return False

    def _makes_lists(self) -> bool:
        return True


class Solver(_Part):
    """What is done with the weights."""

    @abc.abstractmethod
    def _h_per_sigma(self) -> float:
        """A good h, given the noise in the guide."""

    @abc.abstractmethod
    def _weighting(self, h: float) -> Weighting: ...

    @abc.abstractmethod
    def _solve(self, problem: "Problem", advance: Advance | None) -> Array:
        """The filtered planes, in a new array."""

    def _passes(self) -> int | None:
        """How many times a pixel's value is handed on; None if the whole image decides."""
        return 1

    def _spread_radius(self) -> int:
        return 0

    def _bytes_per_value(self) -> int:
        return 4

    def _check_partners(self, features: Features, search: Search) -> None:
        """Refuse a combination that means nothing."""


@dataclass(frozen=True)
class Problem:
    """One image to filter. All figures are in the units of `noisy`."""

    backend: Backend
    features: Features
    search: Search
    weighting: Weighting
    noisy: Array
    present: Array | None
    channel_gains: Array | None  # What evens out the noise of the channels.
    sigma: float
    median: float
    scale: float  # One of the image's units.
    seed: int
    # Makes planes, which it overwrites, into the caller's image.
    export: Callable[[Array], Any] = lambda planes: planes
    # Given by a solver whose guide never changes, for a search to keep its lists and distances in.
    kept_lists: list[tuple[Lists, Array]] | None = None

    @property
    def guide_sigma(self) -> float:
        """The noise that is left in the guide."""
        return self.sigma * self.features._noise_gain(self.noisy.shape)

    def describe(self, planes: Array) -> Guide:
        if self.channel_gains is not None:
            uneven, planes = planes, self.backend.xp.empty_like(planes)
            self.backend.in_bands(partial(self._even_out, self.channel_gains), uneven, planes)
        return self.features._describe(planes, self.backend)

    def _even_out(self, gains: Array, planes: Array, evened: Array) -> None:
        self.backend.xp.subtract(planes, self.median, out=evened)
        evened *= gains.reshape(-1, 1, 1, 1)
        evened += self.median

    def average(self, guide: Guide, values: Array, spread: int, advance: Advance | None) -> Array:
        def average(stack: Array) -> Array:
            return self.search._average(self, guide, stack, spread, advance)

        return average_present(average, values, self.present, self.backend)
