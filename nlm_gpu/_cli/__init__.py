"""Runs the `nlm-gpu` command, and turns its errors into one line and an exit status."""

import logging
import warnings
from collections.abc import Sequence

from nlm_gpu._cli.arguments import build_parser
from nlm_gpu._cli.messages import EXPECTED_ERRORS, complain, describe_error

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    for codec in ("tifffile", "imagecodecs", "nibabel"):
        logging.getLogger(codec).disabled = True  # Their remarks would bury our one line.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            return int(options.run(options))
    except EXPECTED_ERRORS as error:
        complain("error", describe_error(error))
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return _INTERRUPTED
    return 1
