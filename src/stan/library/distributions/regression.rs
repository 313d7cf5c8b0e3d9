//! The `_glm` forms: a linear predictor, passed to another distribution.

use super::categorical::{ordered, ordered_logistic};
use super::continuous::NORMAL;
use super::discrete::{BERNOULLI_LOGIT, BINOMIAL_LOGIT, NEG_BINOMIAL_2_LOG_GLM, POISSON_LOG};
use super::{Family, Joint, Role};
use crate::graph::tape::special::log_sum_exp;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::{Matrix, afford};
use crate::stan::syntax::Kind;
use crate::stan::value::Value;

const COUNTS: &str =
    "ints, matrix, real|vector, vector -> real; int[], row_vector, real|vector, vector -> real";

pub(super) static TABLE: &[Joint] = &[
    Joint::continuous(
        "normal_id_glm",
        "real|vector, matrix, real|vector, vector, real|vector -> real; \
         vector, row_vector, real|vector, vector, real|vector -> real",
        |context, a| density(&NORMAL, context, a, 1),
    ),
    Joint::discrete("bernoulli_logit_glm", COUNTS, |context, a| density(&BERNOULLI_LOGIT, context, a, 1))
        .draw("matrix|row_vector, vector, vector -> int[]", |context, a| {
            let log_odds = predictor(context, &a[0], &a[1], &a[2])?;
            BERNOULLI_LOGIT.call(Role::Draw, context, &[Value::vector(log_odds.elements().to_vec())])
        }),
    Joint::discrete(
        "binomial_logit_glm",
        "ints, ints, matrix, real|vector, vector -> real; \
         int[], int[], row_vector, real|vector, vector -> real",
        |context, a| density(&BINOMIAL_LOGIT, context, a, 2),
    ),
    Joint::discrete("poisson_log_glm", COUNTS, |context, a| density(&POISSON_LOG, context, a, 1)),
    Joint::discrete(
        "neg_binomial_2_log_glm",
        "ints, matrix, real|vector, vector, real -> real; \
         int[], row_vector, real|vector, vector, real -> real",
        |context, a| density(&NEG_BINOMIAL_2_LOG_GLM, context, a, 1),
    ),
    Joint::discrete(
        "ordered_logistic_glm",
        "ints, matrix|row_vector, vector, vector -> real",
        |context, a| {
            let location = predictor(context, &a[1], &Value::Real(Real::ZERO), &a[2])?;
            ordered(context, &[a[0].clone(), location, a[3].clone()], ordered_logistic)
        },
    ),
    Joint::discrete("categorical_logit_glm", "ints, matrix|row_vector, vector, matrix -> real", categorical),
];

/// The design matrix, the intercept and the coefficients start at `design` among the arguments.
fn density<'t>(
    family: &Family,
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    design: usize,
) -> OrHalt<Real<'t>> {
    let linear = predictor(context, &arguments[design], &arguments[design + 1], &arguments[design + 2])?;
    family
        .call(Role::Density, context, &[&arguments[..design], &[linear], &arguments[design + 3..]].concat())?
        .scalar()
}

/// How many cases a design has. A row vector serves any number.
fn cases(design: &Value) -> Option<usize> {
    design.sizes().first().copied().filter(|_| design.kind() == Kind::Matrix)
}

fn affine<'t>(intercept: Real<'t>, row: &[Real<'t>], coefficients: &[Real<'t>]) -> Real<'t> {
    Real::sum(row.iter().zip(coefficients).map(|(&x, &coefficient)| x * coefficient).chain([intercept]))
}

fn predictor<'t>(
    context: &mut Context<'t>,
    x: &Value<'t>,
    alpha: &Value<'t>,
    beta: &Value<'t>,
) -> OrHalt<Value<'t>> {
    let (design, intercepts, coefficients) = (Matrix::rows_of(x)?, number_or_list(alpha)?, list(beta)?);
    same_size("the numbers of columns and of coefficients", design.columns, coefficients.len())?;
    Domain::Finite.check(context, "design matrix", design.entries())?;
    let count = shared_length([cases(x), alpha.sizes().first().copied()])?;
    afford([count.unwrap_or(1), design.columns, 1], &[design.entries(), coefficients])?;
    let case = |index: usize| {
        affine(cycled(intercepts, index), design.row(index.min(design.rows - 1)), coefficients)
    };
    Ok(count.map_or_else(|| Value::Real(case(0)), |count| Value::vector((0..count).map(case).collect())))
}

fn categorical<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Real<'t>> {
    let (outcomes, design) = (ints(&arguments[0])?, Matrix::rows_of(&arguments[1])?);
    let (intercepts, coefficients) = (list(&arguments[2])?, Matrix::proper(&arguments[3])?.transposed());
    same_size("the design's columns and the coefficients' rows", design.columns, coefficients.columns)?;
    same_size("the intercepts and the coefficients' columns", intercepts.len(), coefficients.rows)?;
    Domain::Finite.check(context, "design matrix", design.entries())?;
    let count = shared_length([cases(&arguments[1]), arguments[0].sizes().first().copied()])?.unwrap_or(1);
    afford([count, design.columns.max(1), coefficients.rows], &[design.entries(), coefficients.entries()])?;
    let (mut summands, mut scores) = (Vec::new(), Vec::new());
    for case in 0..count {
        let (row, chosen) = (
            design.row(case.min(design.rows - 1)),
            position("outcome", cycled(outcomes, case), intercepts.len())?,
        );
        scores.clear();
        scores.extend(
            intercepts.iter().enumerate().map(|(index, &start)| affine(start, row, coefficients.row(index))),
        );
        summands.push(scores[chosen] - log_sum_exp(&scores));
    }
    Ok(context.density(summands))
}
