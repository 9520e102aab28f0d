"""What a study fits and tests, checked before the long work."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adjscore.base.checks import choose
from adjscore.fitting import fit_spec
from adjscore.inference.scores.counts import models_counts
from adjscore.inference.sides import side_of
from adjscore.model.family import CategoricalFamily
from adjscore.model.spec import ModelSpec
from adjscore.study.exchange import Dependence
from adjscore.study.hypothesis import Hypothesis, Test, list_hypotheses
from adjscore.study.options import StudyOptions
from adjscore.study.shuffle import Shuffle
from adjscore.study.source import Source

# Roughly how many fits a resampling test costs for each response. It only sets the size of jobs.
_RESAMPLING_COST = 100


@dataclass(frozen=True, eq=False)
class Study:
    """`spec` has what all responses share, and matrices of no columns in place of what they do not.

    The `hypotheses` get results. Those of them that are `permuted` get so many `permutations` each.
    """

    spec: ModelSpec
    hypotheses: list[Hypothesis]
    test: Test
    dependence: Dependence
    permutations: int = 0
    permuted: Sequence[Hypothesis] = ()

    @property
    def has_groups(self) -> bool:
        """Whether people have several rows, so that only permutations give p-values."""
        return self.dependence.people is not None

    @property
    def cost(self) -> int:
        """The number of observations, times the fits that one response takes."""
        return int(np.shape(self.spec.X)[0]) * (_RESAMPLING_COST if self.test.resamples else 1)

    @property
    def names(self) -> list[str]:
        """Those of the coefficients."""
        return self.spec.model().names

    @property
    def link(self) -> str:
        return self.spec.model().mean.link.name

    @property
    def categories(self) -> list[str] | None:
        return self.spec.family.labels if isinstance(self.spec.family, CategoricalFamily) else None

    def record(self) -> dict[str, object]:
        """The options whose defaults the model has settled."""
        return {"link": self.link, "categories": self.categories}

    def with_kind(self, kind: str) -> "Study":
        """Where only some terms have a saddlepoint test, auto gives them that one, and the others their own."""
        model = self.spec.model()
        if kind == "saddlepoint" and (not model.has_rows or (model.has_predictor and not models_counts(model))):
            kind = "auto"
        return replace(self, test=replace(self.test, kind=kind))

    def shuffle(self, hypothesis: Hypothesis, source: Source | None = None) -> Shuffle:
        blocks = () if source is None else source.blocks(self.cost)
        return Shuffle(hypothesis, self.spec, self.dependence, self.test.seed, self.permutations, blocks)

    def of_interest(self) -> list[Hypothesis]:
        """All but the intercepts and the dispersion, unless that leaves none. A term stands for its coefficients in
        the categories of a multinomial response.
        """
        model = self.spec.model()
        chosen = [one for one in self.hypotheses if one.name not in model.intercepts]
        chosen = [one for one in chosen if not one.matrix[:, model.n_means :].any()]
        chosen = [one for one in chosen if one.column is None or not model.has_slopes_by_category]
        return chosen or self.hypotheses[:1]

    @property
    def of_predictor(self) -> list[Hypothesis]:
        """The test of a response's own predictor, if there is one."""
        model = self.spec.model()
        own = np.eye(model.p)[model.own_positions]
        return [one for one in self.of_interest() if np.array_equal(one.matrix, own)][:1]

    def named(self, terms: Iterable[str], with_coefficients: bool = False) -> list[Hypothesis]:
        """The hypotheses of names that are given one by one or in lists with commas.

        A term of one column stands for its coefficient, and one of several for its joint test. `with_coefficients`
        adds each of those columns' own.
        """
        known = {one.name: [one] for one in self.hypotheses}
        coefficients = {one.column: one for one in self.hypotheses}
        for term, columns in () if self.spec.model().has_slopes_by_category else self.spec.terms.items():
            if len(columns) == 1 or with_coefficients:
                known[term] = [coefficients[at] for at in columns if at in coefficients] + known.get(term, [])
        # A known name may hold commas itself.
        names = [part.strip() for term in terms for part in ([term] if term in known else term.split(","))]
        return list(dict.fromkeys(one for name in names for one in known[choose("term", name, known)]))


def plan_study(
    spec: ModelSpec,
    options: StudyOptions,
    labels: Callable[[str, str], Sequence[object]],
    contrasts: Sequence[str] = (),
    with_coefficients: bool = False,
) -> Study:
    """The study, tried on no responses so that what is wrong with it shows at once.

    `labels(column, meaning)` gives a column of the table on the rows used, or refuses a gap in it. Those hypotheses
    are permuted that `terms` names, as `Study.named` reads it, or else the predictor, or else all of interest.
    """
    trial, n = fit_spec(spec), len(spec.X)
    test = Test(
        options.test,
        side_of(options.alternative),
        options.seed,
        Test.n_boot if options.n_boot is None else options.n_boot,
    )
    blocks = None if options.blocks is None else np.array(labels(options.blocks, "block"), object)
    groups = None if options.groups is None else np.array(labels(options.groups, "group"), object)
    hypotheses = list_hypotheses(spec.model(), spec.terms, contrasts)
    study = Study(spec, hypotheses, test, Dependence.of(n, blocks, groups), options.permutations).with_kind(test.kind)
    chosen = study.named(options.terms, with_coefficients)
    study = replace(study, test=replace(study.test, cheapest=_cheapest(study, chosen)))
    study.test.apply(trial, hypotheses)
    chosen = chosen or study.of_predictor or study.of_interest()
    permuted = [one for one in hypotheses if one in chosen and options.permutations]
    for hypothesis in permuted:
        study.shuffle(hypothesis)
    if options.only_terms:
        wanted = chosen if options.terms else [*chosen, *(one for one in hypotheses if one.name in contrasts)]
        hypotheses = [one for one in hypotheses if one in wanted]
    return replace(study, hypotheses=hypotheses, permuted=permuted)


def _cheapest(study: Study, named: list[Hypothesis]) -> dict[str, str]:
    """The kinds for intercepts and a constant dispersion that nobody asked about.

    Whether a dispersion is at its edge, as with no heterogeneity, is a question that no cheap test can answer.
    """
    model, wanted = study.spec.model(), named + study.of_interest()
    kinds = dict.fromkeys(model.intercepts, "lr_t" if model.is_linear else "wald")
    if model.dispersion.size == 1 and model.bounds[-1].all():
        kinds[model.names[-1]] = "wald"
    return {name: kind for name, kind in kinds.items() if all(one.name != name for one in wanted)}
