"""Defines the named methods. Each makes a `Filter` from what is known about the image."""

import bisect
from collections.abc import Callable
from typing import NamedTuple

from nlm_gpu._arrays.axes import Geometry
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.canonical_patch import CanonicalPatch
from nlm_gpu._filter.features.jet import Jet
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Features
from nlm_gpu._filter.search.cluster_sample import ClusterSample
from nlm_gpu._filter.search.cluster_tree import ClusterTree
from nlm_gpu._filter.search.nearest import Nearest
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average
from nlm_gpu._filter.solvers.iterated import Iterated


class Subject(NamedTuple):
    """This is what a preset knows about the image that it makes a filter for."""

    geometry: Geometry
    sigma: float
    span: float  # Of the noisy values, without outliers.
    is_grey: bool  # Also if stored as several equal channels.

    @property
    def is_volume(self) -> bool:
        return self.geometry.is_volume


class _Setting(NamedTuple):
    """This is how the default is tuned for one kind of image and one level of noise."""

    patch: int
    smoothing: float
    window: int
    window_rho: float
    h: float  # In units of the noise left in the guide.
    plateau: float
    own_weight: float


# Sigma over span at which the next row of each table takes over. The ratio makes the choice
# independent of the image's units; in a typical 8-bit photograph these are sigma 7, 18, 32 and 55.
_NOISE_STEPS = (0.038, 0.085, 0.127, 0.165)
_GREY = (
    _Setting(3, 0.45, 7, 2.3, 1.30, 1.1, 0.9),
    _Setting(3, 0.53, 11, 3.6, 1.02, 2.5, 1.0),
    _Setting(5, 0.51, 13, 5.9, 0.80, 3.7, 0.8),
    _Setting(5, 0.58, 15, 6.6, 0.62, 7.2, 1.1),
    _Setting(5, 0.66, 15, 7.0, 0.56, 9.5, 1.0),
)
_COLOUR = (
    _Setting(3, 0.42, 9, 3.0, 1.24, 1.4, 0.7),
    _Setting(3, 0.48, 11, 5.0, 0.96, 2.3, 0.5),
    _Setting(3, 0.53, 11, 6.0, 0.76, 4.4, 0.7),
    _Setting(3, 0.62, 15, 7.0, 0.60, 7.7, 0.9),
    _Setting(5, 0.61, 15, 8.5, 0.66, 5.8, 1.1),
)
_VOLUME = (
    _Setting(3, 0.38, 5, 1.1, 1.70, 0.7, 0.7),
    _Setting(3, 0.47, 5, 1.6, 1.40, 1.2, 0.8),
    _Setting(3, 0.56, 5, 2.2, 1.30, 1.6, 1.0),
    _Setting(3, 0.66, 7, 2.5, 1.15, 2.3, 1.1),
    _Setting(3, 0.85, 7, 2.8, 1.20, 1.9, 0.7),
)
_CHROMA = 0.6
_PLAIN_AVERAGE = Average(plateau=0, own_weight="best")


def _patchwise(subject: Subject) -> Filter:
    is_rgb = subject.geometry.channels == 3 and not subject.is_grey
    table = _VOLUME if subject.is_volume else _GREY if subject.is_grey else _COLOUR
    row = bisect.bisect([step * subject.span for step in _NOISE_STEPS], subject.sigma)
    setting = table[row]
    if subject.geometry.kind == "video" and subject.is_grey and row:
        # Close matches are plentiful, so it pays to tell them apart by a wider patch.
        setting = table[min(row + 1, len(table) - 1)]._replace(patch=setting.patch + 2)
    patch = Patch(setting.patch, smoothing=setting.smoothing, chroma=_CHROMA if is_rgb else 1)
    return Filter(
        patch,
        Window(setting.window, rho=setting.window_rho),
        # A volume has candidates enough; spreading gains nothing there and doubles the time.
        Average(
            plateau=setting.plateau,
            own_weight=setting.own_weight,
            spread=1 if subject.is_volume else 3,
        ),
        h=_h(setting.h, patch, subject),
    )


def _brox_patch(subject: Subject, smoothing: float = 0.0) -> Patch:
    """In a volume, about as many taps as in 2-D."""
    if subject.is_volume:
        return Patch(3, smoothing=smoothing)
    return Patch(9, rho=2, smoothing=smoothing)


def _brox_window(subject: Subject) -> Window:
    return Window(7 if subject.is_volume else 21)


def _h(share: float, features: Features, subject: Subject) -> float | None:
    return share * subject.sigma * features._noise_gain(subject.geometry) or None


def _classic(subject: Subject) -> Filter:
    patch = _brox_patch(subject)
    return Filter(patch, _brox_window(subject), _PLAIN_AVERAGE, h=_h(0.78, patch, subject))


def _iterated(subject: Subject) -> Filter:
    return Filter(_brox_patch(subject), _brox_window(subject), Iterated(iterations=7, step=0.3))


def _tree(subject: Subject) -> Filter:
    patch = _brox_patch(subject, smoothing=0.45)
    return Filter(patch, ClusterTree(min_leaf=200), _PLAIN_AVERAGE, h=_h(0.85, patch, subject))


def _iterated_tree(subject: Subject) -> Filter:
    patch = _brox_patch(subject)
    # Little locality: the point is to gather a texture from wherever it occurs.
    tree = ClusterTree(locality=min(subject.sigma / 60, 1e150) ** 2)
    return Filter(patch, tree, Iterated(iterations=8, step=0.4), h=_h(0.45, patch, subject))


def _cluster(subject: Subject) -> Filter:
    patch = Patch(3 if subject.is_volume else 5, smoothing=0.45)
    search = ClusterSample(window=7 if subject.is_volume else 15)
    return Filter(patch, search, _PLAIN_AVERAGE, h=_h(0.82, patch, subject))


def _jet(subject: Subject) -> Filter:
    jet, window = Jet(scales=1.1), Window(7 if subject.is_volume else 13)
    return Filter(jet, window, Average(plateau=0), h=_h(_jet_h(2.0, subject), jet, subject))


def _jet_knn(subject: Subject) -> Filter:
    h = _h(_jet_h(1.7, subject), Jet(), subject)
    return Filter(Jet(), Nearest(50), Average(plateau=0), h=h)


def _jet_h(share: float, subject: Subject) -> float:
    """Several channels tell look-alikes apart more surely, and want a sharper weight."""
    return share if subject.is_grey else 0.8 * share


def _similarity(subject: Subject) -> Filter:
    patch, solver = CanonicalPatch(), Average(plateau=0, own_weight=0.3)
    return Filter(patch, Nearest(100), solver, h=_h(1.12, patch, subject))


PRESETS: dict[str, Callable[[Subject], Filter]] = {
    "patchwise": _patchwise,
    "classic": _classic,
    "iterated": _iterated,
    "tree": _tree,
    "iterated-tree": _iterated_tree,
    "cluster": _cluster,
    "jet": _jet,
    "jet-knn": _jet_knn,
    "similarity": _similarity,
}


def choose_filter(method: str | Filter, subject: Subject) -> Filter:
    chosen = PRESETS[method](subject) if isinstance(method, str) else method
    chosen._check_image(subject.geometry)
    return chosen


def possible_filters(method: str | Filter, geometry: Geometry) -> list[Filter]:
    """All that `choose_filter` may give for such an image, but for their h."""
    return [
        choose_filter(method, Subject(geometry, sigma, 1.0, is_grey))
        for sigma in (_NOISE_STEPS[0] / 2, *_NOISE_STEPS)
        for is_grey in {True, geometry.channels == 1}
    ]
