"""The estimation methods."""

from dataclasses import dataclass, replace

from adjscore.base.checks import choose


@dataclass(frozen=True)
class Method:
    """What sets one method apart from another. Other code reads these attributes, and never compares names."""

    name: str
    description: str  # for a reader
    equations: str  # the kernels' name for the equations that it solves
    adjusts: bool = True  # whether they add a term to the score. If not, an estimate can be infinite.
    penalizes: bool = False  # whether that term is the gradient of half the log determinant of the information
    median_for_mean: bool = False  # whether the mean's coefficients get median bias reduction
    median_for_dispersion: bool = False
    corrects: bool = False  # whether the estimated bias is subtracted from the root

    @property
    def maximizes(self) -> bool:
        """Whether its roots are modes of a likelihood, penalized or not, and so can be ranked."""
        return self.penalizes or not self.adjusts

    @property
    def solved_as(self) -> "Method":
        """The method whose estimate is the root of the same equations."""
        return ML if self.corrects else self

    @property
    def biased_as(self) -> "Method":
        """The method whose root has the first-order bias of this estimator."""
        return MEAN if self.corrects else self


ML = Method("ml", "maximum likelihood", "ml", adjusts=False)
MEAN = Method("mean", "mean bias reduction", "mean")
MEDIAN = Method("median", "median bias reduction", "median", median_for_mean=True, median_for_dispersion=True)
MIXED = Method(
    "mixed", "mean bias reduction for the mean model, median for the dispersion", "mixed", median_for_dispersion=True
)
JEFFREYS = Method("jeffreys", "likelihood penalized by the Jeffreys prior", "jeffreys", penalizes=True)
CORRECTION = Method(
    "correction", "maximum likelihood with its estimated bias subtracted", "ml", adjusts=False, corrects=True
)
# For profiles. Where directions are held it keeps the whole model's penalty, and `jeffreys` takes the limiting model's.
PENALIZED = replace(JEFFREYS, name="penalized", equations="penalized")

# Those that a user can ask for.
METHODS = {method.name: method for method in (ML, MEAN, MEDIAN, MIXED, JEFFREYS, CORRECTION)}
BY_EQUATIONS = {method.equations: method for method in (*METHODS.values(), PENALIZED) if not method.corrects}


def resolve_method(name: object, argument: str = "method") -> Method:
    return METHODS[choose(argument, name, METHODS)]
