"""Runs the `nlm-gpu` command, and turns its errors into one line and an exit status."""

import warnings
from collections.abc import Sequence

from nlm_gpu._cli.arguments import build_parser
from nlm_gpu._cli.messages import EXPECTED_ERRORS, complain, describe_error
from nlm_gpu._files.remarks import LIBRARIES, take_remark

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("always", module=LIBRARIES)
            warnings.showwarning = _show_warning
            return int(options.run(options))
    except EXPECTED_ERRORS as error:
        complain("error", describe_error(error))
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return _INTERRUPTED
    return 1


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not take_remark(str(message)):
        complain("warning", message)
