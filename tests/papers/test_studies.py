"""bench/papers.py at a small size."""

import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

from shared_data import shared_path

# Left out, for reasons in bench/papers.py: median-9 and efficient-1, whose settings are not published.
SCALES = {"median-1": 0.06, "median-2": 0.1, "median-3": 0.01, "median-5": 0.1, "efficient-4": 0.05, "higher-3": 0.01}
SCALES_WITH_SHARED_DATA = {
    "median-7": 0.01,
    "median-12": 0.005,
    "wald-2": 0.03,
    "wald-3": 0.03,
    "higher-6": 0.003,
}


def comparable(name, figure, size):
    """Not where a small run misjudges its own error (medians, heavy tails), nor what the paper counts differently."""
    if figure.measure == "mae":
        return size >= 1000
    if figure.measure in ("bias", "rmse"):
        return name not in ("median-1", "median-3")
    return not (figure.measure == "possible" and figure.row.endswith("quantile"))


@pytest.mark.parametrize(("name", "scale"), [*SCALES.items(), *SCALES_WITH_SHARED_DATA.items()])
def test_study_agrees_with_its_table(studies, name, scale):
    if name in SCALES_WITH_SHARED_DATA:
        shared_path("data/papers")
    figures, run = studies.STUDIES[name].run(scale, seed=0, threads=1)
    gaps = {(figure.row, figure.measure): figure.gap for figure in figures if comparable(name, figure, run.size)}
    assert run.size >= 100
    assert len(gaps) >= 13
    # Of about 500 figures, one or two pass three errors by chance.
    assert {where: gap for where, gap in gaps.items() if not abs(gap) < 4} == {}
    assert not [note for note in run.notes if note.endswith(("NOT_CONVERGED", "SINGULAR", "INVALID"))]


@pytest.mark.slow
def test_the_bootstrap_study_agrees_with_its_table_and_not_with_that_of_the_adjusted_intervals(studies):
    shared_path("data/papers")
    figures, run = studies.STUDIES["wald-3-bootstrap"].run(0.25, seed=0, threads=1)
    assert (run.size, len(figures)) == (500, 30)
    assert [figure for figure in figures if not abs(figure.gap) < 4] == []
    # Without the bootstrap, the 90% intervals of the precision's slopes cover 83% of the time.
    slopes = [figure.ours for figure in figures if "phi" in figure.row and figure.measure == "90%"]
    assert np.mean(slopes) == pytest.approx(90.1, abs=3)


def test_median_reduction_centres_the_estimates_that_ml_and_mean_reduction_do_not(studies):
    figures, _ = studies.STUDIES["efficient-1"].run(0.1, seed=0, threads=1)
    below = {figure.row: figure.ours for figure in figures if figure.measure == "underestimation"}
    assert all(abs(share - 50) < 6 for row, share in below.items() if "median" in row)
    assert below["n=20 ml gamma0"] < 44


def modified_profile(m, share):
    """The log odds ratio that maximizes the modified profile likelihood of example 6."""
    exposed = (m + 1) / 2

    def loss(psi):
        nuisance = optimize.brentq(lambda a: expit(a + psi) + m * expit(a) - exposed, -40, 40, xtol=1e-14)
        case, control = expit(nuisance + psi), expit(nuisance)
        profile = share * psi + exposed * nuisance + np.log1p(-case) + m * np.log1p(-control)
        return -profile - np.log(case * (1 - case) + m * control * (1 - control)) / 2

    return optimize.minimize_scalar(loss, bounds=(-10, 10), options={"xatol": 1e-9}).x


def test_example_6_profile_median_follows_the_modified_profile_likelihood(studies):
    odds = importlib.import_module("studies.matched_tables").odds_ratios(60, threads=1)
    shares = odds.index.get_level_values(1)
    assert_allclose(odds["conditional"], shares / (1 - shares), rtol=1e-7)
    assert_allclose(np.log(odds["modified profile"]), [modified_profile(*row) for row in odds.index], atol=1e-5)
    assert_allclose(odds["ml"][1], odds["conditional"][1] ** 2, rtol=1e-6)
    assert_allclose(np.log(odds["profile median"]), np.log(odds["modified profile"]), atol=0.06)
    distance = np.log(odds).sub(np.log(odds["conditional"]), axis=0).abs()
    assert (distance["profile median"] < distance["ml"]).all()


@pytest.mark.parametrize(
    ("ours", "printed", "gap"),
    [(50.04, "50.0", 0), (50.45, "50.0", 4), (49.75, "50.0", -2), (np.inf, "inf", 0), (np.nan, "50.0", np.nan)],
)
def test_gap_allows_for_rounding_and_flags_a_missing_figure(studies, ours, printed, gap):
    figure = studies.study.Figure("row", "wald", ours, printed, error=0.1)
    assert figure.gap == pytest.approx(gap, nan_ok=True)
    assert figure.flagged == (gap not in (0, -2))


def test_command_prints_ours_beside_theirs_and_flags_gaps(studies, capsys):
    importlib.import_module("papers").main(["median-9", "--scale", "0.02", "--threads", "1"])
    output = capsys.readouterr().out
    assert "200 samples, against the paper's 10,000" in output
    assert "/ 43.1 ±3.5" in output
    assert "  ml EH, mae: +" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["median-4"], "no study 'median-4'"), (["--scale", "0"], "--scale"), (["wald-2"], "set ADJSCORE_SHARED")],
)
def test_command_names_a_mistake(studies, capsys, monkeypatch, tmp_path, arguments, message):
    monkeypatch.setenv("ADJSCORE_SHARED", str(tmp_path))
    with pytest.raises(SystemExit, match="2"):
        importlib.import_module("papers").main(arguments)
    assert message in capsys.readouterr().err
