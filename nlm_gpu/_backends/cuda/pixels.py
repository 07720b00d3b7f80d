"""Launches `pixels.cu`, with a record for each image."""

import math
from collections.abc import Iterable, Sequence

import cupy
import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._arrays.complex_parts import count_channels, is_complex
from nlm_gpu._backends.cuda.correlate import correlate
from nlm_gpu._backends.cuda.launch import Record, kernel
from nlm_gpu._backends.pixels import Bend, Softening, Units, float_limits

_KINDS = {"b": 0, "u": 0, "i": 1, "f": 2, "c": 2}  # As in pixels.cuh.
_MOST_TAPS_AT_ONCE = 125
_NO_SUMS = dict.fromkeys(("tiles", "totals")) | dict.fromkeys(
    ("least_own_weight", "own_follows_best", "layers", "tile_height", "tile_width", "halo"), 0
)


def as_point(zyx: Iterable[int]) -> Record:
    return dict(zip("zyx", zyx, strict=True))


def as_shape(lengths: Iterable[int]) -> Record:
    return dict(zip(("depth", "height", "width"), lengths, strict=True))


NO_CHANGE: Record = {
    "grids": None,
    "count": 0,
    "channels": 0,
    "box": as_shape((0, 0, 0)),
    "lead": as_point((0, 0, 0)),
}


def pixels_record(pixels: Array) -> Record:
    names = "channel_stride", "z_stride", "y_stride", "x_stride"
    return {
        "data": pixels,
        **dict(zip(names, pixels.strides, strict=True)),
        "kind": _KINDS[pixels.dtype.kind],
        "bytes": pixels.dtype.itemsize // (1 + is_complex(pixels)),
        "is_complex": is_complex(pixels),
    }


def read_all(images: Sequence[Array], units: Sequence[Units]) -> Array:
    """As (image, channel, z, y, x)."""
    result = cupy.empty((len(images), count_channels(images[0]), *images[0].shape[1:]), np.float32)
    jobs = [
        {"pixels": pixels_record(pixels), "units": units_record(own, own.there), "planes": planes}
        for pixels, own, planes in zip(images, units, result, strict=True)
    ]
    _launch("read_pixels", jobs, images[0])
    return result


def soften_all(images: Sequence[Array], softenings: Sequence[Softening]) -> Array:
    """As (image, channel, z, y, x)."""
    result, jobs = cupy.empty((len(images), *images[0].shape), np.float32), []
    for planes, softening, target in zip(images, softenings, result, strict=True):
        gains, pivot, taps, *_ = softening
        is_deep = planes.shape[1] > 1 and not softening.is_in_plane
        if len(taps) ** (2 + is_deep) > _MOST_TAPS_AT_ONCE:
            planes, taps = correlate(planes, softening.taps_by_axis(planes.shape[1:])), (1.0,)
        job = {"planes": planes, "result": target, "taps": taps, "radius": len(taps) // 2}
        job["own_share"], job["share_of_all"] = softening.chroma_shares()
        jobs.append(job | {"gains": gains, "pivot": pivot, "is_deep": is_deep})
    _launch("soften", jobs, images[0])
    return result


def writing(
    planes: Array,
    pixels: Array,
    units: Units,
    channels: Sequence[int],
    target: Array,
    sums: Record = _NO_SUMS,
    first_z: int = 0,
) -> Record:
    """A job for `write_all`. The target shows the planes from `first_z` on."""
    lowest, highest = float_limits(target.dtype) if target.dtype.kind in "iu" else (0, 1)
    return {
        "planes": planes.reshape(-1, *planes.shape[2:])[first_z:],
        "plane_stride": math.prod(planes.shape[1:]),
        "sums": sums,
        "change": NO_CHANGE,
        "units": units_record(units, units.back),
        "pixels": pixels_record(pixels),
        "target": pixels_record(target),
        "lowest": lowest,
        "highest": highest,
        "channels": channels,
        "count": len(channels),
    }


def write_all(jobs: Sequence[Record]) -> None:
    _launch("write_pixels", jobs, jobs[0]["target"]["data"])


def copy_pixels(sources: Sequence[Array], targets: Sequence[Array]) -> None:
    pairs = zip(map(pixels_record, sources), map(pixels_record, targets), strict=True)
    _launch("copy_pixels", [{"source": one, "target": other} for one, other in pairs], sources[0])


def units_record(units: Units, bend: Bend | None) -> Record:
    table = {"bend": bend and bend.packed(), "places": bend.places.shape[1] if bend else 0}
    return units._asdict() | table


def _launch(name: str, jobs: Sequence[Record], like: Array) -> None:
    count, shape = len(jobs), like.shape[1:]
    kernel("pixels.cu", name).for_each(
        count * math.prod(shape), jobs, count, count_channels(like), *shape
    )
