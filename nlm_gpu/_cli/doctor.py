"""Runs `nlm-gpu doctor`, which checks and times the backends of this machine."""

import importlib.metadata
import platform
import time
from argparse import Namespace
from typing import Any, TypeAlias

import numpy as np

from nlm_gpu import __version__
from nlm_gpu._api.choices import MethodChoice
from nlm_gpu._api.images import denoise
from nlm_gpu._backends import gpu_is_present, select_backend
from nlm_gpu._backends.interface import BackendError
from nlm_gpu._backends.primitives import Backend
from nlm_gpu._cli.self_check import SIGMA, Check, all_checks, library_checks, noisy_pattern
from nlm_gpu._cli.self_check.calls import WITH_AND_WITHOUT
from nlm_gpu._filter.presets import PRESETS
from nlm_gpu._support.usage import describe_libraries, libraries_noted

_TIMED_SHAPE = (512, 512)
_LIBRARIES = ("numpy", "numba", "cupy", "cuml", "faiss")  # How their distributions' names start.

Column: TypeAlias = dict[str, str]  # What the final table says of one backend.


def run_doctor(options: Namespace) -> int:
    healthy, columns = True, dict[str, Column]()
    for name in [options.backend] if options.backend else ["cuda", "cpu"]:
        try:
            backend = select_backend(name)
        except BackendError as error:
            print(f"{error}\n")
            columns[name] = {"Device": "not usable"}
            healthy &= not (options.backend or gpu_is_present())
            continue
        columns[name], has_passed = _examine(backend)
        healthy &= has_passed
    print("All checks passed." if healthy else "FAILED. Please report the table below.")
    print(f"\nnlm-gpu {__version__}, {_versions()}\n\n{_table(columns)}")
    return 0 if healthy else 1


def _examine(backend: Backend) -> tuple[Column, bool]:
    print(f"{backend.name}: {backend.describe()}\n  Distance from the reference:")
    verdicts = {name: _run(name, check, backend) for name, check in all_checks().items()}
    print("  Optional libraries:")
    libraries = {name: _run(name, check, backend, True) for name, check in library_checks().items()}
    failed = {name: verdict for name, verdict in verdicts.items() if verdict != "ok"}
    # A name's part after the comma tells the cases of one check apart.
    passed = dict.fromkeys(name.split(", ")[0] for name in verdicts if name not in failed)
    column = {"Device": backend.describe(), "Passed": ", ".join(passed), **failed, **libraries}
    has_passed = not any(verdict.startswith("FAILED") for verdict in (failed | libraries).values())
    print(flush=True)
    if has_passed:
        used = [name for name, verdict in libraries.items() if verdict == "ok"]
        column |= _timings(backend) | {name: _beside_our_kernel(name, backend) for name in used}
    return column, has_passed


def _run(name: str, check: Check, backend: Backend, is_optional: bool = False) -> str:
    try:
        error = check.measure(backend)
        verdict = "ok" if error <= check.limit else "FAILED"
        outcome = f"{'used; ' * is_optional}{error:.1e} {check.unit} (limit {check.limit:.2g})"
    except Exception as failure:  # One broken kernel must not hide the state of the others.
        verdict, outcome = "FAILED", f"{type(failure).__name__}: {failure}"
        if is_optional and isinstance(failure, BackendError):
            verdict, outcome = "-", f"not used: {failure}"
    print(f"    {name:<44} {verdict:<7}{outcome}", flush=True)
    return {"ok": "ok", "-": "not used"}.get(verdict, f"{verdict}: {outcome}")


def _timings(backend: Backend) -> Column:
    """Without compiling or transfers."""
    image, column = _timed_image(backend), {}
    for method in PRESETS:
        with libraries_noted() as noted:
            _, whole = (_milliseconds(image, method, backend) for _ in range(2))
        parts = _host_and_kernels(image, method, backend) if backend.name == "cuda" else ""
        row = "{}, {}x{} grey".format(method, *_TIMED_SHAPE)
        column[row] = f"{whole:.1f} ms{parts}{describe_libraries(noted)}"
    return column


def _beside_our_kernel(library: str, backend: Backend) -> str:
    """Each is timed in its second run."""
    image, methods = _timed_image(backend), WITH_AND_WITHOUT[library]
    theirs, ours = ([_milliseconds(image, one, backend) for _ in range(2)][1] for one in methods)
    return f"ok; {theirs:.1f} ms with it, {ours:.1f} ms with our kernel"


def _timed_image(backend: Backend) -> Any:
    return backend.xp.asarray(noisy_pattern(_TIMED_SHAPE).astype(np.float32))


def _host_and_kernels(image: Any, method: MethodChoice, backend: Backend) -> str:
    """From a run in which the two do not overlap, so they can add up to more than the whole."""
    from nlm_gpu._backends.cuda.launch import timed_launches

    with timed_launches() as seconds:
        whole = _milliseconds(image, method, backend)
    kernels = 1000 * sum(seconds)
    return f" (host {whole - kernels:.1f}, kernels {kernels:.1f})"


def _milliseconds(image: Any, method: MethodChoice, backend: Backend) -> float:
    start = time.perf_counter()
    float(denoise(image, SIGMA, method=method, backend=backend.name)[0, 0])  # Waits for a GPU.
    return 1000 * (time.perf_counter() - start)


def _versions() -> str:
    """Two builds of CuPy side by side, a common fault, both show."""
    found = {f"{one.name} {one.version}".lower() for one in importlib.metadata.distributions()}
    libraries = sorted(name for name in found if name.startswith(_LIBRARIES))
    return ", ".join([f"Python {platform.python_version()}", platform.platform(), *libraries])


def _table(columns: dict[str, Column]) -> str:
    """In Markdown."""
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = [["", *columns], ["---"] * (1 + len(columns))]
    rows += [[name, *(column.get(name, "") for column in columns.values())] for name in names]
    cells = ([" ".join(cell.replace("|", "/").split()) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
