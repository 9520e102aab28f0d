"""`adjscore many`: one model for every row of a features-by-samples table."""

import argparse
import os
from pathlib import Path

from adjscore.base.workers import thread_count
from adjscore.cli.study_options import add_study_options, executor_from, study_options
from adjscore.many.options import ManyOptions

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
    add("--samples-as-rows", action="store_true", help="RESPONSES has a row for each sample instead")
    add("--contrast", dest="contrasts", action="append", metavar="C", help="such as 'g[T.c] - g[T.b]'; may be repeated")
    add("--figures", type=Path, metavar="FOLDER", help="draw volcano plots, histograms of p and the dispersions there")
    add = parser.add_argument_group("counts from few samples").add_argument
    add("--share-dispersion", action="store_true", help="draw each feature's dispersion toward the trend of all")
    add("--normalize", action="store_true", help="add an offset of log size factors, by the median of ratios")
    add("--round-counts", action="store_true", help="round estimated counts, as from salmon or RSEM")
    add_study_options(
        parser,
        "Each takes a column of TABLE, a function of columns, or a number. "
        "--trials, --variances and --offset also take a FILE laid out like RESPONSES.",
    )


def run(args: argparse.Namespace) -> None:
    from adjscore.many.run import Outputs, run_many
    from adjscore.many.samples import Tables
    from adjscore.study.runner import Runner

    options = study_options(args, ManyOptions)
    paired = {name: options.pop(name) for name in ("trials", "variances", "offset") if _is_file(options.get(name))}
    tables = Tables(args.responses, args.design, paired, args.sample_column, args.feature_column, args.samples_as_rows)
    outputs = Outputs(args.out, args.figures, args.overwrite)
    with executor_from(args) as executor:
        runner = Runner(thread_count(args.threads), executor, not args.quiet)
        outcome = run_many(tables, args.formula, ManyOptions(**options), outputs, runner)

    column = repr(outcome.sample_column) if outcome.sample_column else "the row names"
    print(f"samples:  {len(outcome.samples):,}, matched on {column}")
    if outcome.event is not None:
        print(f"event:    {outcome.event}")
    if outcome.categories:
        print(f"categories: {', '.join(outcome.categories)}")
    for kind in dict.fromkeys(outcome.tests.values()):
        print(f"test:     {kind}, for {', '.join(term for term, used in outcome.tests.items() if used == kind)}")
    print(f"features: {', '.join(f'{count:,} {name}' for name, count in outcome.counts.items())}")
    if outcome.prior_degrees is not None:
        print(f"prior:    the shared dispersion is worth {outcome.prior_degrees:.1f} samples")
    if outcome.resumed:
        print(f"resumed:  {outcome.resumed:,} features, from an unfinished run")
    print(f"results:  {args.out}")
    for title, path in ("record:  ", outcome.record), ("figures: ", args.figures):
        if path:
            print(title, path)


def _is_file(value: object) -> bool:
    """A mistyped file name counts too, so that it is reported as a missing file and not as a missing column."""
    return isinstance(value, str) and (os.path.isfile(value) or value.lower().endswith(_TABLE_ENDINGS))
