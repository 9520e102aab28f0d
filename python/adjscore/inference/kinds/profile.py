"""Kinds that refit the model with the parameter fixed. They do not depend on the method of the fit."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.status import has_estimate
from adjscore.inference.chi_square import to_deviate
from adjscore.inference.kinds.cornish_fisher import Expansion
from adjscore.inference.kinds.kind import Kind, Outcome, Request
from adjscore.inference.null.constrained import as_parameter, log_likelihoods, maximum, score_chi_square
from adjscore.inference.null.level import direct_limits, suits_direct_limits
from adjscore.inference.null.path import BatchPath
from adjscore.inference.null.search import (
    FIRST_STRIDE,
    LIMIT_TOLERANCE,
    REACH,
    Crossings,
    Points,
    Search,
    highest_between,
    walk_to,
)
from adjscore.model.method import ML, PENALIZED
from adjscore.model.offers import Offer
from adjscore.solver.estimates import block_size
from adjscore.solver.fitted import Fitted

# A search comes only near an edge where the information is infinite: within this share of the estimate's distance.
NEAR_EDGE = 1e-5
# The root for z = 0 is only a place to start from, so it is found to this share of the smallest z. It counts as found
# where the median-modified statistic is below the second number.
CENTRE_TOLERANCE = 0.01
CENTRED = 0.1
# A likelihood is flat at its maximum, so an error in the other parameters moves a limit only by its square. They are
# found to this share of z, for z up to 2.
NUISANCE_TOLERANCE = 1e-4

# A statistic may have turned back if the Wald statistic is this many times as large. It is then compared with its value
# this share of the way back.
LAGGING = 1.5
LOOK_BACK = 0.02
# A bound on a statistic stands for the statistic only if it is this large.
DECISIVE = 5.0
# How many times a limit moves on to a higher mode.
MOST_MODES = 6

# Which response, and which of the parameters asked for, each task of a path is.
Places = tuple[Ints, Ints]


def within_bounds(statistic: Floats, null: Floats, bounds: Floats) -> Floats:
    """A null value at an end of its range is not rejected in favour of values beyond that end."""
    return np.clip(statistic, np.where(null == bounds[:, 0], 0, -np.inf), np.where(null == bounds[:, 1], 0, np.inf))


class ProfileKind(Kind):
    """A subclass gives `value`, the statistic at constrained fits."""

    depends_on_method = False
    failure = "the solver could not find them, or a null value is outside the parameter space"
    method = ML
    likelihood = True  # whether it reads the log likelihood or the second cumulant alone, and not the higher ones
    centred_on_estimate = True
    at_impossible_null = np.nan  # the statistic's size where the data have no likelihood
    reach = REACH

    @abstractmethod
    def value(self, path: BatchPath, rows: Ints, points: Points) -> Floats: ...

    def gap(self, path: BatchPath, rows: Ints, points: Points, z: Floats) -> Floats:
        """Positive below the limit for z, and negative above it."""
        return self.value(path, rows, points) - z

    def tasks(self, request: Request) -> int:
        return max(1, len(request.which))

    def statistic(self, fitted: Fitted, request: Request, null: Floats) -> Outcome:
        bounds = fitted.batch.model.bounds[request.which]
        null = np.where((null >= bounds[:, 0]) & (null <= bounds[:, 1]), null, np.nan)
        values = self.on_paths(fitted, request.which, 1, lambda path, at: self.statistics_on(path, null[at])[:, None])
        return Outcome.of(within_bounds(values[..., 0], null, bounds))

    def limits(self, fitted: Fitted, request: Request, z: Floats) -> Outcome:
        low, high = fitted.batch.model.bounds[request.which].T

        def work(path: BatchPath, at: Places) -> Floats:
            limits, lowest = self.limits_on(path, z), low[at[1], None]
            near = NEAR_EDGE * np.abs(np.nan_to_num(path.estimate[:, None] - lowest, posinf=0, neginf=0))
            return np.asarray(np.where(limits - lowest <= near, lowest, np.minimum(limits, high[at[1], None])))

        return Outcome.of(self.on_paths(fitted, request.which, len(z), work))

    def joint(self, fitted: Fitted, matrix: Floats, null: Floats) -> Outcome:
        if len(matrix) > 1:
            return Outcome.of(to_deviate(self.chi_square(fitted, matrix, null), len(matrix)))
        changed, which = as_parameter(fitted, matrix[0])
        value = np.full((fitted.batch.count, 1), null[0])
        return Outcome.of(self.statistic(changed, Request(which), value).values[:, 0])

    def chi_square(self, fitted: Fitted, matrix: Floats, null: Floats) -> Floats:
        """The statistic for several rows, if the kind has one."""
        raise self.no_joint_test()

    def on_paths(self, fitted: Fitted, which: Ints, width: int, work: Callable[[BatchPath, Places], Floats]) -> Floats:
        """(responses, which, width) from `work(path, places)`, in as many parts as keep a batch small."""
        result = np.full((fitted.batch.count, len(which), width), np.nan)
        best = maximum(fitted, self.method)
        rows = np.flatnonzero(has_estimate(fitted.status) | has_estimate(best.status))
        responses, columns = np.repeat(rows, len(which)), np.tile(np.arange(len(which)), len(rows))
        size = max(1, block_size(fitted.batch.model) // width)
        for first in range(0, len(responses), size):
            at = responses[first : first + size], columns[first : first + size]
            result[at] = work(BatchPath(best, at[0], which[at[1]], self.likelihood), at)
        return result

    def statistics_on(self, path: BatchPath, null: Floats) -> Floats:
        rows = np.arange(len(null))
        start = path.start(rows)
        impossible = path.is_impossible(null)
        possible_null = np.where(impossible, np.nan, null)
        # With one mode there is no branch to stay on.
        stride = np.inf if path.has_one_mode else FIRST_STRIDE
        points = walk_to(path, rows, start, possible_null, stride, lambda last: self._is_decisive(path, rows, last))
        if self.seeks_modes(path):
            arrived = np.flatnonzero(np.isfinite(points.error) & ~start.beyond)
            places, higher = path.higher_modes(arrived, points.theta[arrived])
            points[arrived[places]] = higher
        values = self._statistics_at(path, start, points, possible_null)
        return np.where(impossible, np.sign(path.estimate - null) * self.at_impossible_null, values)

    def _is_decisive(self, path: BatchPath, rows: Ints, points: Points) -> Bools | bool:
        """Whether points on the way to a null value can stand for it."""
        return False

    def _statistics_at(self, path: BatchPath, start: Points, points: Points, null: Floats) -> Floats:
        return np.where(start.beyond, 0 * null, self.value(path, np.arange(len(null)), points))

    def seeks_modes(self, path: BatchPath) -> bool:
        """Whether constrained fits are compared with those from other starts, which costs several fits."""
        return path.model.dispersion.can_vanish

    def limits_on(self, path: BatchPath, z: Floats) -> Floats:
        """(tasks, z)."""
        tasks = np.arange(len(path.estimate))
        rows = np.repeat(tasks, len(z))
        return self.search(path, rows, path.start(tasks)[rows], np.resize(z, len(rows))).value.reshape(-1, len(z))

    def search(
        self,
        path: BatchPath,
        rows: Ints,
        start: Points,
        z: Floats,
        outward: Bools | bool = False,
        tol: float = LIMIT_TOLERANCE,
    ) -> Crossings:
        """Toward the root, as the sign of the gap shows it, or with `outward` away from the centre."""
        found = self._search_once(path, rows, start, z, outward, tol)
        if self.seeks_modes(path):
            pending = np.flatnonzero(np.isfinite(found.value))
            for _ in range(MOST_MODES):
                places, higher = path.higher_modes(rows[pending], found.near.theta[pending])
                if not len(pending := pending[places]):
                    break
                again = self._search_once(path, rows[pending], higher, z[pending], False, tol)
                found.value[pending], found.near[pending] = again
                pending = pending[np.isfinite(again.value)]
        return found

    def _search_once(
        self, path: BatchPath, rows: Ints, start: Points, z: Floats, outward: Bools | bool, tol: float
    ) -> Crossings:
        def gap(tasks: Ints, points: Points) -> Floats:
            return self.gap(path, rows[tasks], points, z[tasks])

        search = Search(path, rows, start, gap, np.where(outward | start.beyond, -np.sign(z), 0))
        if self.centred_on_estimate:
            # Toward an infinite estimate the likelihood only rises, so on that side there is no limit.
            search.give_up((search.direction * path.estimate[rows] == np.inf) & (search.direction * z < 0))
        return search.run(self.reach, tol)


class Score(ProfileKind):
    name, description = "score", "the score statistic"

    def value(self, path: BatchPath, rows: Ints, points: Points) -> Floats:
        return points.terms.score / np.sqrt(points.terms.kappa2)

    def chi_square(self, fitted: Fitted, matrix: Floats, null: Floats) -> Floats:
        return score_chi_square(fitted, matrix, null)


class MedianScore(ProfileKind):
    name, description = "median_score", "the median-modified score statistic"
    citation = "Kenne Pagui et al., 2017"
    likelihood = centred_on_estimate = False
    needs = Offer.THIRD_CUMULANTS
    reach = 1.0

    def value(self, path: BatchPath, rows: Ints, points: Points) -> Floats:
        return Expansion(points.terms).median


class Quantile(MedianScore):
    """The equation can have no root or several, so each limit is followed outward from the root for z = 0."""

    name, description = "quantile", "the quantile-modified score"
    citation = "Pinheiro et al., 2020"
    needs = Offer.THIRD_CUMULANTS | Offer.FOURTH_CUMULANTS

    def value(self, path: BatchPath, rows: Ints, points: Points) -> Floats:
        return Expansion(points.terms).matching_deviate()

    def gap(self, path: BatchPath, rows: Ints, points: Points, z: Floats) -> Floats:
        return Expansion(points.terms).modified_score(z)

    def _statistics_at(self, path: BatchPath, start: Points, points: Points, null: Floats) -> Floats:
        """Where the equation has no root at the null value, or its root has turned back, the test inverts the
        intervals: its statistic is the highest level whose limit lies between the centre and that value.
        """
        z = super()._statistics_at(path, start, points, null)
        rows = np.flatnonzero((np.isnan(z) & ~np.isnan(null)) | self._has_turned_back(path, start, points, z))
        if len(rows):
            centre, centred = self._centre(path, rows, CENTRE_TOLERANCE)
            rows, centre = rows[centred], centre[centred]
            side = np.sign(centre.value - null[rows])
            level = highest_between(path, rows, centre, null[rows], lambda at: side * self.value(path, rows, at))
            z[rows] = np.where(np.isnan(level), z[rows], side * level)
        return z

    def _has_turned_back(self, path: BatchPath, start: Points, points: Points, z: Floats) -> Bools:
        distance, turned = points.value - start.value, np.zeros(len(z), bool)
        rows = np.flatnonzero(np.abs(distance) > LAGGING * np.maximum(np.abs(z), 1) * start.error)
        if len(rows):
            nearer = walk_to(path, rows, points[rows], (points.value - LOOK_BACK * distance)[rows])
            turned[rows] = np.sign(distance[rows]) * (z[rows] - self.value(path, rows, nearer)) > 0
        return turned

    def _centre(self, path: BatchPath, rows: Ints, tol: float) -> tuple[Points, Bools]:
        """The points at the root for z = 0, and where it was found. Elsewhere they are where the path starts."""
        start = path.start(rows)
        centre, near = self.search(path, rows, start, np.zeros(len(rows)), tol=tol)
        centred = np.isfinite(centre) & (np.abs(Expansion(near.terms).median) < CENTRED)
        start[centred] = near[centred]
        return start, centred

    def limits_on(self, path: BatchPath, z: Floats) -> Floats:
        tasks = np.arange(len(path.estimate))
        tol = min(CENTRE_TOLERANCE, CENTRE_TOLERANCE * np.abs(z).min() + LIMIT_TOLERANCE)
        # Without a centre, there is no outward: the root is sought from where the path started.
        start, centred = self._centre(path, tasks, tol)
        rows = np.repeat(tasks, len(z))
        levels = np.resize(z, len(rows))
        limits, near = self.search(path, rows, start[rows], levels, centred[rows] & (levels != 0))
        spurious = np.isfinite(limits) & Expansion(near.terms).is_spurious(levels)
        # Only a dispersion at its edge can have both limits at one end.
        spurious |= np.isinf(limits) & (levels != 0) & ~path.can_fade[rows]
        return np.where(spurious, -levels * np.inf, limits).reshape(-1, len(z))


class LikelihoodRatio(ProfileKind):
    name, description = "lr", "the signed root of the likelihood ratio statistic"
    at_impossible_null, needs = np.inf, Offer.LIKELIHOOD

    def on_paths(self, fitted: Fitted, which: Ints, width: int, work: Callable[[BatchPath, Places], Floats]) -> Floats:
        return super().on_paths(
            fitted if self.method.penalizes else fitted.with_working_information(), which, width, work
        )

    def seeks_modes(self, path: BatchPath) -> bool:
        return path.model.has_design and not path.has_one_mode

    def value(self, path: BatchPath, rows: Ints, points: Points) -> Floats:
        deviance = 2 * np.maximum(path.top[rows] - path.objective(points), 0)
        return np.asarray(np.sign(path.estimate[rows] - points.value) * np.sqrt(deviance))

    def _is_decisive(self, path: BatchPath, rows: Ints, points: Points) -> Bools | bool:
        """The end of the mean's range can bar the way. With one mode, the statistic would only have grown."""
        is_barred = path.has_one_mode and path.model.mean.has_finite_end and path.model.family.discrete
        return is_barred and np.abs(self.value(path, rows, points)) > DECISIVE

    def chi_square(self, fitted: Fitted, matrix: Floats, null: Floats) -> Floats:
        return log_likelihoods(fitted, matrix, null, self.method).deviance

    def limits_on(self, path: BatchPath, z: Floats) -> Floats:
        path.tol = max(path.tol, NUISANCE_TOLERANCE * min(np.abs(z).min(), 2))
        rows = np.repeat(np.arange(len(path.targets)), len(z))
        levels, limits = np.resize(z, len(rows)), np.full(len(rows), np.nan)
        if len(tasks := np.flatnonzero(suits_direct_limits(path, rows, levels))):
            limits[tasks] = self._direct(path, rows[tasks], levels[tasks])
        if len(left := np.flatnonzero(np.isnan(limits))):
            paths, places = np.unique(rows[left], return_inverse=True)
            limits[left] = self.search(path, rows[left], path.start(paths)[places], levels[left]).value
        return limits.reshape(-1, len(z))

    def _direct(self, path: BatchPath, rows: Ints, z: Floats) -> Floats:
        """A limit at which another mode is higher moves on from there."""
        limits, fits = direct_limits(path, rows, z, path.wald_limits(rows, z))
        pending = np.arange(len(rows))
        for _ in range(MOST_MODES if self.seeks_modes(path) else 0):
            places, higher = path.higher_modes(rows[pending], fits)
            if not len(pending := pending[places]):
                break
            before = limits[pending]
            limits[pending], fits = direct_limits(path, rows[pending], z[pending], higher.theta)
            # It must have gone outward. If not, it has left that mode, and the search follows it more closely.
            if len(lost := np.flatnonzero(~(z[pending] * (before - limits[pending]) > 0))):
                limits[pending[lost]] = self.search(path, rows[pending[lost]], higher[lost], z[pending[lost]]).value
                fits.converged[lost] = False
        return limits


class PenalizedLikelihoodRatio(LikelihoodRatio):
    """The penalty is half the log determinant of the whole model's information, in both fits."""

    name, description = "penalized_lr", "the signed root of the penalized likelihood ratio statistic"
    citation = "Firth, 1993"
    method, needs = PENALIZED, Offer.LIKELIHOOD | Offer.THIRD_CUMULANTS


def modified_scores(fitted: Fitted, parameter: int, values: Floats, z: Floats) -> tuple[Floats]:
    """(responses, values, z): the standardized modified score of one parameter."""

    def work(path: BatchPath, at: Places) -> Floats:
        rows = path.batch.rows
        terms = walk_to(path, rows, path.start(rows), values[at[1]]).terms
        return np.transpose([Expansion(terms).modified_score(level) for level in z])

    return (Quantile().on_paths(fitted, np.full(len(values), parameter), len(z), work),)
