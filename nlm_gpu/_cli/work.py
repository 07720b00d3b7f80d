"""Splits the work on one file into stages that can overlap with those of other files."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

from nlm_gpu._support.progress import Advance


class Assignment(NamedTuple):
    """An assignment is one file to denoise, with the name of its output."""

    source: Path
    output: Path
    options: Namespace


class Outcome(NamedTuple):
    """An outcome is what the user is told about a finished file."""

    summary: str
    warnings: list[str]


Finish: TypeAlias = Callable[[], Outcome]


class Work(Protocol):
    """This is the work on one file. Making it reads the input."""

    def filter(self, advance: Advance | None) -> Finish:
        """What this returns completes the output, and must be called."""
