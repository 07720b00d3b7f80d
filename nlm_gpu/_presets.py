"""The named methods. Each makes a `Filter` from what is known about the image."""

import bisect
from collections.abc import Callable
from typing import NamedTuple

from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.search.window import Window
from nlm_gpu._filter.solvers.average import Average


class Subject(NamedTuple):
    shape: tuple[int, ...]  # (channel, z, y, x)
    sigma: float
    span: float  # Of the noisy values, without outliers.

    @property
    def is_volume(self) -> bool:
        return self.shape[1] > 1


class _Setting(NamedTuple):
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


def _patchwise(subject: Subject) -> Filter:
    channels = subject.shape[0]
    table = _VOLUME if subject.is_volume else _GREY if channels == 1 else _COLOUR
    setting = table[bisect.bisect([step * subject.span for step in _NOISE_STEPS], subject.sigma)]
    patch = Patch(
        setting.patch, smoothing=setting.smoothing, chroma=_CHROMA if channels == 3 else 1
    )
    return Filter(
        patch,
        Window(setting.window, rho=setting.window_rho),
        # A volume has candidates enough; spreading gains nothing there and doubles the time.
        Average(
            plateau=setting.plateau,
            own_weight=setting.own_weight,
            spread=1 if subject.is_volume else 3,
        ),
        h=setting.h * subject.sigma * patch._noise_gain(subject.shape) or None,
    )


def _classic(subject: Subject) -> Filter:
    solver = Average(plateau=0, own_weight="best")
    h = 0.78 * subject.sigma or None
    if subject.is_volume:  # About as many taps and candidates as in 2-D.
        return Filter(Patch(3), Window(7), solver, h=h)
    return Filter(Patch(9, rho=2), Window(21), solver, h=h)


PRESETS: dict[str, Callable[[Subject], Filter]] = {"patchwise": _patchwise, "classic": _classic}
