//! A Stan program's quantities, computed afterwards at a saved run's draws.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use rand::RngExt;

use crate::backend::LANE_GROUP;
use crate::base::error::{Error, Result};
use crate::base::key::KeyMaker;
use crate::base::random::{Purpose, Streams};
use crate::infer::estimate::{Derived, State};
use crate::model::Model;
use crate::results::cmdstan::{Chains, DrawFiles};
use crate::results::store::{Saved, SavedDraws, write_error};
use crate::stan::on_large_stack;

/// Computes the quantities of `model` at the draws of the run saved in `directory`, and writes them to
/// the new or empty directory `output` as [`draws`](crate::draws) does.
///
/// `model` is a Stan program with the run's parameters. Its data and its other blocks may be new, as for
/// predictions. `seed` is for its `_rng` functions.
pub fn generate(
    directory: impl AsRef<Path>,
    model: &Model,
    seed: u64,
    output: impl AsRef<Path>,
) -> Result<DrawFiles> {
    let (saved, output) = (Saved::open(directory.as_ref())?, output.as_ref());
    let draws = SavedDraws::open(&saved)?;
    parameter_columns(&draws, model)?;
    if output.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::input(format!(
            "{}: the directory is not empty; choose a new or empty one",
            output.display()
        )));
    }
    std::fs::create_dir_all(output).map_err(|cause| write_error(output, &cause))?;
    let mut chains = Chains::new(output, &saved.title(), &draws, model.names());
    regenerate(&draws, model, seed, |sampler_values, quantities| chains.push(sampler_values, quantities))?;
    Ok(chains.finish())
}

/// Gives each draw's sampler values, and the model's quantities there, to `visit`.
pub(crate) fn regenerate(
    draws: &SavedDraws,
    model: &Model,
    seed: u64,
    mut visit: impl FnMut(&[f64], &[f64]) -> Result<()> + Send,
) -> Result<()> {
    let (columns, derived) = (parameter_columns(draws, model)?, Derived::new(&model.deferring(0)));
    let inverse = model.inverse.as_ref().expect("it has parameters' columns");
    let mut run = |waiting: &mut Vec<(Vec<f64>, State)>| {
        let (sampler_values, states): (Vec<_>, _) = waiting.drain(..).unzip();
        let rows = derived.complete(states);
        derived.check()?;
        sampler_values.iter().zip(rows).try_for_each(|(own, row)| visit(own, &row))
    };
    // One program may be run at the draws of several fits, and each needs noise of its own.
    let mut key = KeyMaker::default();
    key.add(&(model.key()?, draws.run_id()));
    let streams = Streams { seed, key: Some(key.finish()) };
    on_large_stack(|| {
        let (mut noises, mut waiting) = (streams.get(Purpose::Generate, 0), Vec::new());
        draws.each(|sampler_values, quantities| {
            let parameters =
                (inverse.apply)(&Vec::from_iter(columns.iter().map(|&column| quantities[column])))?;
            waiting.push((
                sampler_values.to_vec(),
                State { parameters, reported: Vec::new(), noise: noises.random() },
            ));
            if waiting.len() == LANE_GROUP { run(&mut waiting) } else { Ok(()) }
        })?;
        run(&mut waiting)
    })
}

/// Where the draws have each element of the model's parameters.
fn parameter_columns(draws: &SavedDraws, model: &Model) -> Result<Vec<usize>> {
    if model.given.is_some() {
        return Err(Error::input("quantities are generated for one set of data; drop `given`"));
    }
    let inverse = model
        .inverse
        .as_ref()
        .ok_or_else(|| Error::input("only a Stan program can generate quantities from draws"))?;
    let mut columns: HashMap<&str, usize> = draws.names().iter().map(String::as_str).zip(0..).collect();
    let column = |name: &String| {
        columns.remove(&name[..]).ok_or_else(|| {
            Error::input(format!(
                "the program has the parameter {name}, and the draws do not; keep the run's parameters and their sizes, \
                 and do not leave any out with `variables`"
            ))
        })
    };
    let found = inverse.names.iter().map(column).collect::<Result<_>>()?;
    let variables: HashSet<_> = inverse.names.iter().map(|name| name.split('[').next()).collect();
    match columns.into_keys().filter(|name| variables.contains(&name.split('[').next())).min() {
        Some(extra) => Err(Error::input(format!(
            "the draws have {extra}, and the program's parameter is smaller; give data that keep the parameters' sizes"
        ))),
        None => Ok(found),
    }
}
