"""Defines the three roles in a filter, and the problem that they solve together."""

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

from nlm_gpu._arrays import Array, Triple
from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._arrays.figures import Figure
from nlm_gpu._arrays.missing import over_presence, with_presence
from nlm_gpu._backends.interface import Guide, Weighting, WindowShape
from nlm_gpu._backends.patch_groups import Matches, Matching
from nlm_gpu._backends.pixels import Prefilter
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.refinement import Refinement
from nlm_gpu._filter.frames import Clip
from nlm_gpu._support.progress import Advance

LARGEST_WINDOW = 2049

PresetName: TypeAlias = Literal[
    "refined",
    "best",
    "patchwise",
    "classic",
    "iterated",
    "tree",
    "iterated-tree",
    "cluster",
    "jet",
    "jet-knn",
    "similarity",
    "collaborative",
]

# From a number of lags along each axis and an orthogonal mix of the channels, to the noise's
# autocovariance in each mixed channel, over sigma squared.
Correlation: TypeAlias = Callable[[Triple, Array], Array]


class Subject(NamedTuple):
    """What a preset knows about the image that it makes a filter for."""

    geometry: Geometry
    sigma: float
    span: float  # Of the noisy values, without outliers.
    is_grey: bool  # Also if stored as several equal channels.
    is_correlated: bool = False  # The noise, between neighbours or channels.
    is_for_all: bool = True  # Else the result of some channels is not used.

    @property
    def is_volume(self) -> bool:
        return self.geometry.is_volume

    @property
    def is_colour(self) -> bool:
        """Whether three unequal channels are filtered together."""
        return self.geometry.channels == 3 and self.is_for_all and not self.is_grey

    def h_for(self, features: "Features", share: float) -> float | None:
        """This share of the noise that is left in the guide; None if there is none."""
        return share * self.sigma * features._noise_gain(self.geometry) or None


class Lists(NamedTuple):
    """Some pixels, with a row of candidates for each: other pixels, or -1 for none."""

    pixels: Array
    candidates: Array


class Averaging(NamedTuple):
    """Tells a search how a solver wants the candidates averaged."""

    weighting: Weighting
    spread: int  # The width of the square that each comparison votes for.
    # Given by a solver whose guide never changes, for a search to keep its lists and distances in.
    kept_lists: list[tuple[Lists, Array]] | None = None
    # As (2, pixel), to receive the sum and the largest of the weights of each pixel's candidates.
    # Only a search that has lists fills it.
    totals: Array | None = None


class _Part(abc.ABC):  # noqa: B024
    """A part is a frozen dataclass that plays one of the three roles."""

    def _keep(self, **checked: Any) -> None:
        """Replace fields of a frozen dataclass by their checked, plain-Python values."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)


class Features(_Part):
    """Features say what a pixel looks like."""

    @abc.abstractmethod
    def _describe(self, planes: Array, geometry: Geometry, backend: Backend) -> Guide:
        """The guide, from planes that have been prefiltered."""

    @abc.abstractmethod
    def _noise_gain(self, geometry: Geometry) -> float:
        """The noise in the guide, for white noise of sigma 1 in the planes."""

    @abc.abstractmethod
    def _halo(self) -> int:
        """How far from a pixel the image is read."""

    def _prefilter(self, geometry: Geometry) -> Prefilter:
        return Prefilter()

    def _compares_planes(self) -> bool:
        """Whether the guide is just the prefiltered planes, so that describing reads no pixel."""
        return False

    def _is_fitted(self) -> bool:
        """Whether the description depends on the whole image, so that tiles would differ."""
        return False

    def _channels(self, geometry: Geometry) -> int:
        """Of the guide."""
        return geometry.channels

    def _h_gain(self, geometry: Geometry) -> float:
        """What a solver's usual h is multiplied by."""
        return self._noise_gain(geometry)

    def _can_cross_frames(self) -> bool:
        return True

    def _check_search(self, search: "Search") -> None:
        """Refuse a search that cannot serve these features."""

    def _check_image(self, geometry: Geometry) -> None:
        """Refuse an image that these features do not apply to."""


class Search(_Part):
    """A search says which pixels are compared with a pixel. Those are its candidates."""

    @abc.abstractmethod
    def _average(
        self,
        problem: "Problem",
        guide: Guide,
        values: Array,
        how: Averaging,
        advance: Advance | None,
    ) -> Array:
        """Average `values` over each pixel's candidates, by their likeness in `guide`."""

    @abc.abstractmethod
    def _lists(self, problem: "Problem", guide: Guide) -> Iterator[Lists]:
        """Every pixel's candidates, a few pixels at a time."""

    @abc.abstractmethod
    def _lists_of(self, problem: "Problem", guide: Guide, is_wanted: Array) -> Iterator[Lists]:
        """Those of some pixels only."""

    @abc.abstractmethod
    def _matches(self, problem: "Problem", guide: Guide, matching: Matching) -> Iterator[Matches]:
        """For each reference patch, those of its candidates that are most like it."""

    @abc.abstractmethod
    def _weights_at(self, problem: "Problem", guide: Guide, how: Averaging, pixel: int) -> Array:
        """Return the share of every pixel in the average of this one, on the host."""

    def _check_image(self, geometry: Geometry) -> None:
        """Refuse an image that this search does not apply to."""

    def _window(self, problem: "Problem", guide: Guide, spread: int) -> WindowShape | None:
        """The window, if its average is all that `_average` takes."""
        return None

    def _why_no_lists(self) -> str | None:
        return None

    def _halo(self) -> int | None:
        """How far from a pixel its candidates lie; None for anywhere."""
        return None

    def _can_spread(self) -> bool:
        return False

    def _can_cross_frames(self) -> bool:
        return False

    def _makes_lists(self) -> bool:
        return True


class Solver(_Part):
    """A solver says what is done with the candidates."""

    @abc.abstractmethod
    def _solve(self, problem: "Problem", advance: Advance | None) -> Array:
        """The filtered planes, in a new array."""

    @abc.abstractmethod
    def _halo(self, features: Features, search: Search, geometry: Geometry) -> int | None:
        """How far away a pixel can still change the result; None for anywhere."""

    def _weights_at(self, problem: "Problem", pixel: int) -> Array:
        """Return the weights of its last average at this pixel, as (z, y, x) on the host."""
        raise ValueError(
            f"{type(self).__name__} takes no weighted average of pixels, so it has no weights to "
            "show; choose a method that does, such as patchwise"
        )

    def _as_one_average(self, problem: "Problem") -> tuple[Guide, WindowShape, Weighting] | None:
        """The window average of the prefiltered planes, if `_solve` is that and `_refinement`.

        This reads no pixel, so the problem may hold pixels that are not yet in working units.
        """
        return None

    def _refinement(self, problem: "Problem") -> Refinement | None:
        return None

    def _takes_h(self) -> bool:
        return False

    def _can_cross_frames(self) -> bool:
        """Whether it can solve a problem that has a clip."""
        return False

    def _drafts(self) -> int:
        """How many results it makes before the last. Each needs the one before of every frame."""
        return 0

    def _draft(self, problem: "Problem", number: int, advance: Advance | None) -> Array:
        raise NotImplementedError

    def _first_problem(self, problem: "Problem") -> "Problem":
        """The one whose features describe the noisy planes."""
        return problem

    def _is_watched(self) -> bool:
        """Whether it shows the caller the whole image while it works."""
        return False

    def _bytes_per_value(self, geometry: Geometry) -> int:
        return 4

    def _check_partners(self, features: Features, search: Search) -> None:
        """Refuse a combination that means nothing."""

    def _check_image(self, features: Features, search: Search, geometry: Geometry) -> None:
        """Refuse an image that the combination does not apply to."""


@dataclass(frozen=True)
class Problem:
    """A problem is all that a solver needs to filter some planes. Figures are in their units.

    To plan one fused pass for a batch, they may have a row for each item.
    """

    backend: Backend
    features: Features
    search: Search
    subject: Subject  # Of the whole item that the planes are a piece of, in the image's units.
    noisy: Array
    sigma: Figure
    h: Figure | None  # The filter's own, if it has one.
    origin: Triple = (0, 0, 0)  # Where the planes start in that item.
    present: Array | None = None  # False where a pixel is missing; None if none is.
    channel_gains: Figure | None = None  # What makes the channels' noise equal.
    own_noise: float = 1.0  # Of the channels whose result is used, over sigma.
    correlation: Correlation | None = None  # Of the noise; None if it is white.
    strength: Figure = 1.0
    median: Figure = 0.0
    scale: Figure = 1.0  # One of the image's units.
    seed: int = 0
    is_pilot: bool = False  # Later passes will magnify every error of the result.
    clip: Clip | None = None  # In a video, the frames around this one.
    # Makes planes, which it overwrites, into the caller's image.
    export: Callable[[Array], Any] = lambda planes: planes

    @property
    def geometry(self) -> Geometry:
        return self.subject.geometry

    @property
    def guide_sigma(self) -> Figure:
        """The noise that is left in the guide."""
        return self.sigma * self.features._noise_gain(self.geometry)

    def noisy_guide(self) -> Guide:
        """A frame is described once, for all the clips that it is in."""
        return self.clip.frames[self.clip.centre].guide if self.clip else self.describe(self.noisy)

    def prefilter(self) -> Prefilter:
        prefilter = self.features._prefilter(self.geometry)
        return prefilter._replace(gains=self.channel_gains, pivot=self.median)

    def describe(self, planes: Array) -> Guide:
        if not (prefilter := self.prefilter()).is_idle:
            planes = self.backend.prefilter(planes, prefilter)
        return self.features._describe(planes, self.geometry, self.backend)

    def average(
        self, guide: Guide, values: Array, how: Averaging, advance: Advance | None
    ) -> Array:
        """The search's average, over the other frames too and without the missing pixels."""
        has_holes = self.clip.has_holes if self.clip else self.present is not None
        averaged = with_presence(values, self.present) if has_holes else values
        if self.clip:
            guide, averaged = self.clip.around(guide, averaged)
        averaged = self.search._average(self, guide, averaged, how, advance)
        return over_presence(averaged, values, self.present) if has_holes else averaged
