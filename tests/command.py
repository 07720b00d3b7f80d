"""Runs the command in the current folder."""

from pathlib import Path

import pytest

from nlm_gpu._cli import main


def run(arguments):
    assert main(["denoise", *arguments.split()]) == 0


def refusal(arguments, capsys):
    """The one line with which the command fails, having changed nothing."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    before = contents()
    with pytest.raises(SystemExit) as stop:
        raise SystemExit(main(["denoise", *arguments.split()]))
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == (2 if "--help" in line else 1)
    assert contents() == before
    return line


def assert_a_full_disk_is_noticed(source, output, *flags):
    """Just short of the end, where buffered writers tend to miss it."""
    resource = pytest.importorskip("resource")
    arguments = ["denoise", source, output, "--overwrite", "--strength", "0", *flags]
    assert main(arguments) == 0
    room, before = Path(output).stat().st_size - 20, set(Path().iterdir())
    Path(output).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        assert main(arguments) == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (set(Path().iterdir()), Path(output).read_bytes()) == (before, b"old")
