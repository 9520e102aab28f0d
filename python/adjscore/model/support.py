"""Why a response is outside its family's support, and what to do about it."""

import numpy as np

from adjscore.base.arrays import Bools, Matrix
from adjscore.model.batch import Batch
from adjscore.model.categorical import CategoricalModel

# A response with no more distinct whole values than this may be one of categories.
FEW_VALUES = 7
_NO_TRIALS = "; pass `trials=`, code a binary response as 0 and 1, or use the poisson family for counts"
_ESTIMATED = ". If they are estimated counts, as from salmon or RSEM, round them (in adjscore many, --round-counts)"


def has_no_events(batch: Batch) -> Bools:
    """Which responses of counts are 0 throughout, or equal to their trials; or of categories, all in one."""
    family, fields = batch.model.family, batch.fields
    found = np.zeros(batch.count, bool)
    if isinstance(batch.model, CategoricalModel):
        return np.asarray(np.count_nonzero(batch.model.totals(batch), axis=1) == 1)
    if not (family.discrete and batch.model.has_rows):
        return found
    # Totals are cheap, and clear most responses. One with a missing value has NaN, and is not cleared.
    ones = np.ones(batch.model.n)
    events = fields["y"] @ ones
    trials = (fields["size"] @ ones if "size" in fields else len(ones)) if family.has_trials else np.inf
    cleared = (events > 0) & (events < trials) & ("weight" not in fields)
    if cleared.all():
        return found
    rows = np.flatnonzero(~np.broadcast_to(cleared, batch.count))
    part = batch.take(rows)
    y, present = part.field("y"), part.present()
    found[rows] = ~(present & (y > 0)).any(axis=1)
    if family.has_trials:
        found[rows] |= ~(present & (y < part.field("size"))).any(axis=1)
    return found


def explain_invalid(batch: Batch, name: str, index: Matrix | None = None) -> str:
    """For a batch of one INVALID response. `index` labels the rows."""
    family, present = batch.model.family, batch.present()[0]
    y, size = batch.field("y")[0], batch.field("size")[0]
    with np.errstate(all="ignore"):
        supported = np.isfinite(y) & (not batch.model.has_rows or family._classify(y[None], size[None]).supported[0])
    bad = (present & ~supported) | (family.has_trials & (size == 0) & (y > 0))
    if not bad.any():
        return f"{name} has no observation to fit: each is missing, or has no trials or no weight"
    row = int(bad.argmax())
    value, count = y[row], int(bad.sum())
    place = f"row {row}" if index is None else f"{getattr(index, 'name', None) or 'row'} {index[row]}"
    others = f" (and {count - 1:,} more)" if count > 1 else ""
    problem = f"{name} must be {family.support} for the {family.name} family, but is {value:.15g} in {place}{others}"

    if not batch.model.has_rows:
        also = ", and its predictor finite" * batch.model.has_predictor
        return f"{name} must be {family.support}{also}, but is not in {place}{others}"
    if not np.isfinite(value):
        return f"{name}, or its predictor, is infinite in {place}{others}; use NaN for a missing value"
    if family.discrete and not family.has_trials and "size" in batch.fields and value >= 0:
        return (
            f"with var_weights, {name} is a rate and {name} times its weight must be a count, but that is "
            f"{value * size[row]:.15g} in {place}{others}; for counts over an exposure, use offset=log(exposure)"
        )
    seen = y[present & np.isfinite(y)]
    fractional = (seen != np.round(seen)).any()
    if family.discrete and ((seen < 0).any() or (fractional and (seen > 1).any())):
        estimated = "" if family.has_trials or (seen < 0).any() else _ESTIMATED
        return f'{problem}. These look like measurements, and not counts: for those give `family="gaussian"`{estimated}'
    if family.discrete and 0 < value < 1:
        remedy = (
            "multiply them by the trials and give those too"
            if family.has_trials
            else "give counts, with an offset; round estimated ones"
        )
        return f"{problem}. These look like proportions where counts are expected: {remedy}, or use the beta family"
    if family.has_trials and value > size[row]:
        remedy = "" if "size" in batch.fields else _NO_TRIALS
        if remedy and 2 < len(np.unique(seen)) <= FEW_VALUES:
            remedy += "; for categories, use the cumulative or the multinomial family"
        return f"{problem}: the successes are above the trials ({size[row]:g}){remedy}"
    if family._is_proportion and value in (0, 1):
        return (
            f"{problem}. Shrink the responses inward, as (y * (n - 1) + 0.5) / n; or use the betabinomial family if "
            "they are counts over trials; or model the exact zeros and ones separately"
        )
    return problem
