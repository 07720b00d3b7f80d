"""How well the default does with no arguments, against the best single sigma for each picture.

Folders hold real pictures with their truths. Without any, it runs on simulated ones.
"""

import argparse
import multiprocessing
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import nlm_gpu
from benchmarks.page import Row, Table, formatted, show
from benchmarks.pictures import load_pairs, load_pictures, psnr
from benchmarks.simulator import KINDS, simulate
from benchmarks.simulator.truth import true_sigmas

FIRST_UNSEEN_SEED = 10_000
_NEAR_BEST, _HARM = 0.7, 0.3  # In dB.
_AS_GOOD_AS_SAME = 70  # Likewise.
_COLUMNS = "Noisy", "The default", "`patchwise`", "Tuned", "`collaborative`", "`best`"
_TITLES = {
    "smoothed": "Camera with its own noise reduction",
    "jpeg": "White noise, then JPEG",
    "video": "A frame of H.264",
    "streaks": "CT with streaks",
    "thick slices": "MRI of thick slices",
    "parallel mri": "Parallel MRI",
    "texture": "Light noise on texture",
    "uneven": "Varying with the place",
    **{kind: kind.upper() for kind in ("ct", "mri", "oct")},
}
_REAL = {
    "nam": "7 of Nam et al.'s high-ISO photographs",
    "polyu": "22 of Xu et al.'s PolyU JPEGs",
    "fmd": "2 confocal images of Zhang et al.'s FMD set",
    "sidd": "10 crops of a photograph of Abdelhamed et al.'s SIDD set",
}


class Scores(NamedTuple):
    """All are in dB."""

    noisy: float
    default: float
    patchwise: float
    tuned: float  # "patchwise" at the best single sigma.
    collaborative: float
    best: float


def score(noisy: np.ndarray, truth: np.ndarray, with_groups: bool = True) -> Scores:
    def at(sigma: float | None, method: str = "patchwise") -> float:
        with warnings.catch_warnings(action="ignore"):
            return psnr(nlm_gpu.denoise(noisy, sigma, method=method, threads=1), truth)

    # The presets change in steps with sigma, so there may be several peaks.
    grid = np.log(np.std(noisy - truth)) + np.linspace(-1.2, 1.95, 10)
    scores = [at(sigma) for sigma in np.exp(grid)]
    around = grid[np.argmax(scores)] + np.array([-0.35, 0.35])
    peak = minimize_scalar(lambda x: -at(np.exp(x)), bounds=around, options={"xatol": 0.06})
    grouped = (at(None, name) if with_groups else np.nan for name in ("collaborative", "best"))
    return Scores(psnr(noisy, truth), at(None, "auto"), at(None), max(*scores, -peak.fun), *grouped)


def folder_table(folder: Path) -> Table:
    found = {name: score(*pair) for name, pair in load_pairs(folder).items()}
    rows = [*found.items(), ("Mean", np.mean(list(found.values()), axis=0))]
    return Table("real noise", [folder.name, *_COLUMNS], [(n, *formatted(one)) for n, one in rows])


def real_tables(data: Path) -> Iterator[Table]:
    rows = [(title, *folder_table(data / name).rows[-1][1:]) for name, title in _REAL.items()]
    yield Table("real noise", ["Pictures", *_COLUMNS], rows)
    rows = [("Each volume of an fMRI series: gain against the mean of the others", _fmri(data))]
    for name in ("Set12", "Kodak"):
        pictures = load_pictures(data / name.lower()).values()
        with np.errstate(divide="ignore"), warnings.catch_warnings(action="ignore"):
            kept = [min(psnr(nlm_gpu.denoise(one), one), _AS_GOOD_AS_SAME) for one in pictures]
        rows.append((f"Clean pictures of {name} against themselves", kept))
    cells = [(name, *formatted([np.mean(some), min(some)], ".1f")) for name, some in rows]
    yield Table("no harm", ["The default, in dB", "Mean", "Least"], cells)


def _fmri(data: Path) -> list[float]:
    import nibabel

    series = nibabel.load(data / "fmri.nii.gz").get_fdata().T
    truths = (series.sum(axis=0) - series) / (len(series) - 1)
    pairs = zip(series, truths, strict=True)
    return [psnr(nlm_gpu.denoise(noisy), truth) - psnr(noisy, truth) for noisy, truth in pairs]


def simulated_row(kind: str, seed: int) -> list[float]:
    """Return four scores, the share of channels within the stated doubt, and if it warned."""
    noisy, truth = simulate(kind, seed)[2:]
    noise = nlm_gpu.measure_noise(noisy)
    errors = np.abs(np.log(np.divide(noise.sigma, true_sigmas(noisy, truth))))
    is_within = np.mean(errors <= np.log1p(noise.doubt))
    return [*score(noisy, truth, with_groups=False)[:4], is_within, bool(noise._warning)]


def simulated_tables(seeds: int) -> Iterator[Table]:
    unseen = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + seeds)
    with multiprocessing.get_context("spawn").Pool() as pool:
        found = {kind: pool.starmap(simulated_row, [(kind, n) for n in unseen]) for kind in KINDS}
    found[f"All {seeds * len(KINDS)}"] = [row for rows in found.values() for row in rows]
    header = (
        *("Kind", "Gain", "Least gain", "Over `patchwise`", "At least", "Over tuned"),
        *("Near", "Harmed", "Within", "Warned"),
    )
    yield Table("simulated noise", header, [_summary(*one) for one in found.items()])


def _summary(kind: str, rows: list[list[float]]) -> Row:
    noisy, default, patchwise, tuned, is_within, has_warned = np.transpose(rows)
    gains, refinement = default - noisy, default - patchwise
    means = gains.mean(), gains.min(), refinement.mean(), refinement.min(), np.mean(default - tuned)
    near, harmed = np.mean(default > tuned - _NEAR_BEST), np.sum(gains < -_HARM)
    shares = formatted([is_within.mean(), has_warned.mean()], ".0%")
    return (
        _TITLES.get(kind, kind.capitalize()),
        *formatted(means),
        f"{near:.0%}",
        str(harmed),
        *shares,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="see pictures.load_pairs")
    parser.add_argument("--seeds", type=int, default=40, help="for each simulated kind")
    options = parser.parse_args()
    show(map(folder_table, options.folders) if options.folders else simulated_tables(options.seeds))


if __name__ == "__main__":
    main()
