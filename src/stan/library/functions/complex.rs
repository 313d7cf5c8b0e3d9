//! The functions of complex numbers that do not follow from their real twins.

use std::f64::consts::{LN_10, TAU};

use super::{Entry, general};
use crate::graph::tape::special::angle;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::{broadcast, same_size};
use crate::stan::library::complex::{Complex, each, operate, parts};
use crate::stan::library::matrix::{Matrix, symmetric};
use crate::stan::library::operators::transpose;
use crate::stan::syntax::Operator;
use crate::stan::value::Value;

const ONE: &str = "complex -> complex";
const LINES: &str = "complex_vector|complex_row_vector, complex_vector|complex_row_vector -> complex; \
    complex[], complex[] -> complex";
const QUOTIENT: &str = "complex_matrix, complex_matrix -> complex_matrix; complex_row_vector, complex_matrix -> complex_row_vector";

pub(super) static TABLE: &[Entry] = &[
    general(
        "to_complex",
        "-> complex; real -> complex; X*, X* -> Z*; X*, real -> Z*; real, X* -> Z*",
        |_, a| {
            let zero = Value::Real(Real::ZERO);
            let both = [a.first().unwrap_or(&zero), a.get(1).unwrap_or(&zero)];
            Ok(Value::complex(broadcast(both, |[re, _]| re)?, broadcast(both, |[_, im]| im)?))
        },
    ),
    general("polar", "real, real -> complex", |_, a| {
        Ok(Complex::polar(a[0].scalar()?, a[1].scalar()?).value())
    }),
    general("get_real", "Z* -> X*", |_, a| Ok(parts(&a[0])?[0].clone())),
    general("get_imag", "Z* -> X*", |_, a| Ok(parts(&a[0])?[1].clone())),
    general("abs", "Z* -> X*", |_, a| broadcast(parts(&a[0])?, |[re, im]| Complex { re, im }.abs())),
    general("arg", "complex -> real", |_, a| broadcast(parts(&a[0])?, |[re, im]| angle(im, re))),
    general("norm", "complex -> real", |_, a| norms(&a[0])),
    general("conj", "Z* -> Z*", |_, a| each(&a[0], Complex::conjugate)),
    general("proj", ONE, |_, a| {
        let is_infinite = |x: Real| x.known().is_some_and(f64::is_infinite);
        each(&a[0], |z| match is_infinite(z.re) || is_infinite(z.im) {
            true => Complex { re: f64::INFINITY.into(), im: Real::ZERO },
            false => z,
        })
    }),
    general("exp", ONE, |_, a| each(&a[0], Complex::exp)),
    general("log", ONE, |_, a| each(&a[0], Complex::ln)),
    general("log10", ONE, |_, a| each(&a[0], |z| z.ln().scaled(LN_10.recip()))),
    general("sqrt", ONE, |_, a| each(&a[0], Complex::sqrt)),
    general("pow", "Z*, Z* -> Z*; Z*, complex -> Z*; complex, Z* -> Z*", |context, a| {
        operate(context, Operator::Power, &a[0], &a[1])
    }),
    general("sin", ONE, |_, a| each(&a[0], |z| z.turned(Complex::sinh))),
    general("cos", ONE, |_, a| each(&a[0], |z| z.times_i().cosh())),
    general("tan", ONE, |_, a| each(&a[0], |z| z.turned(Complex::tanh))),
    general("asin", ONE, |_, a| each(&a[0], |z| z.turned(Complex::asinh))),
    general("acos", ONE, |_, a| each(&a[0], Complex::acos)),
    general("atan", ONE, |_, a| each(&a[0], |z| z.turned(Complex::atanh))),
    general("sinh", ONE, |_, a| each(&a[0], Complex::sinh)),
    general("cosh", ONE, |_, a| each(&a[0], Complex::cosh)),
    general("tanh", ONE, |_, a| each(&a[0], Complex::tanh)),
    general("asinh", ONE, |_, a| each(&a[0], Complex::asinh)),
    general("acosh", ONE, |_, a| each(&a[0], Complex::acosh)),
    general("atanh", ONE, |_, a| each(&a[0], Complex::atanh)),
    // Containers.
    general("prod", "complex[]|complex_vector|complex_row_vector|complex_matrix -> complex", |_, a| {
        Ok(numbers(&a[0])?.into_iter().fold(Complex::ONE, |product, z| product * z).value())
    }),
    general("dot_product", LINES, |_, a| dot_product(&a[0], &a[1])),
    general("dot_self", "complex_vector|complex_row_vector -> complex", |_, a| dot_product(&a[0], &a[0])),
    general("rows_dot_self", "complex_vector|complex_row_vector|complex_matrix -> complex_vector", |_, a| {
        row_norms(&a[0])
    }),
    general(
        "columns_dot_self",
        "complex_vector|complex_row_vector|complex_matrix -> complex_row_vector",
        |_, a| transpose(&row_norms(&transpose(&a[0])?)?),
    ),
    general("symmetrize_from_lower_tri", "complex_matrix -> complex_matrix", |_, a| {
        let [real, imaginary] = parts(&a[0])?.map(Matrix::square);
        let (real, imaginary) = (real?, imaginary?);
        let real =
            Matrix::new(real.rows, real.rows, symmetric(real.rows, |row, column| real.at(row, column)));
        let mirrored =
            |row, column| if column <= row { imaginary.at(row, column) } else { -imaginary.at(column, row) };
        Ok(Value::complex(real.value()?, Matrix::build(imaginary.rows, imaginary.rows, mirrored)?.value()?))
    }),
    general("mdivide_right", QUOTIENT, |context, a| operate(context, Operator::Divide, &a[0], &a[1])),
    general("fft", "complex_vector -> complex_vector", |context, a| fourier(context, &a[0], -1.0)),
    general("inv_fft", "complex_vector -> complex_vector", |context, a| fourier(context, &a[0], 1.0)),
    general("fft2", "complex_matrix -> complex_matrix", |context, a| fourier_2d(context, &a[0], -1.0)),
    general("inv_fft2", "complex_matrix -> complex_matrix", |context, a| fourier_2d(context, &a[0], 1.0)),
];

fn numbers<'t>(value: &Value<'t>) -> OrHalt<Vec<Complex<'t>>> {
    let [real, imaginary] = parts(value)?.map(Value::elements);
    Ok(real.iter().zip(imaginary).map(|(&re, &im)| Complex { re, im }).collect())
}

fn norms<'t>(value: &Value<'t>) -> OrHalt<Value<'t>> {
    broadcast(parts(value)?, |[re, im]| Complex { re, im }.norm())
}

fn row_norms<'t>(value: &Value<'t>) -> OrHalt<Value<'t>> {
    let norms = Matrix::of(&norms(value)?)?;
    Ok(Value::vector((0..norms.rows).map(|row| Real::sum(norms.row(row).iter().copied())).collect())
        .into_complex())
}

/// As in Stan, the first vector is conjugated.
fn dot_product<'t>(left: &Value<'t>, right: &Value<'t>) -> OrHalt<Value<'t>> {
    let (left, right) = (numbers(left)?, numbers(right)?);
    same_size("the sizes", left.len(), right.len())?;
    let terms: Vec<Complex> = left.into_iter().zip(right).map(|(x, y)| x.conjugate() * y).collect();
    Ok(Complex { re: Real::sum(terms.iter().map(|z| z.re)), im: Real::sum(terms.iter().map(|z| z.im)) }
        .value())
}

/// The transform of each column, as a product with a constant matrix, which is fast on every back end.
fn fourier<'t>(context: &mut Context<'t>, value: &Value<'t>, direction: f64) -> OrHalt<Value<'t>> {
    let order = Matrix::of(parts(value)?[0])?.rows;
    let scale = if direction > 0.0 { (order as f64).recip() } else { 1.0 };
    let waves = |wave: fn(f64) -> f64| {
        let phase =
            |row: usize, column: usize| direction * TAU * (row * column % order) as f64 / order as f64;
        Matrix::build(order, order, |row, column| (scale * wave(phase(row, column))).into())?.value()
    };
    operate(context, Operator::Multiply, &Value::complex(waves(f64::cos)?, waves(f64::sin)?), value)
}

fn fourier_2d<'t>(context: &mut Context<'t>, value: &Value<'t>, direction: f64) -> OrHalt<Value<'t>> {
    let halfway = transpose(&fourier(context, value, direction)?)?;
    transpose(&fourier(context, &halfway, direction)?)
}
