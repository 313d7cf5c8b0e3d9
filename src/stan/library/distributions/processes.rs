//! Gaussian processes with several outputs, and dynamic linear models.

use super::Joint;
use super::multivariate::Form;
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::{Matrix, afford, cholesky, dot, sum_of_squares, symmetric};
use crate::stan::syntax::Kind;
use crate::stan::value::Value;

const DYNAMIC: &str = "matrix, matrix, matrix, matrix|vector, matrix, vector, matrix -> real";

pub(super) static TABLE: &[Joint] = &[
    Joint::continuous("multi_gp", "matrix, matrix, vector -> real", |context, a| {
        outputs(context, a, Form::Whole)
    }),
    Joint::continuous("multi_gp_cholesky", "matrix, matrix, vector -> real", |context, a| {
        outputs(context, a, Form::Factor)
    }),
    Joint::continuous("gaussian_dlm_obs", DYNAMIC, kalman_filter),
];

/// Each row is normal, with the kernel over that row's weight as its covariance.
fn outputs<'t>(context: &mut Context<'t>, arguments: &[Value<'t>], form: Form) -> OrHalt<Real<'t>> {
    let (outcome, weights) = (Matrix::proper(&arguments[0])?, list(&arguments[2])?);
    let factor = form.factor(context, "kernel", &arguments[1])?;
    same_size("the outcome's rows and the number of weights", outcome.rows, weights.len())?;
    Domain::Positive.check(context, "weight", weights)?;
    Domain::Finite.check(context, "outcome", outcome.entries())?;
    let whitened = factor.solve_lower(&outcome.transposed())?.transposed();
    Ok(context.density([
        -0.5 * Real::sum(
            weights.iter().enumerate().map(|(row, &weight)| weight * sum_of_squares(whitened.row(row))),
        ),
        0.5 * outcome.columns as f64 * Real::sum(weights.iter().map(|weight| weight.ln())),
        -(outcome.rows as f64) * factor.log_diagonal(),
        (-HALF_LOG_TWO_PI * outcome.entries().len() as f64).into(),
    ]))
}

/// A covariance that may be singular, given whole or by its diagonal.
fn covariance<'t>(
    context: &mut Context<'t>,
    name: &str,
    value: &Value<'t>,
    order: usize,
) -> OrHalt<Matrix<'t>> {
    let matrix = match (value.kind(), value.elements()) {
        (Kind::Vector, diagonal) => Matrix::build(diagonal.len(), diagonal.len(), |row, column| {
            if row == column { diagonal[row] } else { Real::ZERO }
        })?,
        _ => Matrix::square(value)?,
    };
    same_size(&format!("the order of the {name} and the size of what it describes"), matrix.rows, order)?;
    Domain::Finite.check(context, name, matrix.entries())?;
    Domain::NonNegative.check(
        context,
        &format!("diagonal of the {name}"),
        &Vec::from_iter(matrix.diagonal()),
    )?;
    matrix.check_symmetric(context, name).map(|()| matrix)
}

/// `outer * inner * outer' + added`, where the last two are symmetric. Also `outer * inner`.
fn spread<'t>(
    outer: &Matrix<'t>,
    inner: &Matrix<'t>,
    added: &Matrix<'t>,
) -> OrHalt<(Matrix<'t>, Matrix<'t>)> {
    let half = outer.times(inner)?;
    let entries =
        symmetric(outer.rows, |row, column| dot(half.row(row), outer.row(column)) + added.at(row, column));
    Ok((Matrix::new(outer.rows, outer.rows, entries), half))
}

fn kalman_filter<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Real<'t>> {
    let (outcomes, design) =
        (Matrix::proper(&arguments[0])?.transposed(), Matrix::proper(&arguments[1])?.transposed());
    let (transition, mut mean) = (Matrix::square(&arguments[2])?, list(&arguments[5])?.to_vec());
    let (series, states) = (outcomes.columns, transition.rows);
    same_size("the design's columns and the outcome's rows", design.rows, series)?;
    same_size("the design's rows and the number of states", design.columns, states)?;
    same_size("the size of the initial mean and the number of states", mean.len(), states)?;
    let all: Vec<&[Real]> = arguments.iter().map(Value::elements).collect();
    afford([outcomes.rows, (states + series).pow(2), 3 * (states + series)], &all)?;
    [0, 1, 2, 5].into_iter().try_for_each(|place| {
        Domain::Finite.check(context, "outcome, design, transition and mean", all[place])
    })?;
    let noise = covariance(context, "observation covariance", &arguments[3], series)?;
    let innovation = covariance(context, "system covariance", &arguments[4], states)?;
    let mut doubt = covariance(context, "initial covariance", &arguments[6], states)?;
    let mut terms = Vec::new();
    for time in 0..outcomes.rows {
        let predicted: Vec<Real> = (0..states).map(|state| dot(transition.row(state), &mean)).collect();
        let (prior, _) = spread(&transition, &doubt, &innovation)?;
        let (forecast, cross) = spread(&design, &prior, &noise)?;
        let factor = Matrix::new(series, series, cholesky(forecast.entries(), series));
        let mut surprise: Vec<Real> =
            (0..series).map(|row| outcomes.at(time, row) - dot(design.row(row), &predicted)).collect();
        factor.substitute(&mut surprise);
        let gains = factor.solve_lower(&cross)?.transposed();
        mean = (0..states).map(|state| predicted[state] + dot(gains.row(state), &surprise)).collect();
        doubt = Matrix::new(
            states,
            states,
            symmetric(states, |row, column| prior.at(row, column) - dot(gains.row(row), gains.row(column))),
        );
        terms.extend([-0.5 * sum_of_squares(&surprise), -factor.log_diagonal()]);
    }
    Ok(context.density([Real::sum(terms), (-HALF_LOG_TWO_PI * outcomes.entries().len() as f64).into()]))
}
