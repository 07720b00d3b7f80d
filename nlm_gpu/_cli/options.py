"""Turns the command's options into the library's arguments."""

import functools
from argparse import Namespace
from pathlib import Path
from typing import Any

from nlm_gpu._arrays import Array
from nlm_gpu._engine.settings import Settings, check_settings
from nlm_gpu._files import read_array, read_picture
from nlm_gpu._files.picture import Picture, Reading
from nlm_gpu._files.video import EncoderOptions
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
from nlm_gpu._filter.presets import automatic_method
from nlm_gpu._filter.search.window import Window
from nlm_gpu._noise.poisson import Poisson


def settings_of(options: Namespace) -> Settings:
    return check_settings(
        method_of(options),
        options.strength,
        _noise_of(options),
        options.backend,
        options.seed,
        options.threads,
        options.memory,
        devices=options.devices,
    )


def encoding_of(options: Namespace) -> EncoderOptions:
    return EncoderOptions(options.codec, options.crf, options.lossless, options.preset)


def method_of(options: Namespace) -> Any:
    sizes = options.patch, options.window
    if sizes == (None, None):
        is_automatic = options.method in (None, "auto")
        return automatic_method(options.sigma is not None) if is_automatic else options.method
    if options.method:
        raise ValueError("--patch and --window make a plain filter; leave out --method")
    return Filter(
        *(part() if n is None else part(n) for part, n in zip((Patch, Window), sizes, strict=True))
    )


def describe_method(options: Namespace) -> str:
    method = method_of(options)
    if isinstance(method, str):
        return f"method {method}"
    return f"patch {method.features.size}, window {method.search.size}"


def reading_of(options: Namespace, scratch: Path | None = None) -> Reading:
    return Reading(options.channel_axis, tuple(options.batch_axis), scratch)


def describe_treatment(options: Namespace) -> str:
    """All that decides the result."""
    names = ("sigma", "noise", "gain", "offset", "strength", "seed", "mask")
    given = ((name, getattr(options, name)) for name in names)
    words = [
        f"{name} {getattr(value, 'name', value)}" for name, value in given if value is not None
    ]
    return ", ".join([describe_method(options), *words]).encode("ascii", "replace").decode()


def read_maps(options: Namespace, *shapes: tuple[int, ...]) -> tuple[Any, Array | None]:
    """The sigma and the mask. A map may have any of these shapes; the first is an item's."""
    sigma = _read_map(options.sigma, shapes) if isinstance(options.sigma, Path) else options.sigma
    mask = _read_map(options.mask, shapes) if options.mask else None
    return sigma, mask != 0 if mask is not None and mask.dtype.kind == "f" else mask


def check_video_axes(options: Namespace, path: Path) -> None:
    if options.batch_axis:
        raise ValueError(f"{path} is a video; leave out --batch-axis, and see --radius")
    if options.channel_axis != "auto":
        raise ValueError(f"{path} says where its channels are; leave out --channel-axis")


def _noise_of(options: Namespace) -> Any:
    if options.noise == "poisson":
        return Poisson(gain=options.gain, offset=options.offset)
    if options.gain is not None or options.offset is not None:
        raise ValueError("--gain and --offset describe photon noise; add --noise poisson")
    return options.noise


class _MapFile:
    """Reads a file with a map when that is first needed, and keeps it."""

    def __init__(self, path: Path) -> None:
        self._path, self.array = path, read_array(path)

    @functools.cached_property
    def picture(self) -> Picture:
        return read_picture(self._path)


@functools.lru_cache(maxsize=2)  # The files of a batch all have the same sigma and mask.
def _opened_map(path: Path, version: object) -> _MapFile:
    return _MapFile(path)


def _read_map(path: Path, shapes: tuple[tuple[int, ...], ...]) -> Array:
    """One value a pixel. A 2-D map serves every slice of a volume."""
    fitting = (*shapes, shapes[0][-2:])
    stored = _opened_map(path, path.exists() and (path.stat().st_ino, path.stat().st_mtime_ns))
    if (values := stored.array) is None or values.shape not in fitting:
        picture = stored.picture
        values = picture.without_alpha()[:,]
        values = values if picture.channel_axis is None else values.max(axis=-1)
        if values.shape not in fitting:
            values = values.squeeze(tuple(n for n in picture.batch_axes if values.shape[n] == 1))
    if values.shape not in fitting:
        choices = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"{path} does not fit the input; give it one image of shape {choices}")
    return values[:,]
