"""Profile paths of a batch: for each response and parameter, the fits with that parameter fixed."""

from dataclasses import replace

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.status import Status, has_estimate
from adjscore.inference.null.constrained import TOLERANCE, highest_objective
from adjscore.inference.null.search import Moved, Points
from adjscore.model.batch import Batch, held_directions
from adjscore.model.link import Row
from adjscore.model.method import ML, PENALIZED
from adjscore.model.offers import Offer
from adjscore.solver.edges import Solution, solve
from adjscore.solver.equations import beyond_wall, wall_shares
from adjscore.solver.fitted import Fitted
from adjscore.solver.limits import undetermined
from adjscore.solver.modes import Objective, has_one_mode, highest_mode
from adjscore.solver.separation import find_separation
from adjscore.solver.start import default_start

# A constrained fit that fails is tried again from nearer, which is cheaper than persisting.
MOST_ITERATIONS = 130
# The largest root mean square move of a dispersion's linear predictor from one point to the next.
LONGEST_MOVE = 3.0
# The share of the way that a move may go toward a wall at which the information vanishes.
TOWARD_WALL = 0.9
# The shares of a move that are tried along a wall, and how many projections each may take for a parameter of γ.
SLIDES = 0.25 ** np.arange(10)
PROJECTIONS = 10
# A projection goes a little past the wall, so that a few of them end inside all the walls.
OVERSHOOT = 1.1
# A wall whose normal has a squared length below this, besides the target's direction, is the target's own.
PARALLEL = 1e-12
# An entry of the user's design, recovered from the working one, is 0 below this share of its column's largest.
ZERO_ENTRY = 1e-12


class BatchPath:
    """Task t fixes parameter `targets[t]` of response `origin[t]` of `best`, whose method the constrained fits use.

    With `likelihood`, the points carry the log likelihood in place of the cumulants.
    """

    has_jumps = False

    def __init__(self, best: Fitted, origin: Ints, targets: Ints, likelihood: bool) -> None:
        self.best, self.origin, self.targets, self.likelihood = best, origin, targets, likelihood
        self.model = best.batch.model
        self.batch = replace(best.batch.take(origin), target=targets)
        self.method = PENALIZED if best.settings.method.penalizes else ML
        self.tol = TOLERANCE
        self.has_one_mode = has_one_mode(
            self.model, Objective.PENALIZED if self.method.penalizes else Objective.LIKELIHOOD
        )
        self.estimate = best.params[origin, targets]
        self.top = highest_objective(best)[origin]

        dispersion, status = self.model.dispersion, best.status[origin]
        self.can_fade = (targets >= self.model.mean.size) & dispersion.can_vanish
        self.can_touch = dispersion.has_wall and dispersion.link_values(np.zeros(1))[Row.SLOPE, 0] != 0
        self.regular = status == Status.OK

        # An estimate at an edge is no place to start from, unless the information there is finite and positive.
        theta = best.theta[origin]
        self.interior = default_start(best.batch).theta[origin] if status.any() or dispersion.can_vanish else theta
        usable = self.regular | ((status == Status.BOUNDARY) & self.can_touch)
        self.first_theta = np.where(usable[:, None], theta, self.interior)

        self.basis: Floats | None = None
        self.flat = np.zeros(len(origin), bool)
        infinite = np.flatnonzero(status == Status.INFINITE)
        if len(infinite):
            self._hold_diverging(infinite, best.limit.take(origin[infinite]))

    def _hold_diverging(self, tasks: Ints, unconstrained: Batch) -> None:
        """What diverges with the target fixed does so at every value of it. If that takes away all the rows that the
        target could, the profile is flat.
        """
        batch = self.batch.take(tasks)
        basis = find_separation(batch).basis
        if basis is None:
            return
        self.basis = self.batch.free_directions()
        self.basis[tasks] = basis
        constrained = batch.at_limit(basis, self.first_theta[tasks])
        same_rows = (self.model.unsettled(constrained) == self.model.unsettled(unconstrained)).all(axis=1)
        self.flat[tasks] = same_rows & undetermined(unconstrained)[batch.rows, batch.target]

    def objective(self, points: Points) -> Floats:
        return points.terms.likelihood.objective(self.method)

    def wald_limits(self, rows: Ints, z: Floats) -> Floats:
        """θ at the limits of a quadratic likelihood, for regular tasks."""
        responses, places = np.unique(self.origin[rows], return_inverse=True)
        to_user, targets = self.model.to_user, self.targets[rows]
        covariance = self.best.batch.working_covariance(responses, self.best.theta[responses])
        direction = (to_user @ covariance)[places, targets]
        error = np.sqrt(np.einsum("ms,ms->m", direction, to_user[targets]))
        return np.asarray(self.first_theta[rows] - (z / error)[:, None] * direction)

    def start(self, rows: Ints) -> Points:
        points = self.fit_from(rows, self.first_theta[rows])
        points.beyond |= self.flat[rows]
        unsolved = ~has_estimate(self.best.status[self.origin[rows]]) | (Offer.EDGES not in self.model.offers)
        if unsolved.any():
            points.mark_emptied(unsolved * self.batch.profile(rows, self.first_theta[rows], True).terms.kappa2)
        return points

    def step(self, rows: Ints, origin: Points, move: Floats) -> Points:
        share = self._feasible_share(rows, origin.theta, move)
        theta = origin.theta + share[:, None] * move
        if self.can_touch and self.model.dispersion.size > 1:
            self._continue_along_walls(rows, origin.theta, move, share, theta)
        if self.model.dispersion.can_vanish and not self.can_touch:
            return self._fit_past_fading(rows, theta, (origin.held > 0) & (self.targets[rows] < self.model.mean.size))
        return self.fit_from(rows, theta)

    def _fit_past_fading(self, rows: Ints, theta: Floats, faded: Bools) -> Points:
        """A faded dispersion may be back at the next point, and can be found only from the inside. If one is found
        there, it must still beat the edge.
        """
        gamma, inside = self.model.dispersion.parameters, theta.copy()
        inside[faded, gamma] = self.interior[rows[faded], gamma]
        points = self.fit_from(rows, inside)
        back = np.flatnonzero(faded & (points.held == 0))
        if len(back) and not self.method.penalizes:
            stayed, tasks = self.fit_from(rows[back], theta[back]), rows[back]
            limit = self.batch.take(tasks).at_limit(self._diverging(tasks), theta[back])
            at_edge, within = (
                limit.likelihood(limit.rows, at).log_likelihood for at in (stayed.theta, points.theta[back])
            )
            higher = (at_edge > within) & np.isfinite(stayed.error)
            points[back[higher]] = stayed[higher]
        return points

    def _feasible_share(self, rows: Ints, theta: Floats, move: Floats) -> Floats:
        """How much of a move can be made at once."""
        held = replace(self.batch, basis=self.basis)
        if (share := self.model.feasible_share(held, rows, theta, move)) is not None:
            return share
        if self.model.dispersion.has_wall:
            room = wall_shares(self.batch, rows, theta, move).min(axis=1)
            return np.asarray(np.minimum(room if self.can_touch else TOWARD_WALL * room, 1))
        limited = slice(self.model.limited, None)
        longest = np.maximum(np.linalg.norm(theta[:, limited], axis=1) / 2, LONGEST_MOVE)
        return np.asarray(np.minimum(longest / np.linalg.norm(move[:, limited], axis=1), 1))

    def _continue_along_walls(self, rows: Ints, origin: Floats, move: Floats, share: Floats, theta: Floats) -> None:
        """A move that a wall cuts short may yet go on along that wall. `share` and `theta` change in place."""
        for part in SLIDES:
            blocked = np.flatnonzero(share < part)
            if len(blocked):
                slid = self._project_inside(rows[blocked], (origin + part * move)[blocked])
                inside = ~beyond_wall(self.batch, rows[blocked], slid)
                theta[blocked[inside]], share[blocked[inside]] = slid[inside], 1

    def _project_inside(self, rows: Ints, theta: Floats) -> Floats:
        """Bring dispersions back from behind the wall, the worst first, without moving the target."""
        dispersion = self.model.dispersion
        fixed = self.model.to_user[self.targets[rows], dispersion.parameters]
        fixed = np.nan_to_num(fixed / np.linalg.norm(fixed, axis=1, keepdims=True))
        for _ in range(PROJECTIONS * dispersion.size):
            eta = self.batch.eta(dispersion, rows, theta)
            normal = dispersion.columns.T[eta.argmin(axis=1)]
            normal -= fixed * (fixed * normal).sum(axis=1, keepdims=True)
            length = (normal**2).sum(axis=1)
            depth = np.where(length > PARALLEL, OVERSHOOT * eta.min(axis=1).clip(max=0) / length, 0)
            theta[:, dispersion.parameters] -= normal * depth[:, None]
        return theta

    def fit_from(self, rows: Ints, theta: Floats) -> Points:
        """The constrained fits that keep each target where `theta` has it."""
        batch, diverging = self.batch.take(rows), self._diverging(rows)
        solution = solve(batch, theta, self.method, self.tol, MOST_ITERATIONS, diverging)
        return self._describe(rows, batch, solution)

    def higher_modes(self, rows: Ints, known: Floats | Solution) -> Moved:
        """Where other starts beat the `known` constrained fits, or those at these θ. They are tried only where that
        seems likely.
        """
        batch, search = self.batch.take(rows), (self.method, self.tol, MOST_ITERATIONS, self._diverging(rows))
        solution = known if isinstance(known, Solution) else solve(batch, known, *search)
        before = solution.theta.copy()
        solution = highest_mode(batch, solution, *search, estimate=self.first_theta[rows])
        moved = np.flatnonzero((solution.theta != before).any(axis=1) & solution.converged)
        return Moved(moved, self._describe(rows[moved], batch.take(moved), solution.take(moved)))

    def _diverging(self, rows: Ints) -> Floats | None:
        return None if self.basis is None else self.basis[rows]

    def is_impossible(self, null: Floats) -> Bools:
        """Where the null value, on its own, puts a mean at an end of its range at which its count cannot occur."""
        mean, family = self.model.mean, self.model.family
        impossible = np.zeros(len(null), bool)
        if not (family.discrete and mean.has_finite_end):
            return impossible
        design = np.zeros((self.model.p, self.model.n))
        design[mean.shared] = self.model.to_working[mean.shared, mean.shared].T @ mean.columns
        involved = np.abs(design) > ZERO_ENTRY * np.abs(design).max(axis=1, keepdims=True)
        pinned = (involved & (involved.sum(axis=0) == 1))[self.targets] & (self.batch.field("predictor") == 0)
        eta = null[:, None] * design[self.targets] + self.batch.field(mean.offset)
        side = family._classify(self.batch.field("y"), self.batch.field("size")).side
        for end, allowed in zip(mean.ends, (-1, 1), strict=True):
            at_end = np.isclose(eta, end, rtol=ZERO_ENTRY, atol=0)
            impossible |= (pinned & at_end & (side != allowed) & self.batch.present()).any(axis=1)
        return impossible

    def _describe(self, rows: Ints, batch: Batch, solution: Solution) -> Points:
        theta, dispersion = solution.theta, self.model.dispersion
        limit = batch.at_limit(solution.basis, theta)
        terms, tangent = limit.profile(batch.rows, theta, self.likelihood)
        n_held = np.zeros(batch.count, np.int64)
        beyond: Bools = np.zeros(batch.count, bool)
        if solution.basis is not None:
            n_held = held_directions(solution.basis)[:, dispersion.parameters].sum(axis=1)
            beyond = undetermined(limit)[batch.rows, batch.target]
        if dispersion.has_wall and beyond.any():
            # Pinned by the wall, the target can still leave it.
            free = batch.at_limit(self._diverging(rows), theta)
            terms[beyond], tangent[beyond] = free.profile(batch.rows[beyond], theta[beyond], self.likelihood)
            beyond[:] = False
        terms.mark_failed(~solution.converged)
        value = (self.model.to_user[batch.target] * theta).sum(axis=1)
        least_error = np.zeros(batch.count)
        if len(on_wall := np.flatnonzero(solution.on_mean_wall)):
            least_error[on_wall] = batch.profile(on_wall, self.interior[rows[on_wall]], True).terms.kappa2 ** -0.5
        return Points(theta, value, terms, tangent, n_held, beyond, np.nan_to_num(least_error))
