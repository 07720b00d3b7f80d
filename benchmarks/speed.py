"""Checks our output and that of each installed peer, then times them side by side."""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.contests import CONTESTS, US, Contest, is_installed
from benchmarks.gpu import report_gpu
from benchmarks.measure import peak_resident_bytes, seconds
from benchmarks.page import TIMES, Row, Table, show
from benchmarks.peak import peak_tables
from benchmarks.pictures import psnr
from benchmarks.tradeoff import tradeoff_table

_LEAST_GAIN = 3  # In dB.
_TOO_SLOW_TO_REPEAT = "bm3d", "bm4d"
_CHART = Path("benchmark.png")
_HEADER = (
    *("Benchmark", "Peer", "Seconds", "Our megapixels a second", "We are faster by"),
    *("PSNR", "Memory", "Scaling"),
)


class _Result(NamedTuple):
    seconds: float
    ratio: float  # To our time.
    psnr: float
    megabytes: float
    scaling: float


def main() -> None:
    parts = [*CONTESTS, "peak", "gpu", "chart"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", type=Path, default=_CHART)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    show(tables(options.parts or parts, options.rounds, options.chart))


def tables(parts: Sequence[str], rounds: int = 5, chart: Path = _CHART) -> Iterator[Table]:
    for part in parts:
        if part == "gpu":
            report_gpu(rounds)
        elif part == "chart":
            yield tradeoff_table(chart)
        elif part == "peak":
            yield from peak_tables(rounds)
        elif rows := _contest_rows(part, rounds):
            yield Table("peers", _HEADER, rows, keys=2)


def _contest_rows(name: str, rounds: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        full, tenth = (CONTESTS[name](is_full, Path(folder)) for is_full in (True, False))
        if absent := [who for who in full.runs if not is_installed(who)]:
            print(f"\nNot installed for {name}: {', '.join(absent)}")
        if len(absent) == len(full.runs) - 1:
            return []
        present = [who for who in full.runs if who not in absent]
        results = {who: _measure(name, who, full, tenth, rounds, Path(folder)) for who in present}
    ours, megapixels = results.pop(US), full.clean.size / full.samples_per_pixel / 1e6
    return [
        (
            *(f"`{name}`: {full.title}", who, f"{ours.seconds:.3g}, {theirs.seconds:.3g}"),
            f"{megapixels / ours.seconds:.1f}",
            f"{theirs.ratio:.{0 if theirs.ratio >= 10 else 1}f}{TIMES}",
            f"{ours.psnr:.2f}, {theirs.psnr:.2f}",
            f"{ours.megabytes:.0f}, {theirs.megabytes:.0f}",
            f"{ours.scaling:.1f}, {theirs.scaling:.1f}",
        )
        for who, theirs in results.items()
    ]


def _measure(
    name: str, who: str, full: Contest, tenth: Contest, rounds: int, folder: Path
) -> _Result:
    score = psnr(full.read(full.runs[who]()), full.clean)
    if not score > psnr(full.noisy, full.clean) + _LEAST_GAIN:
        raise SystemExit(f"{who} did not denoise ({score:.2f} dB); its time means nothing")
    turn = (full.runs[US], full.runs[who], tenth.runs[who])
    rounds = 1 if who in _TOO_SLOW_TO_REPEAT else rounds
    ours, theirs, small = np.array([list(map(seconds, turn)) for _ in range(rounds)]).T
    memory = peak_resident_bytes(partial(_prepared, name, who, folder))
    medians = map(np.median, (theirs, theirs / ours))
    return _Result(*medians, score, memory / 1e6, np.median(theirs / small))


def _prepared(name: str, who: str, folder: Path) -> object:
    """The full run, with all its code loaded."""
    CONTESTS[name](False, folder).runs[who]()
    return CONTESTS[name](True, folder).runs[who]


if __name__ == "__main__":
    main()
