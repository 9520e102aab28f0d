"""For libraries that build on adjscore: its contractions, its solver, and models that are not in its list."""

from adjscore.backend.check import check_family
from adjscore.backend.dense import adjustment
from adjscore.backend.nonlinear import Predictor, fit_nonlinear
from adjscore.backend.results import ModelFit, fit_model
from adjscore.backend.terms import Terms, evaluate

__all__ = ["ModelFit", "Predictor", "Terms", "adjustment", "check_family", "evaluate", "fit_model", "fit_nonlinear"]
