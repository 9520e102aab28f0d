"""A methods paragraph for a study, with its references, as plain text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjscore.base.status import Status
from adjscore.inference.kinds import KINDS
from adjscore.inference.kinds.kind import EITHER
from adjscore.inference.kinds.saddlepoint import Saddlepoint
from adjscore.inference.sides import side_of
from adjscore.io.surface import Surface
from adjscore.maps.domains.clustered import TFCE_EXTENT_POWER, TFCE_HEIGHT_POWER, TFCE_STEP
from adjscore.maps.findings import Findings
from adjscore.maps.model import LESION_VOLUME, VOXEL
from adjscore.maps.record import RunRecord
from adjscore.maps.report.notes import Notes
from adjscore.maps.report.wording import counted, joined
from adjscore.maps.thresholds import cluster_rule, thresholds
from adjscore.study.domain import MASS, SIZE, STATISTIC, TFCE
from adjscore.study.effects import PERSON_SCORES, Effect, Scheme

_REFERENCES = {
    "Benjamini and Hochberg, 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a "
    "practical and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300.",
    "Benjamini and Yekutieli, 2001": "Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate "
    "in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
    "Di Caterina and Kosmidis, 2019": "Di Caterina, C. and Kosmidis, I. (2019). Location-adjusted Wald statistics for "
    "scalar parameters. Computational Statistics and Data Analysis 138, 126–142.",
    "Firth, 1993": "Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38.",
    "Kenne Pagui et al., 2017": "Kenne Pagui, E. C., Salvan, A. and Sartori, N. (2017). Median bias reduction of "
    "maximum likelihood estimates. Biometrika 104, 923–938.",
    "Liang and Zeger, 1986": "Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized "
    "linear models. Biometrika 73, 13–22.",
    "Nichols and Holmes, 2002": "Nichols, T. E. and Holmes, A. P. (2002). Nonparametric permutation tests for "
    "functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1–25.",
    "Pinheiro et al., 2020": "Pinheiro, E. C., Ferrari, S. L. P. and Medeiros, F. M. C. (2020). Higher-order "
    "approximate confidence intervals. Preprint, arXiv:1811.11031.",
    "Severini, 1998": "Severini, T. A. (1998). An approximation to the modified profile likelihood function. "
    "Biometrika 85, 403–411.",
    "Skovgaard, 1987": "Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of "
    "Applied Probability 24, 875–887.",
    "Skovgaard, 1996": "Skovgaard, I. M. (1996). An explicit large-deviation approximation to one-parameter tests. "
    "Bernoulli 2, 145–165.",
    "Smith and Nichols, 2009": "Smith, S. M. and Nichols, T. E. (2009). Threshold-free cluster enhancement: addressing "
    "problems of smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44, 83–98.",
    "Winkler et al., 2014": "Winkler, A. M., Ridgway, G. R., Webster, M. A., Smith, S. M. and Nichols, T. E. (2014). "
    "Permutation inference for the general linear model. NeuroImage 92, 381–397.",
    "Winkler et al., 2015": "Winkler, A. M., Webster, M. A., Vidaurre, D., Nichols, T. E. and Smith, S. M. (2015). "
    "Multi-level block permutation. NeuroImage 123, 253–268.",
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
_CORRECTIONS = {
    "bh": "to control the false discovery rate (Benjamini and Hochberg, 1995)",
    "by": "to control the false discovery rate under any dependence (Benjamini and Yekutieli, 2001)",
    "bonferroni": "by the Bonferroni correction",
}


_REGRESSIONS = {
    ("binomial", "logit"): "logistic regression",
    ("binomial", "probit"): "probit regression",
    ("gaussian", "identity"): "linear regression",
    ("poisson", "log"): "Poisson regression",
    ("cumulative", "logit"): "proportional-odds regression",
    ("multinomial", "logit"): "multinomial logistic regression",
}
_FAMILY_WORDS = {"negbinomial": "negative binomial", "betabinomial": "beta-binomial", "gaussian": "Gaussian"}
# A function that only codes its column, or one of a factor's columns.
_CODING = re.compile(r"(?:C|center|scale|standardize)\(([^(),]*)(?:,.*)?\)")
_LEVEL = re.compile(r"\[(?:T\.)?(.*)\]$")


@dataclass(frozen=True)
class Methods:
    text: str
    references: list[str]


def methods_paragraph(findings: Findings, notes: Notes, run: RunRecord) -> Methods:
    """The paragraph, and the references that it cites."""
    text = " ".join(_Writer(findings, notes, run).sentences())
    return Methods(text, [reference for citation, reference in _REFERENCES.items() if citation in text])


class _Writer:
    def __init__(self, findings: Findings, notes: Notes, run: RunRecord) -> None:
        self.findings, self.notes, self.run = findings, notes, run
        self.domain, self.options = findings.domain, findings.options
        self.outcome, self.side = run["inputs"]["response"], side_of(findings.options.alternative)

    def sentences(self) -> Iterator[str]:
        for part in self._model, self._tests, self._permutations, self._clusters, self._reporting:
            yield from part()
        yield f"The analysis used adjscore {self.run['adjscore_version']}."

    def _is_site(self, term: str) -> bool:
        return self.outcome is not None and term == VOXEL

    @property
    def _site_value(self) -> str:
        if self.notes.is_binary and not self.options.regions:
            return "lesion status"
        return f"the {self.domain.noun}'s value"

    def _in_words(self, term: str, with_levels: bool = True) -> str:
        """A coefficient as a paper names it. Anything more than a column, or a product of such, stays as it is."""
        if self._is_site(term) or term in self.options.contrasts:
            return self._site_value if self._is_site(term) else f"the contrast {term}"
        categories = self.run["options"].get("categories") if self.run["options"]["family"] == "multinomial" else None
        for label in categories if isinstance(categories, list) else ():
            if term.startswith(f"{label}:") and term not in self.notes.coefficients:
                return f"{self._in_words(term.removeprefix(f'{label}:'), with_levels)} for category {label}"
        words = []
        for factor in term.split(":"):
            level, column = _LEVEL.search(factor), _CODING.sub(r"\1", _LEVEL.sub("", factor)).strip("`")
            column = "lesion area" if column == LESION_VOLUME and self.domain.grid.is_surface else column
            words.append(column.replace("_", " ") + (f" ({level[1]})" if level and with_levels else ""))
        return " × ".join(words)

    def _listed(self, terms: list[str]) -> str:
        return joined([self._in_words(term) for term in terms])

    def _model(self) -> Iterator[str]:
        domain, options, inputs = self.domain, self.options, self.run["inputs"]
        nonzero = "lesioned" if self.notes.is_binary else "other than zero"
        least = f" and were {nonzero} in at least {options.min_events:,}" if options.min_events > 1 else ""
        rows = "images" if options.groups else "subjects"
        masked = " within the mask" if inputs["mask"] else ""
        family, link = str(self.run["options"]["family"]), self.run["options"]["link"]
        general = f"{_FAMILY_WORDS.get(family, family.replace('_', ' '))} regression with the {link} link"
        response = self._in_words(self.outcome) if self.outcome else self._site_value
        mean, dispersion = self._covariates()
        yield (
            f"At each of the {len(self.findings.status):,} {domain.plural}{masked} that varied between the "
            f"{inputs['subjects']:,} {rows}{least}, we modelled {response} by "
            f"{_REGRESSIONS.get((family, str(link)), general)} on {joined(mean) or 'a constant'}."
        )
        if isinstance(categories := self.run["options"].get("categories"), list):
            role = "from lowest to highest" if family == "cumulative" else "of which the first was the baseline"
            yield f"Its categories, {role}, were {joined(list(map(str, categories)))}."
        if dispersion:
            yield f"The dispersion depended on {joined(dispersion)}."
        for name, meaning in ("offset", "The offset"), ("trials", "The number of trials"):
            if self.run["options"].get(name) is not None:
                yield f"{meaning} was {self.run['options'][name]}."
        if options.regions:
            value = f", and a region's value was {self.notes.pooling}" if self.notes.pooling else ""
            value = value.replace("voxels", "vertices") if domain.grid.is_surface else value
            yield f"The regions were those of an atlas{value}."
        yield f"Coefficients were estimated by {_ESTIMATORS[options.method]}."
        if count := int(np.count_nonzero(self.findings.status == Status.FALLBACK)):
            sites = counted(count, domain.noun, domain.plural)
            yield f"At {sites} where that had no acceptable solution, we used {_ESTIMATORS[str(options.fallback)]}."

    def _covariates(self) -> tuple[list[str], list[str]]:
        """Those of the mean and of the dispersion."""
        names = [name for name in self.notes.coefficients or self.run["terms"] if name not in self.options.contrasts]
        mean = [name for name in names if not name.startswith("dispersion:")]
        dispersion = [name.removeprefix("dispersion:") for name in names if name not in mean]
        mean.sort(key=lambda name: not self._is_site(name))
        first, second = (
            list(dict.fromkeys(self._in_words(name, with_levels=False) for name in some if name != "Intercept"))
            for some in (mean, dispersion)
        )
        return first, second

    def _tests(self) -> Iterator[str]:
        options = self.options
        terms = [term for term in self.findings.reported if term.is_permuted or not options.groups]
        if options.groups:
            tested = self._listed([term.name for term in terms])
            scores = f"we tested {tested} with one score from each person, under the model without that term. All"
            yield (
                f"Since several images came from one person, {scores if terms[0].test == PERSON_SCORES else 'all'} "
                "p-values came from rearranging the people, and standard errors were cluster-robust (Liang and Zeger, "
                "1986)."
            )
        else:
            yield from self._kinds(terms)
        if self.side:
            joint = ", except for joint tests" if any(term.is_joint for term in terms) else ""
            yield f"Tests were one-sided, for {'positive' if self.side > 0 else 'negative'} effects{joint}."
        else:
            yield "Tests were two-sided."
        yield f"Each term's p-values were adjusted over {self.domain.plural} {_CORRECTIONS[options.correction]}."

    def _kinds(self, terms: list[Effect]) -> Iterator[str]:
        site = next((one for one in terms if self._is_site(one.name)), None)
        if site and site.test == Saddlepoint.name and self.notes.coefficients:
            yield self._predictor_test(site.is_joint)
            terms = [term for term in terms if term is not site]
        for test in dict.fromkeys(term.test for term in terms):
            names = [self._in_words(one.name) + " (jointly)" * one.is_joint for one in terms if one.test == test]
            kinds = [KINDS[name] for name in test.split(EITHER)]
            cited = [f"{kind.description} ({kind.citation})" if kind.citation else kind.description for kind in kinds]
            yield f"We tested {joined(names)} with {' or, depending on the data, '.join(cited)}."

    def _predictor_test(self, is_joint: bool) -> str:
        noun, start = self.domain.noun, f"We tested {self._site_value} with"
        saddlepoint = f"{start} {Saddlepoint.description} ({Saddlepoint.citation})"
        reversal = "as a logistic response to the outcome's residual and the other terms"
        if is_joint:
            return f"{saddlepoint}, jointly over the categories and given their totals."
        if self.notes.is_binary and not self.options.regions:
            return (
                f"{saddlepoint}. The test was reversed: it took the lesion {reversal}, and so assumed no distribution "
                "for the outcome."
            )
        exception = f"A {noun} with only two values was taken {reversal} instead."
        if self.notes.is_outcome_binary:
            return f"{saddlepoint}, given the number of events. {exception}"
        return (
            f"{start} a score test that assumed no distribution for the outcome. The outcome's residuals on the other "
            f"terms were divided by a fitted model of their spread, and the sum of their products with the {noun}'s "
            f"residuals was referred to a saddlepoint approximation from their empirical distribution. {exception}"
        )

    def _permutations(self) -> Iterator[str]:
        schemes = {term.name: term.scheme for term in self.findings.terms if term.scheme}
        if not schemes:
            return
        drawn = {name: self._rearrangement(name, scheme) for name, scheme in schemes.items()}
        for wording in dict.fromkeys(drawn.values()):
            names = self._listed([name for name in drawn if drawn[name] == wording])
            yield f"To control the family-wise error rate of {names}, we {wording}."
        if all(scheme.refitted for scheme in schemes.values()):
            yield "The model was refitted under each permutation."
        enhancement = f"E = {TFCE_EXTENT_POWER:g}, H = {TFCE_HEIGHT_POWER:g}, steps of {TFCE_STEP:g}"
        measures = {
            STATISTIC: f"statistic over the {self.domain.plural} (Nichols and Holmes, 2002)",
            SIZE: "cluster area" if self.domain.grid.is_surface else "cluster size",
            MASS: "cluster mass",
            TFCE: f"threshold-free cluster enhancement (Smith and Nichols, 2009; {enhancement})",
        }
        yield f"Corrected p-values came from the largest {joined([measures[one] for one in self.domain.corrections])}."

    def _rearrangement(self, name: str, scheme: Scheme) -> str:
        options = self.options
        times = f"in all {scheme.count + 1:,} distinct ways" if scheme.is_exhaustive else f"{scheme.count:,} times"
        if scheme.flips_signs:
            whose = "the people's scores" if options.groups else "the subjects"
            return f"flipped the signs of {whose} {times} (Winkler et al., 2014)"
        within = f" within the levels of {self._in_words(options.blocks)}" if options.blocks else ""
        whose = "the outcome's" if self._is_site(name) and not scheme.refitted else "the term's"
        permuted = f"permuted {whose} residual after regression on the other terms {times}{within}"
        if options.groups:
            return f"{permuted}, between whole people with equally many images (Winkler et al., 2015)"
        return f"{permuted} (Winkler et al., 2014)"

    def _clusters(self) -> Iterator[str]:
        domain, display = self.domain, self.findings.display
        if not domain.has_neighbours:
            return
        joining = f"Clusters joined {domain.plural} of one sign with {cluster_rule(self.side, self.options)}"
        neighbours = f"each voxel having {self.options.connectivity} neighbours"
        if isinstance(domain.grid, Surface):
            yield f"{joining} along the edges of the mesh, and each vertex counted with a third of its triangles' area."
            if (domain.grid.vertex_of[domain.voxels] < 0).any():
                yield f"Subcortical voxels were in the same family of tests, {neighbours} and the area of one face."
        else:
            yield f"{joining}, {neighbours}."
        if display.min_cluster_size > 1:
            yield f"Clusters of fewer than {display.min_cluster_size:,} {domain.plural} are not shown."
        if display.atlas:
            yield f"Peaks and clusters were labelled with an atlas of {counted(display.atlas.count, 'region')}."

    def _reporting(self) -> Iterator[str]:
        titles = {term.name: thresholds(term, self.findings)[0].title for term in self.findings.of_interest}
        for title in dict.fromkeys(titles.values()):
            names = self._listed([name for name in titles if titles[name] == title])
            yield f"For {names} we report the {self.domain.plural} with {title}."
