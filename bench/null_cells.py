"""The designs of bench/calibration.py: a few dozen cells, among which every two levels of any two factors meet."""

from dataclasses import astuple, dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import special

from adjscore.families import StudentT

FACTORS = {
    # The voxel is the response, or a predictor: a lesion, or a lesioned share with many zeros.
    "role": ("response", "lesion", "share"),
    "family": ("binomial", "poisson", "gaussian", "student", "gamma", "beta", "negbinomial", "betabinomial"),
    # The tested covariate. Beside a predictor, it is the covariate that both the voxel and the outcome depend on.
    "covariate": ("normal", "skewed", "rare", "confounded"),
    "others": ("few", "many", "sites", "offset"),
    "errors": ("as modelled", "skewed", "ceiling", "uneven"),
    # With several scans of each person, the test is of a difference between people or of a change over visits.
    "units": ("rows", "blocks", "people", "visits"),
    "n": (24, 60, 600),
}
CATEGORICAL = ("cumulative", "multinomial")
# Each later grade of a cumulative response is this much rarer, on the scale of the link. A multinomial one has these
# multiples of the latent variable in its logits.
GRADE_STEPS, LOGIT_SCALES = np.array([0.0, 1.0, 2.0]), np.array([1.0, 1.5, 0.5])
# How strongly a confounded covariate correlates with age, and the share of rows that have a rare one.
CORRELATION, RARE = 0.7, 0.1
TRIALS, MEAN_COUNT = 30, 4.0
# A lesion is in so many rows at least, on average, and in this share of them at most.
FEWEST_LESIONS, COMMONEST = 2, 0.4
# An effect is this many standard errors of a linear model on the latent scale.
EFFECT = 8.0


@dataclass(frozen=True)
class Cell:
    role: str
    family: str
    covariate: str
    others: str
    errors: str
    units: str
    n: int

    def __str__(self):
        return ", ".join(map(str, astuple(self)))


# Long enough that a permutation is a sum over the events, with a covariate that goes with a strong risk factor or not.
LONG_CELLS = [
    Cell("response", "binomial", "confounded", "few", "as modelled", "rows", 1500),
    Cell("response", "binomial", "skewed", "sites", "as modelled", "rows", 1500),
]


def all_cells(factors=FACTORS):
    """Each cell is the candidate that covers the most pairs of levels that no earlier one has."""
    candidates = list(product(*factors.values()))
    pairs = [set(combinations(enumerate(levels), 2)) for levels in candidates]
    order, left, cells = np.random.default_rng(0).permutation(len(pairs)), set().union(*pairs), []
    while left:
        best = max(order, key=lambda at: len(pairs[at] & left))
        left -= pairs[best]
        cells.append(Cell(*candidates[best]))
    return sorted(cells, key=lambda cell: [factors[name].index(getattr(cell, name)) for name in factors])


def categorical_cells():
    """The same cover of the other factors, for each of these families."""
    return [cell for family in CATEGORICAL for cell in all_cells(FACTORS | {"family": (family,)})]


@dataclass(frozen=True)
class Sample:
    """The arguments of `fit_maps`, with `values` as (rows, voxels), and the name of the term to test."""

    table: pd.DataFrame
    values: np.ndarray
    formula: str
    term: str
    options: dict


class Subjects:
    """One draw of the table of a cell, and of voxels for it."""

    def __init__(self, cell, rng):
        self.cell, self.rng, n = cell, rng, cell.n
        self.has_people = cell.units in ("people", "visits")
        self.person = np.repeat(np.arange(n), rng.integers(2, 5, n))[:n] if self.has_people else np.arange(n)
        self.visit = np.arange(n) - np.searchsorted(self.person, self.person)
        age = self._by_person()[:, 0]
        self.table = pd.DataFrame({"age": 60 + 10 * age, "person": self.person, "block": self.person % 4})
        self.background, self.terms = 0.5 * age, ["age"]
        self.options = {"groups": "person"} if self.has_people else {}
        if cell.units == "blocks":
            self.options["blocks"] = "block"
            self.background += 0.3 * rng.normal(size=4)[self.table.block]
        self.x = self._covariate(age)
        self.table["x"] = self.x
        self.standard = (self.x - self.x.mean()) / self.x.std()
        self.offset = np.zeros(n)
        self._add_other_columns()

    def sample(self, nulls, planted):
        """The voxels with an effect come last."""
        cell = self.cell
        units = self.person[-1] + 1
        effects = np.r_[np.zeros(nulls), np.full(planted, EFFECT / np.sqrt(units))]
        options = self.options | {"family": StudentT(4) if cell.family == "student" else cell.family}
        options |= {"trials": TRIALS} if cell.family == "betabinomial" else {}
        options |= {"categories": range(4)} if cell.family in CATEGORICAL else {}
        formula = " + ".join(["x", *self.terms])
        if cell.role == "response":
            latent = self.background[:, None] + self.standard[:, None] * effects + self._own_levels(len(effects))
            return Sample(self.table, self._responses(latent, self._rarities(len(effects))), formula, "x", options)
        strength = 1.0 if cell.covariate == "confounded" else 0.4
        common = (self.background + strength * np.clip(self.standard, -3, 3))[:, None]
        level = self._own_levels(1)
        y = self._responses(common + level, np.full(1, -0.5))[:, 0]
        surprise = self._surprise(y)[:, None]
        noise = self._noise(len(effects))
        latent = self._rarities(len(effects)) + common + self.offset[:, None] + surprise * effects + 1.7 * noise
        values = 1.0 * (latent > 0) if cell.role == "lesion" else np.clip(latent / 3, 0, 1)
        if cell.units == "people":
            values = values[np.searchsorted(self.person, self.person)]
        return Sample(self.table.assign(y=y), values, f"y ~ voxel + {formula}", "voxel", options)

    def _by_person(self, count=1):
        return self.rng.normal(size=(self.person[-1] + 1, count))[self.person]

    def _noise(self, count):
        """Standard normal. A person's rows correlate."""
        own = self.rng.normal(size=(self.cell.n, count))
        return 0.8 * self._by_person(count) + 0.6 * own if self.has_people else own

    def _own_levels(self, count):
        """People differ in their levels, and change at their own rates."""
        if not self.has_people:
            return np.zeros((self.cell.n, count))
        return 0.6 * self._by_person(count) + 0.3 * self._by_person(count) * (self.visit[:, None] - 1)

    def _covariate(self, age):
        kind, latent = self.cell.covariate, self._by_person()[:, 0]
        if self.cell.units == "visits":
            latent = 0.5 * latent + 0.5 * (self.visit - 1) + 0.6 * self.rng.normal(size=self.cell.n)
        if kind == "confounded":
            latent = CORRELATION * age + np.sqrt(1 - CORRELATION**2) * latent
            # The formula leaves the blocks out.
            return latent + self.background - 0.5 * age
        if kind == "rare":
            return 1.0 * (latent >= np.sort(np.unique(latent))[-max(2, round(RARE * len(np.unique(latent))))])
        return np.exp(latent) if kind == "skewed" else latent

    def _add_other_columns(self):
        kind, units = self.cell.others, self.person[-1] + 1
        if kind == "sites":
            count = min(max(units // 8, 2), 20)
            self.table["site"] = self.rng.permutation(units)[self.person] % count
            self.background = self.background + 0.7 * self.rng.normal(size=count)[self.table.site]
            self.terms.append("C(site)")
        elif kind == "offset":
            # Where the errors bend the link, a covariate that goes with the offset truly has an effect.
            bends = self.cell.errors == "ceiling" or (
                self.cell.family in ("binomial", *CATEGORICAL) and self.cell.errors != "as modelled"
            )
            share = 0 if bends and self.cell.role == "response" else 0.3
            self.offset = share * self.standard.clip(-3, 3) + 0.4 * self.rng.normal(size=self.cell.n)
            self.table["exposure"], self.options["offset"] = self.offset, "exposure"
        else:
            for number in range(1 if kind == "few" else min(self.cell.n // 4, 25)):
                self.table[f"c{number}"] = self.rng.normal(size=self.cell.n)
                self.terms.append(f"c{number}")

    def _rarities(self, count):
        shares = np.exp(self.rng.uniform(np.log(FEWEST_LESIONS / self.cell.n), np.log(COMMONEST), count))
        return special.logit(shares)

    def _surprise(self, y):
        """What the covariates leave of the outcome's ranks, standardized."""
        X = np.column_stack([np.ones(len(y)), self.background, self.standard, self.offset])
        ranks = pd.Series(y).rank().to_numpy()
        residual = ranks - X @ np.linalg.lstsq(X, ranks)[0]
        return residual / max(residual.std(), 1e-9)

    def _responses(self, latent, intercepts):
        """`intercepts` are those of a binary response. A departure from the family leaves the null hypothesis true."""
        rng, family, errors, size = self.rng, self.cell.family, self.cell.errors, latent.shape
        offset = self.offset[:, None]
        spread = np.exp(0.4 * self.standard.clip(-2, 2))[:, None] if errors == "uneven" else 1.0
        if family == "binomial":
            return self._events(latent + intercepts + offset)
        if family == "cumulative":
            uniform = rng.random(size)
            return sum(1.0 * (uniform < self._chance(latent + intercepts + offset - step)) for step in GRADE_STEPS)
        if family == "multinomial":
            logits = np.multiply.outer(LOGIT_SCALES, latent) + intercepts + offset - np.log(len(LOGIT_SCALES))
            category = 1 + (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
            return category * self._events(special.logsumexp(logits, axis=0))
        if family in ("gaussian", "student"):
            noise = rng.normal(size=size) if family == "gaussian" else rng.standard_t(4, size)
            y = latent + offset + spread * (rng.lognormal(size=size) - np.exp(0.5) if errors == "skewed" else noise)
        elif family in ("beta", "betabinomial"):
            mean, precision = special.expit(0.5 * latent + offset - 1), 12 / spread**2
            # Most rows are then far tighter than a few.
            precision = precision * (rng.gamma(2, 0.5, size) + 0.1 if errors == "skewed" else 1)
            y = np.clip(rng.beta(mean * precision, (1 - mean) * precision), 1e-6, 1 - 1e-6)
            y = rng.binomial(TRIALS, y) if family == "betabinomial" else y
        else:
            mean, deviation = MEAN_COUNT * np.exp(0.5 * latent + offset), 0.5 * spread
            if errors == "skewed":
                mean = mean * rng.lognormal(-0.32, 0.8, size)
            elif family != "poisson" or errors == "uneven":
                mean = mean * rng.gamma(deviation**-2, deviation**2, size)
            y = mean if family == "gamma" else rng.poisson(mean)
        if errors == "ceiling":
            y = np.minimum(y, np.quantile(y, 0.7, axis=0, method="higher"))
        return 1.0 * y

    def _events(self, eta):
        return 1.0 * (self.rng.random(eta.shape) < self._chance(eta))

    def _chance(self, eta):
        """The errors are those of a latent variable, and so bend the link."""
        return {
            "skewed": lambda: -np.expm1(-np.exp(eta)),
            "ceiling": lambda: 0.7 * special.expit(eta),
            "uneven": lambda: special.expit(eta / np.exp(0.3 * self.background[:, None])),
        }.get(self.cell.errors, lambda: special.expit(eta))()
