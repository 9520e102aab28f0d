"""Linear combinations of the parameters: reading them, and their Wald statistics."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adjscore.base.arrays import Bools, Floats
from adjscore.base.checks import choose, finite
from adjscore.base.labels import by_name
from adjscore.solver.fitted import Fitted

Combination = ArrayLike | Mapping[str, float]
# A variance that is this share of its terms is their rounding.
_ROUNDING = 1e-14


class Constraint(NamedTuple):
    """`matrix` (rows, p) times the parameters is `null` (rows,)."""

    matrix: Floats
    null: Floats


class Combinations(NamedTuple):
    estimate: Floats  # (responses, rows)
    se: Floats
    statistic: Floats  # (responses,): Wald's signed z for one row, and his chi-square for several


def read_contrast(L: Combination, names: list[str], terms: Mapping[str, list[int]]) -> Constraint:
    """From a matrix, a term's name, or equations such as "a - b, c = 1"."""
    if isinstance(L, list | tuple) and L and all(isinstance(row, str) for row in L):
        L = ", ".join(map(str, L))
    if not isinstance(L, str):
        matrix = np.atleast_2d(finite("L", by_name("L", L, names)))
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise ValueError(f"L must have {len(names)} columns, one for each parameter, but has shape {matrix.shape}")
        null = np.zeros(len(matrix))
    elif L.strip() in terms:
        matrix = np.eye(len(names))[terms[L.strip()]]
        null = np.zeros(len(matrix))
    else:
        matrix, null = _parse(L, names)
    if len(matrix) == 0 or np.linalg.matrix_rank(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)) < len(matrix):
        raise ValueError("the rows of the contrast must be linearly independent, and none may be zero")
    return Constraint(matrix, null)


def _parse(text: str, names: list[str]) -> Constraint:
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    # Names hold colons and brackets, so each gives way to a plain symbol before parsing.
    known = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    pattern = rf"`([^`]*)`|(?<![\w.:])({known})(?![\w.:\[(])|(?<![\w.])([^\W\d][\w.:]*(?:\([^)]*\))?(?:\[[^\]]*\])?)"
    plain = re.sub(pattern, lambda m: f"v{names.index(choose('parameter', m[1] or m[2] or m[3], names))}", text)
    # "a = b = c" is two equations.
    # The brackets let a side begin with a minus sign.
    chains = ([f"({side})" for side in equation.split("=")] for equation in plain.split(","))
    plain = ",".join("=".join(sides[k : k + 2]) for sides in chains for k in range(max(len(sides) - 1, 1)))
    try:
        parsed = LinearConstraints.from_spec(plain, [f"v{j}" for j in range(len(names))])
    except (FormulaicError, RuntimeError, ValueError, TypeError, ZeroDivisionError, KeyError):
        raise ValueError(f"cannot read the contrast {text!r}: write linear combinations, as in 'a - 2 * b'") from None
    return Constraint(finite("L", parsed.constraint_matrix), finite("L", parsed.constraint_values))


def combinations(fitted: Fitted, matrix: Floats, null: Floats) -> Combinations:
    regular = fitted.regular
    rows = regular[np.isfinite(fitted.bse[regular][:, matrix.any(axis=0)]).all(axis=1)]
    covariance, theta = fitted.limit.working_covariance(rows, fitted.theta[rows]), fitted.theta
    matrix = matrix @ fitted.batch.model.to_user
    # An orthonormal basis of the same rows gives the same statistic, however nearly parallel they are.
    frame, triangle = np.linalg.qr(matrix.T)
    is_free = varies_along(frame, covariance)
    rows, covariance = rows[is_free], covariance[is_free]
    estimate, se = np.full((2, len(theta), len(matrix)), np.nan)
    statistic = np.full(len(theta), np.nan)
    estimate[rows] = (matrix @ theta[rows, :, None])[..., 0]
    se[rows] = np.sqrt(np.einsum("mkk->mk", matrix @ covariance @ matrix.T))
    if len(matrix) == 1:
        return Combinations(estimate, se, ((estimate - null) / se)[:, 0])
    gaps = np.linalg.solve(triangle.T, (estimate[rows] - null).T).T[..., None]
    statistic[rows] = (gaps * np.linalg.solve(frame.T @ covariance @ frame, gaps)).sum(axis=(1, 2))
    return Combinations(estimate, se, statistic)


def varies_along(frame: Floats, covariance: Floats) -> Bools:
    """Whether each covariance matrix leaves all these directions free. It does not between thresholds that are tied."""
    sizes = np.sqrt(np.einsum("mss->ms", covariance)) @ np.abs(frame)
    scaled = frame.T @ covariance @ frame / (sizes[:, :, None] * sizes[:, None, :])
    return np.asarray(np.linalg.eigvalsh(np.nan_to_num(scaled))[:, 0] > _ROUNDING)
