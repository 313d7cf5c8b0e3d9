"""Writes ../stan_library/special.txt: special functions and their slopes, from their definitions.

Needs `pip install mpmath`.
"""

from itertools import product
from pathlib import Path

import mpmath as mp

mp.mp.dps = 30


def owens_t(h, a):
    integral = mp.quad(
        lambda x: mp.exp(-h * h * (1 + x * x) / 2) / (1 + x * x), mp.linspace(0, a, 9)
    )
    return integral / (2 * mp.pi)


def beta_quantile(a, b, p):
    low, high = mp.mpf(-200), mp.mpf(60)
    for _ in range(mp.mp.prec + 10):
        middle = (low + high) / 2
        is_below = mp.betainc(a, b, 0, mp.sigmoid(middle), regularized=True) < p
        low, high = (middle, high) if is_below else (low, middle)
    return mp.sigmoid(low)


def student_quantile(p, nu, mu, sigma):
    share = beta_quantile(nu / 2, 0.5, 2 * min(p, 1 - p))
    return mu + sigma * mp.sign(p - 0.5) * mp.sqrt(nu * (1 - share) / share)


def wiener(y, gap, delay, bias, drift):
    time, distance = y - delay, 1 - bias
    with mp.workdps(mp.mp.dps + 120):
        waves = mp.fsum(
            k * mp.exp(-((k * mp.pi / gap) ** 2) * time / 2) * mp.sinpi(k * distance)
            for k in range(1, 500)
        )
        return (
            mp.log(mp.pi * waves / gap**2)
            + drift * gap * distance
            - drift**2 * time / 2
        )


def von_mises_lcdf(y, mu, kappa):
    mass = mp.quad(lambda x: mp.exp(kappa * mp.cos(x - mu)), mp.linspace(-mp.pi, y, 17))
    return mp.log(mass / (2 * mp.pi * mp.besseli(0, kappa)))


# A name, its definition, and the arguments to try. An int stays an int, and a float is a parameter.
CASES = [
    ("bessel_first_kind", mp.besselj, product([-3, 0, 2], [-4.0, 0.01, 70.0])),
    ("bessel_second_kind", mp.bessely, product([0, 3], [0.2, 70.0])),
    (
        "modified_bessel_first_kind",
        mp.besseli,
        product([-3, 0, 2], [-4.0, 0.01, 29.0, 31.0]),
    ),
    (
        "modified_bessel_second_kind",
        mp.besselk,
        [*product([0, -1, 7], [1e-5, 0.5, 3.0]), (90, 30.0)],
    ),
    (
        "log_modified_bessel_first_kind",
        lambda order, x: mp.log(mp.besseli(order, x)),
        product([-0.7, 0.5, 21.0, 400.0], [0.01, 21.0, 22.0, 5000.0]),
    ),
    ("lambert_w0", mp.lambertw, product([-0.3678, -0.26, -0.24, 0.0, 3.0, 1e200])),
    (
        "lambert_wm1",
        lambda x: mp.lambertw(x, -1).real,
        product([-0.3678, -0.26, -0.24, -1e-3]),
    ),
    ("owens_t", owens_t, product([-0.3, 2.0], [-0.9, 1.1, 40.0])),
    ("hypergeometric_1F0", lambda a, z: (1 - z) ** -a, [(1.5, 0.4)]),
    (
        "hypergeometric_2F1",
        mp.hyp2f1,
        product([0.5, -2.0], [1.3], [2.2], [-30.0, 0.0, 0.9]),
    ),
    (
        "inv_inc_beta",
        beta_quantile,
        [(2.0, 3.0, 0.3), (0.2, 0.7, 0.01), (400.0, 300.0, 0.99)],
    ),
    ("student_t_qf", student_quantile, product([0.02, 0.7], [1.5, 40.0], [1.0], [2.0])),
    (
        "wiener_lpdf",
        wiener,
        product([0.25, 1.3, 1.4, 9.0], [1.5], [0.2], [0.1, 0.8], [-2.0]),
    ),
    (
        "von_mises_lcdf",
        von_mises_lcdf,
        [(0.3, 1.0, 2.0), (-2.0, 7.0, 0.5), (1.1, 1.0, 90.0)],
    ),
]

lines = [
    "# Written by tests/stan/special.py, from the definitions in mpmath at 30 digits."
]
for name, function, examples in CASES:
    for arguments in examples:
        exact = [each if isinstance(each, int) else mp.mpf(each) for each in arguments]
        answers = [function(*exact)]
        for place, value in enumerate(exact):
            if not isinstance(value, int):
                step = mp.mpf(1e-10) * max(abs(value), 1e-3)
                ends = [
                    function(*exact[:place], value + way, *exact[place + 1 :])
                    for way in (step, -step)
                ]
                answers.append((ends[0] - ends[1]) / (2 * step))
        written = "; ".join(
            f"int {each}" if isinstance(each, int) else f"*real {each}"
            for each in arguments
        )
        lines.append(
            f"{name}; {written} = "
            + " ".join(f"{float(mp.re(each)):.13g}" for each in answers)
        )
(Path(__file__).parent.parent / "stan_library" / "special.txt").write_text(
    "\n".join(lines) + "\n"
)
