"""Print cpp/include/adjscore/special/coefficients.hpp: interpolants at Chebyshev points, computed with mpmath.

python tools/coefficients.py | clang-format > cpp/include/adjscore/special/coefficients.hpp
"""

import mpmath as mp

mp.mp.dps = 60


def exp_remainder(r):
    return mp.expm1(r) / r if r else mp.mpf(1)


def atanh_remainder(s2):
    return (mp.atanh(mp.sqrt(s2)) / mp.sqrt(s2) - 1) / s2


def atan_ratio(x2):
    return mp.atan(mp.sqrt(x2)) / mp.sqrt(x2)


def mills_fraction(degree):
    """Numerator, denominator (one degree higher) and relative error, with the points mapped from [-1, 1] to z >= 0."""

    def mills(z):
        return mp.ncdf(-z) / mp.npdf(z)

    def points(count):
        return [3.5 * mp.cot(mp.pi * (k + 0.5) / (2 * count)) ** 2 for k in range(count)]

    powers, nodes = range(degree + 1), points(2 * degree + 2)
    rows = [[z**k for k in powers] + [-mills(z) * z ** (k + 1) for k in powers] for z in nodes]
    solution = list(mp.lu_solve(rows, [mills(z) for z in nodes]))
    above, below = solution[: degree + 1], [1, *solution[degree + 1 :]]
    error = max(abs(mp.polyval(above[::-1], z) / mp.polyval(below[::-1], z) / mills(z) - 1) for z in points(1000))
    return above, below, error


def show(name, coefficients):
    print(f"inline constexpr double {name}[] = {{{', '.join(repr(float(c)) for c in coefficients)}}};\n")


TABLES = [
    ("expm1", "(e^r - 1)/r in r, for |r| <= log(2)/2", exp_remainder, (-0.3466, 0.3466), 11),
    ("atanh", "(atanh(s)/s - 1)/s^2 in s^2, for |s| <= 3 - 2 sqrt(2)", atanh_remainder, (0, 0.02944), 7),
    ("atan", "atan(x)/x in x^2, for |x| <= 1", atan_ratio, (0, 1), 21),
]

print("// Written by tools/coefficients.py. Lowest power first.\n#pragma once\n\nnamespace adjscore::coefficients {\n")
for name, meaning, function, interval, terms in TABLES:
    coefficients, error = mp.chebyfit(function, interval, terms, error=True)
    print(f"// {meaning}. Error {float(error):.0e}.")
    show(name, coefficients[::-1])
above, below, error = mills_fraction(9)
print(f"// The normal Mills ratio as a quotient of polynomials in z, for z >= 0. Relative error {float(error):.0e}.")
show("mills_numerator", above)
show("mills_denominator", below)
print("}  // namespace adjscore::coefficients")
