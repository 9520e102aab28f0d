"""A block of responses under a model, and the kernels that evaluate it.

Kernel methods take `rows`, the responses to work on, and `theta`, their working parameters, one row for each.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.model.kernel import Kernel
from adjscore.model.method import ML, Method
from adjscore.model.model import Model
from adjscore.model.records import (
    CATEGORY_OFFSET,
    PRIOR,
    LevelStep,
    Likelihood,
    PriorValues,
    Profile,
    ProfileTerms,
    Step,
    WaldAdjustment,
)
from adjscore.model.submodel import Submodel
from adjscore.model.table import cumulant_table

# A row whose cosine with the held directions is below this is untouched by them.
ORTHOGONAL = 1e-8
# An eigenvalue below this share of the largest is 0.
NEGLIGIBLE = 1e-10
# Stands for an infinite linear predictor, which not every link accepts.
FAR = 1e150
# The same for the directions in which a dispersion fades, which are known only roughly.
FADING_COSINE = 1e-3
# A squared move of η that is rounding, even in a row of zeros.
NO_MOVE = 1e-26
# Offsets that take a dispersion to its edge: on a log or logit scale, and under the inverse link.
FADED_LOG, FADED_INVERSE = 60.0, 1e26
# The information also fades as a count's dispersion grows without bound. Above this η, that is the end at hand.
BOUNDLESS_LOG = 10.0


@lru_cache(maxsize=64)
def _constant(value: float, shape: tuple[int, int]) -> Floats:
    """A view that takes no memory. Making one costs as much as a pass over a small response."""
    return np.broadcast_to(value, shape)


def held_directions(basis: Floats) -> Bools:
    """(count, p): the columns of a basis that are zero."""
    return np.asarray(~basis.any(axis=1))


@dataclass(frozen=True)
class Batch:
    """Each of `fields` is (count, n), or (1, n) if shared: y, and any of size, weight, offset, dispersion_offset and
    predictor. A `prior` on the dispersion has the columns of `PriorValues` in place of the n.

    `basis` (count, p, p) has orthonormal columns that span the free directions, and zero columns for the held ones.
    `target` names a user's parameter that each response keeps fixed, and the orthonormal columns of `fixed` (p, any)
    are directions that all keep fixed. Unlike the held ones, those lead to no edge. `settled` is the log density of
    rows that have dropped out at a limit.
    """

    model: Model
    count: int
    fields: dict[str, Floats]
    basis: Floats | None = None
    target: Ints | None = None
    settled: Floats | None = None
    fixed: Floats | None = None
    own_fields: frozenset[str] = frozenset()  # those that differ between responses, even in a batch of one

    @cached_property
    def kernel(self) -> Kernel:
        return self.model.kernel_of(self)

    @cached_property
    def compiled(self) -> core.Batch:
        """Of a model that has a design."""
        get = self.fields.get
        optional = get("size"), get("weight"), get("offset"), get("dispersion_offset"), get("predictor"), get(PRIOR)
        constraints = self.moving_directions(), self.target
        return core.Batch(
            self.model.kernel, self.count, self.fields["y"], *optional, *constraints, get(CATEGORY_OFFSET)
        )

    @cached_property
    def sweeps(self) -> core.Sweeps:
        """Of binary responses, on a design that has facets."""
        assert self.model.facets is not None
        return core.Sweeps(self.compiled, *self.model.facets)

    @property
    def rows(self) -> Ints:
        return np.arange(self.count)

    def take(self, rows: Ints) -> "Batch":
        fields = {name: values if len(values) == 1 else values[rows] for name, values in self.fields.items()}
        basis = None if self.basis is None else self.basis[rows]
        target = None if self.target is None else self.target[rows]
        settled = None if self.settled is None else self.settled[rows]
        return Batch(self.model, len(rows), fields, basis, target, settled, self.fixed, self.own_fields)

    def field(self, name: str, rows: Ints | None = None) -> Floats:
        """(rows, n), not to be changed, with the default where the field was not given."""
        shape = self.count if rows is None else len(rows), self.model.n
        values = self.fields.get(name)
        if values is None:
            return _constant(1.0 if name in ("size", "weight") else 0.0, shape)
        if rows is not None and len(values) > 1:
            return values[rows]
        return values if values.shape == shape else np.broadcast_to(values, shape)

    @property
    def prior(self) -> PriorValues:
        """Without one, it is worth no observation."""
        return PriorValues(*np.broadcast_to(self.fields.get(PRIOR, 0.0), (self.count, len(PriorValues._fields))).T)

    def with_working_information(self, is_working: bool = True) -> "Batch":
        model = self.model.with_working_information(is_working)
        return self if model is self.model else replace(self, model=model)

    def present(self) -> Bools:
        present = ~np.isnan(self.field("y"))
        for name in self.fields.keys() & {"size", "weight"}:
            present &= self.fields[name] > 0
        return present

    def where_present(self, values: Floats) -> Floats:
        """`values`, with NaN where an observation is left out."""
        distinct = max(len(self.fields.get(name, ())) for name in ("y", "size", "weight"))
        present = replace(self, count=distinct).present()
        return values if present.all() else np.where(present, values, np.nan)

    def linear(self, predictor: Submodel, rows: Ints, theta: Floats) -> Floats:
        """(rows, n): the design of `predictor` times `theta`."""
        product = core.multiply(theta[:, predictor.shared], predictor.columns)
        if predictor.has_own_column:
            product += theta[:, predictor.shared.stop, None] * self.field("predictor", rows)
        return product

    def eta(self, predictor: Submodel, rows: Ints, theta: Floats) -> Floats:
        return self.linear(predictor, rows, theta) + self.field(predictor.offset, rows)

    def link_values(self, predictor: Submodel, rows: Ints, theta: Floats) -> Floats:
        return predictor.link_values(self.eta(predictor, rows, theta))

    def free_directions(self) -> Floats:
        """A copy of the basis, which is the identity where nothing is held."""
        return np.tile(np.eye(self.model.p), (self.count, 1, 1)) if self.basis is None else self.basis.copy()

    def moving_directions(self) -> Floats | None:
        """Like `basis`, but without the `fixed` directions too."""
        if self.fixed is None:
            return self.basis
        values, vectors = np.linalg.eigh((0 if self.basis is None else self.held()) + self.fixed @ self.fixed.T)
        return np.broadcast_to(vectors * (values < NEGLIGIBLE)[..., None, :], (self.count, self.model.p, self.model.p))

    def constraints(self) -> Floats:
        """(count, p, any): the directions that the target, or else `fixed`, keep."""
        if self.target is not None:
            return self.model.to_user[self.target, :, None]
        fixed = np.empty((self.model.p, 0)) if self.fixed is None else self.fixed
        return np.broadcast_to(fixed, (self.count, *fixed.shape))

    def unconstrained(self) -> "Batch":
        return self if self.target is None and self.fixed is None else replace(self, target=None, fixed=None)

    def held(self) -> Floats:
        """(count, p, p): the projector on the held directions."""
        basis = self.free_directions()
        return np.eye(self.model.p) - basis @ basis.swapaxes(1, 2)

    def moved_rows(self, predictor: Submodel, tolerance: float = ORTHOGONAL) -> Bools:
        """(count, n): the rows of one design that the held directions move."""
        held, rows = self.held(), self.rows
        moved = np.zeros((self.count, self.model.n))
        for s in predictor.positions:
            moved += self.linear(predictor, rows, held[:, s]) ** 2
        return np.asarray(moved > tolerance**2 * (predictor.columns**2).sum(axis=0) + NO_MOVE)

    def fading_signs(self, theta: Floats) -> Floats:
        """(count, n): ±1 where the held directions take the dispersion's η to that infinity, or else 0."""
        dispersion = self.model.dispersion
        low, high = dispersion.ends
        toward = np.sign(low)
        if np.isinf(high):
            middle = 0.0 if dispersion.range.endswith("unit") else BOUNDLESS_LOG
            toward = np.where(self.eta(dispersion, self.rows, theta) > middle, np.sign(high), toward)
        return np.where(self.moved_rows(dispersion, FADING_COSINE), toward, 0.0)

    def at_limit(self, basis: Floats | None, theta: Floats) -> "Batch":
        """The model at the end of the directions that `basis` leaves out.

        A row that a diverging β moves is fitted perfectly, and so drops out. One that a diverging γ moves has its
        dispersion at the edge.
        """
        if basis is None:
            return self
        limit, fields = replace(self, basis=basis), dict(self.fields)
        if held_directions(basis)[:, self.model.mean.parameters].any():
            fields |= self.model.fields_at_limit(limit)
            if not self.model.family.discrete:  # a count at its limit has probability 1
                limit = replace(limit, settled=self._limiting_density(np.isnan(fields["y"]), theta))
        if self.model.dispersion.fades:
            dispersion, signs = self.model.dispersion, limit.fading_signs(theta)
            if not dispersion.range.endswith("unit"):
                signs[signs != np.sign(dispersion.ends[0])] = 0  # an infinite dispersion has no limiting family
            far = FADED_LOG if dispersion.ends[0] < 0 else FADED_INVERSE
            fields["dispersion_offset"] = self.field("dispersion_offset") + far * signs
        return replace(limit, fields=fields)

    def _limiting_density(self, moved: Bools, theta: Floats) -> Floats:
        model, y, size = self.model, self.field("y"), self.field("size")
        eta = np.clip(np.where(model.family._classify(y, size).side < 0, *model.mean.ends), -FAR, FAR)
        mean, dispersion = model.mean.link_values(eta), self.link_values(model.dispersion, self.rows, theta)
        density = self.field("weight") * model.family._observe(y, size, mean, dispersion)[-1]
        return np.asarray(np.where(moved & self.present(), density, 0).sum(axis=1))

    def step(self, rows: Ints, theta: Floats, method: Method) -> Step:
        return Step(*self.kernel.step(rows, theta, self.table(rows, theta), method.equations))

    def step_to_level(self, rows: Ints, theta: Floats, method: Method, level: Floats, side: Floats) -> LevelStep:
        """Toward where the target's profile falls to `level`, on that `side` (±1) of its maximum."""
        step, reached = self.compiled.step_to_level(rows, theta, self.table(rows, theta), method.equations, level, side)
        return LevelStep(Step(*step), *reached.T)

    def information(self, rows: Ints, theta: Floats) -> Floats:
        return self.step(rows, theta, ML).information

    def covariance(self, rows: Ints, theta: Floats) -> Floats:
        return self.kernel.variances(rows, self.information(rows, theta), True)

    def working_covariance(self, rows: Ints, theta: Floats) -> Floats:
        """Combinations of the parameters lose no digits in these coordinates, as they can in the user's."""
        model = copy.copy(self.model)
        model.to_user = model.to_working = np.eye(model.p)
        return replace(self, model=model).covariance(rows, theta)

    def likelihood(self, rows: Ints, theta: Floats) -> Likelihood:
        return self._with_settled(rows, Likelihood(*self.kernel.likelihood(rows, theta, self.table(rows, theta)).T))

    def leverages(self, rows: Ints, theta: Floats) -> Floats:
        return self.model.leverages(self, rows, theta)

    def wald(self, rows: Ints, theta: Floats, method: Method, which: Ints) -> WaldAdjustment:
        """(rows, which), for estimates by `method`."""
        table = self.table(rows, theta, curvature=True)
        return WaldAdjustment(*self.kernel.wald(rows, theta, table, method.biased_as.equations, which))

    def profile(self, rows: Ints, theta: Floats, likelihood: bool) -> Profile:
        """Of each task's target. With `likelihood`, the terms hold that in place of κ₁, κ₃ and κ₄."""
        table, tangent = self.kernel.profile(rows, theta, self.table(rows, theta), likelihood)
        terms = ProfileTerms(table)
        self._with_settled(rows, terms.likelihood)
        return Profile(terms, tangent)

    def _with_settled(self, rows: Ints, likelihood: Likelihood) -> Likelihood:
        """Add, in place, the log density of the rows that have dropped out."""
        if self.settled is not None:
            likelihood.log_likelihood[:] += self.settled[rows]
        return likelihood

    def table(self, rows: Ints, theta: Floats, curvature: bool = False) -> Floats | None:
        if not self.model.tabulated:
            return None
        etas = [self.eta(predictor, rows, theta) for predictor in (self.model.mean, self.model.dispersion)]
        return cumulant_table(self.model, self.field("y", rows), self.field("size", rows), etas, curvature)
