"""The short way to a likelihood limit: one iteration on all parameters, in place of a constrained fit at each trial.

It knows nothing of edges and plateaus. What it does not plainly solve is left to the search along the path.
"""

from typing import NamedTuple

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.inference.null.path import BatchPath
from adjscore.model.records import Step
from adjscore.solver.edges import Solution
from adjscore.solver.iteration import Equations, iterate

MOST_PASSES = 60
# Nearer to z = 0 than this, the level is too close to the top to be told from it.
SMALLEST_Z = 0.1
# A limit's log likelihood is within this many tolerances of the level.
SLACK = 10


class _LevelEquations(Equations):
    """Task t is the limit for `z[t]` on path `rows[t]`."""

    def __init__(self, path: BatchPath, rows: Ints, z: Floats) -> None:
        self.path, self.rows, self.limited = path, rows, path.batch.model.limited
        self.level, self.side = path.top[rows] - z**2 / 2, -np.sign(z)
        self.value, self.excess = np.full((2, len(rows)), np.nan)

    def step(self, rows: Ints, theta: Floats) -> Step:
        step, self.value[rows], self.excess[rows] = self.path.batch.step_to_level(
            self.rows[rows], theta, self.path.method, self.level[rows], self.side[rows]
        )
        return step


class DirectLimits(NamedTuple):
    value: Floats  # NaN for those that need the search
    fits: Solution


def suits_direct_limits(path: BatchPath, rows: Ints, z: Floats) -> Bools:
    is_plain = path.model.has_design and not path.model.dispersion.can_vanish
    return np.asarray(is_plain & path.regular[rows] & (np.abs(z) > SMALLEST_Z))


def direct_limits(path: BatchPath, rows: Ints, z: Floats, start: Floats) -> DirectLimits:
    """The limit for `z[t]` on path `rows[t]`."""
    equations = _LevelEquations(path, rows, z)
    root = iterate(equations, np.arange(len(rows)), start, path.tol, MOST_PASSES)
    found = root.converged & (np.abs(equations.excess) < SLACK * path.tol)
    found &= equations.side * (equations.value - path.estimate[rows]) > 0
    fits = Solution(root.theta, root.information, found, root.n_iter, None, np.zeros(len(rows), bool))
    return DirectLimits(np.where(found, equations.value, np.nan), fits)
