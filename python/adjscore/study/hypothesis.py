"""What is tested at each response, and how."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from adjscore.base.arrays import Floats
from adjscore.inference.chi_square import from_deviate, to_deviate
from adjscore.inference.contrast import read_contrast
from adjscore.inference.kinds import KINDS
from adjscore.inference.sides import ALTERNATIVES, pvalues
from adjscore.model.model import INTERCEPT, Model
from adjscore.results import Fits
from adjscore.results.outcomes import Contrast


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That `matrix` @ θ is `null`. `column` is set if this is one coefficient, which any kind of test can take."""

    name: str
    matrix: Floats
    column: int | None = None
    null: Floats | float = 0.0

    @classmethod
    def of_column(cls, names: Sequence[str], column: int) -> "Hypothesis":
        return cls(names[column], np.eye(1, len(names), column), column)

    @property
    def is_joint(self) -> bool:
        """Whether it has several rows, and so a chi-square with no sign in place of an estimate and a z."""
        return len(self.matrix) > 1

    def z(self, statistic: Floats) -> Floats:
        """A standard normal statistic. That of a joint test is the positive z whose two-sided p-value is the same."""
        return to_deviate(statistic, len(self.matrix)) if self.is_joint else statistic

    def statistic(self, z: Floats) -> Floats:
        """The inverse of `z`."""
        return from_deviate(z, len(self.matrix)) if self.is_joint else z


def list_hypotheses(model: Model, terms: Mapping[str, list[int]], contrasts: Iterable[str]) -> list[Hypothesis]:
    """The coefficients in order, then each term that is not just one of them, then the contrasts."""
    names = model.names
    found = [Hypothesis.of_column(names, column) for column in range(model.p)]
    for term, columns in terms.items():
        if term != INTERCEPT and (len(columns) > 1 or model.has_slopes_by_category):
            found.append(Hypothesis(term, np.eye(model.p)[columns]))
    for text in contrasts:
        if text not in names and text not in terms:
            matrix, null = read_contrast(text, list(names), {})
            found.append(Hypothesis(text, matrix, null=null))
    return found


@dataclass(frozen=True)
class Tested:
    """Arrays of responses by hypotheses, and the kind of test that each hypothesis got."""

    estimate: Floats
    se: Floats
    statistic: Floats
    p: Floats
    kinds: NDArray[np.str_]


@dataclass(frozen=True)
class Test:
    """A kind of test. `side` is the sign of the statistics that speak against the null, or 0 for both.

    `wald_contrasts` keeps joint tests and contrasts Wald, as they were for every kind in the first release.
    `cheapest` has the kinds that "auto" gives, by name, to coefficients of no interest.
    """

    kind: str
    side: int = 0
    seed: int = 0
    n_boot: int = 999
    wald_contrasts: bool = False
    cheapest: Mapping[str, str] = field(default_factory=dict)

    __test__ = False

    @property
    def resamples(self) -> bool:
        """Whether the test refits simulated responses."""
        return KINDS[self.kind].resamples

    def kind_of(self, hypothesis: Hypothesis) -> str:
        return self.cheapest.get(hypothesis.name, self.kind) if self.kind == "auto" else self.kind

    def side_of(self, hypothesis: Hypothesis) -> int:
        """A joint test has no direction."""
        return 0 if hypothesis.is_joint else self.side

    def apply(self, fits: Fits, hypotheses: Sequence[Hypothesis]) -> Tested:
        """Test each hypothesis at each response."""
        estimate, se, statistic, p = np.full((4, len(fits.status), len(hypotheses)), np.nan)
        kinds = np.empty(len(hypotheses), object)
        columns = {at: one.column for at, one in enumerate(hypotheses) if one.column is not None}
        for kind in dict.fromkeys(self.kind_of(hypotheses[at]) for at in columns):
            places = [at for at in columns if self.kind_of(hypotheses[at]) == kind]
            which = [columns[at] for at in places]
            estimate[:, places], se[:, places] = fits.params[:, which], fits.bse[:, which]
            result = fits.test(kind, 0, which, ALTERNATIVES[self.side], n_boot=self.n_boot, seed=self.seed)
            statistic[:, places], p[:, places], kinds[places] = result.statistic, result.pvalue, result.kind
        for at, hypothesis in enumerate(hypotheses):
            if hypothesis.column is None:
                contrast = self._contrast(fits, hypothesis)
                statistic[:, at], p[:, at], kinds[at] = contrast.statistic, contrast.pvalue, contrast.kind
                if not hypothesis.is_joint:
                    estimate[:, at], se[:, at] = contrast.estimate, contrast.se
                if self.side_of(hypothesis):
                    p[:, at] = pvalues(statistic[:, at], self.side)
        return Tested(estimate, se, statistic, p, kinds.astype(str))

    def z(self, fits: Fits, hypothesis: Hypothesis) -> Floats:
        """The standard normal statistic of one hypothesis at each response."""
        return hypothesis.z(self.apply(fits, [hypothesis]).statistic[:, 0])

    def _contrast(self, fits: Fits, hypothesis: Hypothesis) -> Contrast:
        """By this kind if it has such a test, and else by Wald's."""
        if not (self.wald_contrasts or KINDS[self.kind].depends_on_method):
            with suppress(ValueError):
                return fits.contrast(hypothesis.matrix, hypothesis.null, self.kind)
        return fits.contrast(hypothesis.matrix, hypothesis.null)


def evidence(z: Floats, side: int) -> Floats:
    """Statistics as amounts that grow with the evidence against the null."""
    return side * z if side else np.abs(z)
