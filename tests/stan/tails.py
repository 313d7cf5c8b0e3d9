"""Writes stan_library/tails.txt: gamma and beta tails at small and large shapes, with their gradients.

Needs `pip install mpmath scipy`. scipy checks all but the far tails, where it loses
digits at huge shapes.
"""

import math
from pathlib import Path

import mpmath as mp
from scipy import special

mp.mp.dps = 40
SHAPES = [0.001, 0.5, 7.3, 199.5, 200.5, 5000.5, 1e6, 1e8]
DEVIATIONS = [-9, -1, 0.02, 2, 40]


def log_tail(log_density, edge, centre, width, upper):
    """Integrates away from the centre, and takes the complement for the other tail."""
    outward = 1 if edge > centre else -1
    top = log_density(edge)

    def relative(distance):
        fall = log_density(edge + outward * distance) - top
        return mp.exp(fall) if fall > -200 else 0

    ends = [mp.mpf(0), width / 64]
    while relative(ends[-1]) > 1e-35:
        ends.append(2 * ends[-1])
    far = top + mp.log(mp.quad(relative, ends, method="gauss-legendre"))
    return far if upper == (outward == 1) else mp.log1p(-mp.exp(far))


def gamma(upper, x, a, rate):
    constant = mp.loggamma(a)
    width = 1 / mp.sqrt(a + 1)
    return log_tail(
        lambda t: a * t - mp.exp(t) - constant,
        mp.log(x * rate),
        mp.log(a),
        width,
        upper,
    )


def beta(upper, x, a, b):
    constant = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
    return log_tail(
        lambda t: a * t - (a + b) * mp.log1p(mp.exp(t)) - constant,
        mp.log(x / (1 - x)),
        mp.log(a / b),
        mp.sqrt(1 / (a + 1) + 1 / (b + 1)),
        upper,
    )


def line(function, upper, arguments, check):
    point = [mp.mpf(argument) for argument in arguments]
    numbers = [function(upper, *point)]
    if check > 1e-6:
        assert abs(numbers[0] - mp.log(check)) < 1e-8, (arguments, numbers, check)
    for index, value in enumerate(point):
        step = value * mp.mpf("1e-20")
        moved = [*point[:index], value + step, *point[index + 1 :]]
        numbers.append((function(upper, *moved) - numbers[0]) / step)
    call = f"{function.__name__}_{'lccdf' if upper else 'lcdf'}"
    call += "".join(f"; *real {argument!r}" for argument in arguments)
    return f"{call} = {' '.join(f'{float(number):.13g}' for number in numbers)}\n"


lines = ["# Written by tests/stan/tails.py, from quadrature in mpmath at 40 digits.\n"]
for shape in SHAPES:
    for deviations in DEVIATIONS:
        upper = deviations > 1
        x = float(
            f"{(shape + 1) * math.exp(min(deviations / (shape + 1) ** 0.5, 4)):.9g}"
        )
        check = (special.gammaincc if upper else special.gammainc)(shape, x)
        lines.append(line(gamma, upper, [x, shape, 1.0], check))
        for other in [shape + 0.25, 10 * shape + 1e6]:
            share = float(f"{x / (x + other + 1):.9g}")
            check = (special.betaincc if upper else special.betainc)(
                shape, other, share
            )
            lines.append(line(beta, upper, [share, shape, other], check))
(Path(__file__).parents[1] / "stan_library/tails.txt").write_text("".join(lines))
