"""A family, its links and its designs: all that the responses of one call share."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Bools, Floats, Ints, Matrix
from adjscore.base.checks import finite, numeric
from adjscore.base.columns import ROUNDING, is_two_valued, orthonormal_basis
from adjscore.model.facets import Facets, find_facets
from adjscore.model.family import BaseFamily, BuiltinFamily, CategoricalFamily, resolve_family
from adjscore.model.kernel import Kernel
from adjscore.model.link import BuiltinLink, Link, resolve_link
from adjscore.model.offers import Offer
from adjscore.model.records import Inequalities
from adjscore.model.submodel import Submodel

if TYPE_CHECKING:
    from adjscore.model.batch import Batch

MAX_PARAMETERS = 1000
MOST_OUTLIERS = 3
INTERCEPT = "Intercept"
# Rounding moves a linear predictor by less than this share of the largest one.
ETA_ROUNDING = 1e-14
# What an observation costs whose cumulants come from Python, or from a sum over its support.
SLOW_OBSERVATION = 32
# What is cached of the designs. A copy, which may get others, finds them again.
_DERIVED = ("kernel", "highest_leverage", "outlying_rows", "slope_groups")


class Model:
    """The parameters are β, with a response's own predictor last, and then γ.

    The solver works in coordinates where the columns of each design are orthogonal with unit mean square, so a
    calendar year and its square cost no digits. The user's parameters are `to_user` times the working ones.

    This class is a regression. Any other model overrides the members from `description` to `is_outside`.
    """

    offers = Offer.EVERYTHING
    has_prior = False  # whether its batches have one on the dispersion
    slope_sets = 1  # how many coefficients a column of the design has
    has_slopes_by_category = False  # whether each of those is named for a category, even if there is only one

    def __init__(
        self,
        X: Matrix,
        Z: Matrix | None = None,
        family: str | BaseFamily = "binomial",
        link: str | Link | None = None,
        dispersion_link: str | Link | None = None,
        has_predictor: bool = False,
        names: Sequence[str] | None = None,
        dispersion_names: Sequence[str] | None = None,
    ) -> None:
        self.family = family = resolve_family(family)
        if isinstance(family, CategoricalFamily):
            raise ValueError(f"the {family.name} family has no single mean, which is needed here")
        refuse_dispersion(family, Z, dispersion_link)
        mean_link = resolve_link("link", link or family.default_link, family.mean_range, family.name)
        dispersion_link = resolve_link(
            "dispersion_link", dispersion_link or family.default_dispersion_link, family.dispersion_range, family.name
        )
        self.has_predictor = has_predictor

        if has_predictor and names is not None and len(names) == np.shape(X)[-1] + 1:
            names, own_name = names[:-1], [str(names[-1])]
        else:
            own_name = ["predictor"] * has_predictor
        mean, mean_names = read_design("X", X, names, "x")
        self.n = len(mean)
        if Z is None:
            dispersion, z_names = np.ones((self.n, family.predictors - 1)), [INTERCEPT] * (family.predictors - 1)
        else:
            dispersion, z_names = read_design("Z", Z, dispersion_names, "z")
        if len(dispersion) != self.n:
            raise ValueError(f"Z has {len(dispersion)} rows, but X has {self.n}")
        self.names = mean_names + own_name + [f"dispersion:{name}" for name in z_names]
        self.p = len(self.names)
        if self.p == 0:
            raise ValueError("the model has no parameters: X has no columns")

        self.to_user, self.to_working = np.eye(self.p), np.eye(self.p)
        betas, gammas = slice(0, self.p - len(z_names)), slice(self.p - len(z_names), self.p)
        shared = slice(0, len(mean_names))
        self.mean = Submodel(
            name="mean",
            argument="X",
            offset="offset",
            columns=self._orthogonalize("X", mean, mean_names, shared),
            parameters=betas,
            shared=shared,
            link=mean_link,
            range=family.mean_range,
            ends=mean_link._ends(family.mean_range),
        )
        # It has no columns if the family has no dispersion.
        self.dispersion = Submodel(
            name="dispersion",
            argument="Z",
            offset="dispersion_offset",
            columns=self._orthogonalize("Z", dispersion, z_names, gammas),
            parameters=gammas,
            shared=gammas,
            link=dispersion_link,
            range=family.dispersion_range,
            ends=dispersion_link._ends(family.dispersion_range),
        )
        # Cumulants come from Python, as a table, unless the family and both links are compiled.
        compiled_links = type(mean_link) is BuiltinLink and type(dispersion_link) is BuiltinLink
        self.tabulated = not (isinstance(family, BuiltinFamily) and compiled_links)
        # Moves of the parameters from this one on are limited in η itself: those of γ, where η has no units.
        self.limited = self.mean.size if self.dispersion.ends[0] == -np.inf else self.p

    def _orthogonalize(self, argument: str, design: Floats, names: list[str], block: slice) -> Floats:
        """The working columns of a design, whose change of coordinates is recorded."""
        if not names:
            return design.T
        columns, R, inverse, rank = core.orthogonalize(design)
        if rank < len(names):
            raise ValueError(_dependence(argument, design, names, inverse[:rank, :rank] @ R[:rank, rank]))
        self.to_working[block, block], self.to_user[block, block] = R, inverse
        return columns

    def _set_one_block(self, link: Link) -> None:
        """For a model that is no regression: the solver then takes all the parameters as it does those of a mean."""
        self.tabulated, self.limited = False, self.p
        self.mean, self.dispersion = (
            Submodel(name, "X", "offset", np.empty((0, self.n)), block, block, link, "real", (-np.inf, np.inf))
            for name, block in (("mean", slice(0, self.p)), ("dispersion", slice(self.p, self.p)))
        )

    @property
    def description(self) -> str:
        family = self.family
        text = f"{family!r} family" if hasattr(family, "shape_name") else f"{family.name} family"
        text += f", {self.mean.link.name} link"
        which = "shared dispersion" if self.has_prior else "dispersion"
        return text + f", {self.dispersion.link.name} link for the {which}" * (family.predictors == 2)

    @property
    def n_means(self) -> int:
        """The leading parameters, which use up degrees of freedom. Any others are those of the dispersion."""
        return self.mean.size

    @property
    def regression(self) -> "Model":
        """The model whose `mean` has the design."""
        return self

    @staticmethod
    def whole_design(X: Floats) -> Floats:
        """That of `regression`, from rows of the X that the user gives."""
        return X

    def coefficients(self, columns: Sequence[int]) -> list[int]:
        """The parameters of these columns of X. The one after its last is a response's own."""
        return list(columns)

    @property
    def column_names(self) -> list[str]:
        """Of X, and then of a response's own."""
        return self.names[: self.mean.size]

    @property
    def terms(self) -> dict[str, list[int]]:
        """The parameters of each term, where there is no formula."""
        return {name: [j] for j, name in enumerate(self.names)}

    @property
    def intercepts(self) -> list[str]:
        """The names of the parameters that only set a level."""
        return [INTERCEPT]

    @property
    def row_cost(self) -> int:
        """Roughly what an observation costs in a pass, beside a binary one."""
        sums_over_support = self.family.discrete and self.family.predictors == 2
        return SLOW_OBSERVATION if self.tabulated or sums_over_support else 1

    def facts(self, nobs: Floats, log_likelihood: Floats, n_iter: Ints) -> dict[str, Floats]:
        """What a summary says of each response, by its title."""
        facts = {"observations": nobs, "log likelihood": log_likelihood, "AIC": 2 * (self.p - log_likelihood)}
        return facts | {"iterations": n_iter.astype(float)}

    def refusal(self, kind: str, lacking: Offer, offered: list[str]) -> str:
        """Why it has no results of a kind that needs what it is `lacking`."""
        what = "a shared dispersion" if self.has_prior else f"the {self.family.name} family"
        return f"kind {kind!r} does not apply to {what}; choose from {', '.join(offered)}"

    def kernel_of(self, batch: "Batch") -> Kernel:
        return batch.compiled

    def leverages(self, batch: "Batch", rows: Ints, theta: Floats) -> Floats:
        """(rows, n), which sum to p."""
        return batch.compiled.leverages(rows, theta, batch.table(rows, theta))

    def inequalities(self, batch: "Batch") -> Inequalities | None:
        """None if no estimate can be infinite."""
        low, high = (np.sign(end) if np.isinf(end) else 0.0 for end in self.mean.ends)
        if self.mean.size == 0 or not (low or high):
            return None
        side = self.family._classify(batch.field("y"), batch.field("size")).side
        if not side.any():
            return None
        sides = np.where(batch.present(), np.where(side < 0, low, side * high), np.nan)
        return Inequalities(self.mean.columns, batch.field("predictor") if self.has_predictor else None, sides)

    def settled_rows(self, limit: "Batch") -> Bools:
        """(responses, n): the rows that are fitted perfectly at the end of the held directions."""
        return limit.moved_rows(self.mean)

    def fields_at_limit(self, limit: "Batch") -> dict[str, Floats]:
        """Those that differ at the end of the held directions."""
        return {"y": np.where(self.settled_rows(limit), np.nan, limit.field("y"))}

    def unsettled(self, limit: "Batch") -> Bools:
        """(responses, any): the terms of the likelihood that the held directions leave."""
        return limit.present()

    def feasible_share(self, batch: "Batch", rows: Ints, theta: Floats, move: Floats) -> Floats | None:
        """How much of each move keeps well within an order that the parameters have; None if they have none."""
        return None

    def is_outside(self, batch: "Batch", theta: Floats) -> Bools:
        """Whether θ is no start, although the kernels would take it."""
        if self.mean.range == "real" or not self.mean.has_finite_end:
            return np.zeros(batch.count, bool)
        # A mean is within rounding of an end of its range at which its observation could not occur. So it is when a
        # group's coefficient is fixed at 0 under a power link.
        eta = batch.eta(self.mean, batch.rows, theta)
        side = self.family._classify(batch.field("y"), batch.field("size")).side
        rounding = ETA_ROUNDING * np.abs(eta).max(axis=1, keepdims=True)
        at_low, at_high = (np.abs(eta - end) <= rounding for end in self.mean.ends)
        return np.asarray((batch.present() & ((at_low & (side >= 0)) | (at_high & (side <= 0)))).any(axis=1))

    @property
    def own_positions(self) -> list[int]:
        """Of the coefficients of a response's own predictor."""
        return self.coefficients([self.n_columns]) if self.has_predictor else []

    @property
    def n_columns(self) -> int:
        """Of X."""
        return len(self.mean.columns)

    @property
    def has_design(self) -> bool:
        return Offer.DESIGN in self.offers

    @property
    def has_rows(self) -> bool:
        return Offer.ROWS in self.offers

    @property
    def is_linear(self) -> bool:
        """Whether it is the Gaussian linear model with a constant variance."""
        dispersion = self.dispersion
        normal = self.family._facts.normal and self.mean.link._is_identity and not self.tabulated
        return normal and dispersion.size == 1 and not dispersion.can_vanish and np.ptp(dispersion.columns) == 0

    @property
    def predictors(self) -> tuple[Submodel, ...]:
        """Those that the family has."""
        return (self.mean, self.dispersion)[: self.family.predictors]

    @cached_property
    def highest_leverage(self) -> float:
        """Of a row, in ordinary least squares on the shared columns of the mean, which are orthogonal."""
        return float(np.einsum("si,si->i", self.mean.columns, self.mean.columns).max()) / self.n

    @cached_property
    def outlying_rows(self) -> Floats:
        """(p, a few): the furthest rows of the mean's shared design, if normal covariates would have none so far."""
        columns = self.mean.columns
        if self.n * self.highest_leverage <= _normal_reach(*columns.shape):
            return np.zeros((self.p, 0))
        # The rows of a small group are far out too, but they share a parameter, and it has one mode.
        design = columns.T @ self.to_working[self.mean.shared, self.mean.shared]
        continuous = np.column_stack([np.ones(self.n), design[:, ~is_two_valued(design)]])
        furthest = _furthest(np.sqrt(self.n) * orthonormal_basis(continuous))
        rows = np.zeros((self.p, len(furthest)))
        rows[self.mean.shared] = columns[:, furthest]
        return rows

    @cached_property
    def slope_groups(self) -> Floats:
        """(n, a few): 1 in the rows of each group that has a slope of its own, as in `age * site`."""
        columns = self.mean.columns
        design = columns.T @ self.to_working[self.mean.shared, self.mean.shared]
        is_set = np.abs(design) > ROUNDING * np.abs(design).max(axis=0)
        is_dummy = is_two_valued(design) & ~is_set.all(axis=0)
        dummies = {column.tobytes() for column in is_set.T[is_dummy]}
        groups = [column for column in is_set.T[~is_dummy] if column.tobytes() in dummies]
        # The baseline has the slope of the main effect.
        groups += [rest for rest in [~np.any(groups, axis=0)] if groups and rest.any()]
        return np.array(groups, float).reshape(-1, self.n).T

    @cached_property
    def facets(self) -> Facets | None:
        """Of the mean's shared design."""
        return find_facets(self.mean.columns.T, self.to_working[self.mean.shared, self.mean.shared])

    @cached_property
    def kernel(self) -> core.Model:
        family = self.family._kernel if isinstance(self.family, BuiltinFamily) and not self.tabulated else None
        mean, dispersion = self.mean, self.dispersion
        return core.Model(
            family,
            ("identity" if self.tabulated else mean.link.name, mean.range),
            ("identity" if self.tabulated else dispersion.link.name, dispersion.range),
            self.family.predictors,
            mean.columns,
            self.has_predictor,
            dispersion.columns,
            self.to_user,
            self.to_working,
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    def user(self, theta: Floats) -> Floats:
        return core.multiply(theta, self.to_user.T)

    def working(self, params: Floats) -> Floats:
        return core.multiply(params, self.to_working.T)

    def with_prior(self) -> "Model":
        """For responses whose dispersions are shared."""
        other = copy.copy(self)
        other.has_prior, other.offers = True, self.offers & ~(Offer.SAMPLES | Offer.DISTRIBUTIONS)
        return other

    def with_working_information(self, is_working: bool = True) -> "Model":
        """For work that needs the likelihood and its maximum alone. It is this model unless that would be dearer."""
        family = self.family
        if not isinstance(family, BuiltinFamily) or not family._facts.has_working_information:
            return self
        if family._is_working == is_working or self.tabulated:
            return self
        other = copy.copy(self)
        other.family = family = copy.copy(family)
        family._is_working = is_working
        return other

    def with_rows(self, rows: Ints) -> "Model":
        """The same parameters and coordinates, on these rows of the designs."""
        return self.with_columns(self.mean.columns[:, rows], self.dispersion.columns[:, rows])

    def with_columns(self, mean: Floats, dispersion: Floats) -> "Model":
        """The same parameters and coordinates, on other working designs (columns, rows)."""
        other = copy.copy(self)
        other.mean, other.dispersion = self.mean._replace(columns=mean), self.dispersion._replace(columns=dispersion)
        other.n, other.facets = mean.shape[1], None
        return other

    def with_combination(self, j: int, row: Floats) -> Self:
        """The same model, with the combination `row` of its parameters in place of j, the first that it involves."""
        model, change, used = copy.copy(self), np.eye(self.p), row != 0
        # The kernels need `to_user` upper triangular, and it stays so.
        change[j] = row
        model.to_user, model.to_working = change @ self.to_user, np.triu(self.to_working @ np.linalg.inv(change))
        model.bounds = self.bounds.copy()
        model.bounds[j] = np.sort(row[used, None] * self.bounds[used]).sum(axis=0)
        return model

    @cached_property
    def bounds(self) -> Floats:
        """(p, 2): the ends of each parameter's space. Only a submodel that is one constant column has finite ones."""
        bounds = np.tile([-np.inf, np.inf], (self.p, 1))
        for predictor in self.predictors:
            columns, ends, first = predictor.columns, predictor.ends, predictor.parameters.start
            if len(columns) == predictor.size == 1 and np.ptp(columns) == 0 and ends[0] != ends[1]:
                column = float(f"{columns[0, 0] * self.to_working[first, first]:.14g}")
                bounds[first] = np.sort(np.array(ends) / column)
        return bounds


def refuse_dispersion(family: BaseFamily, Z: Matrix | None, dispersion_link: str | Link | None) -> None:
    if family.predictors == 1 and (Z is not None or dispersion_link is not None):
        given = "a dispersion model (Z, or terms after |)" if Z is not None else "dispersion_link"
        raise ValueError(f"the {family.name} family has no dispersion, so {given} does not apply")


def _normal_reach(columns: int, rows: int) -> float:
    """Laurent and Massart's (2000) bound on the squared length of a row of normal values, at the tail 1/rows."""
    return columns + 2 * math.sqrt(columns * math.log(rows)) + 2 * math.log(rows)


def _furthest(design: Floats) -> Ints:
    """Of orthogonal columns with unit mean square."""
    distances = np.square(design).sum(axis=1)
    beyond = np.flatnonzero(distances > _normal_reach(*design.T.shape))
    return beyond[np.argsort(-distances[beyond], kind="stable")[:MOST_OUTLIERS]]


def read_design(argument: str, values: Matrix, names: Sequence[str] | None, prefix: str) -> tuple[Floats, list[str]]:
    design = numeric(argument, values.toarray() if hasattr(values, "toarray") else values)
    if design.ndim == 1:
        design = design[:, None]
    if design.ndim != 2 or len(design) == 0:
        raise ValueError(f"{argument} must have shape (observations, columns) and at least one row, not {design.shape}")
    rows, count = design.shape
    if count > MAX_PARAMETERS:
        raise ValueError(f"{argument} has {count:,} columns; the limit is {MAX_PARAMETERS:,}")
    if count > rows:
        raise ValueError(f"{argument} has {count} columns but only {rows} rows, so its columns are linearly dependent")
    if names is None:
        names = getattr(values, "columns", [f"{prefix}{j}" for j in range(count)])
    if len(names) != count:
        raise ValueError(f"{argument} has {count} columns, but {len(names)} names were given")
    return finite(argument, design), [str(name) for name in names]


def _dependence(argument: str, design: Floats, names: list[str], combination: Floats) -> str:
    j = len(combination)
    sizes = np.abs(design[:, : j + 1]).max(axis=0)
    others = [repr(names[k]) for k in np.flatnonzero(np.abs(combination) * sizes[:j] > 1e-8 * sizes[j])]
    cause = f"is a combination of {', '.join(others)}" if others else "is all zero"
    return f"the columns of {argument} are linearly dependent: {names[j]!r} (column {j}) {cause}; drop it"
