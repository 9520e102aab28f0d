"""Options that several commands share."""

import argparse
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any

_SHAPES = ("df", "nu")
_CONNECT_SECONDS = 10


def positive_integer(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a positive integer, not {text!r}")
    return int(text)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `model_options` reads."""
    from adjscore.model.family import FAMILY_NAMES
    from adjscore.model.link import LINKS
    from adjscore.model.method import METHODS

    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--family", default="binomial", metavar="F", help=f"{', '.join(FAMILY_NAMES)} (default: binomial)")
    add("--df", type=float, help="degrees of freedom of the student families")
    add("--nu", type=float, help="shape of the power_exponential families")
    add("--link", metavar="L", help=f"{', '.join(LINKS)} (default: the family's usual link)")
    add("--dispersion-link", metavar="L", help="link of the dispersion model (default: the family's usual link)")
    add("--method", default="median", metavar="M", help=f"{', '.join(METHODS)} (default: median)")
    add("--threads", type=positive_integer, metavar="N", help="number of threads (default: the usable cores)")


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `fit` and `fit_many`."""
    from adjscore.model.family import resolve_family

    shape = {name: getattr(args, name) for name in _SHAPES if getattr(args, name) is not None}
    return {
        "family": resolve_family(args.family, **shape),
        "link": args.link,
        "dispersion_link": args.dispersion_link,
        "method": args.method,
        "n_threads": args.threads,
    }


def add_permutation_options(parser: argparse.ArgumentParser) -> None:
    """Add --permutations, --terms and --blocks."""
    add = parser.add_argument_group(
        "permutation test", "Corrects for the family-wise error; --seed sets it."
    ).add_argument
    add("--permutations", type=int, metavar="N", help="number of permutations of each term")
    add("--terms", nargs="+", action="extend", metavar="TERM", help="the terms to test (default: those of interest)")
    add("--blocks", metavar="COLUMN", help="exchange only the rows that share a value of this column")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of commands that run long and write files."""
    add = parser.add_argument_group("running").add_argument
    add("--scheduler", metavar="ADDRESS", help="run the fits on the Dask scheduler at this address")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--quiet", action="store_true", help="show no progress")


@contextmanager
def executor_from(args: argparse.Namespace) -> Generator[Any, None, None]:
    """A Dask client connected to `--scheduler`, or None without that option."""
    if args.scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'adjscore[dask]'") from None
    try:
        client = Client(args.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach the Dask scheduler at {args.scheduler}: {error}") from None
    with client:
        yield client
