//! Functions without branches or calls, so that loops over them become vector code. `f64` takes
//! more terms of the same series. `shaders/maths.wgsl` is their twin in `f32`.

use std::f64::consts::{FRAC_PI_2, LN_2, LOG2_E};

use super::numeric::HALF_LOG_TWO_PI;
use super::real::Real;

/// Stirling's series is good from here on.
const STIRLING_FROM: u8 = 6;
/// B(2), B(4), ...
const BERNOULLI: [f64; 9] = [
    1.0 / 6.0,
    -1.0 / 30.0,
    1.0 / 42.0,
    -1.0 / 30.0,
    5.0 / 66.0,
    -691.0 / 2730.0,
    7.0 / 6.0,
    -3617.0 / 510.0,
    43867.0 / 798.0,
];

/// The coefficients of a series, from the constant up.
macro_rules! coefficients {
    ($len:literal, |$power:ident, $before:pat_param| $value:expr) => {
        const {
            let (mut table, mut $power) = ([1.0; $len], 0);
            while $power < $len {
                let $before = if $power == 0 { 1.0 } else { table[$power - 1] };
                table[$power] = $value;
                $power += 1;
            }
            table
        }
    };
}

#[inline(always)]
pub(crate) fn number<T: Real>(value: f64) -> T {
    T::narrow(value)
}

#[inline(always)]
pub(crate) fn choose<T>(condition: bool, then: T, otherwise: T) -> T {
    if condition { then } else { otherwise }
}

/// `f32` takes only the first `single` coefficients.
#[inline(always)]
fn series<T: Real, const N: usize>(x: T, coefficients: [f64; N], single: usize) -> T {
    let len = if T::IS_DOUBLE { N } else { single };
    let mut sum: T = number(coefficients[len - 1]);
    for power in (0..len - 1).rev() {
        sum = sum.mul_add(x, number(coefficients[power]));
    }
    sum
}

/// For `|x| <= ln(2) / 2`.
#[inline(always)]
fn small_expm1<T: Real>(x: T) -> T {
    x * series(x, coefficients!(13, |power, before| before / (power + 1) as f64), 7)
}

#[inline(always)]
pub(crate) fn exp<T: Real>(x: T) -> T {
    let rest_of_ln_2 = if T::IS_DOUBLE { 2.319_046_813_846_299_6e-17 } else { LN_2 - f64::from(LN_2 as f32) };
    let (lowest, highest) = if T::IS_DOUBLE { (-707.0, 709.79) } else { (-86.5, 88.73) };
    // Half the power, since the whole one overflows just before the result does.
    let (exponent, half_power) = (x * number(LOG2_E)).nearest_power();
    let rest = exponent.mul_add(number(-rest_of_ln_2), exponent.mul_add(number(-LN_2), x));
    let result = small_expm1(rest).mul_add(number(2.0), number(2.0)) * half_power;
    choose(x < number(lowest), T::ZERO, choose(x > number(highest), T::infinity(), result))
}

#[inline(always)]
pub(crate) fn expm1<T: Real>(x: T) -> T {
    choose(x.abs() < number(0.34), small_expm1(x), exp(x) - T::ONE)
}

/// `exp(-|x|)`. It cannot overflow, and `f32` gets by with a minimax fit of `2^t`.
#[inline(always)]
pub(crate) fn decay<T: Real>(x: T) -> T {
    const FIT: [f64; 6] = [2.0, 1.386294, 0.48044485, 0.11101467, 0.019343026, 0.002652946];
    if T::IS_DOUBLE {
        return exp(-x.abs());
    }
    let (exponent, half_power) = (x.abs() * number(-LOG2_E)).nearest_power();
    let rest = x.abs().mul_add(number(-LOG2_E), -exponent);
    choose(x.abs() > number(86.5), T::ZERO, series(rest, FIT, FIT.len()) * half_power)
}

#[inline(always)]
pub(crate) fn logistic<T: Real>(x: T) -> T {
    let small = decay(x);
    choose(x < T::ZERO, small, T::ONE) / (T::ONE + small)
}

/// `log(1 + exp(x))`, given the `logistic` of `x`.
#[inline(always)]
pub(crate) fn softplus_by_logistic<T: Real>(x: T, logistic: T) -> T {
    let lesser = choose(x < T::ZERO, logistic, T::ONE - logistic);
    choose(x > T::ZERO, x, T::ZERO) - log1p_up_to_one(-lesser)
}

#[inline(always)]
pub(crate) fn log<T: Real>(x: T) -> T {
    let subnormal = x < T::min_positive_value();
    let result = choose(subnormal, number::<T>(-64.0 * LN_2), T::ZERO)
        + log_of_normal(choose(subnormal, x * number(u64::MAX as f64), x));
    let edge = choose(x == T::ZERO, T::neg_infinity(), choose(x > T::ZERO, x, T::nan()));
    choose((x > T::ZERO) & (x < T::infinity()), result, edge)
}

/// For `x` that is positive, finite and not subnormal.
#[inline(always)]
pub(crate) fn log_of_normal<T: Real>(x: T) -> T {
    let (mantissa, exponent) = x.split_power();
    let ratio = (mantissa - T::ONE) / (mantissa + T::ONE);
    let small = ratio * series(ratio * ratio, coefficients!(11, |power, _| 2.0 / (2 * power + 1) as f64), 5);
    exponent.mul_add(number(LN_2), small)
}

/// Twice the series of `atanh(x / (2 + x))`, for `-1/2 <= x <= 1`.
#[inline(always)]
pub(crate) fn log1p_up_to_one<T: Real>(x: T) -> T {
    let ratio = x / (x + number(2.0));
    ratio * series(ratio * ratio, coefficients!(16, |power, _| 2.0 / (2 * power + 1) as f64), 7)
}

#[inline(always)]
pub(crate) fn tanh<T: Real>(x: T) -> T {
    let shrink = expm1(x.abs() * number(-2.0));
    (-shrink / (shrink + number(2.0))).copysign(x)
}

/// A Chebyshev fit up to 1, and its reflection beyond. Good for `f32` only.
#[inline(always)]
pub(crate) fn atan<T: Real>(x: T) -> T {
    const FIT: [f64; 9] = [
        1.0,
        -0.3333307,
        0.1999248,
        -0.1420257,
        0.1063675,
        -0.07495445,
        0.04258761,
        -0.01600503,
        0.002834064,
    ];
    let small = choose(x.abs() > T::ONE, x.abs().recip(), x.abs());
    let angle = small * series(small * small, FIT, FIT.len());
    choose(x.abs() > T::ONE, number::<T>(FRAC_PI_2) - angle, angle).copysign(x)
}

/// The tail is `t exp(p(t) - x^2 / 2)` with `t = 3 / (3 + |x|)`, and `p` is a Chebyshev fit. Good for `f32` only.
#[inline(always)]
pub(crate) fn log_phi<T: Real>(x: T) -> T {
    const FIT: [f64; 11] = [
        -1.4145792,
        0.6985911,
        0.07147289,
        -0.04191047,
        -0.01497269,
        0.006793069,
        0.003332987,
        -0.001521146,
        -0.0006965023,
        0.0002493454,
        9.335547e-05,
    ];
    let t = number::<T>(3.0) / (x.abs() + number(3.0));
    let exponent = (x * number(-0.5)).mul_add(x, series(t + t - T::ONE, FIT, FIT.len()));
    choose(x < T::ZERO, exponent + log(t), log1p_up_to_one(-t * exp(exponent)))
}

/// `x` moved up to where Stirling's series holds, the product of the values passed, and that
/// product's derivative.
#[inline(always)]
fn step_up<T: Real>(x: T) -> (T, T, T) {
    let (mut product, mut slope) = (x, T::ONE);
    for step in 1..STIRLING_FROM {
        let factor = x + number(step.into());
        (product, slope) = (product * factor, slope.mul_add(factor, product));
    }
    let from = number(STIRLING_FROM.into());
    (choose(x < from, x + from, x), choose(x < from, product, T::ONE), choose(x < from, slope, T::ZERO))
}

#[inline(always)]
pub(crate) fn log_gamma<T: Real>(x: T) -> T {
    let (large, product, _) = step_up(x);
    let (inverse, table) = (
        large.recip(),
        coefficients!(9, |power, _| BERNOULLI[power] / ((2 * power + 2) * (2 * power + 1)) as f64),
    );
    let rest = inverse.mul_add(series(inverse * inverse, table, 3), number(HALF_LOG_TWO_PI));
    choose(x > T::ZERO, (large - number(0.5)).mul_add(log(large), -large) - log(product) + rest, T::nan())
}

#[inline(always)]
pub(crate) fn digamma<T: Real>(x: T) -> T {
    let (large, product, slope) = step_up(x);
    let (inverse, table) =
        (large.recip(), coefficients!(9, |power, _| BERNOULLI[power] / (2 * power + 2) as f64));
    let square = inverse * inverse;
    choose(
        x > T::ZERO,
        log(large) - inverse * number(0.5) - square * series(square, table, 3) - slope / product,
        T::nan(),
    )
}
