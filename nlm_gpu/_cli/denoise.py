"""`nlm-gpu denoise` and `nlm-gpu estimate`."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nlm_gpu._api import denoise, estimate_sigma
from nlm_gpu._backends import select_backend
from nlm_gpu._backends.interface import Array
from nlm_gpu._cli.preview import preview
from nlm_gpu._files import check_destination, check_fit, lost_metadata, read_picture, write_picture
from nlm_gpu._files.picture import Picture, Stack
from nlm_gpu._noise.poisson import Poisson
from nlm_gpu._progress import progress_bar

_SECONDS_BEFORE_BAR = 1.0


def run_denoise(options: Namespace) -> int:
    noise = _noise_model(options)
    _check_destinations(options)
    before = read_picture(options.input, options.channel_axis)
    check_fit(options.output, before)
    if lost := lost_metadata(options.output, before):
        warnings.warn(f"{options.output} cannot hold the input's {lost}", stacklevel=1)

    after = replace(before, pixels=before.pixels.copy())
    stacks = after.stacks()
    given = (
        _read_map(options.sigma, stacks[0]) if isinstance(options.sigma, Path) else options.sigma
    )
    mask = _read_map(options.mask, stacks[0]) != 0 if options.mask else None
    sigmas = [_sigma_for(stack, given, options.noise, before) for stack in stacks]
    backend = select_backend(options.backend).name

    with progress_bar(delay=_SECONDS_BEFORE_BAR, leave=False, disable=None) as report:

        def report_stack(number: int, done: int, total: int) -> None:
            report(number * total + done, len(stacks) * total)

        for number, (stack, sigma) in enumerate(zip(stacks, sigmas, strict=True)):
            stack.pixels[...] = denoise(
                stack.pixels,
                sigma,
                method=options.method,
                strength=options.strength,
                noise=noise,
                channel_axis=-1,
                mask=mask,
                backend=backend,
                seed=options.seed,
                threads=options.threads,
                progress=partial(report_stack, number),
            )
    write_picture(options.output, after)
    if options.preview:
        write_picture(options.preview, preview(before, after))
    used = _describe_noise(sigmas, options)
    print(f"{options.output}: {used}, method {options.method}, backend {backend}")
    return 0


def run_estimate(options: Namespace) -> int:
    picture = read_picture(options.input, options.channel_axis)
    for stack in picture.stacks():
        sigmas = np.ravel(_sigma_for(stack, None, options.noise, picture))
        print(",".join(f"{sigma:.4g}" for sigma in sigmas))
    return 0


def _noise_model(options: Namespace) -> Any:
    if options.noise == "poisson":
        return Poisson(gain=options.gain, offset=options.offset)
    if options.gain is not None or options.offset is not None:
        raise ValueError("--gain and --offset describe photon noise; add --noise poisson")
    return options.noise


def _check_destinations(options: Namespace) -> None:
    check_destination(options.output, options.overwrite)
    if options.preview:
        check_destination(options.preview, options.overwrite)
        check_fit(options.preview, Picture(np.zeros((1, 1, 3), np.uint8), "YXS", "rgb"))
        if options.preview.resolve() in (options.input.resolve(), options.output.resolve()):
            raise ValueError(f"the preview would replace {options.preview}; give it its own name")


def _read_map(path: Path, stack: Stack) -> Array:
    """One value a pixel. A 2-D map serves every slice of a volume."""
    first, *others = read_picture(path).stacks()
    values, shape = first.pixels.max(axis=-1), stack.pixels.shape[:-1]
    if others or values.shape not in (shape, shape[-2:]):
        raise ValueError(f"{path} does not fit the input; give it one image of shape {shape}")
    return np.broadcast_to(values, shape)


def _sigma_for(stack: Stack, given: Any, noise: str, picture: Picture) -> Any:
    if given is None and noise != "poisson":
        method = "rician" if noise == "rician" else "auto"
        return estimate_sigma(stack.pixels, channel_axis=-1, method=method)
    if isinstance(given, list) and "C" in stack.place:
        if len(given) != (channels := picture.pixels.shape[picture.axes.index("C")]):
            raise ValueError(f"--sigma has {len(given)} values; give 1, or {channels} channels'")
        return given[stack.place["C"]]
    return given


def _describe_noise(sigmas: list[Any], options: Namespace) -> str:
    kind = "" if options.noise == "gaussian" else f"{options.noise} noise, "
    if sigmas[0] is None:
        return f"{kind}read noise estimated"
    low, high = (f"{pick([pick(sigma) for sigma in sigmas]):.4g}" for pick in (np.min, np.max))
    origin = " (estimated)" if options.sigma is None else ""
    return f"{kind}sigma {low if low == high else f'{low} to {high}'}{origin}"
