"""What `fit_many` and `fit` return."""

from adjscore.results.fit import Fit
from adjscore.results.fits import Fits

__all__ = ["Fit", "Fits"]
