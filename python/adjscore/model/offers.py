"""What a model can supply beyond its score and information. A kind of test names what it needs."""

from enum import Flag, auto


class Offer(Flag):
    NOTHING = 0
    LIKELIHOOD = auto()
    THIRD_CUMULANTS = auto()  # P and Q, and so the adjustments
    FOURTH_CUMULANTS = auto()
    SAMPLES = auto()  # new responses, drawn from a fit
    DESIGN = auto()  # independent observations with a design, and compiled kernels that take blocks of responses
    ROWS = auto()  # each of those has a mean, and perhaps a dispersion
    EDGES = auto()  # the directions in which an estimate is infinite, before any iteration
    DISTRIBUTIONS = auto()  # of the rows, which together are the whole likelihood
    EVERYTHING = LIKELIHOOD | THIRD_CUMULANTS | FOURTH_CUMULANTS | SAMPLES | DESIGN | ROWS | EDGES | DISTRIBUTIONS
