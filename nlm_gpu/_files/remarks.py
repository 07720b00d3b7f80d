"""Listens to what the libraries say while they read or write a file.

Most of it is about harmless quirks, and would bury our one line. But some libraries make up what is
missing from a damaged file and only remark on it, and that becomes an error.
"""

import logging
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

LIBRARIES = r"astropy|mrcfile|nibabel|PIL|pydicom|zarr|nlm_gpu\._files"
_INVENTED = re.compile(
    r"zeroed|is missing \d|missing files|missing data offset|incorrect Strip|Returning subset"
    r"|expected \d+ (segments|frames)|failed to read \d+ bytes|incompletely written"
    r"|verification failed|End of file reached|Unexpected end of file"
    r"|less than expected|Error validating header"
)
_thread = threading.local()
PRINTING = threading.RLock()  # Whoever prints a line of ours holds it, so that none is hidden.


def take_remark(text: str) -> bool:
    """Whether this thread is at work on a file, and so has taken it."""
    heard = getattr(_thread, "heard", None)
    if heard is not None:
        heard.append(text)
    return heard is not None


@contextmanager
def listening(is_strict: bool = True) -> Iterator[None]:
    for name in ("tifffile", "imagecodecs", "nibabel.global", "pydicom", "astropy"):
        if name in logging.root.manager.loggerDict or name != "astropy":  # It makes its own kind.
            logging.getLogger(name).addFilter(_taken)
    _thread.heard = heard = list[str]()
    try:
        yield
    finally:
        _thread.heard = None
    if is_strict and (damage := next(filter(_INVENTED.search, heard), None)):
        raise ValueError(f"it is damaged ({re.sub(r'^<.*?> ', '', damage)}); copy it again")


def _taken(record: logging.LogRecord) -> bool:
    take_remark(record.getMessage())
    return False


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
