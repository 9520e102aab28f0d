"""`adjscore fit`: one model from a table and a formula."""

import argparse
import json
import math
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np

import adjscore
from adjscore.cli.options import add_model_options, model_options
from adjscore.cli.table_options import add_column_options, add_kind_options, column_options, resampling_options

if TYPE_CHECKING:
    import pandas as pd

    from adjscore.results.tables import IntervalOptions

    FormulaFit = adjscore.Fit[pd.Series, pd.DataFrame]

_LISTED = 50

HELP = "Fit one model to a table, and print estimates, tests and intervals"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", metavar="TABLE", help="delimited text (plain or gzipped), xlsx or Parquet")
    add("formula", metavar="FORMULA", help="such as 'y ~ age + C(site)'; a dispersion model follows |")
    add("--format", choices=("text", "csv", "json"), default="text", help="of the output (default: text)")
    add("--alpha", type=_probability, default=0.05, metavar="A", help="intervals have level 1 - A (default: 0.05)")
    add_model_options(parser).add_argument(
        "--fallback", metavar="METHOD", help="the method to use if --method has no root (default: none)"
    )
    add_kind_options(parser, "--interval", None, "auto for text, and wald for csv and json")
    add_column_options(parser, "Each takes a column of TABLE, a function of columns, or a number.")


def run(args: argparse.Namespace) -> None:
    from adjscore.formula.frames import listing
    from adjscore.io.files import csv_text
    from adjscore.io.tables import Usage, read_table

    args.kind = args.kind or ("auto" if args.format == "text" else "wald")
    model, columns = model_options(args), column_options(args)
    usage = Usage(args.formula, [value for value in columns.values() if isinstance(value, str)])
    frame = read_table(args.table, used=usage)
    fit = adjscore.fit(
        args.formula, frame, fallback=None if args.fallback == "none" else args.fallback, **model, **columns
    )
    if len(dropped := frame.index[fit.dropped]):
        print(f"adjscore: dropped from {args.table}: {dropped.name} {listing(dropped, _LISTED)}", file=sys.stderr)

    if args.format == "text":
        print(fit.summary(alpha=args.alpha, kind=args.kind, **_resampling(args)))
    elif args.format == "csv":
        print(csv_text(_terms(fit, args)), end="")
        if fit.event is not None:
            print(f"adjscore: the event is {fit.event!r}", file=sys.stderr)
    else:
        print(json.dumps(_record(fit, args), indent=2, allow_nan=False))


def _resampling(args: argparse.Namespace) -> "IntervalOptions":
    return cast("IntervalOptions", resampling_options(args))


def _terms(fit: "FormulaFit", args: argparse.Namespace) -> "pd.DataFrame":
    """A row for each term. The test of kind auto stands beside the one asked for."""
    terms = fit.to_frame(alpha=args.alpha, kind=args.kind, **_resampling(args))
    # A model may offer no such test.
    with suppress(ValueError):
        auto = fit.test("auto")
        terms = terms.assign(pvalue_auto=np.asarray(auto.pvalue), kind_auto=np.asarray(auto.used))
    return terms


def _record(fit: "FormulaFit", args: argparse.Namespace) -> dict[str, object]:
    terms = _terms(fit, args).drop(columns="status").to_dict("records")
    return {
        "formula": args.formula,
        "family": fit.family.name,
        "link": fit.link,
        "method": fit.method,
        "event": fit.event,
        **({"categories": fit.categories} if fit.categories else {}),
        "status": fit.status.name,
        "nobs": np.asarray(fit.nobs).item(),
        "n_iter": int(fit.n_iter),
        "llf": _json_value(float(fit.llf)),
        "aic": _json_value(float(fit.aic)),
        "interval": args.kind,
        "alpha": args.alpha,
        "terms": [{name: _json_value(value) for name, value in term.items()} for term in terms],
    }


def _json_value(value: object) -> object:
    """JSON has no NaN or infinity. Python's float() and JavaScript's Number() both read these two strings."""
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def _probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be between 0 and 1, such as 0.05, not {text!r}")
