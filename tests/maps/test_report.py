import base64
import io
from html.parser import HTMLParser

import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread

import adjscore
from adjscore.io.grid import Grid
from adjscore.maps import fit_maps
from adjscore.maps.slices import Scale, Slices
from small_study import AFFINE, SHAPE, small_study


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def test_the_report_is_whole_and_needs_no_other_file(tmp_path):
    study = small_study()
    study.table.loc[0, "age"] = np.nan
    with pytest.warns(adjscore.FitWarning):
        results = fit_maps(study.table, study.series, "score + age", permutations=19, correction="by", out=tmp_path)
    page = Page(tmp_path / "report.html")
    peak = f"{results.clusters['peak_statistic'][0]:.2f}"
    for text in "score + age", "dropped 1 subject", "\nL\n", "\nR\n", peak, "SKIPPED", "Yekutieli, D.", "Smith, S. M.":
        assert text in page.text
    assert "Firth" not in page.text
    assert len(page.links) > 20
    for link in page.links:
        assert imread(io.BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,")))).ndim == 3


def test_users_text_stays_text(tmp_path):
    study, markup = small_study(), "<script>alert(1)</script>"
    table = study.table.assign(site=np.resize(["0", markup], 36), **{"=1+1": study.table["score"]})
    fit_maps(table, study.series, "`=1+1` + site", out=tmp_path)
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert markup in page.text
    assert "\n'=1+1," in (tmp_path / "clusters.csv").read_text()


@pytest.mark.parametrize(
    "orientation", [[[0, 1], [1, 1], [2, 1]], [[0, -1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]]
)
def test_left_is_drawn_on_the_left_and_the_front_at_the_top(orientation):
    volume = np.ones(SHAPE)
    volume[0, -1, 3] = 5
    image = nib.Nifti1Image(volume, AFFINE).as_reoriented(np.array(orientation))
    z = image.get_fdata().ravel(order="F")
    slices = Slices(Grid.of(image, ""), np.arange(z.size), np.ones(z.size, int))
    (level,) = slices.choose(z, 1)
    pixels = slices.draw(level, np.where(z > 2, z, np.nan), Scale(2, 5, signed=True))
    assert slices.height(level) == 4 + 3 * 3
    assert pixels.shape == (6, 7, 3)
    assert np.argwhere(pixels[..., 0] != pixels[..., 2]).tolist() == [[0, 0]]
    assert slices.aspect == pytest.approx(7 * 2 / (6 * 2.5))
