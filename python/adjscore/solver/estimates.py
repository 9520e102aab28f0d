"""The fits of all responses of a call: identical ones once, the rest in blocks, on threads or an executor."""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Array, Bools, Floats, Ints
from adjscore.base.status import Status, has_finite_estimate
from adjscore.base.workers import Executor, progress_bar, run_jobs
from adjscore.model.batch import Batch
from adjscore.model.model import Model
from adjscore.model.responses import RawBlock, Responses, fingerprints, make_batch
from adjscore.model.support import has_no_events
from adjscore.solver.fit import fit_batch
from adjscore.solver.fitted import Fitted, Roots, Settings
from adjscore.solver.rivals import has_concave_mean
from adjscore.solver.trace import trace_phase

State = TypeVar("State")
Result = TypeVar("Result")
# Takes a `Fitted` and further arguments, and returns arrays with a row for each of its responses.
BlockFunction = Callable[..., Sequence[Array]]

# A block of more small responses than this would save little of Python's cost per pass, and outgrow the cache.
MOST_RESPONSES = 2048
# A block holds at most this many observations, elements of information matrices, multiplications a pass, and tasks.
MOST_VALUES, MOST_ELEMENTS, MOST_PRODUCTS, MOST_TASKS = 2**20, 2**19, 2**30, 2**14
# Fewer observations than this do not repay a second thread.
LEAST_SHARED_VALUES = 2**14
# Under a concave likelihood, few sparse and uncentred responses find their root later than this, from any start.
PASSES_BEFORE_FALLBACK = 140


@dataclass(frozen=True)
class Workers:
    n_threads: int = 1
    executor: Executor | None = None
    progress: bool = False

    def __reduce__(self) -> tuple[type["Workers"], tuple[int, None, bool]]:
        return Workers, (self.n_threads, None, self.progress)  # an executor belongs to its process


def block_size(model: Model) -> int:
    """As many tasks as keep a block's arrays to some megabytes, and one pass over it to a fraction of a second."""
    if not model.has_design:
        return sys.maxsize  # its own methods decide what a pass costs
    values, elements = model.n * model.row_cost, model.p**2
    return max(
        1, min(MOST_VALUES // values, MOST_ELEMENTS // elements, MOST_PRODUCTS // (model.n * elements), MOST_TASKS)
    )


class Estimates:
    """Arrays have one row for each distinct response, and `number` gives each response's row."""

    def __init__(
        self, model: Model, responses: Responses, settings: Settings, workers: Workers, start: Floats | None = None
    ) -> None:
        self.model, self.responses, self.settings, self.workers = model, responses, settings, workers
        self.prints = responses.fingerprints(max(1, MOST_VALUES // model.n))
        self.columns, self.number = core.distinct(self.prints)
        if start is not None and len(start) > 1:
            self.columns = self.number = np.arange(responses.count)
        count, p = len(self.columns), model.p
        self.own_status = np.empty(count, np.int64)  # that of the method which fitted the response
        self.n_iter, self.nobs = np.empty(count, np.int64), np.empty(count)
        self.theta, self.params, self.bse = (np.empty((count, p)) for _ in range(3))
        self.fell_back, self.no_events = np.empty(count, bool), np.empty(count, bool)
        self.basis_number = np.full(count, -1)
        self._fit(None if start is None else np.broadcast_to(model.working(start), (count, p)))
        self.status = np.where(self.fell_back, Status.FALLBACK, self.own_status)

    def _fit(self, starts: Floats | None) -> None:
        bases = [np.empty((0, self.model.p, self.model.p))]
        work = partial(_fit_block, self.settings)
        blocks = self._run(work, lambda part: None if starts is None else starts[part], 1, "fitting", again=False)
        for part, (stored, no_events) in blocks:
            self.own_status[part], self.fell_back[part] = stored.status, stored.fell_back
            self.theta[part], self.params[part], self.bse[part] = stored.theta, stored.params, stored.bse
            self.n_iter[part], self.nobs[part], self.no_events[part] = stored.n_iter, stored.nobs, no_events
            if stored.basis is not None:
                # Only a fit at an edge has a basis to keep.
                edge = np.flatnonzero((stored.status == Status.INFINITE) | (stored.status == Status.BOUNDARY))
                self.basis_number[part.start + edge] = sum(map(len, bases)) + np.arange(len(edge))
                bases.append(stored.basis[edge])
        self.bases = np.concatenate(bases)

    def map(
        self,
        function: BlockFunction,
        *arguments: object,
        each: Array | None = None,
        tasks: int = 1,
        label: str = "inference",
    ) -> list[Array]:
        """`function(fitted, *arguments)` on every block; its arrays are joined, with a row for every response.

        `each` has a row for every response, or one for all, and goes to `function` as its last argument. `tasks` is how
        many fits one response costs. Responses that fell back come in blocks of their own, as fits by that method.
        """
        if each is not None and len(each) > 1 and len(self.columns) < len(self.number):
            return self.unmerged().map(function, *arguments, each=each, tasks=tasks, label=label)
        count = len(self.columns)
        own = None if each is None else np.broadcast_to(each, (count, *each.shape[1:]))

        def state(part: slice) -> tuple[Roots, Array | None]:
            return self._stored(part), None if own is None else own[part]

        work = partial(_apply, self.settings, function, arguments)
        return [self.expand(output) for output in _join(count, self._run(work, state, tasks, label, again=True))]

    def expand(self, values: Array) -> Array:
        """From a row for each distinct response to a row for each response."""
        return values if len(self.columns) == len(self.number) else values[self.number]

    def unmerged(self) -> "Estimates":
        """With a row for every response, identical or not."""
        return self if len(self.columns) == len(self.number) else self.subset(np.arange(len(self.number)))

    def subset(self, responses: Ints) -> "Estimates":
        other, rows = copy.copy(self), self.number[responses]
        outcomes = "status", "own_status", "fell_back", "no_events", "n_iter", "nobs"
        for name in ("columns", "theta", "params", "bse", "basis_number", *outcomes):
            setattr(other, name, getattr(self, name)[rows])
        other.number = np.arange(len(rows))
        return other

    def one(self, response: int) -> Fitted:
        single = self.subset(np.array([response]))
        batch = make_batch(self.model, self.responses.shared, self._read(single.columns, again=True), 1)
        return Fitted.of(single._stored(slice(None)), batch, _own_settings(self.settings, single.fell_back[0]))

    def _stored(self, part: slice) -> Roots:
        numbers, basis = self.basis_number[part], None
        if (numbers >= 0).any():
            basis = np.where(numbers[:, None, None] >= 0, self.bases[numbers], np.eye(self.model.p))
        estimates = self.theta[part], self.params[part], self.bse[part]
        return Roots(self.own_status[part], *estimates, self.n_iter[part], self.nobs[part], basis, self.fell_back[part])

    def _parts(self, tasks: int) -> list[slice]:
        """Equal blocks, and a whole number for each thread unless they would be too small to repay it."""
        count = len(self.columns)
        most = max(1, min(block_size(self.model) // tasks, MOST_RESPONSES if self.model.has_design else count))
        threads = self.workers.n_threads if count * tasks * self.model.n >= LEAST_SHARED_VALUES else 1
        rounds = max(1, -(-count // (most * threads)))
        size = max(1, -(-count // (threads * rounds)))
        return [slice(first, min(first + size, count)) for first in range(0, max(count, 1), size)]

    def _run(
        self,
        work: Callable[[Batch, State], Result],
        state: Callable[[slice], State],
        tasks: int,
        label: str,
        again: bool,
    ) -> Iterator[tuple[slice, Result]]:
        """`work(batch, state(part))` for each block. `again` says that the responses have been read before."""
        parts, workers = self._parts(tasks), self.workers
        jobs = ((self._read(self.columns[part], again), part.stop - part.start, state(part)) for part in parts)
        shared = work, self.model, self.responses.shared
        results = run_jobs(_work, shared, jobs, min(workers.n_threads, len(parts)), workers.executor)
        with closing(results), progress_bar(len(self.columns), label, workers.progress) as advance:
            for part, result in zip(parts, results, strict=True):
                yield part, result
                advance(part.stop - part.start)

    def _read(self, columns: Ints, again: bool) -> RawBlock:
        raw = self.responses.read(columns)
        if again and raw and not np.array_equal(fingerprints(raw), self.prints[columns]):
            raise ValueError("Y, or an array shaped like it, has changed since the fit; fit again, or pass a copy")
        return raw


def _work(
    shared: tuple[Callable[[Batch, State], Result], Model, dict[str, Floats]], job: tuple[RawBlock, int, State]
) -> Result:
    work, model, fields = shared
    raw, count, state = job
    # Every failure is a NaN that becomes a status, so NumPy need not speak of it.
    with np.errstate(all="ignore"):
        return work(make_batch(model, fields, raw, count), state)


def _fit_block(settings: Settings, batch: Batch, start: Floats | None) -> tuple[Roots, Bools]:
    """And which responses have no events."""
    fitted = fit_batch(batch, _shortened(settings, batch.model), start)
    fitted.fell_back = fell_back = np.zeros(batch.count, bool)
    for other_settings in _fallbacks(settings):
        rootless = np.flatnonzero(fitted.status == Status.NOT_CONVERGED)
        if not len(rootless):
            break
        trace_phase("falling back")
        other = fit_batch(batch.take(rootless), other_settings)
        fell_back[rootless] = has_finite_estimate(other.status)
        fitted.adopt(rootless, other, fell_back[rootless])
    return fitted.arrays(), has_no_events(batch)


def _shortened(settings: Settings, model: Model) -> Settings:
    """A root that does not exist is the dearest. With another method at hand the search ends sooner, unless the caller
    asked for more passes than usual. Where the likelihood is not concave, later starts find too many roots for that.
    """
    has_other = settings.fallback not in (None, settings.method)
    if not (has_other and settings.max_iter <= Settings.max_iter and has_concave_mean(model, penalized=False)):
        return settings
    return replace(settings, max_iter=min(settings.max_iter, PASSES_BEFORE_FALLBACK))


def _own_settings(settings: Settings, fell_back: bool) -> Settings:
    """Those of the method that gave the roots."""
    method = settings.fallback if fell_back and settings.fallback else settings.method
    return settings if settings.fallback is None else replace(settings, method=method, fallback=None)


def _fallbacks(settings: Settings) -> list[Settings]:
    """A fallback that maximizes something has a last resort: its highest mode, however far from the data."""
    if settings.fallback is None:
        return []
    near = [] if settings.fallback == settings.method else [replace(settings, method=settings.fallback)]
    return [*near, settings.auxiliary(settings.fallback)] if settings.fallback.maximizes else near


def _apply(
    settings: Settings,
    function: BlockFunction,
    arguments: tuple[object, ...],
    batch: Batch,
    state: tuple[Roots, Array | None],
) -> Sequence[Array]:
    stored, each = state
    if stored.fell_back is None or not stored.fell_back.any():
        fitted = Fitted.of(stored, batch, _own_settings(settings, False))
        return function(fitted, *arguments, *([] if each is None else [each]))
    parts = []
    for fell_back in np.unique(stored.fell_back):
        rows = np.flatnonzero(stored.fell_back == fell_back)
        fitted = Fitted.of(stored, batch, _own_settings(settings, fell_back)).take(rows)
        parts.append((rows, function(fitted, *arguments, *([] if each is None else [each[rows]]))))
    return _join(batch.count, iter(parts))


def _join(count: int, parts: Iterator[tuple[slice | Ints, Sequence[Array]]]) -> list[Array]:
    """Arrays of `count` rows, from the arrays of each part of them."""
    outputs: list[Array] = []
    for rows, arrays in parts:
        outputs = outputs or [np.empty((count, *array.shape[1:]), array.dtype) for array in arrays]
        for output, array in zip(outputs, arrays, strict=True):
            output[rows] = array
    return outputs
