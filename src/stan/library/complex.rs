//! Arithmetic on complex numbers, from that on their real and imaginary parts.

use std::f64::consts::FRAC_PI_2;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::arguments::{broadcast, expected, is_scalar};
use super::matrix::Matrix;
use super::operators;
use crate::graph::tape::special::{angle, choose_smoothly, hyperbolic_cosine, hyperbolic_sine, hypotenuse};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::syntax::{Kind, Operator};
use crate::stan::value::Value;

#[derive(Clone, Copy)]
pub(super) struct Complex<'t> {
    pub re: Real<'t>,
    pub im: Real<'t>,
}

impl<'t> Complex<'t> {
    pub const ONE: Self = Self { re: Real::ONE, im: Real::ZERO };

    pub fn polar(length: Real<'t>, angle: Real<'t>) -> Self {
        Self { re: length * angle.cos(), im: length * angle.sin() }
    }

    pub fn value(self) -> Value<'t> {
        Value::complex(Value::Real(self.re), Value::Real(self.im))
    }

    pub fn scaled(self, factor: impl Into<Real<'t>> + Copy) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    pub fn conjugate(self) -> Self {
        Self { im: -self.im, ..self }
    }

    pub fn norm(self) -> Real<'t> {
        self.re.square() + self.im.square()
    }

    pub fn abs(self) -> Real<'t> {
        hypotenuse(self.re, self.im)
    }

    pub fn exp(self) -> Self {
        Self::polar(self.re.exp(), self.im)
    }

    pub fn ln(self) -> Self {
        Self { re: self.abs().ln(), im: angle(self.im, self.re) }
    }

    pub fn pow(self, exponent: Self) -> Self {
        if self.re.is(0.0) && self.im.is(0.0) { self } else { (exponent * self.ln()).exp() }
    }

    pub fn sqrt(self) -> Self {
        // The larger part of the root comes from a sum, and the smaller from that.
        let large = (0.5 * (self.abs() + self.re.abs())).sqrt();
        if large.is(0.0) {
            return self;
        }
        let is_below = self.im.known().map_or_else(|| self.im.less(0.0), |im| im.is_sign_negative().into());
        let (is_left, side, small) =
            (self.re.less(0.0), is_below.select(-Real::ONE, Real::ONE), 0.5 * self.im / large);
        Self {
            re: choose_smoothly(is_left, side * small, large),
            im: choose_smoothly(is_left, side * large, small),
        }
    }

    pub fn sinh(self) -> Self {
        Self { re: hyperbolic_sine(self.re) * self.im.cos(), im: hyperbolic_cosine(self.re) * self.im.sin() }
    }

    pub fn cosh(self) -> Self {
        Self { re: hyperbolic_cosine(self.re) * self.im.cos(), im: hyperbolic_sine(self.re) * self.im.sin() }
    }

    pub fn tanh(self) -> Self {
        // Dividing through by the real part's `cosh` keeps both sides finite.
        let (slope, cosine, sine) = (self.re.tanh(), self.im.cos(), self.im.sin());
        Self { re: slope * cosine, im: sine } / Self { re: cosine, im: slope * sine }
    }

    pub fn asinh(self) -> Self {
        // On the left the sum below would cancel, and the function is odd.
        let is_left = self.re.known().map_or_else(|| self.re.less(0.0), |re| re.is_sign_negative().into());
        let side = choose_smoothly(is_left, -Real::ONE, Real::ONE);
        let z = Self { re: self.re.abs(), im: side * self.im };
        let root = Self { re: 1.0 + z.im, im: -z.re }.sqrt() * Self { re: 1.0 - z.im, im: z.re }.sqrt();
        (z + root).ln().scaled(side)
    }

    pub fn acosh(self) -> Self {
        (self + (self + Self::ONE).sqrt() * (self - Self::ONE).sqrt()).ln()
    }

    pub fn atanh(self) -> Self {
        (Self { re: 1.0 + self.re, ..self }.ln() - Self { re: 1.0 - self.re, im: -self.im }.ln()).scaled(0.5)
    }

    /// `-i f(i z)`, which turns a hyperbolic function into its circular one.
    pub fn turned(self, function: fn(Self) -> Self) -> Self {
        let result = function(self.times_i());
        Self { re: result.im, im: -result.re }
    }

    pub fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re }
    }

    pub fn acos(self) -> Self {
        let arcsine = self.turned(Self::asinh);
        Self { re: FRAC_PI_2 - arcsine.re, im: -arcsine.im }
    }
}

impl Neg for Complex<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im }
    }
}

impl Add for Complex<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for Complex<'_> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul for Complex<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

impl Div for Complex<'_> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let (product, norm) = (self * other.conjugate(), other.norm());
        Self { re: product.re / norm, im: product.im / norm }
    }
}

pub(super) fn parts<'a, 't>(value: &'a Value<'t>) -> OrHalt<[&'a Value<'t>; 2]> {
    match value.parts() {
        [real, imaginary] if value.kind().is_complex() => Ok([real, imaginary]),
        _ => expected("complex numbers", value),
    }
}

/// Applies a function to matching elements; a scalar matches every element.
pub(super) fn each_pair<'t>(
    left: &Value<'t>,
    right: &Value<'t>,
    function: impl Fn(Complex<'t>, Complex<'t>) -> Complex<'t>,
) -> OrHalt<Value<'t>> {
    let ([a, b], [c, d], mut imaginary) = (parts(left)?, parts(right)?, Vec::new());
    let real = broadcast([a, b, c, d], |[a, b, c, d]| {
        let result = function(Complex { re: a, im: b }, Complex { re: c, im: d });
        imaginary.push(result.im);
        result.re
    })?;
    let imaginary = Value::new(real.kind(), real.sizes().to_vec(), imaginary);
    Ok(Value::complex(real, imaginary))
}

pub(super) fn each<'t>(
    value: &Value<'t>,
    function: impl Fn(Complex<'t>) -> Complex<'t>,
) -> OrHalt<Value<'t>> {
    each_pair(value, value, |z, _| function(z))
}

/// Applies `function` to the real parts of the complex arguments, and then to their imaginary parts.
pub(super) fn linear<'t>(
    arguments: &[Value<'t>],
    mut function: impl FnMut(&[Value<'t>]) -> OrHalt<Value<'t>>,
) -> OrHalt<Value<'t>> {
    let mut of_parts = |index: usize| {
        function(&Vec::from_iter(
            arguments.iter().map(|whole| whole.parts().get(index).unwrap_or(whole).clone()),
        ))
    };
    let real = of_parts(0)?;
    // Ints from complex numbers are sizes.
    Ok(if real.kind() == Kind::Int { real } else { Value::complex(real, of_parts(1)?) })
}

pub(super) fn bilinear<'t>(
    left: &Value<'t>,
    right: &Value<'t>,
    mut times: impl FnMut(&Value<'t>, &Value<'t>) -> OrHalt<Value<'t>>,
) -> OrHalt<Value<'t>> {
    let ([a, b], [c, d]) = (parts(left)?, parts(right)?);
    let real = broadcast([&times(a, c)?, &times(b, d)?], |[x, y]| x - y)?;
    Ok(Value::complex(real, broadcast([&times(a, d)?, &times(b, c)?], |[x, y]| x + y)?))
}

/// One operand may be real.
pub(super) fn operate<'t>(
    context: &mut Context<'t>,
    operator: Operator,
    left: &Value<'t>,
    right: &Value<'t>,
) -> OrHalt<Value<'t>> {
    use Operator::*;
    let (left, right) = (&left.clone().into_complex(), &right.clone().into_complex());
    match operator {
        Add => each_pair(left, right, |x, y| x + y),
        Subtract => each_pair(left, right, |x, y| x - y),
        ElementMultiply => each_pair(left, right, |x, y| x * y),
        Multiply => bilinear(left, right, |x, y| operators::operate(context, Multiply, x, y)),
        Divide if !is_scalar(left) && !is_scalar(right) => divide_by_matrix(left, right),
        Divide | ElementDivide => each_pair(left, right, |x, y| x / y),
        Power | ElementPower => each_pair(left, right, Complex::pow),
        Equal | NotEqual => {
            let ([a, b], [c, d]) = (parts(left)?, parts(right)?);
            let same = a.scalar()?.equals(c.scalar()?).and(b.scalar()?.equals(d.scalar()?));
            Ok(Value::Int(if operator == Equal { same } else { same.not() }))
        }
        _ => expected("real numbers", left),
    }
}

/// Solves for both parts at once, with a real matrix of twice the order.
fn divide_by_matrix<'t>(left: &Value<'t>, divisor: &Value<'t>) -> OrHalt<Value<'t>> {
    let ([a, b], [c, d]) = (parts(left)?, parts(divisor)?);
    let (kind, a, b, c, d) =
        (a.kind(), Matrix::rows_of(a)?, Matrix::rows_of(b)?, Matrix::square(c)?, Matrix::square(d)?);
    let (order, width) = (c.rows, a.columns);
    let doubled = Matrix::build(2 * order, 2 * order, |row, column| match (row / order, column / order) {
        (0, 1) => -d.at(column - order, row),
        (1, 0) => d.at(column, row - order),
        _ => c.at(column % order, row % order),
    })?;
    let both = Matrix::build(2 * width, a.rows, |row, column| [&a, &b][row / width].at(column, row % width))?;
    let solution = doubled.solve(&both)?;
    let half = |first: usize| {
        Matrix::build(a.rows, order, |row, column| solution.at(first + column, row))?.into_value(kind)
    };
    Ok(Value::complex(half(0)?, half(order)?))
}
