import pickle
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from adjscore.io import stack
from adjscore.io.stack import ScratchMatrix, Stack


@pytest.mark.parametrize(
    ("density", "budget", "form"),
    [(0.02, 1e9, sparse.csc_array), (0.9, 1e9, np.ndarray), (0.9, 1e4, ScratchMatrix), (0.02, 500, ScratchMatrix)],
)
def test_every_form_gives_back_the_columns(tmp_path, monkeypatch, density, budget, form):
    monkeypatch.setattr(stack, "_TILE_BYTES", 1)
    rng = np.random.default_rng(0)
    truth = (rng.normal(size=(20, 300)) * (rng.random((20, 300)) < density)).astype(np.float32)
    truth[3, 299] = np.nan
    rows = Stack(truth.shape, truth.dtype, budget, tmp_path / "scratch")
    for row in truth:
        rows.append(np.flatnonzero(row), row[row != 0])
    matrix = pickle.loads(pickle.dumps(rows.finish()))
    assert isinstance(matrix, form)
    columns = np.array([0, 63, 64, 65, 200, 299])
    block = matrix[:, columns]
    np.testing.assert_array_equal(block.toarray() if sparse.issparse(block) else block, truth[:, columns])


def test_too_little_disk_is_refused_before_writing(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**6))
    with pytest.raises(OSError, match="scratch space"):
        ScratchMatrix(tmp_path / "scratch", (1000, 1000), np.dtype("f4"))
