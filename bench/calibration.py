"""How often the default test of a study rejects a true hypothesis, in every cell of a grid of designs, and its power.

Each study goes through `fit_maps`. Give words to run only the cells whose names have all of them.
"""

import argparse
import json
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, astuple, dataclass
from functools import partial
from pathlib import Path

import timing  # noqa: F401

import nibabel as nib
import numpy as np
from scipy import special

import adjscore
from adjscore.maps import fit_maps
from null_cells import FACTORS, LONG_CELLS, Subjects, all_cells, categorical_cells

# The rates at 0.05 and at 0.001, and the family-wise error at 0.05: what each should be, and what it may be.
NOMINAL, BOUNDS = np.array([0.05, 0.001, 0.05]), np.array([0.075, 0.002, 0.07])
# A rate is beyond its bound if it is so by this many Monte Carlo errors.
ERRORS = 3
# The voxels of one study: without an effect, with one, and in the family whose error is counted.
NULLS, PLANTED, FAMILY = 300, 10, 15
# Long designs of the other families are slow to fit, and get fewer.
QUICK_FAMILIES, FEWER_NULLS = ("binomial", "poisson", "gaussian", "gamma"), 50
# The fewest permutations that reach 0.05, and 0.001.
FOR_FAMILY, FOR_PEOPLE = 19, 999
# Maps are in single precision, in which a level can be a little more.
ROUNDING = 1 + 1e-6
# Words of the warnings that p-values may be too small.
WARNING = "can be far too small"


@dataclass(frozen=True)
class Result:
    """`rates` are those of NOMINAL. `silent` leaves out the rejections of the studies that got a warning."""

    rates: list
    silent: list
    errors: list
    power: float
    warned: float
    missing: int

    @property
    def verdict(self):
        def holds(rates):
            return not self.missing and (np.array(rates) - ERRORS * np.array(self.errors) <= BOUNDS).all()

        return "holds" if holds(self.rates) else "warns" if holds(self.silent) else "FAILS"


def nulls_of(cell):
    return NULLS if cell.family in QUICK_FAMILIES or cell.n < max(FACTORS["n"]) else FEWER_NULLS


def analyse(sample, columns, permutations, test, seed):
    """The maps of the tested term, at the voxels that could be fitted, and whether there was a warning."""
    values = sample.values[:, columns]
    image = nib.Nifti2Image(values.T[:, None, None], np.eye(4))
    options = sample.options | {"permutations": permutations, "terms": sample.term, "only_terms": True, "seed": seed}
    with warnings.catch_warnings(action="ignore"):
        maps = fit_maps(sample.table, image, sample.formula, method="mean", test=test, n_threads=1, **options)
    fitted = ~np.isin(np.asarray(maps["status"].dataobj).ravel(), [adjscore.Status.SKIPPED, adjscore.Status.SINGULAR])
    found = {kind: np.asarray(image.dataobj).ravel() / ROUNDING for kind, image in maps.term(sample.term).items()}
    return found, fitted, any(WARNING in message for message in maps.run["warnings"])


def one_study(cell, test, number):
    """The shares rejected as in NOMINAL, the power, whether it warned, and the number of missing p-values."""
    subjects = Subjects(cell, np.random.default_rng([zlib.crc32(str(cell).encode()), number]))
    sample = subjects.sample(nulls_of(cell), PLANTED)
    permutations = FOR_PEOPLE if subjects.has_people else int(cell.units == "blocks")
    maps, fitted, warned = analyse(sample, slice(None), permutations, test, number)
    p, null = maps["p"], fitted & (np.arange(len(fitted)) < nulls_of(cell))
    family, in_family, _ = analyse(sample, slice(FAMILY), FOR_FAMILY, test, number)
    corrected = family["p_fwe_voxel"][in_family]
    rates = [np.mean(p[null] <= NOMINAL[0]), np.mean(p[null] <= NOMINAL[1]), (corrected <= NOMINAL[2]).any()]
    return [*rates, np.mean(p[-PLANTED:] <= NOMINAL[0]), warned, np.isnan(p[fitted]).sum() + np.isnan(corrected).sum()]


def run_cell(cell, studies, test="auto"):
    rows = []
    for number in range(studies):
        try:
            rows.append(one_study(cell, test, number))
        except ValueError as error:
            # By chance the outcome, or a rare covariate among people who are alike, can be the same for all.
            if "for every subject" not in str(error) and "is constant" not in str(error):
                raise
    rates, (power, warned, missing) = np.array(rows)[:, :3], np.array(rows)[:, 3:].T
    # The voxels of a study share its table, so the spread between studies counts where it is the larger.
    least = np.sqrt(BOUNDS * (1 - BOUNDS) / (len(rows) * np.array([nulls_of(cell), nulls_of(cell), 1])))
    silent = rates * (1 - warned[:, None])
    errors = np.maximum(np.minimum(rates.std(axis=0), silent.std(axis=0)) / np.sqrt(len(rows)), least)
    means = (values.mean(axis=0).tolist() for values in (rates, silent))
    return Result(*means, errors.tolist(), power.mean(), warned.mean(), int(missing.sum()))


def stored_result(args, cell):
    path = args.records and args.records / f"{cell}.json"
    if path and path.exists():
        return Result(**json.loads(path.read_text()))
    result = run_cell(cell, args.studies, args.test)
    if path:
        args.records.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(result)))
    return result


def power_of_kinds(designs):
    """At 0.001, with n = 50, an intercept of -1.5, a slope of 1.5 and three other covariates."""
    rng, found = np.random.default_rng(0), {"auto": [], "penalized_lr": [], "adjusted": []}
    for _ in range(designs):
        X = np.column_stack([np.ones(50), rng.normal(size=(50, 4))])
        fits = adjscore.fit_many(
            rng.random((50, 50)) < special.expit(-1.5 + 1.5 * X[:, [-1]]), X, "binomial", warn=False
        )
        for kind, shares in found.items():
            shares.append(np.mean(fits.test(kind, which=4).pvalue <= 1e-3))
    return {kind: np.mean(shares) for kind, shares in found.items()}


def table_row(cell, result):
    ratios = np.array(result.rates[:2]) / NOMINAL[:2]
    figures = f"{ratios[0]:.2f} | {ratios[1]:.1f} | {result.rates[2]:.3f} | {result.power:.2f} | {result.warned:.0%}"
    missing = f", {result.missing} NaN" if result.missing else ""
    return f"| {' | '.join(map(str, astuple(cell)))} | {figures} | {result.verdict}{missing} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--studies", type=int, default=200, help="in each cell")
    parser.add_argument("--test", default="auto")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--records", type=Path, help="a folder that keeps each cell's result, so that a run can resume")
    args = parser.parse_args()
    cells = [
        cell
        for cell in [*all_cells(), *LONG_CELLS, *categorical_cells()]
        if all(word in str(cell) for word in args.words)
    ]
    print(f"| {' | '.join(FACTORS)} | 0.05 | 0.001 | family-wise | power | warned | verdict |")
    failed = False
    with ProcessPoolExecutor(args.processes) as pool:
        for cell, result in zip(cells, pool.map(partial(stored_result, args), cells), strict=True):
            print(table_row(cell, result), flush=True)
            failed |= result.verdict == "FAILS"
    if not args.words:
        print(
            "power at 0.001:", ", ".join(f"{kind} {share:.2f}" for kind, share in power_of_kinds(args.studies).items())
        )
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
