//! A scalar that is a constant or a multiple of a node on the tape.
//!
//! Every method notes its caller, so each line that does arithmetic is a site of its own, and what
//! that line does for many observations becomes one array operation.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::knowledge::Knowledge;
use super::{HostFunction, ONE, Operation, Tape, Term};
use crate::graph::{Binary, Unary};

/// Truth values are 1 and 0.
#[derive(Clone, Copy)]
pub(crate) struct Real<'t> {
    scale: f64,
    node: u32,
    /// `None` for a constant.
    tape: Option<&'t Tape>,
}

impl From<f64> for Real<'_> {
    fn from(value: f64) -> Self {
        Self::constant(value)
    }
}

impl From<bool> for Real<'_> {
    fn from(value: bool) -> Self {
        Self::constant(value.into())
    }
}

macro_rules! functions {
    ($($method:ident $function:ident,)*) => {
        $(
            #[track_caller]
            pub fn $method(self) -> Self {
                self.apply(Unary::$function)
            }
        )*
    };
}

impl<'t> Real<'t> {
    pub const ZERO: Self = Self::constant(0.0);
    pub const ONE: Self = Self::constant(1.0);

    pub const fn constant(value: f64) -> Self {
        Self { scale: value, node: ONE, tape: None }
    }

    pub(super) fn new(tape: &'t Tape, Term { scale, node }: Term) -> Self {
        Self { scale, node, tape: (node != ONE).then_some(tape) }
    }

    pub fn term(self) -> Term {
        Term { scale: self.scale, node: self.node }
    }

    /// Its value, if no parameter affects it.
    pub fn known(self) -> Option<f64> {
        self.tape.is_none().then_some(self.scale)
    }

    pub fn is(self, value: f64) -> bool {
        self.known() == Some(value)
    }

    /// The width of its range.
    pub fn span(self) -> f64 {
        let Knowledge { low, high, .. } = self.knowledge();
        if low == high || self.known().is_some() { 0.0 } else { high - low }
    }

    /// Whether it may jump, or be undefined in part of the parameter space.
    pub fn is_rough(self) -> bool {
        self.knowledge().rough
    }

    /// Whether it may be NaN or infinite in part of the parameter space, overflow apart.
    pub fn is_wild(self) -> bool {
        self.knowledge().wild
    }

    functions! {
        abs Abs, square Square, sqrt Sqrt, exp Exp, exp_m1 Expm1, ln Log, ln_1p Log1p, logistic Logistic,
        softplus Softplus, tanh Tanh, sin Sin, cos Cos, atan Atan, floor Floor, ln_gamma LogGamma, ln_phi LogPhi,
    }

    /// Multiply by this where many values share a divisor: it is then computed once.
    #[track_caller]
    pub fn recip(self) -> Self {
        1.0 / self
    }

    #[track_caller]
    pub fn ln_add_exp(self, other: Self) -> Self {
        match (self.is(f64::NEG_INFINITY), other.is(f64::NEG_INFINITY)) {
            (true, _) => other,
            (_, true) => self,
            _ => self.binary(Binary::LogAddExp, other),
        }
    }

    /// One node, however many the terms. Prefer it to a chain of `+`.
    #[track_caller]
    pub fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        let (mut constant, mut tape, mut operands) = (0.0, None, Vec::new());
        for term in terms {
            match term.tape {
                None => constant += term.scale,
                Some(_) => operands.push(term.term()),
            }
            tape = tape.or(term.tape);
        }
        match (tape, &operands[..]) {
            (Some(tape), &[only]) if constant == 0.0 => tape.real(only),
            (Some(tape), _) if constant.is_finite() => {
                operands.extend((constant != 0.0).then_some(Term { scale: constant, node: ONE }));
                tape.sum(&operands)
            }
            _ => constant.into(),
        }
    }

    #[track_caller]
    pub fn less(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        if [self, other].iter().any(|side| side.known().is_some_and(f64::is_nan)) {
            return Self::ZERO;
        }
        match self.tape.or(other.tape).and_then(|_| self.knowledge().less(other.knowledge())) {
            Some(answer) => answer.into(),
            None => self.binary(Binary::Less, other),
        }
    }

    #[track_caller]
    pub fn at_most(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        match (self.known(), other.known()) {
            (Some(left), Some(right)) => (left <= right).into(),
            (Some(known), _) | (_, Some(known)) if known.is_nan() => Self::ZERO,
            _ => other.less(self).not().and(self.is_number()).and(other.is_number()),
        }
    }

    #[track_caller]
    pub fn equals(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.at_most(other).and(other.at_most(self))
    }

    /// Whether it is not NaN.
    #[track_caller]
    pub fn is_number(self) -> Self {
        match self.known() {
            Some(known) => (!known.is_nan()).into(),
            // Only NaN is on neither side of two overlapping bounds.
            None if self.is_wild() => self.less(1.0).or(Self::ZERO.less(self)),
            None => Self::ONE,
        }
    }

    #[track_caller]
    pub fn is_finite(self) -> Self {
        match self.known() {
            Some(known) => known.is_finite().into(),
            None if self.is_wild() => self.abs().less(1.0).or(Self::ZERO.less(self.abs().recip())),
            None => Self::ONE,
        }
    }

    /// The product, in which 0 times NaN or infinity is NaN. `*` makes it 0.
    #[track_caller]
    pub fn strictly_times(self, other: Self) -> Self {
        let (zero, rest) = if self.is(0.0) { (self, other) } else { (other, self) };
        if zero.is(0.0) && rest.known().is_none() {
            rest.is_finite().select(Self::ZERO, f64::NAN.into())
        } else {
            self * other
        }
    }

    /// Of a truth value.
    #[track_caller]
    pub fn not(self) -> Self {
        1.0 - self
    }

    #[track_caller]
    pub fn and(self, other: Self) -> Self {
        if other.is(1.0) { self } else { self.select(other, Self::ZERO) }
    }

    #[track_caller]
    pub fn or(self, other: Self) -> Self {
        if other.is(0.0) { self } else { self.select(Self::ONE, other) }
    }

    /// Both sides must be finite in their slopes wherever they are not chosen; else see `piecewise`.
    #[track_caller]
    pub fn select(self, then: Self, otherwise: Self) -> Self {
        match self.tape {
            Some(tape) if then.term() != otherwise.term() => {
                tape.record(Operation::Select, &[self.term(), then.term(), otherwise.term()])
            }
            _ if self.is(0.0) => otherwise,
            _ => then,
        }
    }

    /// A continuous function in two pieces, `then` where `self` holds. Each piece may be infinite
    /// or undefined where it is not used.
    #[track_caller]
    pub fn piecewise(self, then: impl FnOnce() -> Self, otherwise: impl FnOnce() -> Self) -> Self {
        let Some(tape) = self.tape else {
            return if self.is(0.0) { otherwise() } else { then() };
        };
        let outer = tape.set_active(Self::ONE);
        tape.set_active(outer.and(self));
        let then = then();
        tape.set_active(outer.and(self.not()));
        let otherwise = otherwise();
        tape.set_active(outer);
        let (rough, result) = (then.is_rough() || otherwise.is_rough(), self.select(then, otherwise));
        result.learn(|knowledge| knowledge.rough = rough)
    }

    /// Vouches that it lies in this range at every point, where arithmetic on ranges cannot tell.
    pub fn within(self, low: f64, high: f64) -> Self {
        let (low, high) = (low / self.scale, high / self.scale);
        self.learn(|knowledge| {
            (knowledge.low, knowledge.high) =
                (knowledge.low.max(low.min(high)), knowledge.high.min(low.max(high)));
        })
    }

    /// Says that it stands for any one of `others`, which are of another tape.
    pub fn standing_for<'u>(self, others: impl IntoIterator<Item = Real<'u>>) -> Self {
        let of = |other: Real| Knowledge {
            atoms: other.known().is_some() || other.knowledge().atoms,
            ..other.knowledge()
        };
        let all = others.into_iter().map(of).reduce(Knowledge::either);
        self.learn(|knowledge| *knowledge = all.unwrap_or(Knowledge::ANYTHING))
    }

    /// Vouches that the terms have this sum at every point, so that it is reported without rounding.
    pub fn vouch_sum(terms: impl IntoIterator<Item = Self>, value: f64) {
        let terms: Vec<Self> = terms.into_iter().filter(|term| !term.is(0.0)).collect();
        let sum = Self::sum(terms.iter().copied());
        if let Some(tape) = sum.tape.filter(|_| terms.len() > 1) {
            tape.fix_sum(sum.node, value);
        }
    }

    /// Says that it may jump, if only by a solver's tolerance.
    pub fn roughened(self) -> Self {
        self.learn(|knowledge| knowledge.rough = true)
    }

    /// Says that it may jump, and may be NaN or infinite.
    #[cfg(any(feature = "python", test))]
    pub fn unknown(self) -> Self {
        self.learn(|knowledge| (knowledge.rough, knowledge.wild, knowledge.atoms) = (true, true, true))
    }

    /// The results of `function`, which have no slopes. `None` if all the inputs are constants.
    pub fn call(inputs: &[Self], function: HostFunction) -> Option<Vec<Self>> {
        Some(inputs.iter().find_map(|input| input.tape)?.call(function, inputs))
    }

    fn learn(self, change: impl FnOnce(&mut Knowledge)) -> Self {
        if let Some(tape) = self.tape {
            tape.learn(self.node, change);
        }
        self
    }

    fn knowledge(self) -> Knowledge {
        self.tape.map_or(Knowledge::ONE.scaled(self.scale), |tape| tape.knowledge(self.term()))
    }

    fn unscaled(self) -> Self {
        Self { scale: 1.0, ..self }
    }

    fn scaled(self, factor: f64) -> Self {
        let scale = self.scale * factor;
        if scale == 0.0 || scale.is_nan() { scale.into() } else { Self { scale, ..self } }
    }

    fn origin(self) -> Option<(Unary, Self)> {
        self.tape?.origin(self.node)
    }

    /// Undoing a constraint's transform here saves work, and keeps the tails accurate.
    #[track_caller]
    fn apply(self, function: Unary) -> Self {
        let Some(tape) = self.tape else {
            return function.apply(self.scale).into();
        };
        let scale = self.scale;
        match (function, self.origin()) {
            (Unary::Log, Some((Unary::Exp, x))) if scale > 0.0 => x + scale.ln(),
            (Unary::Log, Some((Unary::Sqrt, x))) if scale > 0.0 => 0.5 * x.ln() + scale.ln(),
            (Unary::Log, Some((Unary::Logistic, x))) if scale > 0.0 => scale.ln() - (-x).softplus(),
            (Unary::Log1p, Some((Unary::Logistic, x))) if scale == -1.0 => -x.softplus(),
            (Unary::Square, Some((Unary::Sqrt, x))) if x.knowledge().low >= 0.0 => x.scaled(scale * scale),
            (Unary::Square, _) if scale != 1.0 && is_moderate(scale * scale) => {
                self.unscaled().square().scaled(scale * scale)
            }
            (Unary::Abs, _) if self.knowledge().low >= 0.0 => self,
            _ => tape.record(Operation::Unary(function), &[self.term()]),
        }
    }

    #[track_caller]
    fn binary(self, function: Binary, other: Self) -> Self {
        match self.tape.or(other.tape) {
            Some(tape) => tape.record(Operation::Binary(function), &[self.term(), other.term()]),
            None => function.apply(self.scale, other.scale).into(),
        }
    }

    #[track_caller]
    fn plus(self, other: Self) -> Self {
        let (left, right) = if self.tape.is_none() { (other, self) } else { (self, other) };
        match (left.tape, right.known()) {
            (None, _) => (left.scale + right.scale).into(),
            (_, Some(0.0)) => left,
            (_, Some(constant)) if !constant.is_finite() => right,
            _ if left.node == right.node && !(left.scale == -right.scale && left.is_wild()) => {
                left.unscaled().scaled(left.scale + right.scale)
            }
            (Some(tape), Some(constant)) if constant == -left.scale => match left.origin() {
                Some((Unary::Logistic, x)) => (-x).logistic().scaled(constant),
                _ => tape.record(Operation::Sum, &[left.term(), right.term()]),
            },
            // The gap between two elements of an ordered vector is then known to be positive.
            (Some(tape), _) => match tape.without(left.term(), (-right).term()) {
                Some(rest) => rest,
                None => tape.record(Operation::Sum, &[left.term(), right.term()]),
            },
        }
    }

    #[track_caller]
    fn minus(self, other: Self) -> Self {
        self.plus(-other)
    }

    #[track_caller]
    fn times(self, other: Self) -> Self {
        match (self.known(), other.known()) {
            (_, Some(factor)) => self.scaled(factor),
            (Some(factor), _) => other.scaled(factor),
            _ if !is_moderate(self.scale * other.scale) => self.binary(Binary::Mul, other),
            _ if self.node == other.node => self.unscaled().square().scaled(self.scale * other.scale),
            _ => self.unscaled().binary(Binary::Mul, other.unscaled()).scaled(self.scale * other.scale),
        }
    }

    #[track_caller]
    fn over(self, other: Self) -> Self {
        let scale = self.scale / other.scale;
        match (self.known(), other.known(), other.origin()) {
            (_, Some(_), _) => self.unscaled().scaled(scale),
            _ if scale != 0.0 && !is_moderate(scale) => self.binary(Binary::Div, other),
            (Some(_), _, Some((Unary::Exp, x))) => (-x).exp().scaled(scale),
            _ => self.unscaled().binary(Binary::Div, other.unscaled()).scaled(scale),
        }
    }
}

/// Whether a factor may be taken out of a product. In a long one they would pile up, and leave the
/// node to overflow where the product does not.
fn is_moderate(scale: f64) -> bool {
    (1e-6..=1e6).contains(&scale.abs())
}

impl Neg for Real<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        Self { scale: -self.scale, ..self }
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $implementation:ident,)*) => {
        $(
            impl<'t, T: Into<Real<'t>>> $operator<T> for Real<'t> {
                type Output = Self;

                #[track_caller]
                fn $method(self, other: T) -> Self {
                    self.$implementation(other.into())
                }
            }

            impl<'t> $operator<Real<'t>> for f64 {
                type Output = Real<'t>;

                #[track_caller]
                fn $method(self, other: Real<'t>) -> Real<'t> {
                    Real::constant(self).$implementation(other)
                }
            }
        )*
    };
}

operators! { Add add plus, Sub sub minus, Mul mul times, Div div over, }
