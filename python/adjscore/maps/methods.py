"""A methods paragraph for a study, with its references, as plain text."""

from typing import Any

from adjscore.maps.clusters import TFCE_EXTENT_POWER, TFCE_HEIGHT_POWER, TFCE_STEP

_REFERENCES = {
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a "
    "practical and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300.",
    "Benjamini and Yekutieli, 2001": "Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate "
    "in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
    "Di Caterina and Kosmidis, 2019": "Di Caterina, C. and Kosmidis, I. (2019). Location-adjusted Wald statistics for "
    "scalar parameters. Computational Statistics and Data Analysis. doi:10.1016/j.csda.2019.04.004.",
    "Firth, 1993": "Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38.",
    "Kenne Pagui et al., 2017": "Kenne Pagui, E. C., Salvan, A. and Sartori, N. (2017). Median bias reduction of "
    "maximum likelihood estimates. Biometrika 104, 923–938.",
    "Pinheiro et al., 2020": "Pinheiro, E. C., Ferrari, S. L. P. and Medeiros, F. M. C. (2020). Higher-order "
    "approximate confidence intervals. Preprint.",
    "Smith and Nichols, 2009": "Smith, S. M. and Nichols, T. E. (2009). Threshold-free cluster enhancement: addressing "
    "problems of smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44, 83–98.",
    "Winkler et al., 2014": "Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M. and Nichols, T. E. (2014). "
    "Permutation inference for the general linear model. NeuroImage 92, 381–397.",
}
_ESTIMATORS = {
    "ml": "maximum likelihood",
    "mean": "mean bias reduction (Firth, 1993)",
    "median": "median bias reduction (Kenne Pagui et al., 2017)",
    "mixed": "mean bias reduction for the mean (Firth, 1993) and median bias reduction for the dispersion "
    "(Kenne Pagui et al., 2017)",
    "jeffreys": "maximum likelihood with the Jeffreys prior as a penalty (Firth, 1993)",
    "correction": "maximum likelihood less its estimated first-order bias",
}
_STATISTICS = {
    "wald": "the Wald statistic",
    "adjusted": "the location-adjusted Wald statistic (Di Caterina and Kosmidis, 2019)",
    "score": "the score statistic",
    "median_score": "the median-modified score statistic (Kenne Pagui et al., 2017)",
    "lr": "the signed root of the likelihood ratio statistic",
    "penalized_lr": "the signed root of the penalized likelihood ratio statistic (Firth, 1993)",
    "quantile": "the quantile-modified score (Pinheiro et al., 2020)",
    "bootstrap": "a parametric bootstrap of the location-adjusted Wald statistic (Di Caterina and Kosmidis, 2019)",
    "scaled": "the location- and scale-adjusted Wald statistic (Di Caterina and Kosmidis, 2019)",
}
_CORRECTIONS = {
    "bh": "to control the false discovery rate (Benjamini and Hochberg, 1995)",
    "by": "to control the false discovery rate under any dependence (Benjamini and Yekutieli, 2001)",
    "bonferroni": "by the Bonferroni correction",
}


def methods_paragraph(run: dict[str, Any], n_fitted: int) -> tuple[str, list[str]]:
    """The paragraph for a record as in run.json, and the references that it cites."""
    options, inputs = run["options"], run["inputs"]
    role = "the response" if inputs["response"] is None else "a predictor"
    least = f" and were other than zero in at least {options['min_events']}" if options["min_events"] > 1 else ""
    sentences = [
        f"At each of the {n_fitted:,} voxels that varied between the {inputs['subjects']:,} subjects{least}, we fitted "
        f"a {options['family']} regression with the {options['link']} link and the formula {inputs['formula']}, in "
        f"which the voxel's value was {role}.",
        f"Coefficients were estimated by {_ESTIMATORS.get(options['method'], options['method'])} and tested, "
        f"two-sided, with {_STATISTICS.get(options['test'], options['test'])}.",
    ]
    if options["contrasts"] or any("chi2" in kinds for kinds in run["terms"].values()):
        sentences.append("Contrasts, and terms with several coefficients, were given Wald tests.")
    sentences += [
        f"The p-values of each term were adjusted over the voxels tested {_CORRECTIONS[options['correction']]}.",
        f"Clusters joined voxels of one sign with |z| > {options['cluster_threshold']:g}, each voxel having "
        f"{options['connectivity']} neighbours.",
    ]
    if options["permutations"]:
        within = f", within the levels of {options['blocks']}," if options["blocks"] else ""
        sentences.append(
            f"To control the family-wise error rate of a term, its residual after regression on the other columns was "
            f"permuted {options['permutations']:,} times{within} and every voxel refitted (Winkler et al., 2014). "
            "Corrected p-values came from the largest |z|, the largest cluster size and mass, and the largest "
            f"threshold-free cluster enhancement (Smith and Nichols, 2009) with E = {TFCE_EXTENT_POWER:g}, "
            f"H = {TFCE_HEIGHT_POWER:g} and steps of {TFCE_STEP:g}."
        )
    text = " ".join([*sentences, f"The analysis used adjscore {run['adjscore_version']}."])
    return text, [reference for citation, reference in _REFERENCES.items() if citation in text]
