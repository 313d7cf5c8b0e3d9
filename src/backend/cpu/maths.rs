//! The graph's element-wise functions, in forms that become vector code.

use crate::base::branchless::{
    atan, choose, decay, digamma, exp, expm1, log, log_gamma, log_phi, log1p_up_to_one, logistic, number,
    tanh,
};
use crate::base::real::Real;
use crate::graph::{Binary, Unary};

#[inline(always)]
pub(super) fn apply<T: Real>(function: Unary, x: T) -> T {
    match function {
        Unary::Neg => -x,
        Unary::Abs => x.abs(),
        Unary::Square => x * x,
        Unary::Sqrt => x.sqrt(),
        Unary::Exp => exp(x),
        Unary::Expm1 => expm1(x),
        Unary::Log => log(x),
        Unary::Log1p => choose(x.abs() < number(0.5), log1p_up_to_one(x), log(T::ONE + x)),
        Unary::Logistic => logistic(x),
        Unary::Softplus => choose(x > T::ZERO, x, T::ZERO) + log1p_up_to_one(decay(x)),
        Unary::Tanh => tanh(x),
        Unary::Sin => x.sin(),
        Unary::Cos => x.cos(),
        Unary::Atan | Unary::LogPhi if T::IS_DOUBLE => number(function.apply(x.widen())),
        Unary::Atan => atan(x),
        Unary::Floor => x.floor(),
        Unary::LogPhi => log_phi(x),
        Unary::LogGamma => log_gamma(x),
        Unary::Digamma => digamma(x),
    }
}

#[inline(always)]
pub(super) fn combine<T: Real>(function: Binary, left: T, right: T) -> T {
    // Equal infinities have no difference.
    let gap = choose(left == right, T::ZERO, left - right);
    match function {
        Binary::Add => left + right,
        Binary::Sub => left - right,
        Binary::Mul => left * right,
        Binary::Div => left / right,
        Binary::Less => choose(left < right, T::ONE, T::ZERO),
        Binary::LogAddExp => choose(left > right, left, right) + log1p_up_to_one(decay(gap)),
        Binary::Share => logistic(gap),
    }
}
