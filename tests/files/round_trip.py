"""What the property tests of all formats share."""

import contextlib
import io
import shutil
import string
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from nlm_gpu._cli import main

# With what would break XML, a header or a terminal if it were not kept as text.
TEXT = st.text(string.ascii_letters + " <>&\"'/=", min_size=1, max_size=20).map(lambda t: f"a{t}z")
NAME = st.text(string.ascii_uppercase, min_size=2, max_size=5).map(lambda t: f"MY{t}")
TEXTS = st.dictionaries(NAME, TEXT, max_size=3)
BLOB = st.binary(min_size=1, max_size=40)
SIDES = st.tuples(st.integers(5, 37), st.integers(5, 41))


def one_of(*choices):
    return st.sampled_from(choices)


def anything(shape, dtype="u1", bits=None):
    """Random values over the whole range."""
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind in "fc":
        return rng.normal(0, 100, shape).astype(dtype)
    limits, native = np.iinfo(dtype), dtype.newbyteorder("=")
    low, high = (limits.min, limits.max) if bits is None else (0, 2**bits - 1)
    return rng.integers(low, high, shape, native, endpoint=True).astype(dtype)


def noisy(shape, dtype="u1", seed=0):
    return np.random.default_rng(seed).normal(120, 10, shape).astype(dtype)


def start_afresh():
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def warning_of(source, output, flags="--strength 0 --sigma 1"):
    """The one line on standard error, if there is any, of a run that succeeds."""
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        status = main(["denoise", source, output, "--backend", "numpy", *flags.split()])
    assert status == 0, errors.getvalue()
    assert len(errors.getvalue().splitlines()) <= 1
    return errors.getvalue()
