"""Compiles CUDA text with g++, and keeps the libraries between runs."""

import ctypes
import functools
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
BUILT = HERE.parents[1] / "build" / "emulator"

COMMON = (
    "-std=c++17",
    "-fPIC",
    "-fno-plt",
    "-U_FORTIFY_SOURCE",
    "-fcf-protection=none",
    f"-I{HERE}",
)
CHECKED = (
    *("-O1", "-Wall", "-Werror", "-Wno-unknown-pragmas", "-Wno-maybe-uninitialized"),
    *("-fsanitize=thread,bounds-strict", "-fno-sanitize-recover=bounds-strict"),
    "--param=tsan-instrument-func-entry-exit=0",
)


@functools.cache
def runtime():
    source = "".join(f'#include "{part}.cpp"\n' for part in ("scheduler", "memory", "traffic"))
    library = ctypes.CDLL(build(source, ("-O2", "-fvisibility=protected")), ctypes.RTLD_GLOBAL)
    library.emulated_launch.restype = ctypes.c_char_p
    return library


def kernel_library(source, name, options):
    runtime()  # Provides the hooks that the kernel calls.
    text = f'#include "cuda.h"\n#line 1\n{source}\nEXPORT_KERNEL({name})\n'
    return ctypes.CDLL(build(text, CHECKED + tuple(options)))


def build(source, options):
    emulator = [path.read_text() for path in sorted(HERE.glob("*.[ch]*")) if path.is_file()]
    digest = hashlib.sha256(repr((source, options, emulator)).encode()).hexdigest()
    library = BUILT / f"{digest[:24]}.so"
    if not library.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILT) as folder:
            Path(folder, "unit.cpp").write_text(source)
            # Two steps, so that the sanitisers' own libraries stay out.
            compiler(folder, *COMMON, *options, "-c", "unit.cpp")
            compiler(folder, "-shared", "-Wl,-Bsymbolic", "unit.o", "-o", "unit.so")
            os.replace(Path(folder, "unit.so"), library)
    return str(library)


def compiler(folder, *arguments):
    done = subprocess.run(["g++", *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"g++ failed:\n{done.stderr}")
