"""Family-wise corrected p-values for many responses, from the largest statistic under permutation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from adjscore.base.arrays import Floats
from adjscore.base.checks import choose
from adjscore.base.status import warn as warn_user
from adjscore.base.workers import thread_count
from adjscore.fitting import fit_spec
from adjscore.inference.kinds import KINDS
from adjscore.inference.sides import side_of
from adjscore.model.model import Model
from adjscore.model.spec import Data, Matrix, ModelSpec
from adjscore.results import Fits
from adjscore.study.assumptions import errors_caution
from adjscore.study.domain import Domain
from adjscore.study.exchange import Dependence
from adjscore.study.hypothesis import Hypothesis, Test, evidence
from adjscore.study.options import check_count
from adjscore.study.permute import Permuted, corrected_pvalues, floor_message, permute
from adjscore.study.plan import Study
from adjscore.study.runner import Runner
from adjscore.study.shuffle import Shuffle
from adjscore.study.source import Source, spans_of

# Workers are sent the responses in parts of about this many stored values, so a memory map is never read whole.
_PART_ENTRIES = 2**24
_BY_RESPONSE = ("statistic", "pvalue", "pvalue_uncorrected")


@dataclass(frozen=True, eq=False)
class PermutationResult:
    """What `permutation_test` found. If it tested a list of coefficients, they are on a last axis.

    Attributes
    ----------
    statistic, status
        Those of each response's fit. With `groups`, the statistic is that of the people's scores.
    pvalue
        For each response, corrected for the family-wise error.
    null_maxima
        The largest statistic of each permutation, or inf if a refit failed in it. There are fewer than
        `n_permutations` if those exhaust the arrangements; in a list of coefficients, NaN fills the rest.
    pvalue_uncorrected
        With `groups`, each response's p-value among its own permutations. It is otherwise NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from adjscore import permutation_test
    >>> X = np.column_stack([np.ones(12), np.arange(12)])
    >>> Y = np.random.default_rng(0).poisson(3, (12, 4))
    >>> result = permutation_test(Y, X, 1, family="poisson", n_permutations=19)
    >>> result.pvalue.shape, result.null_maxima.shape
    ((4,), (19,))
    """

    statistic: Floats
    pvalue: Floats
    status: NDArray[np.int8]
    null_maxima: Floats
    pvalue_uncorrected: Floats


def permutation_test(
    Y: Matrix,
    X: ArrayLike,
    which: int | str | Sequence[int | str],
    *,
    n_permutations: int = 999,
    seed: int = 0,
    blocks: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    kind: str = "adjusted",
    alternative: str = "two-sided",
    n_threads: int | None = None,
    executor: object = None,
    progress: bool = False,
    warn: bool = True,
    **model: Any,
) -> PermutationResult:
    """Test a coefficient in every column of Y, with the family-wise error rate controlled over the columns.

    The residual of the tested column of X, after its regression on the others, is permuted in the same way for all
    responses. A response's p-value is the share of permutations whose largest statistic is at least its own. The
    intercept of a symmetric family is tested by flipping signs instead.

    Parameters
    ----------
    Y, X
        As in `fit_many`.
    which
        A coefficient's position or name; that of a `predictor` comes after the columns of X. A list tests each in
        turn, and adds a last axis to the results. For a multinomial response, a column's name tests all its
        coefficients at once.
    n_permutations, seed
        The result depends on these, and not on `n_threads` or `executor`. If there are no more arrangements than
        this, each is used once.
    blocks
        A label for each observation. Only those with the same label are exchanged.
    groups
        A label for each observation, the same for all the rows of one person. Each person then gives one score,
        whatever the `kind`. People are permuted for a difference between them, and their signs are flipped for a change
        within them.
    kind, alternative
        As in `Fits.test`.
    n_threads, executor, progress, warn, **model
        As in `fit_many`.

    Returns
    -------
    PermutationResult

    Examples
    --------
    >>> import numpy as np
    >>> from adjscore import permutation_test
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([np.ones(40), np.repeat([0, 1], 20)])
    >>> Y = rng.normal(size=(40, 5)) + np.outer(X[:, 1], [3, 0, 0, 0, 0])
    >>> result = permutation_test(Y, X, 1, family="gaussian", n_permutations=99)
    >>> (result.pvalue < 0.05).tolist()
    [True, False, False, False, False]
    """
    check_count(n_permutations)
    choose("kind", kind, KINDS)
    test, start = Test(kind, side_of(alternative), seed), model.pop("start", None)
    spec = ModelSpec.from_keywords(Y, X, **model).with_response(Y)
    # A start for the observed design is none for a permuted one.
    fits = fit_spec(spec, start, n_threads, executor, progress, warn)
    single, fitted_model = np.ndim(which) == 0, spec.model()
    hypotheses = [_hypothesis(one, fitted_model) for one in np.atleast_1d(np.array(which, dtype=object))]
    if not hypotheses:
        raise ValueError("which must name at least one coefficient")
    source, dependence = Source.whole(_by_response(spec)), Dependence.of(np.shape(X)[0], blocks, groups)
    study = Study(spec.with_data(source.block(range(0))), hypotheses, test, dependence, n_permutations, hypotheses)
    shuffles = [study.shuffle(one, source) for one in hypotheses]
    runner = Runner(thread_count(n_threads), executor, progress)

    for caution in errors_caution(study, source, only_permuted=True) if warn else ():
        warn_user(caution)
    results = [_corrected(study, shuffle, source, fits, runner, warn) for shuffle in shuffles]
    if single:
        return results[0]
    maxima = np.full((max(shuffle.count for shuffle in shuffles), len(results)), np.nan)
    for column, result in zip(maxima.T, results, strict=True):
        column[: len(result.null_maxima)] = result.null_maxima
    joined = (np.column_stack([getattr(one, name) for one in results]) for name in _BY_RESPONSE)
    return replace(results[0], null_maxima=maxima, **dict(zip(_BY_RESPONSE, joined, strict=True)))


def _corrected(
    study: Study, shuffle: Shuffle, source: Source, fits: Fits, runner: Runner, warn: bool
) -> PermutationResult:
    z = np.full(len(source), np.nan) if study.has_groups else study.test.z(fits, shuffle.hypothesis)
    permuted = _permute_in_parts(study, shuffle, source, z, runner)
    observed, maxima = evidence(permuted.observed, study.test.side_of(shuffle.hypothesis)), permuted.maxima[:, 0]
    if warn and (message := floor_message(shuffle, observed, maxima)):
        warn_user(message)
    statistic = permuted.observed if study.has_groups else z
    return PermutationResult(statistic, corrected_pvalues(observed, maxima), fits.status, maxima, permuted.p)


def _hypothesis(which: object, model: Model) -> Hypothesis:
    names = model.names
    if isinstance(which, str) and which not in names and which in model.terms:
        columns = model.terms[which]
        return Hypothesis(which, np.eye(model.p)[columns], columns[0] if len(columns) == 1 else None)
    if isinstance(which, str) and which in names:
        return Hypothesis.of_column(names, names.index(which))
    if isinstance(which, Integral) and -len(names) <= int(which) < len(names):
        return Hypothesis.of_column(names, int(which) % len(names))
    raise ValueError(f"which is {which!r}, but the {len(names)} coefficients are {', '.join(names)}")


def _by_response(spec: ModelSpec) -> Data:
    """The matrices with a column for each response."""
    return {
        name: sparse.csc_array(values) if sparse.issparse(values) else np.asanyarray(values)
        for name, values in spec.data.items()
        if np.ndim(values) == 2
    }


def _permute_in_parts(study: Study, shuffle: Shuffle, source: Source, z: Floats, runner: Runner) -> Permuted:
    stored = sum(matrix.size for matrix in source.matrices.values())
    observed, p, maxima = z.copy(), z.copy(), np.full((shuffle.count, 1), -np.inf)
    for span in spans_of(len(z), max(1, len(z) * _PART_ENTRIES // max(stored, 1))):
        part, columns = Source.whole(source.block(span)), slice(span.start, span.stop)
        permuted = permute(study, shuffle, part, Domain(part.columns), z[columns], runner)
        observed[columns], p[columns] = permuted.observed, permuted.p
        maxima = np.maximum(maxima, permuted.maxima)
    return Permuted(observed, maxima, p)
