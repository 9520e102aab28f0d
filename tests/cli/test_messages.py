"""What a newcomer sees on the console after the usual first mistakes."""

import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from adjscore.base.workers import progress_bar
from adjscore.cli import main
from small_study import small_study

SCORES = [0.3, 0.5, -1.2, 2.5, 0.7, -0.1]


def refusal(capsys, *words):
    assert main(list(map(str, words))) == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("y", "expected", "unexpected"),
    [
        (SCORES, "--family gaussian", "beta"),
        ([3, -1, 2, 0, 1, 5], "--family gaussian", "poisson"),
        ([0.3, 0.5, 0.2, 0.9, 0.7, 0.1], "beta", "gaussian"),
        (["mild", "none", "severe"] * 2, "the cumulative or the multinomial family", "--"),
        ([0, 1, 2] * 2, "the cumulative or the multinomial family", "beta"),
    ],
)
def test_a_response_that_the_default_family_does_not_take(tmp_path, capsys, y, expected, unexpected):
    pd.DataFrame({"y": y, "x": range(6)}).to_csv(tmp_path / "t.csv", index=False)
    message = refusal(capsys, "fit", tmp_path / "t.csv", "y ~ x").replace(str(tmp_path), "")
    assert expected in message
    assert unexpected not in message


def test_scores_in_lesion_symptom_mapping_suggest_gaussian(tmp_path, capsys):
    study = small_study(n=12)
    study.table["score"] = np.resize(SCORES, 12)
    command = [*study.write(tmp_path), "--formula", "score ~ voxel", "--out", tmp_path / "out"]
    assert "--family gaussian" in refusal(capsys, *command)


def test_a_missing_image_mentions_the_folder_option(tmp_path, capsys):
    command = [*small_study(n=12).write(tmp_path), "--formula", "score", "--out", tmp_path / "out"]
    (tmp_path / "s07.nii.gz").unlink()
    message = refusal(capsys, *command)
    assert all(part in message for part in ("s07.nii.gz", "line 9", "--image-dir"))
    assert "--image-dir" in refusal(capsys, *command, "--images", "all.nii.gz")


@pytest.mark.parametrize("form", ["csv", "text"])
def test_output_is_utf8_under_any_code_page(tmp_path, form):
    (tmp_path / "t.csv").write_text("y,Aβ42\nné,1\n病,2\nné,3\n病,4\n病,5\n", encoding="utf-8")
    command = [sys.executable, "-m", "adjscore", "fit", tmp_path / "t.csv", "y ~ Aβ42", "--format", form]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert "Aβ42" in done.stdout.decode("utf-8")
    assert "病" in (done.stdout + done.stderr).decode("utf-8")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_is_drawn_only_on_a_terminal(monkeypatch, is_terminal):
    import tqdm

    class Console(io.StringIO):
        def isatty(self):
            return is_terminal

    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options | {"delay": 0}))
    monkeypatch.setattr(sys, "stderr", Console())
    with progress_bar(2, "fitting", True) as advance:
        advance(2)
    assert ("fitting" in sys.stderr.getvalue()) == is_terminal
