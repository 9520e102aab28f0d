"""`adjscore many`: one model for every row of a features-by-samples table."""

import argparse
import os
from pathlib import Path
from typing import Any

from adjscore.cli.options import (
    add_model_options,
    add_permutation_options,
    add_run_options,
    executor_from,
    model_options,
)
from adjscore.cli.table_options import add_column_options, add_kind_options, column_options, resampling_options

HELP = "Fit one model to each row of a features-by-samples table, and write estimates, p-values and q-values"

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".parquet")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("responses", metavar="RESPONSES", help="a table with a row for each feature and a column for each sample")
    add("--design", required=True, metavar="TABLE", help="a table with a row for each sample: its name and covariates")
    add("--formula", required=True, metavar="F", help="such as 'group + age'; a dispersion model follows |")
    add("--out", required=True, type=Path, metavar="FILE", help="the results: .csv, .csv.gz or .parquet")
    add("--sample-column", metavar="COLUMN", help="the sample names in TABLE (default: the column that matches)")
    add("--feature-column", metavar="COLUMN", help="the feature names in RESPONSES (default: the first column)")
    add_model_options(parser)
    add_kind_options(parser, "--test", "adjusted")
    add_column_options(
        parser,
        "Each takes a column of TABLE, a function of columns, or a number. "
        "--trials and --variances also take a FILE laid out like RESPONSES.",
    )
    add_permutation_options(parser)
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    from adjscore.many.permute import Permutations
    from adjscore.many.run import Study, run_study

    columns = column_options(args)
    paired = {name: columns.pop(name) for name in ("trials", "variances") if _is_file(columns.get(name))}
    study = Study(
        responses=args.responses,
        design=args.design,
        formula=args.formula,
        paired=paired,
        columns=columns,
        options=model_options(args),
        test={"kind": args.kind, **resampling_options(args)},
        sample_column=args.sample_column,
        feature_column=args.feature_column,
        permutations=Permutations(args.permutations or 0, args.terms or (), args.blocks),
    )
    with executor_from(args) as executor:
        outcome = run_study(study, args.out, overwrite=args.overwrite, executor=executor, progress=not args.quiet)

    column = repr(outcome.sample_column) if outcome.sample_column else "the row names"
    print(f"samples:  {len(outcome.samples):,}, matched on {column}")
    if outcome.event is not None:
        print(f"event:    {outcome.event}")
    print(f"features: {', '.join(f'{count:,} {name}' for name, count in outcome.counts.items())}")
    if outcome.resumed:
        print(f"resumed:  {outcome.resumed:,} features, from an unfinished run")
    print(f"results:  {args.out}")


def _is_file(value: Any) -> bool:
    """A mistyped file name counts too, so that it is reported as a missing file and not as a missing column."""
    return isinstance(value, str) and (os.path.isfile(value) or value.lower().endswith(_TABLE_ENDINGS))
