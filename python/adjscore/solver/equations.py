"""A batch's estimating equations as the iteration sees them, with a watch on the edge of the dispersion."""

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.model.batch import Batch
from adjscore.model.method import Method
from adjscore.model.model import ETA_ROUNDING
from adjscore.model.records import Step
from adjscore.solver.acceptance import FAR_RATIO, RUNAWAY_RATIO, can_be_far, is_far, sums_over_support
from adjscore.solver.iteration import Equations

# A fading dispersion is at its edge once its linear predictor has this variance: it is then within 1e-5 standard
# errors of 0, and the information is not yet singular to rounding.
FADED_VARIANCE = 1e10
# Beside another dispersion it would be singular sooner, so it has also faded at this condition number.
FADED_CONDITION = 1e9
# That of a group of zeros can grow without bound. It counts as there once the likelihood has nothing more to gain.
BOUNDLESS_VARIANCE, BOUNDLESS_NORM = 1e8, 1e-4
# A wall is reached once it lies within this share of the scoring step.
WALL_SHARE = 1e-4
# A move goes at most this share of the way to a wall.
FRACTION_TO_BOUNDARY = 0.9
# Rounding moves a row that is held at a wall by less than this share of a standard error, or of another row's move.
WALL_ROUNDING = 1e-9
# A fit has left its constraint if it is this far from it, relative to its own size.
STRAYED = 1e-7
# A step shorter than this, in standard errors, is settling and not running away.
SETTLING_NORM = 0.1
# Where passes far from the data are the costly ones, a runaway is looked for this often, and from nearer.
COSTLY_PATIENCE = 4


class BatchEquations(Equations):
    """With `refuses_far`, a task whose means run away from the data is abandoned."""

    repeats_rows = True

    def __init__(self, batch: Batch, method: Method, refuses_far: bool = False) -> None:
        self.batch, self.method, self.refuses_far = batch, method, refuses_far
        self.limited = batch.model.limited
        self.fades, self.has_wall = batch.model.dispersion.fades, batch.model.dispersion.has_wall
        self.tied = _tied_constraints(batch)
        self.runaway_ratio = RUNAWAY_RATIO
        if sums_over_support(batch):
            self.runaway_ratio, self.patience = FAR_RATIO, COSTLY_PATIENCE

    def step(self, rows: Ints, theta: Floats) -> Step:
        return self.batch.step(rows, theta, self.method)

    def at_edge(self, rows: Ints, theta: Floats, step: Step) -> Bools | None:
        if self.fades:
            return self._has_faded(step)
        if not self.has_wall:
            return None
        noise = WALL_ROUNDING * np.sqrt(step.dispersion_variance)[:, None]
        return np.asarray(wall_shares(self.batch, rows, theta, step.direction, noise).min(axis=1) < WALL_SHARE)

    def _has_faded(self, step: Step) -> Bools:
        dispersion = self.batch.model.dispersion
        faded = step.dispersion_variance > FADED_VARIANCE
        if dispersion.size > 1:
            largest = np.einsum("mss->ms", step.information)[:, dispersion.parameters].max(axis=1)
            faded |= step.dispersion_variance * largest > FADED_CONDITION
            faded |= (step.dispersion_variance > BOUNDLESS_VARIANCE) & (step.norm < BOUNDLESS_NORM)
        return faded

    def is_hopeless(self, rows: Ints, theta: Floats, step: Step) -> Bools:
        hopeless = super().is_hopeless(rows, theta, step)
        # Where a score is bounded as the mean grows, an adjustment can outweigh it for ever.
        if self.refuses_far and can_be_far(self.batch) and len(moving := np.flatnonzero(step.norm > SETTLING_NORM)):
            hopeless[moving] |= is_far(self.batch.take(rows[moving]), theta[moving], self.runaway_ratio)
        return hopeless

    def shorten(self, rows: Ints, theta: Floats, proposal: Floats) -> Floats:
        if self.tied is not None:
            # The limit on a dispersion's move cuts only a part of the step, and that would leave such a constraint.
            fixed = self.tied[rows]
            proposal = proposal - (fixed @ (fixed.swapaxes(1, 2) @ (proposal - theta)[..., None]))[..., 0]
        if (share := self.batch.model.feasible_share(self.batch, rows, theta, proposal - theta)) is not None:
            return np.asarray(theta + share[:, None] * (proposal - theta))
        if not self.has_wall:
            return proposal
        gamma, move = self.batch.model.dispersion.parameters, proposal - theta
        room = wall_shares(self.batch, rows, theta, move).min(axis=1, keepdims=True)
        proposal[:, gamma] = theta[:, gamma] + np.minimum(FRACTION_TO_BOUNDARY * room, 1) * move[:, gamma]
        return proposal


def _tied_constraints(batch: Batch) -> Floats | None:
    """The constraints as unit vectors, if one of them ties the mean to the dispersion."""
    if not batch.model.dispersion.size or batch.unconstrained() is batch:
        return None
    fixed, means = batch.constraints(), batch.model.mean.size
    is_tied = (fixed[:, :means].any(axis=1) & fixed[:, means:].any(axis=1)).any()
    return fixed / np.linalg.norm(fixed, axis=1, keepdims=True) if is_tied else None


def wall_shares(batch: Batch, rows: Ints, theta: Floats, move: Floats, noise: Floats | float = 0.0) -> Floats:
    """(rows, n): the share of `move` that takes each observation's dispersion to 0; infinite if none does."""
    dispersion = batch.model.dispersion
    room, fall = batch.eta(dispersion, rows, theta), -batch.linear(dispersion, rows, move)
    noise = noise + WALL_ROUNDING * np.abs(fall).max(axis=1, keepdims=True)
    noise = noise + ETA_ROUNDING * np.abs(room).max(axis=1, keepdims=True)
    return np.where(fall > noise, np.maximum(room, 0) / fall, np.inf)


def beyond_wall(batch: Batch, rows: Ints, theta: Floats) -> Bools:
    """The kernels read a negative dispersion as 0, to forgive rounding, so a start has to be checked here."""
    if not batch.model.dispersion.has_wall:
        return np.zeros(len(rows), bool)
    eta = batch.eta(batch.model.dispersion, rows, theta)
    return np.asarray(eta.min(axis=1) < -WALL_ROUNDING * np.abs(eta).max(axis=1))


def has_strayed(batch: Batch, theta: Floats, start: Floats) -> Bools:
    """Whether θ has moved off a constraint that ties the mean to the dispersion, as a wall can make it."""
    if (fixed := _tied_constraints(batch)) is None:
        return np.zeros(len(theta), bool)
    return np.asarray(np.abs((theta - start)[:, None] @ fixed).max(axis=(1, 2)) > STRAYED * np.abs(theta).max(axis=1))
