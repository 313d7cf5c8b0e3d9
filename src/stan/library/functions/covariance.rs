//! Covariance matrices of Gaussian processes.

use std::f64::consts::PI;

use super::{Entry, general};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::{Domain, Vectors, list, number_or_list, same_size};
use crate::stan::library::matrix::{Matrix, afford, dot, symmetric};
use crate::stan::value::{Value, element_count};

const STATIONARY: &str = "real[], real, real -> matrix; real[], real[], real, real -> matrix; \
    vector[], real, real|real[] -> matrix; vector[], vector[], real, real|real[] -> matrix";

pub(super) static TABLE: &[Entry] = &[
    general("gp_exp_quad_cov cov_exp_quad", STATIONARY, |context, a| {
        stationary(context, a, |r| (-0.5 * r.squared()).exp())
    }),
    general("gp_exponential_cov", STATIONARY, |context, a| stationary(context, a, |r| (-r.length()).exp())),
    general("gp_matern32_cov", STATIONARY, |context, a| {
        stationary(context, a, |r| {
            let scaled = 3f64.sqrt() * r.length();
            (1.0 + scaled) * (-scaled).exp()
        })
    }),
    general("gp_matern52_cov", STATIONARY, |context, a| {
        stationary(context, a, |r| {
            let scaled = 5f64.sqrt() * r.length();
            Real::sum([Real::ONE, scaled, 5.0 / 3.0 * r.squared()]) * (-scaled).exp()
        })
    }),
    general(
        "gp_periodic_cov",
        "real[]|vector[], real, real, real -> matrix; real[], real[], real, real, real -> matrix; \
         vector[], vector[], real, real, real -> matrix",
        |context, a| {
            let (points, [magnitude, scale, period]) = settings(context, a)?;
            pairwise(points, |x, y| {
                let distance = Separation { x, y, scales: &[period] }.length();
                magnitude.square() * (-2.0 * (PI * distance).sin().square() * scale.recip().square()).exp()
            })
        },
    ),
    general(
        "gp_dot_prod_cov",
        "real[]|vector[], real -> matrix; real[], real[], real -> matrix; \
         vector[], vector[], real -> matrix",
        |context, a| {
            let (points, intercept) = (&a[..a.len() - 1], a[a.len() - 1].scalar()?);
            Domain::NonNegative.check(context, "intercept's scale", &[intercept])?;
            pairwise(points, |x, y| intercept.square() + dot(x, y))
        },
    ),
];

/// Two points, with one length scale or one for each coordinate.
struct Separation<'a, 't> {
    x: &'a [Real<'t>],
    y: &'a [Real<'t>],
    scales: &'a [Real<'t>],
}

impl<'t> Separation<'_, 't> {
    fn squares(&self) -> impl Iterator<Item = Real<'t>> {
        self.x.iter().zip(self.y).map(|(&x, &y)| (x - y).square())
    }

    fn squared(&self) -> Real<'t> {
        match self.scales {
            [scale] => Real::sum(self.squares()) * scale.recip().square(),
            scales => {
                Real::sum(self.squares().zip(scales).map(|(square, scale)| square * scale.recip().square()))
            }
        }
    }

    fn length(&self) -> Real<'t> {
        match self.scales {
            [scale] => Real::sum(self.squares()).sqrt() * scale.recip(),
            _ => self.squared().sqrt(),
        }
    }
}

/// The arrays of points, and the positive numbers that follow them.
fn settings<'a, 't, const N: usize>(
    context: &mut Context<'t>,
    arguments: &'a [Value<'t>],
) -> OrHalt<(&'a [Value<'t>], [Real<'t>; N])> {
    let (points, rest) = arguments.split_at(arguments.len() - N);
    let mut numbers = [Real::ZERO; N];
    for ((number, value), name) in numbers.iter_mut().zip(rest).zip(["magnitude", "length scale", "period"]) {
        *number = value.scalar()?;
        Domain::Positive.check(context, name, value.elements())?;
    }
    Ok((points, numbers))
}

fn stationary<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    correlation: impl Fn(Separation<'_, 't>) -> Real<'t>,
) -> OrHalt<Value<'t>> {
    let (last, scales) = (arguments.len() - 1, number_or_list(&arguments[arguments.len() - 1])?);
    let (arrays, [magnitude]) = settings(context, &arguments[..last])?;
    Domain::Positive.check(context, "length scale", scales)?;
    if let [count] = *arguments[last].sizes() {
        same_size("the numbers of length scales and of coordinates", count, points(&arrays[0])?.length)?;
    }
    pairwise(arrays, |x, y| magnitude.square() * correlation(Separation { x, y, scales }))
}

fn points<'a, 't>(value: &'a Value<'t>) -> OrHalt<Vectors<'a, 't>> {
    match list(value) {
        Ok(elements) => Ok(Vectors { count: Some(elements.len()), length: 1, elements }),
        Err(_) => Vectors::of(value),
    }
}

/// The kernel between the points of two arrays, or within one.
fn pairwise<'t>(
    arrays: &[Value<'t>],
    kernel: impl Fn(&[Real<'t>], &[Real<'t>]) -> Real<'t>,
) -> OrHalt<Value<'t>> {
    let (left, right) = (points(&arrays[0])?, points(&arrays[arrays.len() - 1])?);
    let (rows, columns) = (left.count.unwrap_or(1), right.count.unwrap_or(1));
    if element_count(&[rows, columns])? > 0 {
        same_size("the numbers of coordinates", left.length, right.length)?;
    }
    afford([rows, columns, left.length], &[left.elements, right.elements])?;
    let entry = |row, column| kernel(left.get(row), right.get(column));
    if arrays.len() == 1 {
        Matrix::new(rows, rows, symmetric(rows, entry))
    } else {
        Matrix::build(rows, columns, entry)?
    }
    .value()
}
