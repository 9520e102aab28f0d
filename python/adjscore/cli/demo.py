"""`adjscore demo`: a simulated lesion study with a known effect, from files to report."""

import argparse
from pathlib import Path

from adjscore.cli.maps import print_outcome
from adjscore.cli.options import positive_integer

HELP = "Simulate a lesion study with a known effect, map it, and show how well the effect is recovered"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=Path("adjscore-demo"), metavar="DIR", help="default: adjscore-demo")
    add("--threads", type=positive_integer, metavar="N", help="number of threads (default: the usable cores)")
    add("--overwrite", action="store_true", help="replace files in DIR that are not from an earlier demo")


def run(args: argparse.Namespace) -> None:
    from adjscore.maps import demo

    results, recovery = demo.run_demo(args.folder, args.overwrite, args.threads)
    print(f"study:    {args.folder / demo.TABLE}, simulated")
    print_outcome(results.run, args.folder / demo.MAPS)
    print(f"picture:  {args.folder / demo.PICTURE}")
    print(
        f"\nThe probit coefficient of score is {demo.EFFECT:g} in {recovery.planted} planted voxels, and 0 elsewhere."
    )
    print(f"Its median estimate is {recovery.estimate_inside:.2f} there and {recovery.estimate_outside:.2f} elsewhere.")
    print(
        f"With the family-wise error held at {demo.LEVEL} by TFCE, {recovery.found} of those voxels "
        f"({recovery.found / recovery.planted:.0%}) are found, and {recovery.false} of the other {recovery.others:,}."
    )
