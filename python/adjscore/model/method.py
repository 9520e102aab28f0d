"""The estimation methods."""

# Each name, and how it is described to a reader.
METHODS = {
    "ml": "maximum likelihood",
    "mean": "mean bias reduction",
    "median": "median bias reduction",
    "mixed": "mean bias reduction for the mean model, median for the dispersion",
    "jeffreys": "likelihood penalized by the Jeffreys prior",
    "correction": "maximum likelihood with its estimated bias subtracted",
}


def equations_of(method: str) -> str:
    """The method whose equations are solved."""
    return "ml" if method == "correction" else method


def bias_of(method: str) -> str:
    """The method whose estimator has the same first-order bias."""
    return "mean" if method == "correction" else method
