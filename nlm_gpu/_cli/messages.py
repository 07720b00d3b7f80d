"""Prints what the command says. Each message is one line, and leaves a progress bar intact."""

import sys
from collections.abc import Iterable
from typing import Any, TextIO

from nlm_gpu._backends.interface import BackendError
from nlm_gpu._cli.work import Assignment, Outcome
from nlm_gpu._files.picture import FileError
from nlm_gpu._files.remarks import PRINTING
from nlm_gpu._files.video import PIPE
from nlm_gpu._support.loaded import if_loaded

EXPECTED_ERRORS = (BackendError, FileError, MemoryError, OSError, TypeError, ValueError)


def describe_error(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return f"out of memory: {error}"
    return str(error) if isinstance(error, EXPECTED_ERRORS) else repr(error)


def complain(level: str, message: Any) -> None:
    say(f"nlm-gpu: {level}: {' '.join(str(message).splitlines())}", sys.stderr)


def tell(assignment: Assignment, outcome: Outcome) -> None:
    for warning in outcome.warnings:
        complain("warning", f"{assignment.output} {warning}")
    others = f" and {len(assignment.outputs) - 1} more" if assignment.outputs else ""
    file = sys.stderr if assignment.output == PIPE else sys.stdout
    say(f"{assignment.output}{others}: {outcome.summary}", file)


def say(line: str, file: TextIO) -> None:
    # A file's name or its metadata may hold bytes that are no text, or that steer a terminal.
    line = "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in line)
    encoding = file.encoding or "utf-8"
    line = line.encode(encoding, "backslashreplace").decode(encoding)
    with PRINTING:
        if bars := if_loaded("tqdm.auto", "tqdm"):
            bars.write(line, file)
        else:
            print(line, file=file)
        file.flush()


def describe_losses(names: Iterable[str]) -> list[str]:
    """The one warning that names all that an output lacks, if it lacks anything."""
    listed = ", ".join(dict.fromkeys(names))
    return [f"cannot hold the input's {listed}"] if listed else []


def describe_left(names: Iterable[str]) -> list[str]:
    return [f"was not filtered in its {name}" for name in names]
