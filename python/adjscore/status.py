"""How a fit ended."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike


class Status(IntEnum):
    """The outcome for one response. The numbers are stored in maps, and never change."""

    OK = 0
    INFINITE = 1
    BOUNDARY = 2
    NOT_CONVERGED = 3
    SINGULAR = 4
    INVALID = 5
    SKIPPED = 6


class FitWarning(UserWarning):
    """Some responses, limits or replicates have no ordinary result, or some rows were dropped."""


def count_statuses(status: ArrayLike) -> dict[str, int]:
    """The number of responses with each status, by name."""
    counts = np.bincount(np.ravel(status), minlength=len(Status))
    return {member.name: int(counts[member]) for member in Status}
