"""Runs `nlm-gpu doctor`, which checks and times the backends of this machine."""

import platform
import time
from argparse import Namespace
from typing import Any

import numpy as np

from nlm_gpu import __version__
from nlm_gpu._api.images import denoise
from nlm_gpu._backends import gpu_is_present, select_backend
from nlm_gpu._backends.interface import Backend, BackendError
from nlm_gpu._cli.self_check import SIGMA, Check, all_checks, library_checks, noisy_pattern
from nlm_gpu._filter.presets import PRESETS
from nlm_gpu._support.usage import describe_libraries, libraries_noted

_TIMED_SHAPE = (512, 512)


def run_doctor(options: Namespace) -> int:
    print(f"nlm-gpu {__version__}, Python {platform.python_version()}, NumPy {np.__version__}")
    healthy = True
    for name in [options.backend] if options.backend else ["cuda", "cpu"]:
        try:
            backend = select_backend(name)
        except BackendError as error:
            print(f"\n{error}")
            healthy &= not (options.backend or gpu_is_present())
            continue
        print(f"\n{name}: {backend.describe()}")
        if _agrees_with_reference(backend):
            _print_timings(backend)
        else:
            healthy = False
    print("\nAll checks passed." if healthy else "\nFAILED. Please report this output.")
    return 0 if healthy else 1


def _agrees_with_reference(backend: Backend) -> bool:
    print("  Distance from the reference:")
    passed = [_run(name, check, backend) for name, check in all_checks().items()]
    print("  Optional libraries:")
    passed += [_run(name, check, backend, True) for name, check in library_checks().items()]
    return all(passed)


def _run(name: str, check: Check, backend: Backend, is_optional: bool = False) -> bool:
    try:
        error = check.measure(backend)
        verdict = "ok" if error <= check.limit else "FAILED"
        outcome = f"{'used; ' * is_optional}{error:.1e} {check.unit} (limit {check.limit:.2g})"
    except Exception as failure:  # One broken kernel must not hide the state of the others.
        verdict, outcome = "FAILED", f"{type(failure).__name__}: {failure}"
        if is_optional and isinstance(failure, BackendError):
            verdict, outcome = "-", f"not used: {failure}"
    print(f"    {name:<44} {verdict:<7}{outcome}", flush=True)
    return verdict != "FAILED"


def _print_timings(backend: Backend) -> None:
    print("  Time for {}x{} grey pixels, without compiling or transfers:".format(*_TIMED_SHAPE))
    image = backend.xp.asarray(noisy_pattern(_TIMED_SHAPE).astype(np.float32))
    for method in PRESETS:
        with libraries_noted() as noted:
            _, seconds = (_time(image, method, backend) for _ in range(2))
        print(f"    {method:<44} {1000 * seconds:.1f} ms{describe_libraries(noted)}", flush=True)


def _time(image: Any, method: str, backend: Backend) -> float:
    start = time.perf_counter()
    float(denoise(image, SIGMA, method=method, backend=backend.name)[0, 0])  # Waits for a GPU.
    return time.perf_counter() - start
