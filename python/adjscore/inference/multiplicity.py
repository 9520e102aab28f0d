"""p-values adjusted for the number of responses tested."""

import numpy as np

from adjscore._types import Floats

CORRECTIONS = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli", "bonferroni": "Bonferroni"}


def adjusted_pvalues(pvalues: Floats, correction: str) -> Floats:
    """One of CORRECTIONS, over the p-values that are not NaN."""
    tested = ~np.isnan(pvalues)
    if correction == "bonferroni" or not tested.any():
        return np.minimum(pvalues * tested.sum(), 1)
    from scipy.stats import false_discovery_control

    adjusted = np.full(len(pvalues), np.nan)
    adjusted[tested] = false_discovery_control(pvalues[tested], method=correction)
    return adjusted
