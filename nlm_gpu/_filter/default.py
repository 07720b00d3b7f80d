"""Defines the tuned window average: on its own, before the refinement, and as a pilot."""

import functools
from typing import NamedTuple

from nlm_gpu._arrays.figures import Figure
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.part import Subject
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average


class _Setting(NamedTuple):
    """How the default is tuned for one kind of image and one level of noise."""

    patch: int
    smoothing: float
    window: int
    window_rho: float
    h: float  # In units of the noise left in the guide.
    plateau: float
    own_weight: float


# Sigma over span at which the next row of each table takes over. The ratio makes the choice
# independent of the image's units; in a typical 8-bit photograph these are sigma 7, 18, 32 and 55.
NOISE_STEPS = (0.038, 0.085, 0.127, 0.165)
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
# Smaller windows and patches pay for the refinement.
_GREY_BEFORE_REFINEMENT = (
    _Setting(3, 0.45, 5, 2.3, 1.30, 1.1, 0.9),
    _Setting(3, 0.53, 7, 3.6, 1.02, 2.5, 1.0),
    _Setting(3, 0.54, 9, 5.0, 0.85, 3.5, 0.8),
    _Setting(3, 0.60, 13, 6.6, 0.70, 6.0, 1.0),
    _Setting(3, 0.68, 13, 7.0, 0.62, 8.5, 1.0),
)
_COLOUR_BEFORE_REFINEMENT = (
    _Setting(3, 0.42, 5, 3.0, 1.24, 1.4, 0.7),
    _Setting(3, 0.48, 7, 5.0, 0.96, 2.3, 0.5),
    _Setting(3, 0.53, 7, 6.0, 0.76, 4.4, 0.7),
    _Setting(3, 0.62, 11, 7.0, 0.60, 7.7, 0.9),
    _Setting(3, 0.68, 11, 8.5, 0.56, 9.0, 1.0),
)
_VOLUME = (
    _Setting(3, 0.38, 5, 1.1, 1.70, 0.7, 0.7),
    _Setting(3, 0.47, 5, 1.6, 1.40, 1.2, 0.8),
    _Setting(3, 0.56, 5, 2.2, 1.30, 1.6, 1.0),
    _Setting(3, 0.66, 7, 2.5, 1.15, 2.3, 1.1),
    _Setting(3, 0.85, 7, 2.8, 1.20, 1.9, 0.7),
)
_CHROMA = 0.6
# Noise in a pilot is taken for the picture. So the pilot of an image looks a little further, and
# also averages the pixels that have no close match.
_PILOT_WINDOW, _PILOT_RHO, _PILOT_OWN_WEIGHT = 2, 1.6, 0.35  # Added, times, and times.
PILOT_HALO = 12  # The furthest of any.


def patchwise(subject: Subject) -> Filter:
    return _filter_for(subject, _setting_for(subject))


def before_refinement(subject: Subject) -> Filter:
    is_grey_or_colour = subject.is_grey or subject.is_colour
    if subject.geometry.kind not in ("image", "slices") or not is_grey_or_colour:
        return patchwise(subject)
    table = _GREY_BEFORE_REFINEMENT if subject.is_grey else _COLOUR_BEFORE_REFINEMENT
    return _filter_for(subject, table[noise_class(subject)])


def pilot(subject: Subject) -> Filter:
    setting = _setting_for(subject)
    if subject.geometry.kind == "image":
        setting = setting._replace(
            window=setting.window + _PILOT_WINDOW,
            window_rho=setting.window_rho * _PILOT_RHO,
            own_weight=setting.own_weight * _PILOT_OWN_WEIGHT,
        )
    return _filter_for(subject, setting)


def noise_class(subject: Subject) -> int:
    """Return the row of the tables."""
    return int(noise_classes(subject.sigma, subject.span))


def noise_classes(sigma: Figure, span: Figure) -> Figure:
    return sum([step * span <= sigma for step in NOISE_STEPS])


def _setting_for(subject: Subject) -> _Setting:
    table = _VOLUME if subject.is_volume else _GREY if subject.is_grey else _COLOUR
    row = noise_class(subject)
    if subject.geometry.kind == "video" and subject.is_grey and row:
        # Close matches are plentiful, so it pays to tell them apart by a wider patch.
        return table[min(row + 1, len(table) - 1)]._replace(patch=table[row].patch + 2)
    return table[row]


def _filter_for(subject: Subject, setting: _Setting) -> Filter:
    is_rgb = subject.geometry.channels == 3 and not subject.is_grey
    method = _without_h(setting, is_rgb, subject.geometry.is_volume)
    return method._with_h(subject.h_for(method.features, setting.h))


@functools.cache  # The items of a batch would each check the same few again.
def _without_h(setting: _Setting, is_rgb: bool, is_volume: bool) -> Filter:
    # A volume has candidates enough; spreading gains nothing there and doubles the time.
    spread = 1 if is_volume else 3
    return Filter(
        Patch(setting.patch, smoothing=setting.smoothing, chroma=_CHROMA if is_rgb else 1),
        Window(setting.window, rho=setting.window_rho),
        Average(plateau=setting.plateau, own_weight=setting.own_weight, spread=spread),
    )
