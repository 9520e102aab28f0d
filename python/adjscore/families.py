"""Families with a shape parameter, and the base classes for families and links of your own."""

from adjscore.model.custom import Cumulants, Family
from adjscore.model.family import BuiltinFamily
from adjscore.model.link import Link

__all__ = ["Cumulants", "Family", "Link", "PowerExponential", "StudentT"]


class StudentT(BuiltinFamily):
    """Location μ and scale φ, with known degrees of freedom. With `log`, the model is that of log y."""

    def __init__(self, df: float, log: bool = False) -> None:
        super().__init__("log_student" if log else "student", df)
        self.df = float(df)


class PowerExponential(BuiltinFamily):
    """A density proportional to exp(-|z|^(2/(1 + nu))/2), with z = (y - μ)/φ. With `log`, the model is that of log y.

    nu = 0 is the normal, and nu near 1 the Laplace, which itself lacks the moments that the methods need.
    """

    def __init__(self, nu: float, log: bool = False) -> None:
        super().__init__("log_power_exponential" if log else "power_exponential", nu)
        self.nu = float(nu)
