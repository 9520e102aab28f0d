"""The sturdier second try, for responses on which scoring stalls.

It follows the flow dθ/dt = S(θ) by implicit Euler steps, (1/δ - J) Δ = S, with the Jacobian J from differences. A
short δ is a damped scoring step and a long one is Newton's, and δ follows how well J predicted the last step. The
flow ends only at a root that attracts, which is the kind that scoring finds.
"""

import numpy as np

from adjscore._types import Floats, Ints
from adjscore.solver.iteration import (
    AT_EDGE,
    CONVERGED,
    DISPERSION_MOVE,
    FAILED,
    Equations,
    Root,
    is_small,
    iterate,
)
from adjscore.solver.workers import stop_if_cancelled

SCORING_PASSES = 100


def find_root(equations: Equations, rows: Ints, theta: Floats, tol: float, max_iter: int) -> Root:
    """Scoring, then the flow from the same start for those that it failed, in at most `max_iter` steps together."""
    root = iterate(equations, rows, theta, tol, min(max_iter, SCORING_PASSES))
    stalled = np.flatnonzero((root.outcome == FAILED) & (root.n_iter > 1))
    if len(stalled) and max_iter > SCORING_PASSES:
        root.update(stalled, follow_flow(equations, rows[stalled], theta[stalled], tol, max_iter - SCORING_PASSES))
    return root


def follow_flow(equations: Equations, rows: Ints, theta: Floats, tol: float, max_iter: int) -> Root:
    count, p = theta.shape
    root = Root(theta.copy(), np.full(count, FAILED), np.zeros(count, np.int64))
    step, information, norm, _, _ = equations.step(rows, theta)
    delta, jacobian = np.full(count, 0.5), np.zeros((count, p, p))
    active = moved = np.flatnonzero(norm < np.inf)
    for _ in range(max_iter):
        if not len(active):
            break
        jacobian[moved] = _jacobian(equations, rows[moved], root.theta[moved], step[moved], information[moved])
        here, S, metric = root.theta[active], step[active], information[active]
        move = _solve(np.eye(p) / delta[active, None, None] - jacobian[active], S)
        length = np.linalg.norm(move[:, equations.limited :], axis=1, keepdims=True)
        move[:, equations.limited :] *= DISPERSION_MOVE / np.maximum(length, DISPERSION_MOVE)
        move = equations.shorten(rows[active], here, here + move) - here

        new_step, new_information, new_norm, rounding, at_edge = equations.step(rows[active], here + move)
        error = new_step - S - np.einsum("mrs,ms->mr", jacobian[active], move)
        surprise = np.sqrt(np.abs(_inner(error, metric, error))) / norm[active]
        # A step on its way to an edge grows without bound, so there its norm is the better judge.
        steady = (length[:, 0] > DISPERSION_MOVE) & (new_norm < 1.5 * norm[active])
        converged = is_small(new_norm, rounding, tol)
        accepted = converged | (((surprise < 0.7) | steady) & (_inner(move, metric, S) > 0))
        delta[active] *= np.where(accepted, np.where(surprise < 0.3, 2.5, 1.0), 0.3)
        np.minimum(delta, 1e8, out=delta)

        moved = active[accepted]
        root.theta[moved], norm[moved] = (here + move)[accepted], new_norm[accepted]
        step[moved], information[moved] = new_step[accepted], new_information[accepted]
        root.n_iter[active] += 1
        root.outcome[active[converged]] = CONVERGED
        if at_edge is not None:
            root.outcome[active[at_edge & accepted]] = AT_EDGE
        active = active[(root.outcome[active] == FAILED) & (delta[active] > 1e-12)]
        moved = np.intersect1d(moved, active)
    return root


def _jacobian(equations: Equations, rows: Ints, theta: Floats, step: Floats, information: Floats) -> Floats:
    jacobian = np.empty_like(information)
    conditional_error = np.diagonal(information, axis1=1, axis2=2) ** -0.5
    widths = 1e-6 * np.minimum(conditional_error, 1 + np.abs(theta))
    for s in range(theta.shape[1]):
        stop_if_cancelled()
        moved = theta.copy()
        moved[:, s] += widths[:, s]
        jacobian[:, :, s] = (equations.step(rows, moved)[0] - step) / widths[:, s, None]
    # Without a Jacobian, as next to an edge, scoring's own guess of -1 stands in.
    return np.where(np.isfinite(jacobian).all(axis=(1, 2), keepdims=True), jacobian, -np.eye(theta.shape[1]))


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    regular = np.linalg.slogdet(matrices)[0] != 0
    matrices = np.where(regular[:, None, None], matrices, np.eye(vectors.shape[1]))
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _inner(left: Floats, metric: Floats, right: Floats) -> Floats:
    return np.einsum("mr,mrs,ms->m", left, metric, right)
