"""One file's way through the command, in stages that overlap with those of other files."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

from nlm_gpu._support.progress import Advance


class Assignment(NamedTuple):
    source: Path
    output: Path
    options: Namespace


class Outcome(NamedTuple):
    summary: str
    warnings: list[str]


Finish: TypeAlias = Callable[[], Outcome]


class Work(Protocol):
    """Making one reads the input."""

    def filter(self, advance: Advance | None) -> Finish:
        """What this returns completes the output, and must be called."""
