//! The element-wise functions, and their exact meaning in `f64`. Saved plans hold their names.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

use serde::{Deserialize, Serialize};

use crate::base::numeric::HALF_LOG_TWO_PI;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Unary {
    Neg,
    Abs,
    Square,
    Sqrt,
    Exp,
    Expm1,
    Log,
    Log1p,
    Logistic,
    Softplus,
    Tanh,
    Sin,
    Cos,
    Atan,
    Floor,
    /// The log of the standard normal distribution function.
    LogPhi,
    /// Defined for positive arguments only.
    LogGamma,
    /// Appears only in gradients, so it has no derivative of its own.
    Digamma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    /// 1 or 0.
    Less,
    /// `ln(exp(a) + exp(b))`
    LogAddExp,
    /// `exp(a) / (exp(a) + exp(b))`. Appears only in gradients.
    Share,
}

impl Unary {
    pub const ALL: [Self; 18] = {
        use Unary::*;
        [
            Neg, Abs, Square, Sqrt, Exp, Expm1, Log, Log1p, Logistic, Softplus, Tanh, Sin, Cos, Atan, Floor,
            LogPhi, LogGamma, Digamma,
        ]
    };

    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Abs => x.abs(),
            Self::Square => x * x,
            Self::Sqrt => x.sqrt(),
            Self::Exp => x.exp(),
            Self::Expm1 => x.exp_m1(),
            Self::Log => x.ln(),
            Self::Log1p => x.ln_1p(),
            Self::Logistic => 1.0 / (1.0 + (-x).exp()),
            Self::Softplus => x.max(0.0) + (-x.abs()).exp().ln_1p(),
            Self::Tanh => x.tanh(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Atan => x.atan(),
            Self::Floor => x.floor(),
            Self::LogPhi => log_phi(x),
            Self::LogGamma if x > 0.0 => libm::lgamma(x),
            Self::Digamma if x > 0.0 => digamma(x),
            Self::LogGamma | Self::Digamma => f64::NAN,
        }
    }

    /// Its derivative at `x`, where it has this `value`.
    pub fn slope(self, x: f64, value: f64) -> f64 {
        match self {
            Self::Neg => -1.0,
            Self::Abs => f64::from(x > 0.0) - f64::from(x < 0.0),
            Self::Square => 2.0 * x,
            Self::Sqrt => 0.5 / value,
            Self::Exp => value,
            Self::Expm1 => x.exp(),
            Self::Log => x.recip(),
            Self::Log1p => (1.0 + x).recip(),
            Self::Logistic => value * Self::Logistic.apply(-x),
            Self::Softplus => Self::Logistic.apply(x),
            Self::Tanh => 1.0 - value * value,
            Self::Sin => x.cos(),
            Self::Cos => -x.sin(),
            Self::Atan => (1.0 + x * x).recip(),
            Self::Floor => 0.0,
            Self::LogPhi => (-0.5 * x * x - HALF_LOG_TWO_PI - value).exp(),
            Self::LogGamma => Self::Digamma.apply(x),
            // It appears only in gradients.
            Self::Digamma => f64::NAN,
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Sub => left - right,
            Self::Mul => left * right,
            Self::Div => left / right,
            Self::Less => f64::from(left < right),
            // Equal infinities have no difference.
            Self::Share if left == right => 0.5,
            Self::Share => Unary::Logistic.apply(left - right),
            Self::LogAddExp if left == right => left + LN_2,
            Self::LogAddExp => left.max(right) + (-(left - right).abs()).exp().ln_1p(),
        }
    }
}

/// Steps the argument up to where the asymptotic series is good to `f64`.
fn digamma(mut x: f64) -> f64 {
    let mut shift = 0.0;
    while x < 16.0 {
        shift += 1.0 / x;
        x += 1.0;
    }
    let square = 1.0 / (x * x);
    let series = [1.0 / 132.0, -1.0 / 240.0, 1.0 / 252.0, -1.0 / 120.0, 1.0 / 12.0]
        .iter()
        .fold(0.0, |sum, coefficient| (sum + coefficient) * square);
    x.ln() - 0.5 / x - series - shift
}

fn log_phi(x: f64) -> f64 {
    if x < -30.0 {
        // The tail's asymptotic series, since `erfc` soon underflows.
        let series = (1..8).rev().fold(1.0, |sum, term| 1.0 - f64::from(2 * term - 1) * sum / (x * x));
        return (series / -x).ln() - x * x / 2.0 - HALF_LOG_TWO_PI;
    }
    let tail = libm::erfc(x.abs() * FRAC_1_SQRT_2) / 2.0;
    if x < 0.0 { tail.ln() } else { (-tail).ln_1p() }
}
