"""What the kernels return. Every array has a row for each task."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.model.method import Method

# The name of a prior among the data of a model, and the fields of a batch.
PRIOR = "prior"
# The field (responses or 1, categories × n) that is added to each category's own linear predictor.
CATEGORY_OFFSET = "category_offset"


class PriorValues(NamedTuple):
    """The penalty −(degrees/2)(log(v/centre) + centre/v − 1), on v = dispersion + shift."""

    degrees: Floats
    centre: Floats
    shift: Floats


class Step(NamedTuple):
    """One evaluation of a method's equations. It is NaN outside the parameter space."""

    direction: Floats  # the scoring step S, which is 0 at a root
    information: Floats
    norm: Floats  # √(SᵀIS): the step in standard errors
    rounding: Floats  # the norm below which the step is lost in the rounding of θ
    dispersion_variance: Floats  # the largest variance of a working dispersion parameter, or 0


class LevelStep(NamedTuple):
    """A step toward a likelihood limit."""

    step: Step
    value: Floats  # of the target, after the step
    excess: Floats  # of the profile over the level, before the step


class Likelihood(NamedTuple):
    log_likelihood: Floats
    log_determinant: Floats  # of the information, in working coordinates

    def objective(self, method: Method) -> Floats:
        """What `method` maximizes."""
        return self.log_likelihood + self.log_determinant / 2 if method.penalizes else self.log_likelihood


class WaldAdjustment(NamedTuple):
    """The adjusted Wald statistic is scale · T − shift."""

    scale: Floats
    shift: Floats


class Screening(NamedTuple):
    nobs: Floats  # the observations present, counted by their weights
    valid: Bools  # there are some, and all are in the family's support


class Classification(NamedTuple):
    """Of each observation."""

    supported: Bools
    side: Floats  # the end of the mean's range (±1, or 0) toward which its density always rises


class Inequalities(NamedTuple):
    """The likelihood rises for ever along a direction of the mean's parameters whose product with each of the
    `columns` has the sign in `sides`, or is 0. A side of 0 allows only 0, and NaN anything.
    """

    columns: Floats  # (parameters, inequalities), after an axis of responses if they differ
    predictor: Floats | None  # (responses, inequalities): one more row of them, for a response's own parameter
    sides: Floats  # (responses, inequalities)


class Start(NamedTuple):
    theta: Floats
    determined: Bools  # whether the observations present determine the parameters


@dataclass(frozen=True)
class ProfileTerms:
    """The target's efficient score, its cumulants κ₁ to κ₄, and the likelihood. A profile fills in either the
    likelihood or κ₁, κ₃ and κ₄. Indexing picks tasks.
    """

    table: Floats  # (tasks, 7), as the kernel lays it out

    @classmethod
    def of_information(cls, kappa2: Floats) -> "ProfileTerms":
        terms = cls(np.zeros((len(kappa2), 7)))
        terms.kappa2[:] = kappa2
        return terms

    def __getitem__(self, tasks: Ints | Bools) -> "ProfileTerms":
        return ProfileTerms(self.table[tasks])

    def __setitem__(self, tasks: Ints | Bools, other: "ProfileTerms") -> None:
        self.table[tasks] = other.table

    def mark_failed(self, tasks: Ints | Bools) -> None:
        self.table[tasks] = np.nan

    @property
    def score(self) -> Floats:
        return self.table[:, 0]

    @property
    def kappa1(self) -> Floats:
        return self.table[:, 1]

    @property
    def kappa2(self) -> Floats:
        return self.table[:, 2]

    @property
    def kappa3(self) -> Floats:
        return self.table[:, 3]

    @property
    def kappa4(self) -> Floats:
        return self.table[:, 4]

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.table[:, 5], self.table[:, 6])


class Profile(NamedTuple):
    terms: ProfileTerms
    tangent: Floats  # how the constrained estimate moves with the target
