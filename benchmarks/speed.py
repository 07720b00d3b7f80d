"""Checks our output and that of each installed peer, then times them side by side."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import page
from benchmarks.contests import CONTESTS, US, Contest, is_installed
from benchmarks.gpu import report_gpu
from benchmarks.measure import peak_resident_bytes, seconds
from benchmarks.peak import report_share_of_peak
from benchmarks.pictures import psnr
from benchmarks.tradeoff import report_tradeoff

_LEAST_GAIN = 3  # In dB.


def main() -> None:
    parts = [*CONTESTS, "peak", "gpu", "chart"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chart", type=Path, default=Path("benchmark.png"))
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")

    reports = {
        name: partial(report_contest, name, options.rounds, options.write) for name in CONTESTS
    }
    reports["peak"] = partial(report_share_of_peak, options.rounds)
    reports["gpu"] = partial(report_gpu, options.rounds)
    reports["chart"] = partial(report_tradeoff, options.chart)
    for part in options.parts or parts:
        reports[part]()


def report_contest(name: str, rounds: int, write: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        full, tenth = (CONTESTS[name](is_full, Path(folder)) for is_full in (True, False))
        print(f"\n{full.title}")
        if absent := [who for who in full.runs if not is_installed(who)]:
            print(f"Not installed: {', '.join(absent)}")
        if len(absent) == len(full.runs) - 1:
            return
        print(f"{'':<22}{'PSNR':>7}{'seconds':>9}{'x ours':>8}{'peak MB':>9}{'scaling':>8}")
        results = {}
        for who in (who for who in full.runs if who not in absent):
            one = results[who] = _measure(name, who, full, tenth, rounds, Path(folder))
            ratio = "" if who == US else f"{one.ratio:.1f}"
            times = f"{one.seconds:9.3f}{ratio:>8}"
            print(
                f"{who:<22}{one.psnr:7.2f}{times}{one.megabytes:9.0f}{one.scaling:8.1f}", flush=True
            )
    if write:
        ours, title = results.pop(US), f"`{name}`: {full.title}"
        megapixels = full.clean.size / full.samples_per_pixel / 1e6
        page.write_rows(
            [page.row(title, who, megapixels, ours, one) for who, one in results.items()]
        )


def _measure(
    name: str, who: str, full: Contest, tenth: Contest, rounds: int, folder: Path
) -> page.Result:
    score = psnr(full.read(full.runs[who]()), full.clean)
    if not score > psnr(full.noisy, full.clean) + _LEAST_GAIN:
        raise SystemExit(f"{who} did not denoise ({score:.2f} dB); its time means nothing")
    turn = (full.runs[US], full.runs[who], tenth.runs[who])
    ours, theirs, small = np.array([list(map(seconds, turn)) for _ in range(rounds)]).T
    memory = peak_resident_bytes(partial(_prepared, name, who, folder))
    medians = map(np.median, (theirs, theirs / ours))
    return page.Result(*medians, score, memory / 1e6, np.median(theirs / small))


def _prepared(name: str, who: str, folder: Path) -> object:
    """The full run, with all its code loaded."""
    CONTESTS[name](False, folder).runs[who]()
    return CONTESTS[name](True, folder).runs[who]


if __name__ == "__main__":
    main()
