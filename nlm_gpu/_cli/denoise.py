"""`nlm-gpu denoise` and `nlm-gpu estimate`."""

from argparse import Namespace
from dataclasses import replace

from nlm_gpu._api import denoise, estimate_sigma
from nlm_gpu._backends import select_backend
from nlm_gpu._files import check_destination, check_fit, read_picture, write_picture
from nlm_gpu._progress import progress_bar

_SECONDS_BEFORE_BAR = 1.0


def run_denoise(options: Namespace) -> int:
    check_destination(options.output, options.overwrite)
    picture = read_picture(options.input)
    check_fit(options.output, picture)
    backend = select_backend(options.backend).name

    picture = replace(picture, pixels=picture.pixels.copy())
    stacks = picture.stacks()
    sigmas = []
    with progress_bar(delay=_SECONDS_BEFORE_BAR, leave=False, disable=None) as report:
        for number, stack in enumerate(stacks):

            def report_stack(done: int, total: int, number: int = number) -> None:
                report(number * total + done, len(stacks) * total)

            given = options.sigma
            sigmas.append(estimate_sigma(stack, channel_axis=-1) if given is None else given)
            stack[...] = denoise(
                stack,
                sigmas[-1],
                method=options.method,
                strength=options.strength,
                channel_axis=-1,
                backend=backend,
                threads=options.threads,
                progress=report_stack,
            )
    write_picture(options.output, picture)

    low, high = f"{min(sigmas):.4g}", f"{max(sigmas):.4g}"
    sigma = low if low == high else f"{low} to {high}"
    origin = " (estimated)" if options.sigma is None else ""
    print(f"{options.output}: sigma {sigma}{origin}, method {options.method}, backend {backend}")
    return 0


def run_estimate(options: Namespace) -> int:
    for stack in read_picture(options.input).stacks():
        print(f"{estimate_sigma(stack, channel_axis=-1):.4g}")
    return 0
