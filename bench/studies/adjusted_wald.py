"""Di Caterina and Kosmidis (2019), Location-adjusted Wald statistics for scalar parameters."""

from functools import partial

import numpy as np

from studies.measures import coverages, finite, rows, statistic_at
from studies.models import READING_TERMS, reading_samples
from studies.study import Study

METHODS = ("ml", "mean")
SAMPLES_A_SEED = 4


def reading(kind, run):
    Y, truth, model = reading_samples(run)
    for method in METHODS:
        fits = run.fit(Y, method, **model)
        yield from rows(method, READING_TERMS, coverages(statistic_at(run, fits, kind, truth), finite(fits)))


def reading_bootstrap(run):
    """The responses of one call share their bootstrap streams, whose noise would not average out under one seed."""
    Y, truth, model = reading_samples(run)
    for method in METHODS:
        statistics = []
        for first in range(0, run.size, SAMPLES_A_SEED):
            fits = run.fit(Y[:, first : first + SAMPLES_A_SEED], method, **model)
            seed = int(run.rng.integers(2**31))
            statistics.append(statistic_at(run, fits, "bootstrap", truth, n_boot=500, seed=seed))
        yield from rows(method, READING_TERMS, coverages(np.concatenate(statistics)))


TABLE_2 = """
                    90%   95%   99%
ml dyslexia        86.9  92.4  97.7
ml iq              84.8  91.0  97.1
ml dyslexia:iq     85.0  91.2  97.2
ml phi:dyslexia    82.4  89.1  96.1
ml phi:iq          79.1  86.0  94.4
mean dyslexia      88.1  93.4  98.2
mean iq            87.2  92.9  98.0
mean dyslexia:iq   87.3  92.9  98.0
mean phi:dyslexia  83.8  90.2  96.7
mean phi:iq        82.7  89.2  96.1
"""

TABLE_3 = """
                    90%   95%   99%
ml dyslexia        88.5  93.7  98.4
ml iq              87.1  92.8  98.0
ml dyslexia:iq     87.2  92.8  98.0
ml phi:dyslexia    83.5  90.0  96.6
ml phi:iq          81.8  88.6  95.7
mean dyslexia      88.3  93.5  98.3
mean iq            87.3  93.0  98.0
mean dyslexia:iq   87.5  93.0  98.0
mean phi:dyslexia  83.9  90.3  96.8
mean phi:iq        82.7  89.2  96.2
"""

TABLE_3_BOOTSTRAP = """
                    90%   95%   99%
ml dyslexia        89.5  94.5  98.7
ml iq              89.2  94.3  98.5
ml dyslexia:iq     89.3  94.3  98.5
ml phi:dyslexia    89.9  94.7  98.7
ml phi:iq          90.1  94.9  98.7
mean dyslexia      89.4  94.6  98.6
mean iq            89.4  94.5  98.5
mean dyslexia:iq   89.5  94.4  98.6
mean phi:dyslexia  90.1  94.9  98.8
mean phi:iq        90.5  95.1  98.8
"""

STUDIES = [
    Study("wald-2", "reading design, Wald intervals", 50_000, TABLE_2, partial(reading, "wald")),
    Study("wald-3", "reading design, adjusted intervals", 50_000, TABLE_3, partial(reading, "adjusted")),
    Study("wald-3-bootstrap", "the same with 500 replicates", 50_000, TABLE_3_BOOTSTRAP, reading_bootstrap, 2_000),
]
