"""Options that several commands share."""

import argparse
from typing import Any

_SHAPES = ("df", "nu")


def positive_integer(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a positive integer, not {text!r}")
    return int(text)


def add_model_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the options that `model_options` reads, and return their group."""
    from adjscore.model.family import FAMILY_NAMES
    from adjscore.model.link import LINKS
    from adjscore.model.method import METHODS

    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--family", default="binomial", metavar="F", help=f"{', '.join(FAMILY_NAMES)} (default: binomial)")
    add("--df", type=float, help="degrees of freedom of the student families")
    add("--nu", type=float, help="shape of the power_exponential families")
    add(
        "--categories",
        metavar="A,B,...",
        help="of a cumulative or multinomial response, in order (default: its values)",
    )
    add("--link", metavar="L", help=f"{', '.join(LINKS)} (default: the family's usual link)")
    add("--dispersion-link", metavar="L", help="link of the dispersion model (default: the family's usual link)")
    add("--method", default="median", metavar="M", help=f"{', '.join(METHODS)} (default: median)")
    add("--threads", type=positive_integer, metavar="N", help="number of threads (default: the usable cores)")
    return group


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `fit` and `fit_many`."""
    from adjscore.io.cells import is_missing
    from adjscore.model.family import resolve_family

    shape = {name: getattr(args, name) for name in _SHAPES if getattr(args, name) is not None}
    for word in filter(is_missing, filter(None, map(str.strip, (args.categories or "").split(",")))):
        raise ValueError(f"{word!r} is a missing value in a table, so it cannot be in `categories=`; rename it")
    return {
        "family": resolve_family(args.family, **shape),
        "categories": args.categories,
        "link": args.link,
        "dispersion_link": args.dispersion_link,
        "method": args.method,
        "n_threads": args.threads,
    }
