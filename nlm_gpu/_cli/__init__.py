"""The `nlm-gpu` command."""

import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from nlm_gpu._backends.interface import BackendError
from nlm_gpu._cli.arguments import build_parser
from nlm_gpu._files.picture import FileError

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    for codec in ("tifffile", "imagecodecs", "nibabel"):
        logging.getLogger(codec).disabled = True  # Their remarks would bury our one line.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return int(options.run(options))
    except (BackendError, FileError, TypeError, ValueError) as error:
        _say("error", error)
    except MemoryError as error:
        _say("error", f"out of memory: {error}")
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return _INTERRUPTED
    return 1


def _say(level: str, message: Any) -> None:
    print(f"nlm-gpu: {level}: {' '.join(str(message).splitlines())}", file=sys.stderr)
