"""Rerun the simulation studies of the four papers, and print our figures beside theirs.

Each cell reads "ours / printed ±error". The error is the Monte Carlo error of the difference, from both runs. A star
marks a gap of more than three errors beyond the paper's rounding. A study's name ends in the number of its table.

These are expected to have stars:

- higher-3: at a large shape we refuse a quantile root on the wrong side of the score's mean, so fewer samples count.
- efficient-1 and median-9: the settings are not published. efficient-1-designs and median-9-scaled, which divides the
  logit's true values by 1.7, reproduce them but for a few figures of maximum likelihood.
- median-1, median-5, median-9-scaled and efficient-4: some figures of maximum likelihood seem to include infinite fits.
- median-7, median-12 and higher-6: the tables seem to rest on 10,000 samples, with which no gap is over 2.3 errors.
"""

import argparse
import itertools

from studies import STUDIES, matched_tables
from studies.study import LIMIT

EXAMPLE = "median-example-6"


def cell(figure):
    digits = len(figure.printed.partition(".")[2]) + 1
    return f"{figure.ours:.{digits}f} / {figure.printed} ±{figure.error:.{digits}f}{'*' if figure.flagged else ' '}"


def print_table(lines):
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for label, *cells in lines:
        print(label.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def report(study, figures, run):
    print(f"\n{study.name}: {study.title}; {run.size:,} samples, against the paper's {study.size:,}")
    measures = study.measures
    lines = [["", *measures]]
    for row, group in itertools.groupby(figures, lambda figure: figure.row):
        cells = {figure.measure: cell(figure) for figure in group}
        lines.append([row, *(cells.get(measure, "") for measure in measures)])
    print_table(lines)
    print(", ".join(f"{count:,} {what}" for what, count in run.notes.items()))
    flagged = [figure for figure in figures if figure.flagged]
    print(f"{len(flagged)} of {len(figures)} figures are off by more than {LIMIT} errors", flush=True)
    for figure in flagged:
        print(f"  {figure.row}, {figure.measure}: {figure.gap:+.1f}", flush=True)


def report_example(scale, threads):
    tables = 10 * max(1, round(scale * matched_tables.TABLES / 10))
    print(f"\n{EXAMPLE}: the common odds ratio of {tables} tables with m controls; exact, and drawn but not printed")
    odds = matched_tables.odds_ratios(tables, threads)
    lines = [[f"m={m}", *(f"{value:.3f}" for value in row)] for (m, _), row in odds.iterrows()]
    print_table([["", *odds.columns], *lines])


def main(argv=None):
    names = [*STUDIES, EXAMPLE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0, help="the fraction of each study's samples to draw")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, help="all cores by default")
    args = parser.parse_args(argv)
    if unknown := [name for name in args.studies if name not in names]:
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(names)}")
    if not 0 < args.scale < float("inf"):
        parser.error(f"--scale must be positive, but is {args.scale}")
    print(__doc__.split("\n\n")[1].strip())
    for name in args.studies or names:
        try:
            if name == EXAMPLE:
                report_example(args.scale, args.threads)
            else:
                report(STUDIES[name], *STUDIES[name].run(args.scale, args.seed, args.threads))
        except (FileNotFoundError, ValueError) as error:
            parser.exit(2, f"{name}: {error}\n")


if __name__ == "__main__":
    main()
