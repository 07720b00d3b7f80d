"""What is decided once for a whole image, so that all its pieces are filtered alike."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.missing import FILLED_DEPTH
from nlm_gpu._arrays.samples import Sample, measure_levels
from nlm_gpu._engine.settings import Settings
from nlm_gpu._engine.working_copy import Units
from nlm_gpu._filter import Filter
from nlm_gpu._filter.presets import Subject, choose_filter
from nlm_gpu._noise.model import Noise
from nlm_gpu._noise.sigma import Pass, Sigma, channel_passes, map_passes, single_pass

# For searches without bounds: what a piece sees of its surroundings, and how far it fades out.
_IMAGE_MARGIN, _VOLUME_MARGIN = (64, 16), (16, 4)
_BLENDING_BYTES = 32  # A value, to mix runs or to undo a transform.


class Run(NamedTuple):
    """One of the runs whose results make up the image; most plans have no other."""

    noise: Pass
    method: Filter
    h: float
    units: Units


class Margin(NamedTuple):
    """Around a piece of an image."""

    read: int
    faded: int  # Pieces fade into each other over this many pixels each side of their border.

    @classmethod
    def around(cls, methods: list[Filter], shape: tuple[int, ...], dtype: Array) -> "Margin":
        reaches = [reach for method in methods if (reach := method._reach()) is not None]
        if len(reaches) < len(methods):
            return cls(*(_VOLUME_MARGIN if shape[1] > 1 else _IMAGE_MARGIN))
        # Never 0, or a piece of a volume could be mistaken for an image.
        return cls(max(*reaches, 1) + FILLED_DEPTH * (dtype.kind == "f"), 0)


@dataclass(frozen=True)
class Plan:
    settings: Settings
    shape: tuple[int, ...]  # (channel, z, y, x)
    dtype: np.dtype[np.generic]
    noise: Noise
    median: float  # Of the stabilised pixels.
    runs: list[Run]
    follows_map: bool

    @property
    def margin(self) -> Margin:
        return Margin.around([run.method for run in self.runs], self.shape, self.dtype)

    @property
    def blends(self) -> bool:
        return self.follows_map or len(self.runs) > 1

    @property
    def transforms(self) -> bool:
        return type(self.noise) is not Noise

    def stabilised_bound(self, bound: float) -> float:
        """From a magnitude that no pixel exceeds to one that no stabilised value does."""
        with np.errstate(over="ignore", invalid="ignore"):
            pixel = np.full((self.shape[0], 1, 1, 1), bound, np.result_type(self.dtype, np.float32))
            return float(self.noise.stabilise(pixel).max())

    @property
    def bytes_per_pixel(self) -> int:
        """Roughly what filtering a piece takes, with the piece and its result."""
        per_value = 2 * self.dtype.itemsize + (4 if self.runs[0].units.is_exact else 16)
        per_value += _BLENDING_BYTES * (self.blends + self.transforms)
        per_value += 4 * any(run.noise.channel_gains is not None for run in self.runs)
        filtering = max(run.method._bytes_per_pixel(self.shape) for run in self.runs)
        return per_value * self.shape[0] + filtering


def make_plan(settings: Settings, image: Sample, sigma: Sigma | None) -> Plan:
    return plan_for_noise(settings, image, settings.noise._measure(image, sigma), sigma)


def plan_for_noise(settings: Settings, image: Sample, noise: Noise, sigma: Sigma | None) -> Plan:
    shape, dtype = (len(image.planes), *image.shape), image.planes.dtype
    levels = measure_levels(replace(image, convert=noise.stabilise))
    stabilised = noise.stabilise(image.planes[:, :0]).dtype
    map_levels = sigma.map_levels if sigma else None

    runs = []
    for one in _passes(settings, noise, map_levels):
        subject = Subject(shape, one.sigma, levels.span, levels.is_grey, settings.radius > 0)
        method = choose_filter(settings.method, subject)
        h = settings.strength * method._h_for(one.sigma, shape)
        runs.append(Run(one, method, h, Units.choose(stabilised, levels, one.sigma)))
    return Plan(settings, shape, dtype, noise, levels.median, runs, map_levels is not None)


def _passes(settings: Settings, noise: Noise, map_levels: Array | None) -> list[Pass]:
    if map_levels is not None:
        if settings.is_watched or not settings.follows_sigma:
            raise ValueError(
                "a sigma map sets h at each pixel and takes several runs; "
                "leave out the Filter's h and watch, or pass one sigma"
            )
        return map_passes(map_levels)
    passes = channel_passes(noise.sigmas) if settings.follows_sigma else []
    if len(passes) == 1 or (passes and not settings.is_watched):
        return passes
    return [single_pass(noise.sigmas)]
