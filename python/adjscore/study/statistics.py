"""The statistics of a block of responses under permutations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.status import Status
from adjscore.base.workers import stop_if_cancelled
from adjscore.fitting import fit_spec
from adjscore.inference.kinds import KINDS
from adjscore.inference.scores.base import ScoreTest
from adjscore.inference.scores.draws import Draws
from adjscore.inference.scores.rows import Linear, saddlepoint_tests
from adjscore.inference.scores.sampled import Events, SampledSums, SumTables, has_plain_events
from adjscore.model.batch import Batch
from adjscore.model.spec import Data
from adjscore.study.checkpoint import Arrays
from adjscore.study.domain import Domain
from adjscore.study.hypothesis import Test
from adjscore.study.plan import Study
from adjscore.study.runner import Runner
from adjscore.study.shuffle import Shuffle
from adjscore.study.source import Source, columns_of, dense, per_job

_MOST_REFITS = 64
# A product is efficient only with many permutations at a time. Between these, a job holds about _HELD_ENTRIES numbers.
_PRODUCT_DRAWS = (64, 256)
_HELD_ENTRIES = 2**24
# Below this z a series stands in for the saddlepoint, which leaves about one statistic in twenty to be solved for.
_SOLVE_ABOVE = 2.0
# It is solved from this far below a threshold, so that clusters are those of the test's own statistic.
_MARGIN = 0.3


@dataclass(frozen=True)
class Drawn:
    """`z` is (draws, responses). A draw that `failed` must count as more extreme than the data."""

    z: Floats
    failed: Bools


@dataclass(frozen=True)
class Baseline:
    """Of the responses of one `span`: the `observed` z that their permutations are compared with, and the null `fits`
    of their tests. Those that are `sampled` have their `events` instead.
    """

    span: range
    observed: Floats
    fits: Sequence[Floats] = ()
    sampled: Bools = field(default_factory=lambda: np.zeros(0, bool))
    events: Events | None = None


class Statistics(Protocol):
    """A way to the statistics of one hypothesis under permutations."""

    def draws_per_job(self, responses: int, held: bool) -> int:
        """For so many responses, whose statistics may have to be `held` all at once."""

    def baselines(self, source: Source, z: Floats, runner: Runner) -> list[Baseline]:
        """One for each block. `z` is the statistic of the test itself."""

    def drawn(self, source: Source, baselines: list[Baseline], draws: Draws) -> Iterator[Drawn]:
        """The statistics of each block in turn, under each of these draws."""


def statistics_for(study: Study, shuffle: Shuffle, domain: Domain) -> Statistics:
    """With no refit, wherever the test allows it."""
    model = study.spec.model()
    choices = KINDS[study.test.kind].choices(model, shuffle.hypothesis.matrix)
    is_linear = model.is_linear and choices == ("lr_t",) and not model.has_prior
    has_null_fit = choices == ("saddlepoint",) and shuffle.restriction.takes_whole_columns
    if study.has_groups or is_linear or has_null_fit:
        solve_above = float(np.clip(domain.least_threshold - _MARGIN, 0, _SOLVE_ABOVE))
        return NullFits(study, shuffle, is_linear, solve_above, shuffle.sum_tables)
    return Refits(study, shuffle)


@dataclass(frozen=True)
class NullFits:
    """Fits each response once, without the tested columns. A permutation is then a product with that fit.

    Below the z `solve_above` a series stands in for the saddlepoint. The observed data go the same way as the
    permutations, so the test is no less exact for that.
    """

    study: Study
    shuffle: Shuffle
    is_linear: bool
    solve_above: float
    sum_tables: SumTables | None

    def draws_per_job(self, responses: int, held: bool) -> int:
        least, most = _PRODUCT_DRAWS
        return min(max(_HELD_ENTRIES // max(responses * held, 4 * self.study.cost), least), most)

    def baselines(self, source: Source, z: Floats, runner: Runner) -> list[Baseline]:
        jobs = source.jobs("null", self.study.cost)
        blocks = replace(runner, checkpoint=None).results(NullFits._fit, self, jobs, "fitting the null model")
        found = []
        for block, span in zip(blocks, source.spans(self.study.cost), strict=True):
            observed, sampled, own = block.pop("observed"), block.pop("sampled"), z[span.start : span.stop]
            if not self.study.has_groups:
                observed = np.where(sampled | np.isnan(own), own, observed)
            events = None
            if sampled.any():
                events = Events.of(self._batch(source.block(span)).field("y")[sampled], self._basis)
            found.append(Baseline(span, observed, list(block.values()), sampled, events))
        return found

    def drawn(self, source: Source, baselines: list[Baseline], draws: Draws) -> Iterator[Drawn]:
        sums = self.sum_tables and SampledSums(self.sum_tables, self._basis, draws)
        for baseline in baselines:
            z = np.empty((len(draws), len(baseline.span)))
            with np.errstate(all="ignore"):
                if sums and baseline.events:
                    z[:, baseline.sampled] = sums.deviates(baseline.events)
                tests = self._tests(self._batch(source.block(baseline.span)), baseline.sampled) if baseline.fits else ()
                for (rows, test), fit in zip(tests, baseline.fits, strict=True):
                    z[:, slice(None) if len(rows) == z.shape[1] else rows] = test.deviates(fit, draws, self.solve_above)
            z[:, np.isnan(baseline.observed)] = np.nan
            stop_if_cancelled()
            yield Drawn(z, np.zeros(len(draws), bool))

    @cached_property
    def _basis(self) -> Floats:
        """An orthonormal one, of the other columns."""
        rest = self.shuffle.restriction.rest
        return np.asarray(rest / np.sqrt(len(rest)))

    def _batch(self, data: Data) -> Batch:
        return self.study.spec.with_data(data).batch()

    def _fit(self, data: Data) -> Arrays:
        batch = self._batch(data)
        sampled = has_plain_events(batch) if self.sum_tables else np.zeros(batch.count, bool)
        observed, fits = np.full(batch.count, np.nan), {}
        with np.errstate(all="ignore"):
            for number, (rows, test) in enumerate(self._tests(batch, sampled)):
                fits[f"fit {number}"] = fit = test.fit()
                observed[rows] = test.observed(fit, self.solve_above)
        return {"observed": observed, "sampled": sampled, **fits}

    def _tests(self, batch: Batch, sampled: Bools) -> Iterator[tuple[Ints, ScoreTest]]:
        restriction = self.shuffle.restriction
        if people := self.shuffle.units.people:
            yield batch.rows, people.test(batch, restriction)
        elif self.is_linear:
            yield batch.rows, Linear(batch, restriction)
        else:
            others = np.flatnonzero(~sampled)
            tests = saddlepoint_tests(batch.take(others) if sampled.any() else batch, restriction)
            yield from ((others[rows], test) for rows, test in tests)


@dataclass(frozen=True)
class Refits:
    """Fits and tests every response again under each permutation.

    A response with no statistic is left out of the observed maximum, so leaving it out of a permutation's as well
    would treat both alike. Failures do more than that, and can only raise the maximum: a response that loses its
    statistic enters with that of a sturdier fit, and if that fails too the permutation counts as extreme. (Counting
    every failure so would leave no power: with one event, some permutation always separates the data.)
    """

    study: Study
    shuffle: Shuffle

    def draws_per_job(self, responses: int, held: bool) -> int:
        return min(per_job(self.study.cost * responses), _MOST_REFITS)

    def baselines(self, source: Source, z: Floats, runner: Runner) -> list[Baseline]:
        return [Baseline(span, z[span.start : span.stop]) for span in source.spans(self.study.cost)]

    def drawn(self, source: Source, baselines: list[Baseline], draws: Draws) -> Iterator[Drawn]:
        return (self._refitted(source.block(one.span), one.observed, draws) for one in baselines)

    def _refitted(self, data: Data, observed: Floats, draws: Draws) -> Drawn:
        if len(draws) > 1:
            data = {name: dense(matrix) for name, matrix in data.items()}
        hypothesis = self.shuffle.hypothesis
        z, failed = np.empty((len(draws), len(observed))), np.zeros(len(draws), bool)
        for draw, spec in enumerate(self.shuffle.permuted(self.study.spec.with_data(data), draws)):
            fits = fit_spec(spec)
            z[draw] = self.study.test.z(fits, hypothesis)
            # Where the permuted columns are dependent, there is no coefficient to test.
            lost = np.flatnonzero(np.isnan(z[draw]) & ~np.isnan(observed) & (fits.status != Status.SINGULAR))
            if len(lost):
                again = spec.with_data(columns_of({name: spec.data[name] for name in data}, lost))
                z[draw, lost] = Test("wald").z(fit_spec(replace(again, method="mean")), hypothesis)
                failed[draw] = np.isnan(z[draw, lost]).any()
        return Drawn(z, failed)
