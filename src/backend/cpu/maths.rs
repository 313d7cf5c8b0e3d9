//! `f32` functions without branches or calls, so that loops over them become vector code.
//! `shaders/maths.wgsl` is their twin.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E};

use crate::graph::{Binary, Unary};

const HALF_LOG_TWO_PI: f32 = 0.918_938_5;
/// Stirling's series is good to `f32` from here on.
const STIRLING_FROM: f32 = 6.0;

#[inline(always)]
pub(super) fn apply(function: Unary, x: f32) -> f32 {
    match function {
        Unary::Neg => -x,
        Unary::Abs => x.abs(),
        Unary::Square => x * x,
        Unary::Sqrt => x.sqrt(),
        Unary::Exp => exp(x),
        Unary::Expm1 => expm1(x),
        Unary::Log => log(x),
        Unary::Log1p => log1p(x),
        Unary::Logistic => 1.0 / (1.0 + exp(-x)),
        Unary::Softplus => choose(x > 0.0, x, 0.0) + log1p_up_to_one(exp(-x.abs())),
        Unary::Tanh => tanh(x),
        Unary::Sin => x.sin(),
        Unary::Cos => x.cos(),
        Unary::Atan => atan(x),
        Unary::Floor => x.floor(),
        Unary::LogPhi => log_phi(x),
        Unary::LogGamma => log_gamma(x),
        Unary::Digamma => digamma(x),
    }
}

#[inline(always)]
pub(super) fn combine(function: Binary, left: f32, right: f32) -> f32 {
    // Equal infinities have no difference.
    let gap = choose(left == right, 0.0, left - right);
    match function {
        Binary::Add => left + right,
        Binary::Sub => left - right,
        Binary::Mul => left * right,
        Binary::Div => left / right,
        Binary::Less => choose(left < right, 1.0, 0.0),
        Binary::LogAddExp => choose(left > right, left, right) + log1p_up_to_one(exp(-gap.abs())),
        Binary::Share => apply(Unary::Logistic, gap),
    }
}

#[inline(always)]
fn choose(condition: bool, then: f32, otherwise: f32) -> f32 {
    if condition { then } else { otherwise }
}

/// Coefficients run from the highest power down.
#[inline(always)]
fn polynomial<const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    let mut sum = coefficients[0];
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// Taylor's series, for `|x| <= ln(2) / 2`.
#[inline(always)]
fn small_expm1(x: f32) -> f32 {
    x * polynomial(x, [1.0 / 5040.0, 1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0])
}

#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding 1.5 * 2^23 rounds to an integer and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    const LN_2_REST: f32 = (std::f64::consts::LN_2 - LN_2 as f64) as f32;
    let shifted = x.mul_add(LOG2_E, ROUNDER);
    let exponent = shifted - ROUNDER;
    let rest = exponent.mul_add(-LN_2_REST, exponent.mul_add(-LN_2, x));
    // Half the power, since the whole one overflows just before the result does.
    let half_power = f32::from_bits(shifted.to_bits().wrapping_add(126) << 23);
    let result = small_expm1(rest).mul_add(2.0, 2.0) * half_power;
    choose(x < -86.5, 0.0, choose(x > 88.73, f32::INFINITY, result))
}

#[inline(always)]
fn expm1(x: f32) -> f32 {
    choose(x.abs() < 0.34, small_expm1(x), exp(x) - 1.0)
}

#[inline(always)]
fn log(x: f32) -> f32 {
    let subnormal = x < f32::MIN_POSITIVE;
    let bits = choose(subnormal, x * 8_388_608.0, x).to_bits();
    // The mantissa lands between sqrt(1/2) and sqrt(2).
    let exponent = bits.wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i32 >> 23;
    let mantissa = f32::from_bits(bits.wrapping_sub((exponent << 23) as u32));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = ratio * polynomial(ratio * ratio, [2.0 / 9.0, 2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0]);
    let result = (exponent as f32 - choose(subnormal, 23.0, 0.0)).mul_add(LN_2, series);
    let edge = choose(x == 0.0, f32::NEG_INFINITY, choose(x > 0.0, x, f32::NAN));
    choose((x > 0.0) & (x < f32::INFINITY), result, edge)
}

/// Twice the series of `atanh(x / (2 + x))`, for `-1/2 <= x <= 1`.
#[inline(always)]
fn log1p_up_to_one(x: f32) -> f32 {
    let ratio = x / (2.0 + x);
    ratio
        * polynomial(ratio * ratio, [2.0 / 13.0, 2.0 / 11.0, 2.0 / 9.0, 2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0])
}

#[inline(always)]
fn log1p(x: f32) -> f32 {
    choose(x.abs() < 0.5, log1p_up_to_one(x), log(1.0 + x))
}

#[inline(always)]
fn tanh(x: f32) -> f32 {
    let shrink = expm1(-2.0 * x.abs());
    (-shrink / (2.0 + shrink)).copysign(x)
}

/// A Chebyshev fit up to 1, and its reflection beyond.
#[inline(always)]
fn atan(x: f32) -> f32 {
    const FIT: [f32; 9] = [
        0.002834064,
        -0.01600503,
        0.04258761,
        -0.07495445,
        0.1063675,
        -0.1420257,
        0.1999248,
        -0.3333307,
        1.0,
    ];
    let small = choose(x.abs() > 1.0, x.abs().recip(), x.abs());
    let angle = small * polynomial(small * small, FIT);
    choose(x.abs() > 1.0, FRAC_PI_2 - angle, angle).copysign(x)
}

/// The tail is `t exp(p(t) - x^2 / 2)` with `t = 3 / (3 + |x|)`, and `p` is a Chebyshev fit.
#[inline(always)]
fn log_phi(x: f32) -> f32 {
    const FIT: [f32; 11] = [
        9.335547e-05,
        0.0002493454,
        -0.0006965023,
        -0.001521146,
        0.003332987,
        0.006793069,
        -0.01497269,
        -0.04191047,
        0.07147289,
        0.6985911,
        -1.4145792,
    ];
    let t = 3.0 / (3.0 + x.abs());
    let exponent = (-0.5 * x).mul_add(x, polynomial(t.mul_add(2.0, -1.0), FIT));
    choose(x < 0.0, exponent + log(t), log1p_up_to_one(-t * exp(exponent)))
}

/// `x` moved up to where Stirling's series holds, the product of the values passed, and that
/// product's derivative.
#[inline(always)]
fn step_up(x: f32) -> (f32, f32, f32) {
    let (mut product, mut slope) = (x, 1.0f32);
    for step in 1..STIRLING_FROM as u8 {
        slope = slope.mul_add(x + f32::from(step), product);
        product *= x + f32::from(step);
    }
    let small = x < STIRLING_FROM;
    (choose(small, x + STIRLING_FROM, x), choose(small, product, 1.0), choose(small, slope, 0.0))
}

#[inline(always)]
fn log_gamma(x: f32) -> f32 {
    let (large, product, _) = step_up(x);
    let inverse = 1.0 / large;
    let series = inverse * polynomial(inverse * inverse, [1.0 / 1260.0, -1.0 / 360.0, 1.0 / 12.0]);
    let result = (large - 0.5).mul_add(log(large), -large) - log(product) + (HALF_LOG_TWO_PI + series);
    choose(x > 0.0, result, f32::NAN)
}

#[inline(always)]
fn digamma(x: f32) -> f32 {
    let (large, product, slope) = step_up(x);
    let inverse = 1.0 / large;
    let square = inverse * inverse;
    let series = square * polynomial(square, [1.0 / 252.0, -1.0 / 120.0, 1.0 / 12.0]);
    choose(x > 0.0, log(large) - 0.5 * inverse - series - slope / product, f32::NAN)
}
