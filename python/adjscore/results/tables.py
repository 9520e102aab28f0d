"""Results as text and as data frames."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from adjscore.base.arrays import Floats
from adjscore.base.checks import choose, positive_integer, random_seed
from adjscore.base.status import Status, count_statuses
from adjscore.inference.calibration import calibrate
from adjscore.inference.contrast import Constraint
from adjscore.inference.kinds import KINDS
from adjscore.inference.kinds.kind import Request
from adjscore.inference.sides import deviates
from adjscore.model.method import resolve_method
from adjscore.results.analysis import MOST_REPLICATES, Analysis, Seed, Tests, exponentiated
from adjscore.results.selection import Which
from adjscore.solver.estimates import Estimates

if TYPE_CHECKING:
    import pandas as pd

# A summary of many responses prints this many.
RESPONSES_SHOWN = 3
# The tests that follow its own in a summary.
COMPARED = ("auto", "wald", "adjusted")
# Terms that an analysis of deviance leaves out.
CONSTANTS = ("Intercept", "dispersion:Intercept", "1", "dispersion:1")


class PlotOptions(TypedDict, total=False):
    """The arguments of `conf_int` that a plot passes on."""

    alternative: str
    n_boot: int
    seed: Seed
    exponentiate: bool


class IntervalOptions(PlotOptions, total=False):
    """Those that a table does."""

    which: Which


class CalibrationOptions(TypedDict, total=False):
    methods: Sequence[str]
    kinds: Sequence[str]
    alpha: float
    n_boot: int
    response: int | None


class Asked(NamedTuple):
    """`IntervalOptions`, checked. The request holds one seed for both the test and the limits."""

    request: Request
    alternative: str
    exponentiate: bool


def read_options(
    analysis: Analysis,
    *,
    which: Which = None,
    alternative: str = "two-sided",
    n_boot: int = Request.n_boot,
    seed: Seed = 0,
    exponentiate: bool = False,
) -> Asked:
    return Asked(analysis.request(which, n_boot, seed), alternative, exponentiate)


class Summary(str):
    """Text that a prompt or a notebook shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def describe(analysis: Analysis, single: bool) -> str:
    counts = {name: count for name, count in count_statuses(analysis.status()).items() if count}
    statuses = ", ".join(name if single else f"{count:,} {name}" for name, count in counts.items())
    return f"{analysis.model.description}; {analysis.estimates.settings.method.description}; {statuses}"


class _Estimation(NamedTuple):
    """Each array is (responses, parameters)."""

    estimate: Floats
    se: Floats
    tests: Tests
    lower: Floats
    upper: Floats


def _estimation(analysis: Analysis, alpha: float, kind: str, asked: Asked) -> _Estimation:
    request = asked.request
    tests = analysis.tests(kind, request, alternative=asked.alternative)
    limits = exponentiated(analysis.intervals(kind, request, alpha, asked.alternative), asked.exponentiate)
    estimate = exponentiated(analysis.params()[:, request.which], asked.exponentiate)
    return _Estimation(estimate, analysis.bse()[:, request.which], tests, limits[..., 0], limits[..., 1])


def to_frame(analysis: Analysis, single: bool, alpha: float, kind: str, asked: Asked) -> "pd.DataFrame":
    import pandas as pd

    names, count = analysis.names(asked.request.which), analysis.count
    estimate, se, tests, lower, upper = _estimation(analysis, alpha, kind, asked)
    frame = pd.DataFrame({"response": np.repeat(np.arange(count), len(names)), "term": names * count})
    columns = {"estimate": estimate, "se": se, "statistic": tests.statistic, "pvalue": tests.pvalue}
    for title, values in (columns | {"lower": lower, "upper": upper}).items():
        frame[title] = values.ravel()
    frame["status"] = np.repeat(np.array([member.name for member in Status])[analysis.status()], len(names))
    return frame.drop(columns="response") if single else frame


def summary(analysis: Analysis, single: bool, heading: str, alpha: float, kind: str, asked: Asked) -> Summary:
    count, names = analysis.count, analysis.names(asked.request.which)
    lines = [heading] * bool(heading) + [describe(analysis, single)]
    analysis = analysis.first(RESPONSES_SHOWN)
    own = _estimation(analysis, alpha, kind, asked)
    columns, facts = _summary_columns(analysis, own, kind, asked), analysis.facts()
    for r, status in enumerate(analysis.status()[:RESPONSES_SHOWN]):
        if not single:
            lines += ["", f"response {r}: {Status(status).name}"]
        lines += [", ".join(f"{name} {values[r]:.6g}" for name, values in facts.items()), ""]
        lines += _aligned(["", *names], {title: values[r] for title, values in columns.items()})
    lines += ["", f"Limits: {100 * (1 - alpha):g}% {kind}."]
    if (listed := own.tests.used.by_hypothesis()) != [kind] * len(names):
        lines[-1] += f" The {kind} test is {_by_kind(listed, names)}."
    if count > RESPONSES_SHOWN:
        lines.append(f"These are the first {RESPONSES_SHOWN} of {count:,} responses; to_frame() has them all.")
    return Summary("\n".join(lines))


def _summary_columns(analysis: Analysis, own: _Estimation, kind: str, asked: Asked) -> dict[str, Floats]:
    columns = {"exp(estimate)" if asked.exponentiate else "estimate": own.estimate, "se": own.se}
    columns |= {f"{kind} z": own.tests.statistic, f"{kind} p": own.tests.pvalue, "lower": own.lower, "upper": own.upper}
    for name in COMPARED:
        if name != kind and _offers(analysis, name, asked.request):
            tests = analysis.tests(name, asked.request, alternative=asked.alternative)
            columns |= {f"{name} z": tests.statistic, f"{name} p": tests.pvalue}
    return columns


def _offers(analysis: Analysis, kind: str, request: Request) -> bool:
    with suppress(ValueError):
        analysis.kind(kind, request.which)
        return True
    return False


def _by_kind(kinds: list[str], names: list[str]) -> str:
    """Such as "lr_t, but rstar for dispersion:Intercept"."""
    usual = max(reversed(kinds), key=kinds.count)
    exceptions = [
        f"{kind} for {', '.join(name for name, used in zip(names, kinds, strict=True) if used == kind)}"
        for kind in dict.fromkeys(kinds)
        if kind != usual
    ]
    return f"{usual}, but {' and '.join(exceptions)}" if exceptions else usual


def _aligned(labels: list[str], columns: dict[str, Floats]) -> list[str]:
    cells = [[label.ljust(max(map(len, labels))) for label in labels]]
    for title, values in columns.items():
        digits = {" z": ".3f", " p": ".3g"}.get(title[-2:], ".5g")
        texts = [title, *(format(value, digits) for value in values)]
        cells.append([text.rjust(max(map(len, texts))) for text in texts])
    return ["  ".join(row) for row in zip(*cells, strict=True)]


def anova(analysis: Analysis, single: bool, kind: str) -> "pd.DataFrame":
    import pandas as pd

    names, count = analysis.model.names, analysis.count
    terms = analysis.terms or analysis.model.terms
    parts = {}
    for term, columns in terms.items():
        if term not in CONSTANTS:
            df = len(columns)
            test = analysis.joint_test(kind, Constraint(np.eye(len(names))[columns], np.zeros(df)))
            chi_square = test.statistic**2 if df == 1 else test.statistic
            values = {"df": df, "statistic": chi_square, "pvalue": test.pvalue, "kind": test.used.by_value()[:, 0]}
            parts[term] = pd.DataFrame(values, pd.RangeIndex(count, name="response"))
    if not parts:
        raise ValueError("the model has no term to test but its intercept; use `test`")
    table = pd.concat(parts, names=["term"])
    return table.droplevel("response") if single else table.swaplevel().sort_index(level=0, sort_remaining=False)


def calibration(
    estimates: Estimates,
    n_sim: int,
    seed: Seed,
    *,
    methods: Sequence[str] = ("ml", "mean", "median"),
    kinds: Sequence[str] = ("wald", "adjusted", "score", "median_score", "lr", "penalized_lr", "quantile"),
    alpha: float = 0.05,
    n_boot: int = 999,
    response: int | None = None,
) -> "pd.DataFrame":
    count = len(estimates.number)
    if response not in range(count) and (count, response) != (1, None):
        raise ValueError(f"response must say which of the {count:,} fits to simulate from, not {response!r}")
    fitted = estimates.one(response or 0)
    if not len(fitted.regular):
        raise ValueError(f"cannot simulate from a fit with status {Status(fitted.status[0]).name}; use method='median'")
    chosen_methods = [resolve_method(name) for name in ([methods] if isinstance(methods, str) else methods)]
    chosen_kinds = [KINDS[choose("kind", name, KINDS)] for name in ([kinds] if isinstance(kinds, str) else kinds)]
    n_boot, n_sim = positive_integer("n_boot", n_boot, MOST_REPLICATES), positive_integer("n_sim", n_sim)
    request = Request(np.arange(estimates.model.p), n_boot, random_seed(seed))
    with np.errstate(all="ignore"):
        return calibrate(fitted, estimates.workers, n_sim, request, deviates(alpha, 0), chosen_methods, chosen_kinds)
