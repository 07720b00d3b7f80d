import contextlib
import sys

import pytest
from hypothesis import HealthCheck, settings

from nlm_gpu import _backends
from nlm_gpu._backends import neighbours
from tests import gpu_faiss, strict_cupy

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

GPU = pytest.param("gpu", marks=pytest.mark.gpu)


def pytest_addoption(parser):
    summary = "fail, instead of skipping, where a library or program of tests/interop is missing"
    parser.addoption("--interop", action="store_true", help=summary)


@contextlib.contextmanager
def cupy_replaced_by(module):
    """Make the package import this as CuPy; None makes CuPy look uninstalled."""

    def unload():
        _backends._gpu_works.cache_clear()
        neighbours.load_faiss.cache_clear()
        names = [n for n in sys.modules if n == "cupy" or n.startswith("nlm_gpu._backends.cuda")]
        return {name: sys.modules.pop(name) for name in names}

    original = unload()
    sys.modules["cupy"] = module
    try:
        yield module
    finally:
        unload()
        sys.modules.update(original)


@contextlib.contextmanager
def emulated_gpu():
    with cupy_replaced_by(strict_cupy.cupy) as stand_in, pytest.MonkeyPatch.context() as patch:
        gpu_faiss.install(patch)
        yield stand_in


@pytest.fixture
def cupy():
    """The strict stand-in, in CuPy's place."""
    strict_cupy.log.clear()
    with emulated_gpu() as stand_in:
        yield stand_in


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty one, as the current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


def backend_name(request):
    if request.param == "emulated":
        request.getfixturevalue("cupy")
    elif request.param == "gpu":
        if not _backends.gpu_is_present():
            pytest.skip("no GPU")
    else:
        return request.param
    return "cuda"


@pytest.fixture(params=["cpu", "emulated", GPU])
def fast_backend(request):
    return backend_name(request)


@pytest.fixture(params=["numpy", "cpu", "emulated", GPU])
def backend(request):
    return backend_name(request)
