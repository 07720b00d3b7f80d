"""The stand-in is strict, and promises nothing that the real CuPy lacks."""

import inspect
import re
import types

import numpy as np
import pytest

from tests import strict_cupy
from tests.strict_cupy import array

stand_in = strict_cupy.cupy


@pytest.fixture
def real():
    return pytest.importorskip("cupy")


def keywords_of(function):
    if type(function).__name__ == "ufunc":
        return {"out", "dtype", "casting"}
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # Cython puts the signature in the docstring.
        return set(re.findall(r"\w+", function.__doc__.partition(")\n")[0]))


def missing_names(ours, theirs):
    for name, member in vars(ours).items():
        if not name.startswith("_") or name in ("__dlpack__", "__dlpack_device__"):
            if not hasattr(theirs, name):
                yield name
            elif isinstance(member, types.ModuleType | type):
                yield from missing_names(member, getattr(theirs, name))


def test_every_name_exists_in_cupy(real):
    assert not list(missing_names(stand_in, real))
    assert not list(missing_names(strict_cupy.MemoryPool, real.get_default_memory_pool()))
    assert all(hasattr(real.ndarray, f"__{name}__") for name in array.OPERATORS)


def test_every_keyword_exists_in_cupy(real):
    for owner, table in ((real, strict_cupy.FUNCTIONS), (real.ndarray, array.METHODS)):
        for name, keywords in table.items():
            assert not keywords or set(keywords) <= keywords_of(getattr(owner, name)), name
    assert "options" in real.RawKernel.__doc__


@pytest.mark.parametrize(
    "misuse",
    [
        np.asarray,
        np.exp,
        lambda a: a + np.ones(3),
        lambda a: np.ones(3) * a,
        lambda a: a[np.array([0])],
        lambda a: stand_in.maximum(a, [1, 2, 3]),
        lambda a: stand_in.sort(a, stable=True),
        lambda a: range(a.sum()),
    ],
)
def test_host_and_device_do_not_mix(misuse):
    with pytest.raises(TypeError):
        misuse(stand_in.asarray(np.arange(3)))


def test_arrays_work_only_on_their_own_device():
    on_first = stand_in.zeros(3)
    with stand_in.cuda.Device(1), pytest.raises(ValueError, match="device 0 used on 1"):
        on_first + 1


def test_fresh_memory_is_poisoned():
    assert np.isnan(stand_in.empty(3, np.float32).get()).all()
