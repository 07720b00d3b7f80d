"""Gives small problems to the primitives that work on whole planes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.kinds import move_to
from nlm_gpu._arrays.slices import slice_grids
from nlm_gpu._backends.block_table import Blocks, View
from nlm_gpu._backends.interface import FusedPass, Guide, PlaneWindow, WindowShape
from nlm_gpu._backends.level_table import MAGNITUDES
from nlm_gpu._backends.pixels import Prefilter, Transform, Units
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._backends.refinement import (
    COEFFICIENTS,
    LevelNetworks,
    Pyramid,
    Refinement,
    Shrinkage,
    cosines,
)
from nlm_gpu._backends.trial_table import Draws
from nlm_gpu._cli.self_check.patterns import (
    WEIGHTING,
    noisy_pattern,
    noisy_planes,
)
from nlm_gpu._filter.taps import box_taps, gaussian_taps
from nlm_gpu._noise.basis import block_basis


def _correlate(backend: Backend) -> Array:
    taps = {1: (0.1, -0.2, 0.6, 0.3, 0.2), 2: (0.5, 0.1, 0.4), 3: gaussian_taps(9, 2)}
    return backend.correlate(noisy_planes((2, 3, 19, 37), backend), taps)


def _window_average(backend: Backend, channels: int, size: int = 5) -> Array:
    guide = Guide(noisy_planes((channels, 1, 29, 35), backend), gaussian_taps(size, 1.5), (1.0,))
    spread = int(size > 1)
    window = WindowShape((0, 3, 3), falloff=0.05, spread_radii=(0, spread, spread))
    return backend.window_average(
        guide, noisy_planes((2, 1, 29, 35), backend), window, WEIGHTING, None
    )


def _average_across(backend: Backend, radius: int, frame: int | None) -> Array:
    planes = noisy_planes((1, 4, 29, 35), backend)
    others = PlaneWindow(2, 2, falloff=0.3, gain=2)
    window = WindowShape((radius, 4, 4), 0.05, (0, 1, 1), frame, others)
    return backend.window_average(
        Guide(planes, box_taps(5), (1.0,)), planes, window, WEIGHTING, None
    )


def _resample_patches(backend: Backend) -> Array:
    poses = np.random.default_rng(3).uniform([-3, -3, 0], [3, 3, 2], (1, 7, 41, 3))
    on_backend = backend.xp.asarray(np.moveaxis(poses, -1, 0).astype(backend.dtype, order="C"))
    return backend.resample_patches(noisy_planes((2, 3, 7, 41), backend), on_backend, 5)


def _mix_channels(backend: Backend) -> Array:
    matrix = np.random.default_rng(9).uniform(-1, 1, (3, 3))
    return backend.mix_channels(noisy_planes((3, 2, 9, 17), backend), matrix)


def _units() -> Units:
    places = np.linspace(0, 1, 9) ** 2 * np.array([[90], [120]]) - 50
    return Units(
        128,
        0.5,
        False,
        Transform(places, 4 * np.sin(places)),
        Transform(places, -3 * np.sin(places)),
    )


def _two_units() -> Units:
    """The second has no transform."""
    tables = [
        Transform(np.array([places] * 2), np.array([shifts, 0 * shifts]))
        for places, shifts in filter(None, _units()[3:])
    ]
    return Units(np.array([128.0, 100]), np.array([0.5, 0.1]), False, *tables)


def _pixels(dtype: str, backend: Backend) -> Array:
    """Two real channels, with strides of every sign."""
    values = noisy_pattern((13, 2, 17, 2)).clip(0, 255)
    stored = values.view(np.complex128) if np.dtype(dtype).kind == "c" else values
    return backend.xp.asarray(stored.astype(dtype)).transpose(3, 1, 0, 2)[..., ::-1]


def _there_and_back(backend: Backend) -> Array:
    results = []
    for dtype in ("u1", "i2", "u4", "i8", "f4", "f8", "c8"):
        pixels, units = _pixels(dtype, backend), _units()
        planes, target = backend.read_pixels(pixels, units), backend.xp.empty_like(pixels)
        backend.copy_pixels([pixels], [target])
        whole = backend.xp.rint(noisy_planes(planes.shape, backend)) - 100.1  # None is near a tie.
        is_integer = pixels.dtype.kind in "iu"
        backend.write_pixels(
            whole, pixels, units._replace(inverse=None) if is_integer else units, [1], target
        )
        results += [move_to(np, one).ravel() for one in (planes, target)]
    return np.concatenate(results)


def _prefilter(backend: Backend) -> Array:
    prefilters = (
        Prefilter((1.0, 0.7, 1.6), 120, gaussian_taps(3, 0.6), 0.6),
        Prefilter(taps=gaussian_taps(7, 1.5)),
        Prefilter((1.0, 0.7, 1.6), 120),
        Prefilter(taps=gaussian_taps(3, 0.6), is_in_plane=True),
    )
    planes = noisy_planes((3, 2, 9, 21), backend)
    return backend.xp.stack([backend.prefilter(planes, prefilter) for prefilter in prefilters])


def _fused_passes(backend: Backend) -> Array:
    """The first serves two items, which differ in every figure."""
    pixels, window = _pixels("f4", backend)[:, :1], WindowShape((0, 2, 2), 0.1, (0, 1, 1))
    results, taps = backend.xp.stack([pixels] * 3), gaussian_taps(3, 0.5)
    pair = (
        *([pixels, pixels[:, :, ::-1]], list(results[:2]), [0, 1], _two_units()),
        Prefilter(np.array([(1.0, 1.3), (0.8, 1.0)]), np.array([10.0, -5]), taps),
        *(Guide(pixels, box_taps(3), (1.0,)), window),
        replace(WEIGHTING, h=WEIGHTING.h * np.array([1, 0.6])),
    )
    single = (
        *([pixels], [results[2]], [1], Units(), Prefilter((1.0, 1.3), 10, taps)),
        *(Guide(pixels, box_taps(5), (1.0,)), window, WEIGHTING),
    )
    backend.run_fused_passes([FusedPass(*pair), FusedPass(*single)], None)
    return results


def _levels(backend: Backend) -> Array:
    images = np.stack([noisy_pattern((2, 2, 19, 23))] * 3) - 150
    images[1, 1], images[1, :, 0, 0], images[2] = images[1, 0], np.inf, np.nan
    grid = [np.arange(2), np.arange(0, 19, 2), np.arange(1, 23)]
    tables = [
        backend.measure_levels(list(backend.xp.asarray(some.astype(dtype))), grid)[:, :MAGNITUDES]
        for dtype, some in (("f8", images), ("f2", images), ("i2", images[:1]))
    ]
    return backend.xp.concatenate(tables)


def _marks(backend: Backend) -> Array:
    pixels = noisy_planes((2, 4, 17, 20), backend)
    return backend.count_marks(pixels, slice_grids(pixels.shape[1:]))


def _block_statistics(backend: Backend) -> Array:
    rng = np.random.default_rng(7)
    layers = rng.normal(0, 1, (2, 2, 3, 4, 10, 40)) * np.linspace(1, 3, 40)
    layers[0, 0, 0, ..., :5], layers[0, 0, 1, 1, 1, 12], layers[1, 1] = 2, np.nan, layers[1, 0]
    items = [list(item) for item in backend.xp.asarray(layers.clip(-4, 5).astype(backend.dtype))]
    levels = backend.measure_levels([item[0] for item in items], list(map(np.arange, (4, 10, 40))))
    slices, columns = np.array([[0], [1], [3]]), np.add.outer(range(0, 40, 5), range(5))
    fine = slices, np.add.outer([0, 3, 6], range(4)), columns
    coarse = slices, np.arange(4)[None], np.add.outer([0, 4, 20], range(0, 15, 3))
    views = [View(0, [fine, fine]), View(1, [coarse, (slices + 1, *coarse[1:])])]
    results = backend.block_statistics(Blocks(items, views, block_basis((1, 4, 5))), levels)
    return 100 * backend.xp.concatenate([one.ravel() for one in results])


def _trial(backend: Backend) -> Array:
    rng, grid = np.random.default_rng(8), [np.arange(2), np.r_[0:4, 9:13], np.arange(1, 16)]
    probes, holed = (
        rng.normal(0, 1, (2, 2, 8, 15)).astype(np.float32),
        noisy_pattern((2, 2, 13, 17)),
    )
    holed[1, 0, 2, 3] = np.nan
    pixels = [_pixels("u1", backend), backend.xp.asarray(holed)]
    amplitudes = np.array([[0.5, 2], [1, 0]])
    samples = backend.draw_samples(Draws(pixels, grid, _two_units(), amplitudes), probes)
    results: Array = rng.normal(0, 1, (1, 3, 2, *samples.shape[2:])).astype(backend.dtype)
    small = samples[1:] / 4  # Fourth powers stay within the range.
    table = backend.residual_statistics(small, backend.xp.asarray(results), probes, (4, 5))
    on_host = np.concatenate([move_to(np, one).ravel() for one in (samples, table)])
    return np.nan_to_num(on_host, nan=-100)


def _refine(backend: Backend, shape: tuple[int, ...], pyramid: Pyramid, together: int) -> Array:
    """The weights are random, so that every feature counts. Dense grids get a second opinion."""
    rng, opinions = np.random.default_rng(6), int(pyramid.is_dense)

    def network(colour: int) -> Shrinkage:
        units, features, terms = (
            8 - 4 * colour,
            5 + 2 * colour + 3 * opinions,
            2 + colour + opinions,
        )
        shapes = (units, 1, 1, COEFFICIENTS), (units, features), (units, features), (terms, units)
        deviations = rng.uniform(0.5, 2, (1, 1, COEFFICIENTS))
        return Shrinkage(deviations, *(rng.normal(0, 0.1, one) for one in shapes))

    networks = [
        LevelNetworks([network(min(n, 1)) for n in range(together)]) for _ in range(pyramid.levels)
    ]
    mixes = cosines(together) / rng.uniform(10, 30, (shape[0] // together, 1, together))
    pilot, *others = noisy_planes((2 + opinions, *shape), backend)
    return backend.refine(pilot, others, Refinement(pyramid, mixes, networks))


def _shrink(backend: Backend) -> Array:
    images = backend.shrink(noisy_planes((2, 1, 69, 131), backend), 3)
    return backend.xp.concatenate([image.ravel() for image in images])


def _motion(backend: Backend) -> Array:
    scene: Array = np.random.default_rng(4).normal(0, 30, (50, 70)).astype(backend.dtype)
    frames = scene[5:40, 5:48], scene[7:42, 1:44], scene[:35, 27:]
    found: list[Array] = []
    for step in (2, 1):
        own, *others = (backend.xp.asarray(frame[::step, ::step].copy()) for frame in frames)
        found.append(backend.match_blocks(own, others, found[-1] if found else None, 100))
    return backend.xp.concatenate([one.ravel() for one in (*found, backend.settle_moves(found))])


def _move_blocks(backend: Backend) -> Array:
    moves = np.random.default_rng(5).integers([-20, -20, 0], [20, 20, 2], (3, 5, 3), np.int32)
    frames, stacks = (
        list(noisy_planes((2, 2, 1, 35, 75), backend)),
        noisy_planes((2, 2, 2, 35, 75), backend),
    )
    for keeps_lost, stack in zip((False, True), stacks, strict=True):
        backend.move_blocks(frames, [None, backend.xp.asarray(moves)], keeps_lost, stack)
    return backend.xp.minimum(stacks, 1000)


PROBLEMS: dict[str, Callable[[Backend], Array]] = {
    "reading and writing pixels": _there_and_back,
    "prefilter": _prefilter,
    "fused passes": _fused_passes,
    "levels": _levels,
    "marks of slices": _marks,
    "block statistics": _block_statistics,
    "samples and residuals of a trial": _trial,
    "correlate": _correlate,
    "mix channels": _mix_channels,
    "window average": partial(_window_average, channels=1),
    "window average, many channels": partial(_window_average, channels=23),
    "window average, no taps": partial(_window_average, channels=6, size=1),
    "window average, across frames": partial(_average_across, radius=2, frame=1),
    "window average, across slices": partial(_average_across, radius=1, frame=None),
    "refine": partial(
        _refine, shape=(2, 1, 19, 45), pyramid=Pyramid((1, 8, 8), 3, (0, 5, 77)), together=1
    ),
    "refine, colour with a second opinion": partial(
        _refine, shape=(3, 2, 13, 16), pyramid=Pyramid((1, 8, 8), 2, is_dense=True), together=3
    ),
    "refine, cubes": partial(
        _refine, shape=(1, 5, 9, 6), pyramid=Pyramid((4, 4, 4), 2, (7, 1, 2)), together=1
    ),
    "resample patches": _resample_patches,
    "shrink": _shrink,
    "match blocks and settle moves": _motion,
    "move blocks": _move_blocks,
}
