"""Turns the command's options into the library's arguments."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._engine.settings import Settings, check_settings
from nlm_gpu._files import read_picture
from nlm_gpu._filter import Filter
from nlm_gpu._filter.features.patch import Patch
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
    )


def method_of(options: Namespace) -> Any:
    sizes = options.patch, options.window
    if sizes == (None, None):
        return options.method or "patchwise"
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


def read_maps(options: Namespace, shape: tuple[int, ...]) -> tuple[Any, Array | None]:
    """The sigma and the mask, for images of this spatial shape."""
    sigma = _read_map(options.sigma, shape) if isinstance(options.sigma, Path) else options.sigma
    mask = _read_map(options.mask, shape) if options.mask else None
    return sigma, mask != 0 if mask is not None and mask.dtype.kind == "f" else mask


def _noise_of(options: Namespace) -> Any:
    if options.noise == "poisson":
        return Poisson(gain=options.gain, offset=options.offset)
    if options.gain is not None or options.offset is not None:
        raise ValueError("--gain and --offset describe photon noise; add --noise poisson")
    return options.noise


def _read_map(path: Path, shape: tuple[int, ...]) -> Array:
    """One value a pixel. A 2-D map serves every slice of a volume."""
    first, *others = read_picture(path).stacks()
    pixels = first.pixels[:,]
    values = pixels[..., 0] if pixels.shape[-1] == 1 else pixels.max(axis=-1)
    if others or values.shape not in (shape, shape[-2:]):
        raise ValueError(f"{path} does not fit the input; give it one image of shape {shape}")
    return np.broadcast_to(values, shape)
