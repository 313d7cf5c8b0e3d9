//! Telling one model and its data from another, by what they compute.
//!
//! That works for callbacks too, and survives a new release or a data file saved in another form.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::backend::Device;
use crate::base::error::Result;
use crate::base::random::{Purpose, stream};
use crate::infer::job::Job;
use crate::infer::target::{Extras, target};
use crate::model::Law;

const POINTS: usize = 4;
/// Another machine's maths library, or another order of the same rows, stays well within this.
const ROUNDING: f64 = 1e-8;

/// For each of a few points, one number made from the gradient and from all that is reported there.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(Vec<f64>);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Likeness {
    Same,
    Rounding,
    Different,
}

impl Fingerprint {
    pub fn at(job: &Job, points: &[Vec<f64>]) -> Result<Self> {
        let (mut model, points) = (job.model().clone(), &points[..points.len().min(POINTS)]);
        // Under a branch, compiled draws read other streams than the interpreter's, which saved runs have.
        model.generator.iter_mut().for_each(|generator| generator.compiled = None);
        let (target, mut readout) = target(&model, Extras::MODEL_SCALE);
        readout.derived.tests = job.test_functions();
        let arrivals = Device::Reference.evaluate(&Arc::new(target), &points.concat())?;
        let of_point = |(lane, point): (usize, &Vec<f64>)| {
            let record = arrivals.record(lane);
            let walls = model.dynamics.walls().iter().map(|wall| wall.value(point));
            let quantities = readout.derived.complete(vec![readout.state(record, 0)]);
            let values = [&record[readout.gradient.clone()], &quantities[0]].concat();
            let given =
                model.given.iter().flat_map(|given| given.rows.iter().flat_map(|rows| rows.iter().flatten()));
            digest(values.into_iter().chain(walls).chain(given.copied()))
        };
        Ok(Self(points.iter().enumerate().map(of_point).collect()))
    }

    /// Before tuning has found typical points, draws from the starting law stand in for them.
    pub fn at_start(job: &Job) -> Result<Self> {
        let (law, dimension) = (job.model().start.as_ref(), job.model().dim());
        let law = law.unwrap_or(&Law::Uniform { low: -1.0, high: 1.0 });
        law.validate(dimension)?;
        let draw = |number| law.draw(dimension, &mut stream(0, Purpose::Study, number));
        Self::at(job, &Vec::from_iter((0..POINTS).map(draw)))
    }

    pub fn compare(&self, other: &Self) -> Likeness {
        let near = |(one, other): (&f64, &f64)| (one - other).abs() <= ROUNDING;
        if self == other {
            Likeness::Same
        } else if self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(near) {
            Likeness::Rounding
        } else {
            Likeness::Different
        }
    }
}

/// `asinh` keeps a large value from hiding a small one, and the weights tell their places apart.
fn digest(values: impl Iterator<Item = f64>) -> f64 {
    let term = |(index, value): (usize, f64)| {
        let weight = 0.5 + (index as f64 * std::f64::consts::SQRT_2).fract();
        weight * if value.is_finite() { libm::asinh(value) } else { 1.0 }
    };
    values.enumerate().map(term).sum()
}
