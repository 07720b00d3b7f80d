"""Runs `nlm-gpu estimate`, which prints the noise of a file."""

from argparse import Namespace
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from nlm_gpu._arrays import Array
from nlm_gpu._cli.messages import complain
from nlm_gpu._cli.options import check_video_axes, reading_of
from nlm_gpu._cli.pictures import request_for
from nlm_gpu._cli.preview import check_drawing
from nlm_gpu._engine.estimate import describe_stack, estimate_stack
from nlm_gpu._engine.validate import Request
from nlm_gpu._files import read_document, write_picture
from nlm_gpu._files.video import check_pyav, is_video
from nlm_gpu._noise.description import Noise

_MEASURED_FRAMES, _EVERY = 100, 11


def run_estimate(options: Namespace) -> int:
    if options.noise == "rician" and (options.details or options.plot):
        raise ValueError("--details and --plot show the noise that is found; leave out --noise")
    if options.plot:
        check_drawing(options.plot, options.overwrite, [options.input])
    if is_video(options.input):
        check_video_axes(options, options.input)
        found, sigmas = _of_video(options.input)
    else:
        found, sigmas = _of_picture(options)
    if options.plot:
        from nlm_gpu._cli.plot import plot

        write_picture(options.plot, plot(list(found.values())))
    if options.details:
        print(
            "\n\n".join(
                f"{name}:\n{one}" if len(found) > 1 else str(one) for name, one in found.items()
            )
        )
    else:
        print("\n".join(",".join(f"{sigma:.4g}" for sigma in row) for row in sigmas))
    return 0


def _of_picture(options: Namespace) -> tuple[dict[str, Noise], Array]:
    """The noise of each item, and a row of sigmas for each."""
    pictures = read_document(options.input, reading_of(options)).pictures
    warn = partial(_warn, options.input)
    requests = [request_for(picture, warn) for picture in pictures]
    if options.noise == "rician":
        sigmas = (estimate_stack(request, "rician") for request in requests)
        return {}, [row for some in sigmas for row in some.reshape(-1, some.shape[-1])]
    found = [one for request in requests for one in describe_stack(request)]
    for message in [noise._warning for noise in found if noise._warning][:1]:
        warn(f"needs a look: {message}")
    return {f"Item {n}": one for n, one in enumerate(found)}, [one.sigma for one in found]


def _warn(path: Path, text: str) -> None:
    complain("warning", f"{path} {text}")


def _of_video(path: Path) -> tuple[dict[str, Noise], Array]:
    """The noise of luma and chroma in a typical frame, and one row of the median sigmas."""
    check_pyav(path)
    from nlm_gpu._files.video.planes import images_of
    from nlm_gpu._files.video.reader import Reader

    frames = []
    with closing(Reader(path)) as reader:
        decoded_frames = islice(reader.decoded_frames, _MEASURED_FRAMES + 1)
        while pair := [images_of(decoded.frame) for decoded in islice(decoded_frames, 2)]:
            # As a batch of two, in which the next frame is a repeat.
            batches = (
                Request(np.stack(same), channel_axis=1, batch_axes=0)
                for same in zip(*pair, strict=True)
            )
            frames.append([describe_stack(batch)[0] for batch in batches])
            list(islice(decoded_frames, _EVERY - 2))
    sigmas = np.array([np.hstack([noise.sigma for noise in frame]) for frame in frames])
    typical = frames[np.argsort(sigmas[:, 0])[len(frames) // 2]]
    return dict(zip(("Luma", "Chroma"), typical, strict=False)), [np.median(sigmas, axis=0)]
