"""Roots at an edge: the directions that lead out of the dispersion's range are held, and the limiting model solved."""

from dataclasses import dataclass

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.model.batch import Batch
from adjscore.model.method import Method
from adjscore.solver.barrier import maximize_within_walls, mean_walls
from adjscore.solver.equations import FADED_VARIANCE, BatchEquations, wall_shares
from adjscore.solver.iteration import AT_EDGE, Root
from adjscore.solver.rescue import find_root
from adjscore.solver.trace import trace_phase

# When one direction has faded, so has any other with less information than this.
FADED_INFORMATION = 100 / FADED_VARIANCE
# An eigenvalue below this share of the largest is 0.
NULL_EIGENVALUE = 1e-14
# A row leaves the wall if its Lagrange multiplier, in standard errors, is this many times the tolerance.
RELEASE_TOLERANCES = 10
# For each dispersion parameter, the turns of the active-set method in which a row may be released.
RELEASE_TURNS = 4


@dataclass
class Solution:
    theta: Floats
    information: Floats
    converged: Bools
    n_iter: Ints
    basis: Floats | None  # the free directions, if any response has others
    on_mean_wall: Bools  # a fitted mean is at an end of its range

    def take(self, rows: Ints) -> "Solution":
        return Solution(**{name: None if values is None else values[rows] for name, values in vars(self).items()})  # type: ignore[arg-type]

    def adopt(self, places: Ints, other: "Solution", chosen: Ints) -> None:
        """Replace the solutions at `places` by those of `other` at `chosen`."""
        self.theta[places] = other.theta[chosen]
        self.information[places] = other.information[chosen]
        self.converged[places] = other.converged[chosen]
        self.n_iter[places] += other.n_iter[chosen]
        self.on_mean_wall[places] = other.on_mean_wall[chosen]
        if self.basis is not None or other.basis is not None:
            identity = np.eye(self.theta.shape[1])
            self.basis = np.tile(identity, (len(self.theta), 1, 1)) if self.basis is None else self.basis.copy()
            self.basis[places] = identity if other.basis is None else other.basis[chosen]


def solve(
    batch: Batch,
    theta: Floats,
    method: Method,
    tol: float,
    max_iter: int,
    basis: Floats | None = None,
    refuses_far: bool = False,
) -> Solution:
    """Solve the equations of `method` for every response, within the directions of `basis`.

    With `refuses_far`, a response whose means run away from its data is given up.
    """
    limit = batch.at_limit(basis, theta)
    if not method.adjusts and mean_walls(batch.model):
        root, on_wall = maximize_within_walls(limit, theta, tol, max_iter)
        return Solution(root.theta, root.information, root.converged, root.n_iter, basis, on_wall)
    if (is_outside := batch.model.is_outside(limit, theta)).any():
        theta = np.where(is_outside[:, None], np.nan, theta)
    root = find_root(BatchEquations(limit, method, refuses_far), batch.rows, theta, tol, max_iter)
    edge = (root.outcome == AT_EDGE).nonzero()[0]
    if len(edge):
        basis = limit.free_directions()
        settle = _Wall if batch.model.dispersion.has_wall else _Fading
        part = Root(root.theta[edge], root.information[edge], root.outcome[edge], np.zeros(len(edge), np.int64))
        basis[edge] = settle(batch.take(edge), part, basis[edge], method, tol, max_iter, refuses_far).run()
        root.update(edge, part)
    return Solution(root.theta, root.information, root.converged, root.n_iter, basis, np.zeros(batch.count, bool))


@dataclass
class _Edge:
    """Works on `root` and `basis` in place."""

    batch: Batch
    root: Root
    basis: Floats
    method: Method
    tol: float
    max_iter: int
    refuses_far: bool

    def __post_init__(self) -> None:
        self.gamma, self.q = self.batch.model.dispersion.parameters, self.batch.model.dispersion.size

    def limit(self, places: Ints) -> Batch:
        return self.batch.take(places).at_limit(self.basis[places], self.root.theta[places])

    def resolve(self, places: Ints) -> None:
        trace_phase("the dispersion is held at its edge")
        limit = self.limit(places)
        equations = BatchEquations(limit, self.method, self.refuses_far)
        self.root.update(places, find_root(equations, limit.rows, self.root.theta[places], self.tol, self.max_iter))


class _Fading(_Edge):
    """Under a log or logit link the edge is at infinity, and the information on the way there fades to nothing."""

    def run(self) -> Floats:
        for _ in range(self.q):
            places = np.flatnonzero(self.root.outcome == AT_EDGE)
            if not len(places):
                break
            information = self.root.information[places, self.gamma, self.gamma]
            values, vectors = np.linalg.eigh(np.nan_to_num(information))
            faded = values < FADED_INFORMATION
            faded[:, 0] = True
            self.basis[places, self.gamma, self.gamma] = vectors * ~faded[:, None, :]
            self.resolve(places)
        return self.basis


class _Wall(_Edge):
    """Under the identity link the edge is a wall for each observation: an active-set method finds those touched."""

    def run(self) -> Floats:
        self.first_basis = self.basis.copy()
        self.touching = np.full((self.batch.count, self.q), -1)  # the active set: observations held at the wall
        unchecked = np.zeros(self.batch.count, bool)
        for turn in range((RELEASE_TURNS + 1) * self.q + 1):
            blocked = np.flatnonzero((self.root.outcome == AT_EDGE) & (self.touching < 0).any(axis=1))
            self._touch(blocked)
            # Holding a row changes the adjustment, so a release can lead straight back. It is not tried for ever.
            solved = np.flatnonzero(unchecked & self.root.converged & (turn < RELEASE_TURNS * self.q))
            places = np.union1d(blocked, self._release(solved))
            if not len(places):
                break
            self._hold(places)
            self.resolve(places)
            unchecked[:] = False
            unchecked[places] = True
        return self.basis

    def _normals(self, places: Ints) -> Floats:
        """(places, q, q): the design rows that are held, and zeros."""
        touching = self.touching[places]
        return np.asarray(self.batch.model.dispersion.columns.T[touching] * (touching >= 0)[..., None])

    def _touch(self, places: Ints) -> None:
        """Add to the active set the row that the scoring step takes to the wall first."""
        limit, theta = self.limit(places), self.root.theta[places]
        shares = wall_shares(limit, limit.rows, theta, limit.step(limit.rows, theta, self.method).direction)
        self.touching[places, self.touching[places].argmin(axis=1)] = shares.argmin(axis=1)

    def _hold(self, places: Ints) -> None:
        """Put the touching observations exactly on the wall, and leave free what keeps them there."""
        normals, touching = self._normals(places), self.touching[places]
        first = self.first_basis[places, self.gamma, self.gamma]
        held_before = np.eye(self.q) - first @ first.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(normals.swapaxes(1, 2) @ normals + held_before)
        free = vectors * (values <= NULL_EIGENVALUE * values[:, -1:])[:, None, :]
        self.basis[places, self.gamma, self.gamma] = free
        along_wall = free @ free.swapaxes(1, 2)
        offsets = np.take_along_axis(self.batch.field("dispersion_offset", places), touching, axis=1) * (touching >= 0)
        gamma = self.root.theta[places, self.gamma, None]
        on_wall = (along_wall + held_before) @ gamma - np.linalg.pinv(normals) @ offsets[..., None]
        self.root.theta[places, self.gamma] = on_wall[..., 0]
        if self.batch.target is not None:
            # Put back the little that this has moved a fixed parameter, along the wall.
            fixed = self.batch.model.to_user[self.batch.target[places], self.gamma, None]
            along = along_wall @ fixed
            excess, reach = (fixed * (on_wall - gamma)).sum(axis=1), (fixed * along).sum(axis=1)
            self.root.theta[places, self.gamma] -= np.where(reach > 0, excess / reach, 0) * along[..., 0]

    def _release(self, places: Ints) -> Ints:
        """Let go of the row that the free equations pull inward most, if any; return who did."""
        places = places[(self.touching[places] >= 0).any(axis=1)]
        pull = np.nan_to_num(self._pull(places))
        leaving = pull.max(axis=1, initial=0) > RELEASE_TOLERANCES * self.tol
        self.touching[places[leaving], pull[leaving].argmax(axis=1)] = -1
        return np.asarray(places[leaving])

    def _pull(self, places: Ints) -> Floats:
        """(places, q): minus the Lagrange multipliers of the active set, in standard errors."""
        theta, normals = self.root.theta[places], self._normals(places)
        free = self.batch.take(places).at_limit(self.first_basis[places], theta)
        step = free.step(free.rows, theta, self.method).direction[:, self.gamma, None]
        V = free.working_covariance(free.rows, theta)
        if free.target is not None:
            fixed = free.model.to_user[free.target, :, None]
            column = V @ fixed
            V = V - column @ column.swapaxes(1, 2) / (column * fixed).sum(axis=1, keepdims=True)
        covariance = np.nan_to_num(normals @ V[:, self.gamma, self.gamma] @ normals.swapaxes(1, 2))
        errors = np.sqrt(np.abs(np.einsum("mkk->mk", covariance)))
        return np.asarray((np.linalg.pinv(covariance) @ normals @ step)[..., 0] * errors)
