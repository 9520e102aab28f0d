import csv
import errno
import os

import numpy as np
import pandas as pd
import pytest

from adjscore.io.files import atomic_path, safe_cell, write_csv


def test_a_file_appears_only_when_complete(tmp_path):
    target = tmp_path / "z[1].nii.gz"
    (tmp_path / ".partial-0123abcd-z[1].nii.gz").write_text("from a killed run")
    with atomic_path(target) as temporary:
        assert temporary.name.endswith(".nii.gz")
        temporary.write_text("new")
        assert not target.exists()
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_a_full_disk_keeps_the_old_file_and_is_named(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")

    def write():
        with atomic_path(target) as temporary:
            temporary.write_text("half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(OSError, match=r"No space left on device: '.*/out\.csv'"):
        write()
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_links_are_followed_and_pipes_left_alone(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    write_csv(pd.DataFrame({"a": [1]}), tmp_path / "link.csv")
    assert (tmp_path / "real.csv").read_text() == "a\n1\n"
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="not a file"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "pipe")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "＝1"])
def test_formulas_are_defused(text):
    assert safe_cell(text) == "'" + text


def test_other_text_is_kept():
    for text in ["cg0001", "a=b", "C(g)[T.-1]", "-1.5", "k__A; p__B", ""]:
        assert safe_cell(text) == text
    assert safe_cell("a;=1+1") == "a;'=1+1"


def test_csv_keeps_numbers_and_defuses_text(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", 'a,"b"', None], "x": [-0.1 - 0.2, np.inf, np.nan]})
    frame["level"] = pd.Categorical(["@a", "b", "b"])
    write_csv(frame, tmp_path / "out.csv")
    assert list(csv.reader((tmp_path / "out.csv").read_text().splitlines())) == [
        ["'=name", "x", "level"],
        ["'=1+1", "-0.30000000000000004", "'@a"],
        ['a,"b"', "inf", "b"],
        ["", "", "b"],
    ]
    assert frame.iloc[0, 0] == "=1+1"
