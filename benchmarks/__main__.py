"""Measures the tables of docs/benchmarks.md, one section after another."""

import argparse
import os
import platform
import re
import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import (
    brox_tables,
    folders,
    large,
    lou_table,
    manzanera_table,
    memory,
    pairings,
    pardo_tables,
    quality,
    real_noise,
    scaling,
    speed,
    startup,
    video,
)
from benchmarks.contests import CONTESTS
from benchmarks.page import PAGE, Table, show
from nlm_gpu._backends import select_backend


def machine(_: Path) -> Iterator[Table]:
    listing = Path("/proc/cpuinfo")
    named = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    commit = subprocess.check_output(
        ["git", "log", "-1", "--format=%h", "--", "nlm_gpu", "kernels"]
    )
    rows = {
        "Processor": f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores",
        "Backend": select_backend("cpu").describe(),
        "Libraries": f"Python {platform.python_version()}, NumPy {np.__version__}",
        "Commit of the package": commit.decode().strip(),
    }
    yield Table("machine", ["Measured on", ""], list(rows.items()))


# Each takes the folder of the data.
SECTIONS: dict[str, Callable[[Path], Iterable[Table]]] = {
    "machine": machine,
    "peers": lambda _: speed.tables([*CONTESTS, "peak"], rounds=3),
    "chart": lambda _: speed.tables(["chart"], chart=PAGE.with_name("tradeoff.png")),
    "startup": lambda _: startup.tables(),
    "large": lambda _: large.tables(),
    "folders": lambda _: folders.tables(),
    "memory": lambda _: memory.tables(),
    "video": lambda data: video.tables(sorted((data / "video").iterdir())),
    "scaling": lambda _: scaling.tables(),
    "quality": quality.tables,
    "real-noise": real_noise.real_tables,
    "simulated-noise": lambda _: real_noise.simulated_tables(seeds=30),
    "pairings": lambda _: pairings.tables(),
    "brox": lambda data: brox_tables.tables(data / "set12", ["I", "IV"]),
    "pardo": lambda data: pardo_tables.tables(data / "set12"),
    "lou": lambda _: lou_table.tables(),
    "manzanera": lambda data: manzanera_table.tables(data / "set12"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--data", type=Path, default=Path("data"), help="see the end of the page")
    parser.add_argument("--write", action="store_true", help="write the tables into the page")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    for section in options.sections or SECTIONS:
        show(SECTIONS[section](options.data), options.write)


if __name__ == "__main__":
    main()
