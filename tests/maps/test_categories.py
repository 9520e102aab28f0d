"""Categorical responses in maps, tables of features and permutation tests."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adjscore
from adjscore.cli import main
from adjscore.maps import fit_maps
from dense_categories import sample
from small_study import AFFINE, small_study, values

pytestmark = pytest.mark.filterwarnings("ignore::adjscore.FitWarning")
both = pytest.mark.parametrize("family", ["cumulative", "multinomial"])
WORDS = ["none", "mild", "severe"]


def design(study, family, *columns):
    return study.design(*columns)[:, int(family == "cumulative") :]


@both
def test_an_outcome_in_words_runs_to_its_report(tmp_path, family):
    study = small_study(48, effect=2.5)
    grades = pd.qcut(study.table.score, 3, labels=False)
    study.table["grade"], out = np.take(WORDS, grades), tmp_path / "out"
    command = [*study.write(tmp_path), "--formula", "grade ~ voxel + age", "--family", family, "--out", str(out)]
    assert main([*command, "--categories", ",".join(WORDS), "--permutations", "39", "--fallback", "none"]) == 0

    fits = adjscore.fit_many(grades, design(study, family, "age"), family, predictor=study.responses)
    p = values(nib.load(out / "voxel_p.nii.gz"))
    assert_allclose(p[study.varying], fits.contrast("predictor", kind="auto").pvalue, rtol=1e-4)
    corrected = values(nib.load(out / "voxel_p_fwe_voxel.nii.gz"))
    assert np.nanmedian(corrected[:3, :3, :3]) < 0.05 < 0.5 < np.nanmedian(corrected[4:])
    run = json.loads((out / "run.json").read_text())
    assert (run["options"]["categories"], list(run["permutations"])) == (WORDS, ["voxel"])
    for _ in range(2):
        report = (out / "report.html").read_text()
        assert "regression on lesion status and age. Its categories" in report
        assert ("proportional-odds" if family == "cumulative" else "the first was the baseline") in report
        assert main(["report", str(out)]) == 0


@both
def test_graded_images_as_the_response(tmp_path, family):
    study = small_study(48, effect=2.5)
    study.lesions = study.lesions * (1 + small_study(48, seed=1).lesions) * 2
    study.lesions[5, 5, 0] = np.linspace(0, 1, 48) + 5
    maps = fit_maps(study.table, study.series, "score + age", family=family, permutations=39, out=tmp_path)
    assert maps.run["options"]["categories"] == ["0", "2", "4"]
    assert list(maps.run["permutations"]) == ["score", "age"]
    assert values(maps["status"])[5, 5, 0] == adjscore.Status.INVALID
    fits = adjscore.fit_many(study.responses, design(study, family, "score", "age"), family, categories=[0, 2, 4])
    expected = fits.contrast("x0" if family == "cumulative" else "x1", kind="auto").pvalue
    assert_allclose(values(maps["score_p"])[study.varying], expected, rtol=1e-4)
    corrected = values(maps["score_p_fwe_voxel"])
    assert np.nanmedian(corrected[:3, :3, :3]) < 0.05 < 0.5 < np.nanmedian(corrected[4:])


@both
@pytest.mark.parametrize("role", ["response", "predictor"])
def test_people_with_several_scans(family, role):
    study, rng = small_study(40, effect=3), np.random.default_rng(0)
    table = pd.concat([study.table.assign(person=range(40), visit=visit) for visit in (0, 1)], ignore_index=True)
    table["grade"] = pd.qcut(table.score, 3, labels=False)
    lesions = np.tile(study.lesions, 2) * (rng.integers(1, 3, (*study.varying.shape, 80)) if role == "response" else 1)
    formula, term = ("score + visit", "score") if role == "response" else ("grade ~ voxel + age", "voxel")
    image = nib.Nifti1Image(lesions.astype(np.float32), AFFINE)
    maps = fit_maps(table, image, formula, family=family, groups="person", permutations=39, fwe="voxel")
    p = values(maps[f"{term}_p"])
    assert np.nanmedian(p[:3, :3, :3]) < 0.05 < 0.25 < np.nanmedian(p[4:])
    assert role == "predictor" or np.nanmedian(values(maps["visit_p"])) > 0.25


def test_what_a_study_cannot_do_is_refused():
    study = small_study()
    for options, message in [
        ({"terms": "0|1", "permutations": 9}, "is a threshold or an intercept"),
        ({"categories": WORDS}, "must be its values, which are numbers"),
        ({"regions": True, "atlas": nib.Nifti1Image(np.ones(study.varying.shape), AFFINE)}, "categories cannot be"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit_maps(study.table, study.series, "score", family="cumulative", **options)


@both
@pytest.mark.parametrize("form", ["numbers", "words", "transposed"])
def test_a_table_of_features(tmp_path, family, form):
    Y, X = sample(family, 60, 7, 3)
    samples = [f"s{number}" for number in range(60)]
    table = pd.DataFrame(Y.T if form == "numbers" else np.take(WORDS, Y.T.astype(int)), list("abcdefg"), samples)
    table.iloc[6] = np.arange(60.0) if form == "numbers" else [*table.iloc[6, :-1], "dead"]
    (table.T if form == "transposed" else table).to_csv(tmp_path / "y.csv")
    pd.DataFrame({"sample": samples, "u": X[:, -2], "v": X[:, -1]}).to_csv(tmp_path / "d.csv", index=False)
    command = ["many", tmp_path / "y.csv", "--design", tmp_path / "d.csv", "--formula", "u + v", "--family", family]
    command += ["--out", tmp_path / "out.csv", "--quiet", "--permutations", 19]
    command += ["--categories", ",".join(WORDS)] * (form != "numbers") + ["--samples-as-rows"] * (form == "transposed")
    assert main(list(map(str, command))) == 0
    found = pd.read_csv(tmp_path / "out.csv").query("term == 'u'")
    assert found.status.tolist() == ["OK"] * 6 + ["INVALID"]
    expected = (
        adjscore.fit_many(Y[:, :6], X, family)
        .anova()
        .pvalue.to_numpy()[-12 if family == "cumulative" else 1 :: X.shape[1]]
    )
    assert_allclose(found.pvalue[:6], expected, rtol=1e-5)
    assert (found.pvalue_fwe[:6] >= 0.05).all()


def test_the_command_fits_an_ordinal_response(tmp_path, capsys):
    Y, X = sample("cumulative", 40, 1, 3)
    pd.DataFrame({"y": np.take(WORDS, Y[:, 0].astype(int)), "x": X[:, 0]}).to_csv(tmp_path / "t.csv", index=False)
    command = ["fit", str(tmp_path / "t.csv"), "y ~ x", "--family", "cumulative", "--format", "json"]
    assert main(command) != 0
    assert "--categories" in capsys.readouterr().err
    assert main([*command, "--categories", "none, mild, severe"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["categories"] == WORDS
    assert_allclose([term["estimate"] for term in record["terms"]], adjscore.fit(Y[:, 0], X[:, 0], "cumulative").params)


@pytest.mark.parametrize(
    ("family", "which", "kind"),
    [
        ("cumulative", 3, "auto"),
        ("cumulative", "x0", "adjusted"),
        ("multinomial", "x1", "auto"),
        ("multinomial", "3:x1", "auto"),
    ],
)
def test_permutation_test_finds_the_one_response_with_an_effect(family, which, kind):
    (Y, X), rng = sample(family, 150, 8), np.random.default_rng(0)
    Y[:, 1:] = rng.permutation(Y[:, 1:])
    Y[:, 0] = np.digitize(X[:, -2] + rng.normal(size=150), [1, 2, 3])
    result = adjscore.permutation_test(Y, X, which, family=family, kind=kind, n_permutations=39)
    assert (result.pvalue < 0.03).tolist() == [True] + [False] * 7
    # The largest of 8 normal sizes has the median 1.7.
    assert 1.4 < np.median(result.null_maxima) < 2.1


@pytest.mark.parametrize("grades", [2, 3])
def test_a_multinomial_term_has_its_map_and_keeps_its_evidence_on_one_side(tmp_path, grades):
    study = small_study(48, effect=2.5)
    study.table["grade"] = np.take(WORDS, pd.qcut(study.table.score, grades, labels=False))
    options = {"family": "multinomial", "categories": WORDS[:grades], "permutations": 39, "fwe": "voxel"}
    maps = fit_maps(study.table, study.series, "grade ~ voxel + age", test="saddlepoint", **options)
    assert list(maps.run["permutations"]) == ["voxel"]
    assert "Intercept" not in maps.run["terms"]
    assert np.nanmedian(values(maps["voxel_p"])[:3, :3, :3]) < 0.05
    fit_maps(study.table, study.series, "grade ~ voxel + age", terms="mild:age", out=tmp_path, **options)
    assert "age for category mild" in (tmp_path / "report.html").read_text()


def test_a_joint_permutation_test_has_no_side():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(60), rng.normal(size=60)]
    Y = np.digitize(3 * X[:, 1:] + rng.logistic(size=(60, 2)), [-1, 1])
    less, both_sides = (
        adjscore.permutation_test(Y, X, "x1", n_permutations=39, family="multinomial", alternative=side).pvalue
        for side in ("less", "two-sided")
    )
    assert less.tolist() == both_sides.tolist() == [1 / 40] * 2


def test_fractions_in_single_precision_are_categories_and_a_stray_one_is_named(tmp_path):
    study = small_study(48)
    graded = (study.lesions * (1 + small_study(48, seed=1).lesions) / 10).astype(np.float32)
    maps = fit_maps(study.table, nib.Nifti1Image(graded, AFFINE), "1", family="cumulative", out=tmp_path)
    assert maps.run["options"]["categories"] == ["0", "0.1", "0.2"]
    assert adjscore.Status.INVALID not in values(maps["status"])
    graded[1, 1, 1, 0] = 99
    with pytest.warns(adjscore.FitWarning, match="hardly any response in the image has 99"):
        fit_maps(study.table, nib.Nifti1Image(graded, AFFINE), "age", family="cumulative")
    with pytest.warns(adjscore.FitWarning, match="hardly any response in Y has 99"):
        adjscore.fit_many(graded.reshape(-1, 48).T, study.design("age")[:, 1:], "cumulative")


def test_a_feature_of_unknown_words_is_invalid_and_a_missing_value_is_no_category(tmp_path, capsys):
    samples = [f"s{at}" for at in range(12)]
    table = pd.DataFrame([WORDS * 4, ["Mild", "Severe"] * 6], ["known", "unknown"], samples)
    table.to_csv(tmp_path / "y.csv", index_label="feature")
    pd.DataFrame({"sample": samples, "x": range(12)}).to_csv(tmp_path / "x.csv", index=False)
    command = [
        "many",
        str(tmp_path / "y.csv"),
        "--design",
        str(tmp_path / "x.csv"),
        "--formula",
        "x",
        "--family",
        "cumulative",
    ]
    command += ["--out", str(tmp_path / "out.csv"), "--categories"]
    assert main([*command, "none,NA"]) != 0
    assert "'NA' is a missing value" in capsys.readouterr().err
    assert main([*command, ",".join(WORDS)]) == 0
    assert "categories: none, mild, severe" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out.csv").groupby("feature").status.first().tolist() == ["OK", "INVALID"]
