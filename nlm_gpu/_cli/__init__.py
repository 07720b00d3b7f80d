"""Runs the `nlm-gpu` command, and turns its errors into one line and an exit status."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from nlm_gpu._cli.arguments import build_parser
from nlm_gpu._cli.messages import EXPECTED_ERRORS, complain, describe_error
from nlm_gpu._files.remarks import LIBRARIES, take_remark
from nlm_gpu._files.video import PIPE

_BY_SIGNAL = 128  # A shell adds the signal's number to this.


class _Terminated(KeyboardInterrupt):
    """Unwinds after SIGTERM as after Ctrl-C, so that temporary files are removed."""


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("always", module=LIBRARIES)
            warnings.showwarning = _show_warning
            return int(options.run(options))
    except BrokenPipeError:  # The reader has had enough. Python would flush into the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(getattr(options, "output", PIPE) != PIPE)  # A batch is then unfinished.
    except EXPECTED_ERRORS as error:
        complain("error", describe_error(error))
    except KeyboardInterrupt as stop:
        complain("error", "interrupted")
        return _BY_SIGNAL + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    return 1


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # `timeout` sends it twice.
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if not take_remark(str(message)):
        complain("warning", message)
