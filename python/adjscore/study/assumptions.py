"""Warnings that the data break an assumption of the p-values: that rows are alike, and errors as the family says."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.base.columns import centred_within, orthonormal_basis, residual_of, sums_within
from adjscore.inference.null.restriction import Restriction, finite_parameters, restrict
from adjscore.inference.scores.empirical import MOST_LEVERAGE, Regression
from adjscore.inference.scores.outcome import MeanScores
from adjscore.inference.scores.rows import means_fix_distribution
from adjscore.model.batch import Batch
from adjscore.model.categorical import CategoricalModel
from adjscore.study.plan import Study
from adjscore.study.source import Source

# A term differs between blocks if an F test says so at this level.
_BLOCKS_LEVEL = 0.05
# The residuals of so many responses are looked at, or fewer if they would hold more values than this.
_SAMPLED, _MOST_VALUES = 256, 2**18
# The level that maps are read at, and the rate of false findings, over that level, that earns a warning.
_FAR_TAIL, _TOO_OFTEN = 0.001, 1.5
# A variance that is understated by this factor gives that rate.
_UNDERSTATED = 1.08
# An excess of variance counts if it is this many standard errors, and a shape if Jarque and Bera's statistic, which is
# about 2 for normal errors, is on average above the second number.
_CLEAR_EXCESS, _CLEAR_SHAPE = 2.0, 4.0
# The rate in the far tail is measured on about this many shuffled statistics, from at most so many shuffles.
_SHUFFLED, _MOST_SHUFFLES = 100_000, 4000


def blocks_caution(study: Study, column: str | None) -> Iterator[str]:
    """One message if what is tested differs between the blocks, beyond what the formula explains."""
    blocks = study.dependence.blocks
    if blocks is None or study.has_groups:
        return
    from scipy.special import fdtrc

    X, names = study.spec.model().whole_design(np.asarray(study.spec.X, float)), []
    for hypothesis in study.permuted:
        shuffle = study.shuffle(hypothesis)
        if shuffle.flips_signs:
            yield (
                f"the signs of single rows are flipped for {hypothesis.name!r}, whatever their {column!r}. If the rows "
                f"of a block are alike, its p-values can be far too small; give `groups={column}` instead"
            )
            continue
        rest = X @ shuffle.restriction.rest_weights
        tested = shuffle.residual
        if shuffle.restriction.tests_predictor:
            tested = residual_of(np.c_[study.spec.data["Y"]].astype(float), orthonormal_basis(rest))
        within = orthonormal_basis(centred_within(blocks, rest))
        left = residual_of(centred_within(blocks, tested), within)
        used = blocks.max() + 1 + within.shape[1]
        df, residual_df = used - rest.shape[1], len(X) - used
        with np.errstate(all="ignore"):
            ratios = ((tested**2).sum(axis=0) / (left**2).sum(axis=0) - 1) * residual_df / df
        if df > 0 and (fdtrc(df, residual_df, ratios) < _BLOCKS_LEVEL).any():
            names.append("the outcome" if shuffle.restriction.tests_predictor else repr(hypothesis.name))
    if names:
        yield (
            f"{', '.join(names)} differs between the levels of {column!r}, which the formula leaves out. Only the "
            f"family-wise p-values allow for that; the other p-values and the q-values can be far too small. Add "
            f"C({column}) to the formula"
        )


def errors_caution(study: Study, source: Source, only_permuted: bool = False) -> Iterator[str]:
    """One message if the errors of the responses would make the p-values of some terms too small.

    Permutations allow for the shape of the errors, and for too large a variance if it is the same in all rows. Sign
    flips allow for any variances.
    """
    model, only_permuted = study.spec.model(), only_permuted or study.has_groups
    shared = [one for one in study.permuted or study.of_interest() if not one.matrix[:, model.mean.size :].any()]
    if isinstance(model, CategoricalModel):
        shared = [one for one in shared if not model.moves_levels(one.matrix)]
    if model.has_predictor or not len(source):
        return
    shared = [one for one in shared if not (only_permuted and study.shuffle(one).flips_signs)]
    batch = study.spec.with_data(source.sample(min(_SAMPLED, max(_MOST_VALUES // model.n, 1)))).batch()
    if not shared or means_fix_distribution(batch).all():
        return
    units = np.arange(model.n) if study.dependence.people is None else study.dependence.people
    with np.errstate(all="ignore"):
        errors = _Errors.of(batch, units)
        if not len(errors.values):
            return
        directions = {repr(one.name): errors.directions(restrict(model, one.matrix)) for one in shared}
        uneven = [name for name, along in directions.items() if errors.understate_variance(along, only_permuted)]
        has_shape = not only_permuted and model.family._facts.normal and errors.has_clear_shape()
        skewed = [name for name, along in directions.items() if has_shape and errors.have_long_tail(along)]
    if uneven and only_permuted:
        yield (
            f"the responses vary most in the rows that decide {', '.join(uneven)}, so its permutation p-values can be "
            "far too small; transform the responses, or choose a family whose variance follows theirs"
        )
    elif uneven:
        remedy = "model the dispersion, as in 'x | x'" if model.dispersion.size else "use a family with a dispersion"
        remedy = remedy if model.has_rows else "use the multinomial family"
        yield (
            f"the responses vary more than the {model.family.name} family allows in the rows that decide "
            f"{', '.join(uneven)}, so its p-values can be far too small; {remedy}"
        )
    elif skewed:
        yield (
            f"the errors are far from normal and a few rows decide {', '.join(skewed)}, so its p-values and q-values "
            "can be far too small; transform the responses, choose another family, or rely on family-wise p-values"
        )


@dataclass(frozen=True)
class _Errors:
    """Standardized residuals of the full model, (responses, n). Each has variance 1 if the family is right."""

    batch: Batch
    scores: MeanScores
    values: Floats
    units: Ints  # the rows of one unit may be correlated

    @classmethod
    def of(cls, batch: Batch, units: Ints) -> "_Errors":
        theta = finite_parameters(batch)
        rows = np.flatnonzero(np.isfinite(theta).all(axis=1))
        batch = batch.take(rows)
        (scores,) = MeanScores.at(batch, theta[rows])
        regression = Regression.on(batch.model.regression.mean.columns.T, scores.information, scores.counts)
        leverage = np.minimum((regression.basis**2).sum(axis=2), MOST_LEVERAGE)
        return cls(batch, scores, np.nan_to_num(scores.score / np.sqrt(scores.information * (1 - leverage))), units)

    def directions(self, restriction: Restriction) -> Floats:
        """(responses, tested columns, n), of unit length: the weights that each column's score gives the errors."""
        regression = Regression.on(restriction.rest, self.scores.information, self.scores.counts)
        residuals = regression.residuals(restriction.tested(self.batch) * regression.scale[:, None])
        residuals *= np.sqrt(self.scores.counts[:, None])
        return np.asarray(np.nan_to_num(residuals / np.linalg.norm(residuals, axis=2, keepdims=True)))

    def understate_variance(self, directions: Floats, is_relative: bool) -> bool:
        """Against 1, or their own mean square. The responses may be correlated, so only the units count as new."""
        shares = sums_within(self.units, (directions**2).mean(axis=1).T)
        squares = sums_within(self.units, self.values.T**2) / sums_within(
            self.units, np.sign(self.scores.counts.T)
        ).clip(1)
        squares /= squares[squares > 0].mean() if is_relative else 1
        excess = (shares * squares).sum(axis=0).mean() - 1
        error = np.linalg.norm(shares.mean(axis=1)) * squares.mean(axis=1).std()
        return bool(excess > max(_UNDERSTATED - 1, _CLEAR_EXCESS * error))

    def has_clear_shape(self) -> bool:
        present = self.scores.counts > 0
        sizes = present.sum(axis=1)
        variance, third, fourth = ((self.values**power).sum(axis=1) / sizes for power in (2, 3, 4))
        statistic = sizes * (third**2 / variance**3 / 6 + (fourth / variance**2 - 3) ** 2 / 24)
        return bool(np.nan_to_num(statistic).mean() > _CLEAR_SHAPE)

    def have_long_tail(self, directions: Floats) -> bool:
        """Whether the t test rejects too often when these errors are shuffled."""
        from scipy.special import betaincinv

        count, n = self.values.shape
        errors = self.values - self.values.mean(axis=1, keepdims=True)
        errors /= np.linalg.norm(errors, axis=1, keepdims=True)
        shuffles = min(_SHUFFLED // count, _MOST_SHUFFLES)
        critical = np.sqrt(1 - betaincinv((n - 2) / 2, 0.5, _FAR_TAIL))
        rng = np.random.default_rng(0)
        for direction in directions.mean(axis=0):
            moved = rng.permuted(np.tile(direction / np.linalg.norm(direction), (shuffles, 1)), axis=1)
            if np.mean(np.abs(moved @ errors.T) > critical) > _TOO_OFTEN * _FAR_TAIL:
                return True
        return False
