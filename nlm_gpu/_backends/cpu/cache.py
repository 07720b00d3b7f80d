"""Keeps compiled kernels on disk, in `NUMBA_CACHE_DIR` or else the user's cache folder.

Numba's own files would miss a change to a kernel's helpers, and processes that compile at the same
time, as the workers of a cluster do, can mix up their shared index.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import secrets
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.serialize import dumps

_OPTIONS = ("BOUNDSCHECK", "OPT")


def cache_for(function: Any) -> Any:
    try:
        return _DiskCache(function)
    except RuntimeError:  # Numba found no folder that it may write to.
        return _NoCache()


class _NoCache(NullCache):
    """Stands in for the cache where no folder is writable, and says so."""

    def load_overload(self, signature: Any, context: Any) -> None:
        _announce("at every start, since no folder is writable; set NUMBA_CACHE_DIR to one that is")


class _OutsidePackage(CompileResultCacheImpl):
    """Never writes into the package, whose folder would then outlast `pip uninstall`."""

    _locator_classes = tuple(
        one for one in CompileResultCacheImpl._locator_classes if "InTree" not in one.__name__
    )


class _DiskCache(FunctionCache):
    """Numba's cache for one function, with our own files behind it."""

    _impl_class = _OutsidePackage

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load all that it needs to compile, which takes half a second.
        compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce("once for each kind of filter")
        return compiled


class _Files:
    """Keeps one file for each signature, named by all that its code depends on."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return pickle.loads(self._path(key).read_bytes())
        return None

    def save(self, key: Any, compiled: Any) -> None:
        temporary = self._folder / f"{secrets.token_hex(8)}.tmp"
        with contextlib.suppress(OSError):  # A full disk only means compiling again.
            try:
                temporary.write_bytes(dumps(compiled))
                os.replace(temporary, self._path(key))
            finally:
                temporary.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        setup = (
            key,
            _sources(),
            numba.__version__,
            sys.version,
            [getattr(numba.config, n) for n in _OPTIONS],
        )
        digest = hashlib.sha256(repr(setup).encode()).hexdigest()
        return self._folder / f"{self._name}-{digest[:24]}.nbc"


@functools.cache
def _sources() -> str:
    here = Path(__file__).parent
    paths = sorted([*here.glob("*.py"), *here.parent.glob("*.py")])
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()


@functools.cache  # Once a process.
def _announce(when: str) -> None:
    logging.getLogger("nlm_gpu").warning(
        "nlm-gpu: compiling for this CPU takes some seconds, %s", when
    )
