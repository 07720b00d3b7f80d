"""A file appears under its name whole, or not at all."""

import contextlib
import hashlib
import os
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

_PREFIX, _SUFFIX = ".nlm-gpu-", ".part"


@contextlib.contextmanager
def written_atomically(path: Path) -> Iterator[Path]:
    """Yields a name to write a file or a folder to, and renames it if the block succeeds."""
    path = path.resolve()  # Replace what a link points to, not the link.
    # Some writers choose between the forms of a format by the suffix.
    form = path.suffix.lower()[:5] if path.suffix[1:].isalnum() else ""
    temporary = path.with_name(f"{_mark(path)}-{secrets.token_hex(4)}{form}{_SUFFIX}")
    replaced = temporary.with_suffix(f".old{_SUFFIX}")
    try:
        yield temporary
        for written in [temporary, *temporary.rglob("*")]:
            if written.is_file():
                with written.open("r+b") as file:
                    os.fsync(file.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        if path.is_dir():  # No system swaps two folders in one step.
            path.rename(replaced)
        temporary.replace(path)
    finally:
        _remove(temporary)
        if replaced.exists() and not path.exists():
            replaced.rename(path)
        _remove(replaced)


def final_suffix(temporary: Path) -> str:
    return temporary.with_suffix("").suffix


def remove_leftovers(paths: Iterable[Path]) -> None:
    """What killed runs left of those of these outputs that have been finished since."""
    marks = defaultdict(set)
    for path in filter(Path.exists, map(Path.resolve, paths)):
        marks[path.parent].add(_mark(path))
    for folder, finished in marks.items():
        for leftover in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
            if leftover.name.rpartition("-")[0] in finished:
                _remove(leftover)


def _mark(path: Path) -> str:
    """Not the name itself, which may already be as long as a name can be."""
    return _PREFIX + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
