//! Work that takes its own number of steps at each point, and so is left to the host.
//!
//! The host's results have no slopes. A function gets its gradient by adding its first-order change,
//! written in shifts: each is an input less the host's copy of it, so it is 0 and has the input's slope.

use std::sync::Arc;

use super::matrix::dot;
use crate::graph::tape::trace::{HostFunction, Real};
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::value::element_count;

/// Numbers, or why there are none. That rejects the point.
pub(crate) type Answer = Result<Vec<f64>, String>;

/// Gives an answer for each of some sets of inputs.
pub(crate) trait Work: Fn(&[&[f64]]) -> Vec<Answer> + Send + Sync + 'static {}

impl<F: Fn(&[&[f64]]) -> Vec<Answer> + Send + Sync + 'static> Work for F {}

pub(crate) fn one_by_one(work: impl Fn(&[f64]) -> Answer + Send + Sync + 'static) -> impl Work {
    move |sets: &[&[f64]]| sets.iter().map(|inputs| work(inputs)).collect()
}

pub(crate) struct Hosted<'t> {
    pub results: Vec<Real<'t>>,
    /// One for each input.
    pub shifts: Vec<Real<'t>>,
}

/// What each result costs, in operations of a matrix product. These are measured on small problems, and
/// only set the default precision.
#[derive(Clone, Copy)]
pub(crate) enum Effort {
    Usual = 20_000,
    Stiff = 500_000,
}

/// `work` gives `count` results.
pub(crate) fn on_host<'t>(
    context: &mut Context<'t>,
    inputs: &[Real<'t>],
    count: usize,
    effort: Effort,
    work: impl Fn(&[f64]) -> Answer + Send + Sync + 'static,
) -> OrHalt<Hosted<'t>> {
    together_on_host(context, inputs, count, effort, one_by_one(work))
}

fn together_on_host<'t>(
    context: &mut Context<'t>,
    inputs: &[Real<'t>],
    count: usize,
    effort: Effort,
    work: impl Work,
) -> OrHalt<Hosted<'t>> {
    let work = Arc::new(work);
    let (shared, len) = (work.clone(), inputs.len());
    // The copy of the inputs, whether the work has succeeded, and its results.
    let results = element_count(&[len + 1 + count])?;
    let run = move |inputs: &[f64], all: &mut [f64]| {
        let sets = Vec::from_iter(inputs.chunks(len));
        for ((all, inputs), answer) in all.chunks_mut(results).zip(&sets).zip(shared(&sets)) {
            all[..len].copy_from_slice(inputs);
            all[len..].fill(0.0);
            if let Ok(results) = answer {
                all[len] = 1.0;
                all[len + 1..].copy_from_slice(&results);
            }
        }
    };
    let Some(mut all) =
        Real::call(inputs, HostFunction { results, work: f64::from(effort as u32), run: Box::new(run) })
    else {
        let results = work(&[&Vec::from_iter(inputs.iter().filter_map(|input| input.known()))])
            .remove(0)
            .map_err(Halt::rejection)?;
        return Ok(Hosted {
            results: results.into_iter().map(Real::from).collect(),
            shifts: vec![Real::ZERO; len],
        });
    };
    context.require(all[len], String::new)?;
    let shift = |(input, copy): (&Real<'t>, &Real<'t>)| {
        if input.known().is_some() { Real::ZERO } else { *input - *copy }
    };
    Ok(Hosted { shifts: inputs.iter().zip(&all).map(shift).collect(), results: all.split_off(len + 1) })
}

/// `work` gives `count` rows: a value, and its derivative in each input.
pub(crate) fn with_slopes<'t>(
    context: &mut Context<'t>,
    inputs: &[Real<'t>],
    count: usize,
    effort: Effort,
    work: impl Work,
) -> OrHalt<Vec<Real<'t>>> {
    let width = inputs.len() + 1;
    let Hosted { results, shifts } =
        together_on_host(context, inputs, element_count(&[count, width])?, effort, work)?;
    let value =
        |row: &[Real<'t>]| if row[0].known().is_some() { row[0] } else { row[0] + dot(&row[1..], &shifts) };
    Ok(results.chunks(width).map(value).collect())
}
