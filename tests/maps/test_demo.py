import nibabel as nib
import numpy as np
from matplotlib.image import imread

from adjscore.cli import main
from adjscore.maps import demo
from small_study import values


def test_the_demo_finds_its_planted_effect(tmp_path, capsys):
    assert main(["demo", str(tmp_path)]) == 0
    planted = values(nib.load(tmp_path / "planted.nii.gz")) > 0
    found = values(nib.load(tmp_path / "maps/score_p_fwe_tfce.nii.gz")) < 0.051
    assert found[planted].mean() > 0.8
    assert found[~planted].sum() < 0.1 * planted.sum()
    assert abs(np.nanmedian(values(nib.load(tmp_path / "maps/score_estimate.nii.gz"))[planted]) - demo.EFFECT) < 0.2
    assert f"{found[planted].sum()} of those voxels" in capsys.readouterr().out
    assert imread(tmp_path / "score_z.png").std() > 0


def test_the_demo_replaces_itself_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setitem(demo._OPTIONS, "permutations", 1)
    (tmp_path / "subjects.csv").write_text("mine")
    assert main(["demo", str(tmp_path)]) == 2
    assert (tmp_path / "subjects.csv").read_text() == "mine"
    assert main(["demo", str(tmp_path), "--overwrite"]) == main(["demo", str(tmp_path)]) == 0
