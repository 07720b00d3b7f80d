"""Holds a backend against the reference on small problems, for `doctor` and for the tests."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nlm_gpu._api.images import denoise
from nlm_gpu._api.video import denoise_video
from nlm_gpu._arrays import Array
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import (
    Backend,
    Descriptors,
    Groups,
    Guide,
    PlaneWindow,
    Weighting,
    WindowShape,
)
from nlm_gpu._backends.patch_groups import GroupModel, Matches, Matching
from nlm_gpu._filter.descriptors import as_descriptors
from nlm_gpu._filter.presets import PRESETS
from nlm_gpu._filter.taps import box_taps, gaussian_taps
from nlm_gpu._noise.basis import block_basis

SIGMA = 20.0
TOLERANCE = 1e-4

_SHAPES = {"grey": (21, 23), "colour": (19, 23, 3), "volume": (3, 12, 13)}
_WEIGHTING = Weighting(SIGMA, plateau=1.0, own_weight=0.01, own_follows_best=True)
# Rounding can move a pixel to another cluster or list, so these are compared by quality.
_CLUSTERING_PRESETS = ("tree", "iterated-tree", "cluster", "jet-knn", "similarity")
_PSNR_TOLERANCE = 0.1


class Check(NamedTuple):
    """A check measures how far a backend is from the reference, and says how far it may be."""

    measure: Callable[[Backend], float]
    limit: float
    unit: str


def all_checks() -> dict[str, Check]:
    checks = {
        "correlate": _on_every_pixel(_correlate),
        "window average": _on_every_pixel(partial(_window_average, channels=1)),
        "window average, many channels": _on_every_pixel(partial(_window_average, channels=23)),
        "window average, no taps": _on_every_pixel(partial(_window_average, channels=6, size=1)),
        "group average": _on_every_pixel(_group_average),
        "list distances and average": _on_every_pixel(_list_average),
        "two means": _on_every_pixel(_two_means),
        "compare with centres": _on_every_pixel(_compare_with_centres),
        "resample patches": _on_every_pixel(_resample_patches),
        "window average, across frames": _on_every_pixel(_average_across_frames),
        "block distances": _on_every_pixel(_block_distances),
        "move blocks": _on_every_pixel(_move_blocks),
        "video": _on_every_pixel(_video),
        "block statistics": _on_every_pixel(_block_statistics),
        "measured noise": _on_every_pixel(_measured_noise),
        "mix channels": _on_every_pixel(_mix_channels),
        "match patches": _on_every_pixel(_match_patches),
        "filter groups": _on_every_pixel(partial(_filter_groups, is_white=True, frame=None)),
        "filter groups, correlated noise in a video": _on_every_pixel(
            partial(_filter_groups, is_white=False, frame=1)
        ),
        "nearest neighbours": _on_every_pixel(_nearest_neighbours),
    }
    for method, (kind, shape) in itertools.product(PRESETS, _SHAPES.items()):
        if (method, kind) == ("similarity", "volume"):
            continue
        compare = _by_quality if method in _CLUSTERING_PRESETS else _on_every_pixel
        checks[f"{method}, {kind}"] = compare(partial(_preset, method=method, shape=shape))
    return checks


def clean_pattern(shape: tuple[int, ...]) -> Array:
    """Stripes and edges within 0 to 255."""
    phase = np.tensordot(0.5 + 0.2 * np.arange(len(shape)), np.indices(shape), 1)
    return 128 + 40 * np.sin(phase) + 50 * np.sign(np.cos(phase / 5))


def noisy_pattern(shape: tuple[int, ...]) -> Array:
    return clean_pattern(shape) + np.random.default_rng(0).normal(0, SIGMA, shape)


def _on_every_pixel(problem: Callable[[Backend], Array]) -> Check:
    def measure(backend: Backend) -> float:
        result: Any = problem(backend)
        on_host = result if isinstance(result, np.ndarray) else result.get()
        return float(np.abs(on_host - problem(select_backend("numpy"))).max()) / 255

    return Check(measure, TOLERANCE, "of the range")


def _by_quality(problem: Callable[[Backend], Array]) -> Check:
    def measure(backend: Backend) -> float:
        results = problem(backend), problem(select_backend("numpy"))
        ours, theirs = (np.mean((r - clean_pattern(r.shape)) ** 2) for r in results)
        return abs(10 * float(np.log10(ours / theirs)))

    return Check(measure, _PSNR_TOLERANCE, "dB")


def _planes(shape: tuple[int, ...], backend: Backend) -> Array:
    return backend.xp.asarray(noisy_pattern(shape).astype(backend.dtype))


def _correlate(backend: Backend) -> Array:
    taps = {1: (0.1, -0.2, 0.6, 0.3, 0.2), 2: (0.5, 0.1, 0.4), 3: gaussian_taps(9, 2)}
    return backend.correlate(_planes((2, 3, 19, 37), backend), taps)


def _window_average(backend: Backend, channels: int, size: int = 5) -> Array:
    guide = Guide(_planes((channels, 1, 29, 35), backend), gaussian_taps(size, 1.5), (1.0,))
    spread = int(size > 1)
    window = WindowShape((0, 3, 3), falloff=0.05, spread_radii=(0, spread, spread))
    return backend.window_average(guide, _planes((2, 1, 29, 35), backend), window, _WEIGHTING, None)


def _average_across_frames(backend: Backend) -> Array:
    planes = _planes((1, 4, 29, 35), backend)
    window = WindowShape((2, 4, 4), 0.05, (0, 1, 1), 1, PlaneWindow(2, 2, falloff=0.3, gain=2))
    return backend.window_average(
        Guide(planes, box_taps(5), (1.0,)), planes, window, _WEIGHTING, None
    )


def _descriptors(backend: Backend) -> Descriptors:
    """Of 600 pixels."""
    guide = Guide(_planes((2, 1, 24, 25), backend), gaussian_taps(5, 1.5), (1.0,))
    return as_descriptors(guide, backend, locality=0.5)


def _shuffled(backend: Backend, count: int = 600) -> Array:
    return backend.xp.asarray(np.random.default_rng(1).permutation(600)[:count].astype(np.int32))


def _groups(backend: Backend) -> Groups:
    spans = np.array([[0, 1, 7, 8], [1, 300, 0, 130], [300, 367, 100, 600], [367, 600, 9, 73]])
    shuffled = np.random.default_rng(1).permutation(600).astype(np.int32)
    pixels = np.concatenate([np.sort(shuffled[start:stop]) for start, stop in spans[:, :2]])
    return Groups(*map(backend.xp.asarray, (pixels, np.arange(600, dtype=np.int32), spans)))


def _group_average(backend: Backend) -> Array:
    values = _planes((5, 600), backend)
    return backend.group_average(_descriptors(backend), _groups(backend), values, _WEIGHTING, None)


def _list_average(backend: Backend) -> Array:
    lists = np.random.default_rng(2).integers(-100, 600, (77, 45), np.int32)
    lists[0] = -1
    pixels, candidates = _shuffled(backend, 77), backend.xp.asarray(lists)
    distances = backend.list_distances(_descriptors(backend), pixels, candidates)
    values = _planes((2, 600), backend)
    return backend.list_average(pixels, candidates, distances, values, _WEIGHTING)


def _two_means(backend: Backend) -> Array:
    starts, sizes = (backend.xp.asarray(np.array(a)) for a in ([0, 1, 9, 99], [1, 0, 90, 501]))
    return backend.two_means(_descriptors(backend), _shuffled(backend), starts, sizes)


def _compare_with_centres(backend: Backend) -> Array:
    descriptors, members = _descriptors(backend), _shuffled(backend)
    centres = descriptors.of(members[:12]).reshape(4, 3, -1)
    nodes = backend.xp.arange(600, dtype=np.int32) // 150
    margins, distances = backend.compare_with_centres(descriptors, members, nodes, centres)
    return backend.xp.stack([margins, distances]) / 255  # Squares, brought to the range of values.


def _resample_patches(backend: Backend) -> Array:
    poses = np.random.default_rng(3).uniform([-3, -3, 0], [3, 3, 2], (1, 7, 41, 3))
    on_backend = backend.xp.asarray(np.moveaxis(poses, -1, 0).astype(backend.dtype, order="C"))
    return backend.resample_patches(_planes((2, 3, 7, 41), backend), on_backend, 5)


def _block_distances(backend: Backend) -> Array:
    image, other = _planes((2, 35, 43), backend)
    shifts = np.random.default_rng(4).integers(-9, 9, (3, 5, 6, 2), np.int32)
    return backend.block_distances(image, other, backend.xp.asarray(shifts)) / 255


def _move_blocks(backend: Backend) -> Array:
    moves = np.random.default_rng(5).integers([-20, -20, 0], [20, 20, 2], (3, 5, 3), np.int32)
    stack = _planes((2, 3, 35, 75), backend)
    backend.move_blocks(_planes((2, 1, 35, 75), backend), backend.xp.asarray(moves), 16, stack, 1)
    return backend.xp.minimum(stack, 1000)


def _video(backend: Backend) -> Array:
    panning = [clean_pattern((21, 40))[:, 2 * number :][:, :30] for number in range(3)]
    frames = panning + np.random.default_rng(6).normal(0, SIGMA, np.shape(panning))
    return np.stack(list(denoise_video(frames, SIGMA, radius=1, backend=backend.name)))


def _block_statistics(backend: Backend) -> Array:
    blocks = np.random.default_rng(7).normal(0, 1, (3, 60, 70)) * np.linspace(1, 3, 70)
    blocks[0, :, 3], blocks[1, 20, 5], blocks[2, :30, 9] = 2, np.nan, -1
    on_backend = backend.xp.asarray(blocks.astype(backend.dtype))
    return 10 * backend.block_statistics(on_backend, block_basis((3, 4, 5)), 2, (-2.0, 2.5))


def _measured_noise(backend: Backend) -> Array:
    ramp = np.linspace(2, 40, 40) * np.ones((36, 1))
    image = backend.xp.asarray(4.0 * np.random.default_rng(8).poisson(ramp))
    return denoise(image, backend=backend.name)


def _nearest_neighbours(backend: Backend) -> Array:
    return backend.xp.sort(backend.nearest(_descriptors(backend), _groups(backend), 7), axis=1)


def _mix_channels(backend: Backend) -> Array:
    matrix = np.random.default_rng(9).uniform(-1, 1, (3, 3))
    return backend.mix_channels(_planes((3, 2, 9, 17), backend), matrix)


def _match_patches(backend: Backend) -> Array:
    """In a corner, the window holds fewer patches than a group."""
    z, y, x = (np.array(places, np.int32) for places in ([0, 1], [0, 4, 9], [0, 7, 13, 27]))
    matching = Matching((2, 3, 4), (z, y, x), 70, 0.5, (1, 2, 9))
    members, distances, _ = zip(
        *backend.match_patches(_planes((2, 3, 12, 31), backend), matching), strict=True
    )
    xp = backend.xp
    is_found = xp.isfinite(xp.concatenate(distances))
    rows = (xp.where(is_found, xp.concatenate(one), -1) for one in (members, distances))
    return xp.stack([xp.sort(one.astype(np.float64), axis=1) for one in rows])


def _filter_groups(backend: Backend, is_white: bool, frame: int | None) -> Array:
    rng, shape, sides = np.random.default_rng(10), (2, 3, 14, 21), (1, 7, 7)
    members = np.ravel_multi_index(tuple(rng.integers((3, 8, 15), size=(21, 6, 3)).T), shape[1:])
    distances = rng.uniform(0, 100, members.shape)
    distances[:, 5], distances[2, 10:] = 0, np.inf
    members = backend.xp.asarray(members.astype(np.int32, order="C"))
    distances = backend.xp.asarray(distances.astype(backend.dtype))
    batches = [Matches(members[part], distances[part], 0.5) for part in (slice(3), slice(3, 6))]
    lags = np.abs(np.subtract.outer(range(49), range(49)))
    noise = np.array([300.0, 500.0]) if is_white else 400 * np.array([0.3**lags, 0.7**lags])
    pilot = backend.xp.asarray(
        (clean_pattern(shape) + rng.normal(0, 4, shape)).astype(backend.dtype)
    )
    return backend.filter_groups(
        pilot, _planes(shape, backend), batches, GroupModel(sides, noise, (0.1, 0.4), frame), None
    )


def _preset(backend: Backend, method: str, shape: tuple[int, ...]) -> Array:
    image, axis = noisy_pattern(shape), -1 if shape[-1] == 3 else None
    return denoise(image, SIGMA, method=method, channel_axis=axis, backend=backend.name)
