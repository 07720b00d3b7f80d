"""Reads what a name says: whether it marks something other than a picture, and its number."""

import re
from collections.abc import Collection
from pathlib import Path

# An average of any of these would mean nothing. Plurals count too.
LABELS = {"label", "mask", "msk", "seg", "dseg", "aseg", "aparc", "segmentation", "segmap"}
COMPANIONS = LABELS | {
    *("id", "flag", "dq", "qa", "weight", "wgt", "wht"),
    *("var", "ivar", "invvar", "variance", "err", "error", "uncert", "uncertainty", "stddev"),
}


def has_word(name: str, words: Collection[str]) -> bool:
    """Words are parted by signs, by digits or by capitals, as in "CryptoObject00.R"."""
    found = re.findall(r"[a-z]+", name, re.I) + re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    return any({word.lower(), word.lower().removesuffix("s")} & set(words) for word in found)


def without_numbers(path: Path) -> Path:
    """Return what the files of a numbered sequence have in common."""
    return path.with_name(re.sub(r"\d+", "#", path.name))


def natural_order(path: Path) -> list[str | int]:
    """Return a key by which "9.png" sorts before "10.png"."""
    parts = re.split(r"(\d+)", str(path))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def is_numbering(path: Path) -> bool:
    """Whether the name has a place for a number, as "frame_%04d.png" does."""
    return bool(re.fullmatch(r"[^%]*%(0\d+)?d[^%]*", path.name))


def numbered(pattern: Path, number: int) -> Path:
    return pattern.with_name(pattern.name % number)


def numbered_files(pattern: Path) -> list[Path]:
    """Return those that exist."""
    before, after = re.split(r"%\d*d", pattern.name)
    wanted = re.compile(rf"{re.escape(before)}(\d+){re.escape(after)}")
    found = (wanted.fullmatch(path.name) for path in pattern.parent.glob("*"))
    return [numbered(pattern, int(m[1])) for m in found if m and m[0] == pattern.name % int(m[1])]
