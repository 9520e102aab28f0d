"""Every kind of test and interval. Results, maps and the commands learn of a kind from this table alone."""

from adjscore.inference.bootstrap import Scaled, Studentized
from adjscore.inference.kind import Kind
from adjscore.inference.profile import LikelihoodRatio, MedianScore, PenalizedLikelihoodRatio, Quantile, Score
from adjscore.inference.wald import Adjusted, Wald

KINDS: dict[str, Kind] = {
    "wald": Wald(),
    "adjusted": Adjusted(),
    "score": Score(),
    "median_score": MedianScore(),
    "lr": LikelihoodRatio(),
    "penalized_lr": PenalizedLikelihoodRatio(),
    "quantile": Quantile(),
    "bootstrap": Studentized(),
    "scaled": Scaled(),
}
