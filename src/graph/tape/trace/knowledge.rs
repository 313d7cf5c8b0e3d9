//! What holds for a traced scalar at every point.
//!
//! Its range settles most of Stan's run-time checks while compiling, which keeps them out of the
//! gradient. Its smoothness tells the warm-up whether to look for jumps.

use super::Operation;
use crate::graph::{Binary, Unary};

#[derive(Debug, Clone, Copy)]
pub(super) struct Knowledge {
    pub low: f64,
    pub high: f64,
    /// Whether it may equal an end of its range with positive probability.
    pub atoms: bool,
    /// Whether it may jump, or be undefined in part of the space.
    pub rough: bool,
    /// Whether it may be NaN or infinite with positive probability.
    pub wild: bool,
}

impl Knowledge {
    pub const ANYTHING: Self =
        Self { low: f64::NEG_INFINITY, high: f64::INFINITY, atoms: false, rough: false, wild: false };
    /// A constant adds no atoms to what it is combined with.
    pub const ONE: Self = Self { low: 1.0, high: 1.0, ..Self::ANYTHING };

    pub fn scaled(self, scale: f64) -> Self {
        Self { wild: self.wild || !scale.is_finite(), ..self.spanning([self.low * scale, self.high * scale]) }
    }

    /// Of a value that is one or the other.
    pub fn either(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            atoms: self.atoms || other.atoms,
            rough: self.rough || other.rough,
            wild: self.wild || other.wild,
        }
    }

    /// Whether `self < other`, if that is the same almost everywhere.
    pub fn less(self, other: Self) -> Option<bool> {
        let apart =
            self.high < other.low || (self.high == other.low && !(self.may_touch() && other.may_touch()));
        // Where either is NaN the answer is false.
        if apart && !self.may_be_nan() && !other.may_be_nan() && !self.rough && !other.rough {
            Some(true)
        } else {
            (self.low >= other.high).then_some(false)
        }
    }

    pub fn of(operation: Operation, mut operands: impl Iterator<Item = Self>) -> Self {
        let first = operands.next().unwrap_or(Self::ANYTHING);
        let mut next = || operands.next().unwrap_or(Self::ANYTHING);
        match operation {
            Operation::Input => Self::ANYTHING,
            Operation::Call => Self { rough: operands.any(|input| input.rough), ..Self::ANYTHING },
            Operation::Result => Self { rough: first.rough, ..Self::ANYTHING },
            Operation::Draw => Self { atoms: true, rough: true, wild: true, ..Self::ANYTHING },
            Operation::Unary(function) => first.through(function),
            Operation::Binary(function) => first.combined(function, next()),
            Operation::Select => {
                let (then, otherwise) = (next(), next());
                let ends = [then.low, then.high, otherwise.low, otherwise.high];
                Self { atoms: true, rough: true, wild: then.wild || otherwise.wild, ..first.spanning(ends) }
            }
            Operation::Sum => operands.fold(first, |sum, term| sum.combined(Binary::Add, term)),
        }
    }

    /// A constant is wild when it is infinite, and that can be compared.
    pub fn may_be_nan(self) -> bool {
        self.wild && self.low != self.high
    }

    fn may_touch(self) -> bool {
        self.atoms || self.low == self.high
    }

    fn spanning<const N: usize>(self, ends: [f64; N]) -> Self {
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for end in ends {
            if end.is_nan() {
                return Self { low: f64::NEG_INFINITY, high: f64::INFINITY, ..self };
            }
            (low, high) = (low.min(end), high.max(end));
        }
        Self { low, high, ..self }
    }

    fn through(self, function: Unary) -> Self {
        let domain_from = match function {
            Unary::Sqrt | Unary::Log | Unary::LogGamma | Unary::Digamma => 0.0,
            Unary::Log1p => -1.0,
            _ => f64::NEG_INFINITY,
        };
        let steps = function == Unary::Floor;
        let leaves_domain = self.low < domain_from;
        let meets_pole =
            self.atoms && self.low == domain_from && self.low.is_finite() && function != Unary::Sqrt;
        let result = Self {
            rough: self.rough || steps || leaves_domain,
            atoms: self.atoms || steps,
            wild: self.wild || leaves_domain || meets_pole,
            ..self
        };
        let ends = [self.low.max(domain_from), self.high].map(|end| function.apply(end));
        match function {
            Unary::Abs | Unary::Square if self.low < 0.0 && self.high > 0.0 => {
                result.spanning([0.0, ends[0], ends[1]])
            }
            Unary::Sin | Unary::Cos => result.spanning([-1.0, 1.0]),
            Unary::LogGamma | Unary::Digamma => result.spanning([f64::NAN]),
            _ => result.spanning(ends),
        }
    }

    fn combined(self, function: Binary, other: Self) -> Self {
        let divides_by_zero = function == Binary::Div && other.atoms && other.low <= 0.0 && 0.0 <= other.high;
        let result = Self {
            atoms: self.atoms || other.atoms,
            rough: self.rough || other.rough,
            wild: self.wild || other.wild || divides_by_zero,
            ..self
        };
        let products = |[low, high]: [f64; 2]| {
            // An end of 0 times an end of infinity adds nothing to what the other products span.
            let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
            result.spanning([
                times(self.low, low),
                times(self.low, high),
                times(self.high, low),
                times(self.high, high),
            ])
        };
        match function {
            Binary::Add | Binary::LogAddExp => {
                result.spanning([function.apply(self.low, other.low), function.apply(self.high, other.high)])
            }
            Binary::Sub => result.spanning([self.low - other.high, self.high - other.low]),
            Binary::Mul => products([other.low, other.high]),
            Binary::Div if other.low >= 0.0 => products([other.high.recip(), other.low.abs().recip()]),
            Binary::Div | Binary::Share => result.spanning([f64::NAN]),
            Binary::Less => Self { low: 0.0, high: 1.0, atoms: true, rough: true, wild: false },
        }
    }
}
