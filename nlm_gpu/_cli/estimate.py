"""Runs `nlm-gpu estimate`, which prints the noise of a file."""

from argparse import Namespace
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from nlm_gpu._api.images import estimate_sigma
from nlm_gpu._arrays import Array
from nlm_gpu._cli.messages import complain
from nlm_gpu._cli.options import check_video_axes, reading_of
from nlm_gpu._cli.pictures import request_for
from nlm_gpu._engine.estimate import estimate_stack
from nlm_gpu._files import read_picture
from nlm_gpu._files.video import check_pyav, is_video

_MEASURED_FRAMES = (0, 100, 11)  # Start, stop and step.


def run_estimate(options: Namespace) -> int:
    if is_video(options.input):
        check_video_axes(options, options.input)
        sigmas = _of_video(options.input)
    else:
        picture = read_picture(options.input, reading_of(options))
        request = request_for(picture, lambda text: complain("warning", f"{options.input} {text}"))
        sigmas = estimate_stack(request, "rician" if options.noise == "rician" else "auto")
    for row in sigmas.reshape(-1, sigmas.shape[-1]):
        print(",".join(f"{sigma:.4g}" for sigma in row))
    return 0


def _of_video(path: Path) -> Array:
    check_pyav(path)
    from nlm_gpu._files.video.planes import images_of
    from nlm_gpu._files.video.reader import Reader

    with closing(Reader(path)) as reader:
        frames = [
            np.hstack([estimate_sigma(image, channel_axis=0) for image in images_of(shot.frame)])
            for shot in islice(reader.shots, *_MEASURED_FRAMES)
        ]
    return np.median(frames, axis=0)
