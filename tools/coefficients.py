"""Print cpp/include/adjscore/special/coefficients.hpp: Chebyshev interpolants computed with mpmath.

python tools/coefficients.py | clang-format > cpp/include/adjscore/special/coefficients.hpp
"""

import mpmath as mp

mp.mp.dps = 60
MILLS_CENTRE = 5


def exp_remainder(r):
    return mp.expm1(r) / r if r else mp.mpf(1)


def atanh_remainder(s2):
    return (mp.atanh(mp.sqrt(s2)) / mp.sqrt(s2) - 1) / s2


def atan_ratio(x2):
    return mp.atan(mp.sqrt(x2)) / mp.sqrt(x2)


def scaled_mills(t):
    if t == 1:
        return mp.mpf(1)
    z = MILLS_CENTRE * (1 + t) / (1 - t)
    return (z + MILLS_CENTRE) * mp.ncdf(-z) / mp.npdf(z)


TABLES = [
    ("expm1", "(e^r - 1)/r in r, for |r| <= log(2)/2", exp_remainder, (-0.3466, 0.3466), 12),
    ("atanh", "(atanh(s)/s - 1)/s^2 in s^2, for |s| <= 3 - 2 sqrt(2)", atanh_remainder, (0, 0.02944), 7),
    ("atan", "atan(x)/x in x^2, for |x| <= 1", atan_ratio, (0, 1), 21),
    ("mills", "(z + 5) times the normal Mills ratio, in t = (z - 5)/(z + 5), for z >= 0", scaled_mills, (-1, 1), 24),
]

print("// Written by tools/coefficients.py. Lowest power first.\n#pragma once\n\nnamespace adjscore::coefficients {\n")
for name, meaning, function, interval, terms in TABLES:
    coefficients, error = mp.chebyfit(function, interval, terms, error=True)
    print(f"// {meaning}. Error {float(error):.0e}.")
    print(f"inline constexpr double {name}[] = {{{', '.join(repr(float(c)) for c in coefficients[::-1])}}};\n")
print("}  // namespace adjscore::coefficients")
