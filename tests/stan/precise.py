"""Answers the calls of ../stan_library/precise.txt, from the definitions.

Needs `pip install mpmath`.
"""

from functools import cache

import mpmath as mp
import numpy as np
from calls import Argument, answer_again

mp.mp.dps = 60
STEP = mp.mpf(10) ** -18
HALF = mp.mpf(1) / 2
exp, log = np.vectorize(mp.exp), np.vectorize(mp.log)


def gamma_tails(shape, x):
    upper = mp.gammainc(shape, x, regularized=True)
    if upper < HALF:
        return 1 - upper, upper
    lower = (
        x**shape
        * mp.exp(-x)
        / mp.gamma(shape + 1)
        * mp.hyp1f1(1, shape + 1, x, maxterms=10**7)
    )
    return lower, 1 - lower


def beta_tails(a, b, x):
    if x > (a + 1) / (a + b + 2):
        return beta_tails(b, a, 1 - x)[::-1]
    lower = (
        x**a
        * (1 - x) ** b
        / (a * mp.beta(a, b))
        * mp.hyper([a + b, 1], [a + 1], x, maxterms=10**7)
    )
    return lower, 1 - lower


def student_tails(y, nu, mu, sigma):
    far = beta_tails(nu / 2, HALF, nu / (nu + ((y - mu) / sigma) ** 2))[0] / 2
    return (far, 1 - far) if y < mu else (1 - far, far)


@cache
def skew_normal_tails(y, mu, sigma, shape):
    z = (y - mu) / sigma
    owens_t = mp.quad(
        lambda x: mp.exp(-z * z * (1 + x * x) / 2) / (1 + x * x),
        mp.linspace(0, shape, 9),
    )
    return mp.ncdf(z) - owens_t / mp.pi, mp.ncdf(-z) + owens_t / mp.pi


# The probabilities up to the outcome, and above it.
TAILS = {
    "normal": lambda y, mu, sigma: (
        mp.ncdf((y - mu) / sigma),
        mp.ncdf((mu - y) / sigma),
    ),
    "cauchy": lambda y, mu, sigma: (
        mp.atan2(sigma, mu - y) / mp.pi,
        mp.atan2(sigma, y - mu) / mp.pi,
    ),
    "student_t": student_tails,
    "skew_normal": skew_normal_tails,
    "gamma": lambda y, shape, rate: gamma_tails(shape, rate * y),
    "inv_gamma": lambda y, shape, scale: gamma_tails(shape, scale / y)[::-1],
    "chi_square": lambda y, nu: gamma_tails(nu / 2, y / 2),
    "inv_chi_square": lambda y, nu: gamma_tails(nu / 2, HALF / y)[::-1],
    "scaled_inv_chi_square": lambda y, nu, s: gamma_tails(nu / 2, nu * s * s / 2 / y)[
        ::-1
    ],
    "beta": lambda y, a, b: beta_tails(a, b, y),
    "beta_proportion": lambda y, mu, kappa: beta_tails(mu * kappa, (1 - mu) * kappa, y),
    "loglogistic": lambda y, scale, shape: (
        1 / (1 + (scale / y) ** shape),
        1 / (1 + (y / scale) ** shape),
    ),
    "poisson": lambda n, rate: gamma_tails(n + 1, rate)[::-1],
    "neg_binomial_2": lambda n, mu, phi: beta_tails(phi, n + 1, phi / (mu + phi)),
    "binomial": lambda n, trials, p: beta_tails(trials - n, n + 1, 1 - p),
    "discrete_range": lambda n, low, high: (
        (n - low + 1) / (high - low + 1),
        (high - n) / (high - low + 1),
    ),
}


def poisson(n, rate):
    return n * mp.log(rate) - rate - mp.loggamma(n + 1)


def binomial(n, trials, p):
    return mp.log(mp.binomial(trials, n) * p**n * (1 - p) ** (trials - n))


def student(y, nu, mu, sigma):
    kernel = -(nu + 1) / 2 * mp.log1p(((y - mu) / sigma) ** 2 / nu)
    return kernel - mp.log(mp.beta(HALF, nu / 2) * mp.sqrt(nu) * sigma)


def ordered_probit(k, centre, cuts):
    edges = [-mp.inf, *cuts, mp.inf]
    low, high = edges[int(k) - 1] - centre, edges[int(k)] - centre
    return mp.log(
        mp.ncdf(-low) - mp.ncdf(-high) if low > 0 else mp.ncdf(high) - mp.ncdf(low)
    )


def normal_log_quantile(log_p):
    if log_p > -mp.log(2):
        return -normal_log_quantile(mp.log(-mp.expm1(log_p)))
    return mp.findroot(
        lambda z: mp.log(mp.ncdf(z)) - log_p,
        -mp.sqrt(-2 * log_p),
        solver="newton",
        maxsteps=99,
    )


def quantile(x, p):
    x, place = sorted(x), p * (len(x) - 1)
    return x[int(place)] + mp.frac(place) * (x[int(place) + 1] - x[int(place)])


def thin_q(a):
    columns = []
    for column in a.T[: min(a.shape)]:
        rest = column - sum(other * (other @ column) for other in columns)
        columns.append(rest / mp.norm(rest))
    return np.array(columns).T


def symmetric(a):
    return np.tril(a) + np.tril(a, -1).T


def determinant(a):
    return mp.det(a.tolist())


def from_sparse(rows, columns, values, places, starts):
    dense = np.zeros((int(rows), int(columns)), dtype=object)
    for row in range(int(rows)):
        for entry in range(int(starts[row]) - 1, int(starts[row + 1]) - 1):
            dense[row, int(places[entry]) - 1] = values[entry]
    return dense


def hidden_markov(log_densities, transitions, start):
    weights = start * exp(log_densities[:, 0])
    for column in log_densities.T[1:]:
        weights = (weights @ transitions) * exp(column)
    return mp.log(sum(weights))


def stationary(shape):
    def covariance(left, right, sd, lengths):
        return [
            [shape(mp.norm((one - other) / lengths)) * sd**2 for other in right]
            for one in left
        ]

    return covariance


DEFINITIONS = {
    "poisson_lpmf": poisson,
    "poisson_log_lpmf": lambda n, alpha: poisson(n, mp.exp(alpha)),
    "binomial_lpmf": binomial,
    "binomial_logit_lpmf": lambda n, trials, alpha: binomial(
        n, trials, mp.sigmoid(alpha)
    ),
    "neg_binomial_2_lpmf": lambda n, mu, phi: (
        binomial(n, n + phi, mu / (mu + phi)) + mp.log(phi / (n + phi))
    ),
    "beta_binomial_lpmf": lambda n, trials, a, b: mp.log(
        mp.binomial(trials, n) * mp.beta(n + a, trials - n + b) / mp.beta(a, b)
    ),
    "ordered_probit_lpmf": ordered_probit,
    "student_t_lpdf": student,
    "von_mises_lpdf": lambda y, mu, kappa: (
        kappa * mp.cos(y - mu) - mp.log(2 * mp.pi * mp.besseli(0, kappa))
    ),
    "lbeta": lambda a, b: mp.log(mp.beta(a, b)),
    "log_rising_factorial": lambda x, n: mp.log(mp.rf(x, n)),
    "digamma": mp.digamma,
    "trigamma": lambda x: mp.psi(1, x),
    "gamma_p": lambda shape, x: gamma_tails(shape, x)[0],
    "gamma_q": lambda shape, x: gamma_tails(shape, x)[1],
    "inc_beta": lambda a, b, x: beta_tails(a, b, x)[0],
    "std_normal_log_qf": normal_log_quantile,
    "norm1": lambda x: mp.norm(x, 1),
    "norm2": mp.norm,
    "distance": lambda x, y: mp.norm(x - y),
    "prod": np.prod,
    "quantile": quantile,
    "int_step": lambda x: int(x > 0),
    "to_int": int,
    "fabs": abs,
    "log_mix": lambda weights, log_densities: sum(log(exp(log_densities) @ weights)),
    "sub_row": lambda a, row, first, count: a[int(row) - 1, int(first) - 1 :][
        : int(count)
    ],
    "to_array_2d": lambda a: a,
    "trace": np.trace,
    "determinant": determinant,
    "log_determinant_spd": lambda a: mp.log(determinant(symmetric(a))),
    "symmetrize_from_lower_tri": symmetric,
    "chol2inv": lambda factor: mp.inverse(
        (np.tril(factor) @ np.tril(factor).T).tolist()
    ).tolist(),
    "matrix_power": lambda a, n: np.linalg.matrix_power(a, int(n)),
    "trace_quad_form": lambda a, b: np.trace(b.T @ a @ b),
    "trace_gen_quad_form": lambda d, a, b: np.trace(d @ b.T @ a @ b),
    "quad_form_sym": lambda a, b: b.T @ a @ b,
    "csr_to_dense_matrix": from_sparse,
    "qr_thin_Q": thin_q,
    "qr_thin_R": lambda a: thin_q(a).T @ a,
    "hmm_marginal": hidden_markov,
    "gp_exp_quad_cov": stationary(lambda r: mp.exp(-r * r / 2)),
    "gp_exponential_cov": stationary(lambda r: mp.exp(-r)),
    "gp_matern32_cov": stationary(
        lambda r: (1 + mp.sqrt(3) * r) * mp.exp(-mp.sqrt(3) * r)
    ),
    "gp_matern52_cov": stationary(
        lambda r: (1 + mp.sqrt(5) * r + 5 * r * r / 3) * mp.exp(-mp.sqrt(5) * r)
    ),
    "gp_periodic_cov": lambda x, sd, length, period: [
        [
            sd**2 * mp.exp(-2 * (mp.sinpi((one - other) / period) / length) ** 2)
            for other in x
        ]
        for one in x
    ],
    "gp_dot_prod_cov": lambda left, right, sd: left @ right.T + sd**2,
}


def digest(name: str, values: list[np.ndarray]):
    arguments = [value[()] for value in values]
    if name in DEFINITIONS:
        result = DEFINITIONS[name](*arguments)
    else:
        family, role = name.rsplit("_", 1)
        tail, rest = TAILS[family](*arguments)[:: 1 if role == "lcdf" else -1]
        result = mp.log(tail) if tail < HALF else mp.log1p(-rest)
    return mp.fsum(
        element * mp.cos(place) for place, element in enumerate(np.ravel(result))
    )


def answer(name: str, arguments: list[Argument]) -> list[float]:
    values = [
        np.array([mp.mpf(float(x)) for x in each.numbers]).reshape(each.sizes)
        for each in arguments
    ]
    answers = [digest(name, values)]
    for value in (
        value
        for value, each in zip(values, arguments, strict=True)
        if each.is_parameter
    ):
        for index in np.ndindex(value.shape):
            centre, ends = value[index], []
            step = STEP * (abs(centre) or 1)
            for moved in (centre + step, centre - step):
                value[index] = moved
                ends.append(digest(name, values))
            value[index] = centre
            answers.append((ends[0] - ends[1]) / (2 * step))
    return answers


if __name__ == "__main__":
    answer_again("precise.txt", answer)
