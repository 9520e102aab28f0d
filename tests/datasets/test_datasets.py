import pandas as pd
import pytest

from adjscore import datasets
from shared_data import shared_path


@pytest.mark.parametrize(
    ("name", "rows", "columns"),
    [
        ("clotting", 18, ["time", "u", "lot"]),
        ("endometrial", 79, ["NV", "PI", "EH", "HG"]),
        ("rats", 58, ["N", "R", "hb", "grp"]),
    ],
)
def test_each_set(name, rows, columns):
    frame = getattr(datasets, f"load_{name}")()
    assert (len(frame), list(frame)) == (rows, columns)
    pd.testing.assert_frame_equal(frame, datasets.load(name))
    pd.testing.assert_frame_equal(frame, pd.read_csv(shared_path(f"data/bundle/{name}.csv")))


def test_neovasculation_separates_the_grades():
    assert set(datasets.load_endometrial().query("NV == 1").HG) == {1}


def test_unknown_name():
    with pytest.raises(ValueError, match="'mice'; choose from clotting, endometrial, rats"):
        datasets.load("mice")
