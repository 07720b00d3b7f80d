"""Hides what a library prints past Python, which would bury our one line."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

PRINTING = threading.RLock()  # Whoever prints a line of ours holds it, so that none is hidden.


@contextmanager
def hushed() -> Iterator[None]:
    with PRINTING, open(os.devnull, "w") as nowhere:
        sys.stderr.flush()
        original = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            with redirect_stdout(nowhere):
                yield
        finally:
            os.dup2(original, 2)
            os.close(original)
