"""The peers, each at its default settings. Times are seconds a fit, or None if the peer is absent."""

import importlib.util
import shutil
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from timing import best

import numpy as np


def _installed(module):
    if importlib.util.find_spec(module) is None:
        print(f"{module} is absent; pip install '.[bench]' brings it")
    return importlib.util.find_spec(module) is not None


def firthmodels_fit(y, X):
    from firthmodels import FirthLogisticRegression

    with warnings.catch_warnings(action="ignore"):
        return FirthLogisticRegression(backend="numba", fit_intercept=False).fit(X, y)


def firthmodels(Y, X, repeats=3):
    if not (_installed("firthmodels") and _installed("numba")):
        return None
    columns = [y for y in np.ascontiguousarray(Y.T) if 0 < y.sum() < len(y)]  # it refuses a constant response
    return best(lambda: [firthmodels_fit(y, X) for y in columns], repeats) / len(columns)


def firthmodels_profile(Y, X):
    """The time of the profile limits alone, and the limits."""
    if not (_installed("firthmodels") and _installed("numba")):
        return None, None
    limits = []

    def work(fits):
        with warnings.catch_warnings(action="ignore"):
            limits[:] = [np.where(fit.converged_, fit.conf_int(method="pl"), np.nan) for fit in fits]

    # A fit remembers its limits, so each run needs new fits.
    runs = [[firthmodels_fit(y, X) for y in Y.T] for _ in range(3)]
    return best(lambda: work(runs.pop()), 2) / Y.shape[1], np.array(limits)


def statsmodels_beta(Y, X, Z, repeats=3):
    if not _installed("statsmodels"):
        return None
    from statsmodels.othermod.betareg import BetaModel

    with warnings.catch_warnings(action="ignore"):
        return best(lambda: [BetaModel(y, X, exog_precision=Z).fit(disp=0) for y in Y.T], repeats) / Y.shape[1]


def _in_r(package, call, **matrices):
    """`call` fits column j. Starting R and reading the data are not timed."""
    present = shutil.which("Rscript") and not subprocess.call(
        ["Rscript", "-e", f"library({package})"], stderr=subprocess.DEVNULL
    )
    if not present:
        print(f"{package} is absent; on Debian, apt-get install r-cran-{package.lower()} brings it")
        return None
    with TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))", "options(warn = -1)"]
        for name, values in matrices.items():
            np.savetxt(Path(folder) / name, values)
            lines.append(f"{name} <- unname(as.matrix(read.table('{name}')))")
        lines.append(
            f"run <- function(columns) system.time(for (j in columns) try({call}, silent = TRUE))[['elapsed']]"
        )
        lines.append(f"j <- 1; invisible({call}); cat(min(run(1:ncol(Y)), run(1:ncol(Y))) / ncol(Y))")
        return float(subprocess.check_output(["Rscript", "-e", "; ".join(lines)], cwd=folder, text=True).split()[-1])


def brglm2_probit(Y, X):
    return _in_r(
        "brglm2", "brglmFit(X, Y[, j], family = binomial('probit'), control = list(type = 'AS_mean'))", Y=Y, X=X
    )


def ordinal_clm(Y, X):
    return _in_r("ordinal", "clm(factor(Y[, j]) ~ X)", Y=Y, X=X)


def brglm2_multinomial(Y, X):
    return _in_r("brglm2", "brmultinom(factor(Y[, j]) ~ X, type = 'AS_median')", Y=Y, X=X)


def vgam_betabinomial(Y, X, trials):
    call = "vglm(cbind(Y[, j], M[, j] - Y[, j]) ~ X[, -1], betabinomial)"
    return _in_r("VGAM", call, Y=Y, X=X, M=np.broadcast_to(trials, Y.shape))


def survival_clogit(y, X, strata):
    return _in_r("survival", "clogit(Y[, j] ~ X + strata(S[, 1]))", Y=y, X=X, S=strata)
