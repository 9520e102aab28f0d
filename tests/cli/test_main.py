import os
import subprocess
import sys
import warnings

import pytest

import adjscore
from adjscore.cli import COMMANDS, demo, main


def test_version_and_help(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"adjscore {adjscore.__version__}\n"
    for command in COMMANDS:
        assert main([command, "--help"]) == 0
        assert f"usage: adjscore {command}" in capsys.readouterr().out
    assert main([]) == main(["mapz"]) == 2


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("bad value"), 2, "error: bad value"),
        (FileNotFoundError(2, "No such file", "a.csv"), 2, "error: a.csv: No such file"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_warnings_and_errors_are_plain_lines(monkeypatch, capsys, error, status, line):
    def run(args):
        warnings.warn("take care", adjscore.FitWarning, stacklevel=1)
        raise error

    monkeypatch.setattr(demo, "run", run)
    assert main(["demo"]) == status
    assert capsys.readouterr().err == f"adjscore: warning: take care\nadjscore: {line}\n"


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "adjscore", "--version"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
