//! Distributions of real vectors and matrices.

use std::f64::consts::{LN_2, PI};

use super::continuous::LOGNORMAL;
use super::summands::Summands;
use super::{Joint, Role, random};
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::special::{log_beta, log_multivariate_gamma, log_rising_factorial};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::{Matrix, afford, dot, sum_of_squares};
use crate::stan::syntax::Kind;
use crate::stan::value::{Value, element_count};

const NORMAL: &str = "vectors, vectors, matrix -> real";
const NORMAL_DRAW: &str = "line, matrix -> vector; V[], matrix -> vector[]";
const STUDENT: &str = "vectors, real, vectors, matrix -> real";
const STUDENT_DRAW: &str = "real, line, matrix -> vector; real, V[], matrix -> vector[]";
const WISHART: &str = "matrix, real, matrix -> real";
const WISHART_DRAW: &str = "real, matrix -> matrix";

pub(super) static TABLE: &[Joint] = &[
    Joint::continuous("multi_normal", NORMAL, |context, a| {
        elliptical(context, &a[0], None, &a[1..], Form::Whole)
    })
    .draw(NORMAL_DRAW, |context, a| draw_elliptical(context, None, a, Form::Whole)),
    Joint::continuous("multi_normal_cholesky", NORMAL, |context, a| {
        elliptical(context, &a[0], None, &a[1..], Form::Factor)
    })
    .draw(NORMAL_DRAW, |context, a| draw_elliptical(context, None, a, Form::Factor)),
    Joint::continuous("multi_normal_prec", NORMAL, |context, a| {
        elliptical(context, &a[0], None, &a[1..], Form::Precision)
    })
    .draw(NORMAL_DRAW, |context, a| draw_elliptical(context, None, a, Form::Precision)),
    Joint::continuous("multi_student_t", STUDENT, |context, a| {
        elliptical(context, &a[0], Some(&a[1]), &a[2..], Form::Whole)
    })
    .draw(STUDENT_DRAW, |context, a| draw_elliptical(context, Some(&a[0]), &a[1..], Form::Whole)),
    Joint::continuous("multi_student_t_cholesky", STUDENT, |context, a| {
        elliptical(context, &a[0], Some(&a[1]), &a[2..], Form::Factor)
    })
    .draw(STUDENT_DRAW, |context, a| draw_elliptical(context, Some(&a[0]), &a[1..], Form::Factor)),
    Joint::continuous("lkj_corr", "matrix, real -> real", |context, a| lkj(context, a, Form::Whole))
        .draw("int, real -> matrix", |context, a| {
            draw_lkj_factor(context, a)?.times_own_transpose()?.value()
        }),
    Joint::continuous("lkj_corr_cholesky", "matrix, real -> real", |context, a| {
        lkj(context, a, Form::Factor)
    })
    .draw("int, real -> matrix", |context, a| draw_lkj_factor(context, a)?.value()),
    Joint::continuous("lkj_cov", "matrix, vector, vector, real -> real", lkj_covariance),
    Joint::continuous("wishart", WISHART, |context, a| wishart(context, a, Form::Whole, false))
        .draw(WISHART_DRAW, |context, a| {
            draw_wishart_factor(context, a, Form::Whole, false)?.times_own_transpose()?.value()
        }),
    Joint::continuous("wishart_cholesky", WISHART, |context, a| wishart(context, a, Form::Factor, false))
        .draw(WISHART_DRAW, |context, a| draw_wishart_factor(context, a, Form::Factor, false)?.value()),
    Joint::continuous("inv_wishart", WISHART, |context, a| wishart(context, a, Form::Whole, true))
        .draw(WISHART_DRAW, |context, a| {
            draw_wishart_factor(context, a, Form::Whole, true)?.times_own_transpose()?.value()
        }),
    Joint::continuous("inv_wishart_cholesky", WISHART, |context, a| wishart(context, a, Form::Factor, true))
        .draw(WISHART_DRAW, |context, a| draw_wishart_factor(context, a, Form::Factor, true)?.value()),
];

/// How a positive definite matrix is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Whole,
    Factor,
    /// As its inverse.
    Precision,
}

impl Form {
    /// The lower Cholesky factor of the matrix that was given.
    pub fn factor<'t>(self, context: &mut Context<'t>, name: &str, value: &Value<'t>) -> OrHalt<Matrix<'t>> {
        if self != Self::Factor {
            return Matrix::factor_of(context, name, value);
        }
        let factor = Matrix::square(value)?;
        Domain::Number.check(context, name, factor.entries())?;
        for row in 0..factor.rows {
            Domain::Positive.check(context, "diagonal of a Cholesky factor", &[factor.at(row, row)])?;
            for &entry in &factor.row(row)[row + 1..] {
                context.require_zero(entry, || {
                    format!("the Cholesky factor of the {name} must be lower triangular")
                })?;
            }
        }
        Ok(factor)
    }
}

fn positive<'t>(context: &mut Context<'t>, name: &str, value: &Value<'t>) -> OrHalt<Real<'t>> {
    Domain::Positive.check(context, name, value.elements())?;
    value.scalar()
}

/// The degrees of freedom if any, the locations and the factor, of a normal or a Student's t.
fn ellipse<'a, 't>(
    context: &mut Context<'t>,
    freedom: Option<&Value<'t>>,
    arguments: &'a [Value<'t>],
    form: Form,
) -> OrHalt<(Option<Real<'t>>, Vectors<'a, 't>, Matrix<'t>)> {
    let freedom = freedom.map(|value| positive(context, "degrees of freedom", value)).transpose()?;
    let name = if form == Form::Precision { "precision matrix" } else { "covariance matrix" };
    let (locations, factor) = (Vectors::of(&arguments[0])?, form.factor(context, name, &arguments[1])?);
    same_size("the location's size and the matrix's order", locations.length, factor.rows)?;
    Domain::Finite.check(context, "location", locations.elements)?;
    Ok((freedom, locations, factor))
}

fn elliptical<'t>(
    context: &mut Context<'t>,
    outcome: &Value<'t>,
    freedom: Option<&Value<'t>>,
    arguments: &[Value<'t>],
    form: Form,
) -> OrHalt<Real<'t>> {
    let (outcomes, (freedom, locations, factor)) =
        (Vectors::of(outcome)?, ellipse(context, freedom, arguments, form)?);
    same_size("the sizes of the outcome and the location", outcomes.length, locations.length)?;
    Domain::Number.check(context, "outcome", outcomes.elements)?;
    let (count, order) = (shared_length([outcomes.count, locations.count])?.unwrap_or(1), factor.rows);
    afford([count, order, order / 2], &[outcomes.elements, locations.elements, factor.entries()])?;
    let (half_order, columns) = (order as f64 / 2.0, (form == Form::Precision).then(|| factor.transposed()));
    let log_scale = if columns.is_some() { -factor.log_diagonal() } else { factor.log_diagonal() };
    let (mut sum, mut residual) = (Summands::new(context.omitted), Vec::new());
    for case in 0..count {
        residual.clear();
        residual.extend(outcomes.get(case).iter().zip(locations.get(case)).map(|(&y, &mu)| y - mu));
        match &columns {
            Some(columns) => {
                (0..order).for_each(|row| residual[row] = dot(&columns.row(row)[row..], &residual[row..]))
            }
            None => factor.substitute(&mut residual),
        }
        let distance = sum_of_squares(&residual);
        match freedom {
            None => sum.add([-0.5 * distance, -log_scale, (-2.0 * half_order * HALF_LOG_TWO_PI).into()]),
            Some(nu) => sum.add([
                -(0.5 * nu + half_order) * (distance * nu.recip()).ln_1p(),
                -log_scale,
                log_rising_factorial(0.5 * nu, half_order.into()) - half_order * nu.ln(),
                (-half_order * PI.ln()).into(),
            ]),
        }
    }
    Ok(sum.total())
}

fn draw_elliptical<'t>(
    context: &mut Context<'t>,
    freedom: Option<&Value<'t>>,
    arguments: &[Value<'t>],
    form: Form,
) -> OrHalt<Value<'t>> {
    let (freedom, locations, factor) = ellipse(context, freedom, arguments, form)?;
    let (count, order) = (locations.count.unwrap_or(1), factor.rows);
    let mut noise = Vec::with_capacity(locations.elements.len());
    for _ in 0..count {
        let spread = match freedom {
            Some(nu) => {
                let source = context.randomness.source()?;
                (nu / source.draw(|stream, [nu, ..]| random::chi_square(stream, nu), &[nu])?).sqrt()
            }
            None => Real::ONE,
        };
        let source = context.randomness.source()?;
        for place in 0..order {
            noise.push(spread * source.draw(random::later_normal, &[(place as f64).into()])?);
        }
    }
    let noise = Matrix::new(count, order, noise).transposed();
    let offsets =
        if form == Form::Precision { factor.transposed().solve_upper(&noise) } else { factor.times(&noise) };
    let draws = offsets?
        .transposed()
        .entries()
        .iter()
        .zip(locations.elements)
        .map(|(&offset, &mu)| mu + offset)
        .collect();
    Ok(Value::new(Kind::Vector, arguments[0].sizes().to_vec(), draws))
}

/// The shape of the symmetric beta distribution of the partial correlations in a column.
fn partial_shape(eta: Real<'_>, order: usize, column: usize) -> Real<'_> {
    eta + (order - column - 2) as f64 / 2.0
}

fn lkj<'t>(context: &mut Context<'t>, arguments: &[Value<'t>], form: Form) -> OrHalt<Real<'t>> {
    let (factor, eta) =
        (form.factor(context, "outcome", &arguments[0])?, positive(context, "shape", &arguments[1])?);
    let order = factor.rows;
    if form == Form::Whole {
        for entry in Matrix::square(&arguments[0])?.diagonal() {
            context.require_zero(entry - 1.0, || {
                "a correlation matrix must have 1 on its diagonal".to_owned()
            })?;
        }
    }
    let volume = (0..order.saturating_sub(1)).map(|column| {
        let shape = partial_shape(eta, order, column);
        (order - column - 1) as f64 * ((2.0 * shape - 1.0) * LN_2 + log_beta(shape, shape))
    });
    // A factor's density includes the Jacobian of multiplying it out.
    let jacobian = |row: usize| if form == Form::Factor { (order - row - 1) as f64 } else { 0.0 };
    let kernel = factor
        .diagonal()
        .enumerate()
        .skip(1)
        .map(|(row, entry)| (2.0 * (eta - 1.0) + jacobian(row)) * entry.ln());
    Ok(context.density([Real::sum(kernel), -Real::sum(volume)]))
}

/// Lognormal scales and LKJ correlations. As in Stan, there is no Jacobian for that change.
fn lkj_covariance<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Real<'t>> {
    let matrix = Matrix::square(&arguments[0])?;
    let scales: Vec<Real> = matrix.diagonal().map(|variance| variance.sqrt()).collect();
    let entry = |row, column| {
        if row == column { Real::ONE } else { matrix.at(row, column) / (scales[row] * scales[column]) }
    };
    let correlations = Matrix::build(matrix.rows, matrix.rows, entry)?.value()?;
    let of_scales = LOGNORMAL.call(
        Role::Density,
        context,
        &[Value::vector(scales), arguments[1].clone(), arguments[2].clone()],
    )?;
    Ok(of_scales.scalar()? + lkj(context, &[correlations, arguments[3].clone()], Form::Whole)?)
}

fn draw_lkj_factor<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Matrix<'t>> {
    let (order, eta) = (arguments[0].size()?, positive(context, "shape", &arguments[1])?);
    let mut entries = vec![Real::ZERO; element_count(&[order, order])?];
    for row in 0..order {
        let mut length = 1.0;
        for column in 0..row {
            let shape = constant(partial_shape(eta, order, column))?;
            let share = random::beta(&mut context.randomness.source()?.stream()?, shape, shape);
            entries[row * order + column] = (length * (2.0 * share - 1.0)).into();
            length *= 2.0 * (share * (1.0 - share)).sqrt();
        }
        entries[row * order + row] = length.into();
    }
    Ok(Matrix::new(order, order, entries))
}

fn wishart_parameters<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    form: Form,
) -> OrHalt<(Real<'t>, Matrix<'t>)> {
    let (nu, scale) = (arguments[0].scalar()?, form.factor(context, "scale matrix", &arguments[1])?);
    let least = scale.rows as f64 - 1.0;
    let problem = || format!("the degrees of freedom must be more than {least}, but they are {}", shown(nu));
    context.require(Real::from(least).less(nu), problem)?;
    Ok((nu, scale))
}

fn wishart<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    form: Form,
    is_inverse: bool,
) -> OrHalt<Real<'t>> {
    let outcome = form.factor(context, "outcome", &arguments[0])?;
    let (nu, scale) = wishart_parameters(context, &arguments[1..], form)?;
    same_size("the orders of the outcome and the scale", outcome.rows, scale.rows)?;
    let order = scale.rows as f64;
    let (ratio, power) =
        if is_inverse { (outcome.solve_lower(&scale)?, -nu) } else { (scale.solve_lower(&outcome)?, nu) };
    let mut of_outcome = (power - order - 1.0) * outcome.log_diagonal();
    let mut of_freedom = -0.5 * order * LN_2 * nu - log_multivariate_gamma(scale.rows, 0.5 * nu);
    if form == Form::Factor {
        of_outcome = of_outcome
            + Real::sum(outcome.diagonal().enumerate().map(|(row, x)| (order - row as f64) * x.ln()));
        of_freedom = of_freedom + order * LN_2;
    }
    Ok(context.density([
        -0.5 * sum_of_squares(ratio.entries()),
        of_outcome,
        -power * scale.log_diagonal(),
        of_freedom,
    ]))
}

/// Bartlett's decomposition, with rows and columns reversed for the inverse to keep it lower triangular.
fn draw_wishart_factor<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    form: Form,
    is_inverse: bool,
) -> OrHalt<Matrix<'t>> {
    let (nu, scale) = wishart_parameters(context, arguments, form)?;
    let (nu, order) = (constant(nu)?, scale.rows);
    let mut entries = vec![Real::ZERO; order * order];
    for row in 0..order {
        let mut stream = context.randomness.source()?.stream()?;
        entries[row * order..][..row].fill_with(|| random::normal(&mut stream).into());
        let lost = if is_inverse { order - 1 - row } else { row };
        entries[row * order + row] = random::chi_square(&mut stream, nu - lost as f64).sqrt().into();
    }
    let noise = Matrix::new(order, order, entries);
    scale.times(&if is_inverse { noise.solve_lower(&Matrix::identity(order)?)? } else { noise })
}
