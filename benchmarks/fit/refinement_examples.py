"""Makes the examples that the refinement learns from: problems as the library builds them."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.pictures import to_bytes
from benchmarks.simulator import KINDS, SPECKLE_KINDS, simulate
from benchmarks.simulator.camera import plain_surface, video
from benchmarks.simulator.scenes import Pair, anatomy, between, field, scene, sometimes
from benchmarks.simulator.variations import unlike_channels
from nlm_gpu._engine.measure import Measurement, measure_stack
from nlm_gpu._engine.plan import Plan, make_plan
from nlm_gpu._engine.regions import StabilisedPiece, build_problem
from nlm_gpu._engine.settings import check_settings
from nlm_gpu._engine.validate import Request, validate
from nlm_gpu._engine.video.held_frames import HeldFrame, HeldFrames
from nlm_gpu._filter.part import Problem
from nlm_gpu._filter.solvers.refined import Refined
from nlm_gpu._filter.solvers.shrinkage import kind_of

_MISJUDGED, _LARGEST_ERROR = 0.3, 1.3  # This share of sigmas is wrong, by up to this factor.
_RADIUS = 2  # Of a video.
_RARER_ROUNDS = 4  # For each seed, of video and other channels.
_AGAIN = (
    "phone",
    "camera",
    "smoothed",
    "jpeg",
    "video",
    "ct",
    "mri",
    "oct",
    "particles",
    "enlarged",
)


class Example(NamedTuple):
    frames: np.ndarray  # The middle one is filtered. A picture is a single frame.
    truth: np.ndarray  # Of all the frames.
    measurement: Measurement

    def in_time(self) -> list["Example"]:
        """A video comes again with its noise moved on by a frame, which shows its flicker."""
        later = self.truth + np.roll(self.frames - self.truth, 1, axis=0)
        return [self, self._replace(frames=later)] if len(self.frames) > 1 else [self]


def for_refinement(seed: int) -> list[Example]:
    rng = np.random.default_rng([seed, 4])
    with warnings.catch_warnings(action="ignore"):
        rarer = [one for make in (_videos, _others) * _RARER_ROUNDS for one in make(rng)]
        return [*_measured(rng, seed), *_with_known_sigma(rng), *rarer]


def _measured(rng: Generator, seed: int) -> Iterator[Example]:
    pairs = [simulate(kind, seed + n * 2**20)[2:] for n, kind in enumerate([*KINDS, *_AGAIN])]
    clean = np.rint(255 * scene(rng, colour=rng.uniform() < 0.4, zoom=(0.6, 1)))
    for noisy, truth in [*pairs, plain_surface(rng), unlike_channels(rng), (clean, clean)]:
        yield _example(rng, noisy[None], truth)
    noisy, truth = simulate(rng.choice(list(SPECKLE_KINDS)), seed)[2:]
    yield _example(rng, noisy[None], truth, noise="speckle")


def _with_known_sigma(rng: Generator) -> Iterator[Example]:
    truths = [_finished_picture(rng, colour=n < 14) for n in range(32)]
    truths += [_wedges(rng, colour) for colour in (False, rng.uniform() < 0.5)]
    truths += [255 * anatomy(rng, is_volume=True, thickness=1)[0] for _ in range(2)]
    for truth in [*truths, _frames(rng, 16, colour=False)[:, :64, :64]]:
        sigma = between(rng, 6, 65)
        yield _example(rng, (truth + sigma * rng.normal(size=truth.shape))[None], truth, sigma)


def _finished_picture(rng: Generator, colour: bool) -> np.ndarray:
    """It is often reduced in size, and most formats keep less detail in chroma than in luma."""
    picture = 255 * scene(rng, colour, zoom=(0.3, 0.9))
    if not colour:
        return picture
    luma, width = (picture @ [0.3, 0.59, 0.11])[..., None], sometimes(rng, 0.6, 0.6, 2)
    return luma + ndimage.gaussian_filter(picture - luma, (width, width, 0))


def _wedges(rng: Generator, colour: bool) -> np.ndarray:
    """Hard edges between flat areas, beside which any speck shows."""
    y, x = np.indices((256, 256)) - rng.uniform(0, 256, (2, 1, 1))
    is_light = np.sin(rng.integers(4, 30) * np.arctan2(y, x)) > 0
    shades = rng.uniform(0, 100, (2, 3 if colour else 1)) + np.array([[0], [155]])
    return shades[1 * is_light].reshape(128, 2, 128, 2, -1).mean(axis=(1, 3)).squeeze()


def _others(rng: Generator) -> Iterator[Example]:
    """Of channels that are refined one by one. Only the first is scored."""

    def example(truth: np.ndarray, grain: float = 0) -> Example:
        sigma, widths = between(rng, 4, 55), (0, *[grain] * (truth.ndim - 2), 0)
        noisy = truth + sigma * field(rng, truth.shape, widths)
        return _example(rng, noisy, truth, None if grain else sigma)

    for dyes in (255 * unlike_channels(rng)[1], _finished_picture(rng, colour=True)):
        chosen = rng.permutation([0, 1, 2, rng.integers(3)])[: rng.choice([2, 4])]
        yield example(dyes[None, ..., chosen], sometimes(rng, 0.4, 0.3, 1))
    truth = _finished_picture(rng, colour=True)[..., rng.permutation(3)[: rng.integers(2, 4)]]
    # Cleaner channels guide the average of the first.
    sigmas = between(rng, 6, 55) * np.array([1, rng.uniform(0.02, 0.25), 1][: truth.shape[-1]])
    sigmas[2:] *= sometimes(rng, 0.5, 0.1, 0.25) or 1
    yield _example(rng, (truth + sigmas * rng.normal(size=truth.shape))[None], truth, sigmas)
    colour = _frames(rng, 2 * _RADIUS + 1, colour=True)
    yield example(colour[..., :2], sometimes(rng, 0.3, 0.3, 1))
    yield example(128 + (colour[..., :2] - colour[..., 2:]) / 2, sometimes(rng, 0.5, 0.3, 1))
    yield example(_frames(rng, 16, colour=True)[None, :, :48, :48, : rng.integers(2, 4)])


def _videos(rng: Generator) -> Iterator[Example]:
    for colour in (False, False, True):
        truth, sigma = _frames(rng, 2 * _RADIUS + 1, colour), between(rng, 4, 45)
        grain = sometimes(rng, 0.3, 0.3, 1)
        noisy = truth + sigma * field(rng, truth.shape, (0, grain, grain, 0)[: truth.ndim])
        yield _example(rng, to_bytes(noisy), truth, None if grain else sigma)
    noisy, truth = video(rng, 2 * _RADIUS + 1)
    yield _example(rng, noisy, truth)


def _frames(rng: Generator, count: int, colour: bool) -> np.ndarray:
    """A scene that stands still, or drifts and warps."""
    picture = 255 * np.atleast_3d(scene(rng, colour, zoom=(0.3, 1.3)))[:160, :160]
    shape = picture.shape[:2]
    flow = [rng.normal() + sometimes(rng, 0.7, 0, 1) * field(rng, shape, 20) for _ in shape]
    flow = sometimes(rng, 0.7, 0, 1.2) * np.array(flow)
    frames = [
        [
            ndimage.map_coordinates(plane, np.indices(shape) + n * flow, mode="mirror")
            for plane in np.moveaxis(picture, -1, 0)
        ]
        for n in np.arange(count) - count // 2
    ]
    return np.moveaxis(frames, 1, -1).squeeze()


def _example(
    rng: Generator,
    frames: np.ndarray,
    truth: np.ndarray,
    sigma: float | np.ndarray | None = None,
    noise: str = "auto",
) -> Example:
    frames = frames.astype(np.float32)
    settings = check_settings("refined", 1, noise, "cpu", 0, 1)
    stack = validate(Request(frames[len(frames) // 2], sigma))
    measurement = measure_stack(stack, settings, None).of(0)
    error = _LARGEST_ERROR ** sometimes(rng, _MISJUDGED, -1, 1)
    found = replace(measurement.noise, sigmas=error * measurement.noise.sigmas, factors=None)
    geometry = replace(stack.geometry, kind="video") if len(frames) > 1 else stack.geometry
    truth = np.float32(truth).reshape(frames.shape)
    return Example(frames, truth, measurement._replace(noise=found, geometry=geometry))


def posed(example: Example, method: str) -> tuple[Problem, Any]:
    """Return the problem of the middle frame, and the solver that the refinement follows."""
    plan = _plan(example, method)
    backend, frames = (
        plan.settings.load_backend(),
        [validate(Request(one)).whole for one in example.frames],
    )
    if len(frames) == 1:
        regions = StabilisedPiece(plan, backend, frames[0], bound=0).regions()
    else:
        held = HeldFrames(_RADIUS, _RADIUS, backend)
        held.frames.extend(HeldFrame(frame, 0, plan, np.asarray) for frame in frames)
        regions = held.posed(_RADIUS)[1]
    region = next(regions)
    return region.problem, region.solver._inner


def by_kind(examples: Sequence[Example]) -> dict[str, list[Example]]:
    """This leaves out the few whose first channel is not refined in the first run."""
    kinds = defaultdict(list)
    for example in examples:
        plan = _plan(example, "refined")
        first = plan.recipes[0]
        if 0 in first.channels and isinstance(first.method.solver, Refined):
            problem = build_problem(plan, first, plan.settings.load_backend(), (0, 0, 0), None)
            kinds[kind_of(problem)].append(example)
    return kinds


def _plan(example: Example, method: str) -> Plan:
    return make_plan(check_settings(method, 1, "auto", "cpu", 0, 1), example.measurement)


def target_of(example: Example, problem: Problem) -> Pair:
    """Return the truth in working units, and what a unit of error there is in the image's."""
    plan = _plan(example, "refined")
    units = plan.recipes[0].units
    middle = validate(Request(example.truth[len(example.truth) // 2])).whole.pixels
    truth = units.value(middle.swapaxes(1, 1 + plan.thick_axis))
    if units.inverse is None:
        return truth, np.ones_like(truth)

    def stabilised(values: np.ndarray) -> np.ndarray:
        tables = zip(values, *units.inverse, strict=True)
        return np.array([one - np.interp(one, at + shifts, shifts) for one, at, shifts in tables])

    step = problem.sigma / 4
    return stabilised(truth), 2 * step / (stabilised(truth + step) - stabilised(truth - step))
