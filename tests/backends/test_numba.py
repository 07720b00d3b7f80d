"""The CPU backend on a Numba that is not as we expect. Each case takes a process of its own."""

import os
import subprocess
import sys

import pytest

FILTER = """
import numpy as np, nlm_gpu
from tests.images import SMALL, assert_matches
image = np.random.default_rng(0).normal(100, 20, (20, 30))
for _ in range(2):
    assert_matches(*(nlm_gpu.denoise(image, method=SMALL, backend=b) for b in ("cpu", "numpy")))
"""
CHOOSE = """
from nlm_gpu._backends import select_backend
print(select_backend("cpu").describe(), select_backend("cpu").describe())
"""


def run(script, **settings):
    command = [sys.executable, "-W", "always::UserWarning", "-c", script]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("change", "script"),
    [
        ("del numba.core.caching.NullCache", CHOOSE + FILTER),
        ("del numba.core.caching.Cache._load_overload", CHOOSE),
        ("numba.core.codegen.JITCodeLibrary = type('Other', (), {})", CHOOSE),
    ],
    ids=["import", "cache", "compiler"],
)
def test_changed_internals_mean_plain_numba_and_one_warning(change, script, tmp_path):
    done = run(
        f"import numba.experimental.function_type\n{change}\n{script}",
        NUMBA_CACHE_DIR=str(tmp_path),
    )
    assert done.returncode == 0, done.stderr
    assert "plain Numba" in done.stdout
    assert done.stderr.count("UserWarning: the internals of Numba") == 1


def test_the_installed_numba_is_not_plain():
    """Else CI would pass on the slow way without anybody noticing."""
    from nlm_gpu._backends.cpu.jit import WHY_PLAIN

    assert WHY_PLAIN is None


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT"),
        ("import sys; sys.modules['numba'] = None", {}, "install a Numba"),
    ],
)
def test_without_a_compiler_the_error_names_cause_and_remedy(change, settings, cause):
    script = "import nlm_gpu; print(nlm_gpu.denoise([[1, 1]], 1, backend='numpy'))" + CHOOSE
    done = run(f"{change}\n{script}", **settings)
    assert done.stdout == "[[1 1]]\n"
    assert all(words in done.stderr.splitlines()[-1] for words in (cause, "backend 'numpy'"))
