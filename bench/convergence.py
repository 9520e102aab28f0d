"""How the mean and median fits of every family end, on small simulated samples with covariates in both submodels."""

import argparse
import sys
from collections import Counter
from pathlib import Path

import adjscore
from adjscore import Status

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from family_cases import CASES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--responses", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{'family':22} {'n':>3} {'method':7} OK or BOUNDARY, mean evaluations, statuses other than OK")
    for case in CASES:
        for n in 20, 50:
            Y, X, options = case.simulate(n, arguments.responses, arguments.seed, slope=0.5, dispersion_slope=0.5)
            for method in "mean", "median":
                fits = adjscore.fit_many(Y, X, method=method, warn=False, **options)
                rate = ((fits.status == Status.OK) | (fits.status == Status.BOUNDARY)).mean()
                others = Counter(Status(status).name for status in fits.status if status != Status.OK)
                print(f"{case.name:22} {n:3} {method:7} {rate:7.2%} {fits.n_iter.mean():6.1f}", dict(others) or "")


if __name__ == "__main__":
    main()
