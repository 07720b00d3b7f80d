"""Prints what the command says. Each message is one line, and leaves a progress bar intact."""

import sys
from typing import Any, TextIO

from nlm_gpu._backends.interface import BackendError
from nlm_gpu._cli.work import Assignment, Outcome
from nlm_gpu._files.picture import FileError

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
    say(f"{assignment.output}: {outcome.summary}", sys.stdout)


def say(line: str, file: TextIO) -> None:
    # A file's name may hold bytes that are no text.
    line = line.encode(file.encoding or "utf-8", "backslashreplace").decode(
        file.encoding or "utf-8"
    )
    if bars := sys.modules.get("tqdm.auto"):
        bars.tqdm.write(line, file)
    else:
        print(line, file=file)
    file.flush()
