"""Splits the work on one file into stages that can overlap with those of other files."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

from nlm_gpu._support.progress import Advance
from nlm_gpu._support.usage import describe_libraries, libraries_noted


class Assignment(NamedTuple):
    """An assignment is one file to denoise, with the name of its output."""

    source: Path
    output: Path
    options: Namespace
    series: tuple[Path, ...] = ()  # The other files of a DICOM series or a numbered sequence.
    is_in_batch: bool = False
    outputs: tuple[Path, ...] = ()  # One for each file of a series, unless all go into `output`.

    @property
    def sources(self) -> tuple[Path, ...]:
        return self.source, *self.series

    @property
    def every_output(self) -> tuple[Path, ...]:
        return self.outputs or (self.output,)


class Outcome(NamedTuple):
    """An outcome is what the user is told about a finished file."""

    summary: str
    warnings: list[str]


Finish: TypeAlias = Callable[[], Outcome]


class Work(Protocol):
    """The work on one file. Making it reads the input."""

    def filter(self, advance: Advance | None) -> Finish:
        """What this returns completes the output, and must be called."""


def filter_work(work: Work, advance: Advance | None) -> Finish:
    """As `Work.filter`, but the summary also says whether FAISS and cuML were used."""
    with libraries_noted() as noted:
        finish = work.filter(advance)

    def finish_and_tell() -> Outcome:
        summary, warnings = finish()
        return Outcome(summary + describe_libraries(noted), warnings)

    return finish_and_tell
