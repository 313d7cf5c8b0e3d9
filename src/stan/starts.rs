//! The starting law that a user's initial values stand for.

use rand::RngExt;

use super::constraint::Shape;
use super::context::Context;
use super::data::Values;
use super::halt::{Halt, OrHalt};
use super::instance::{Instance, read};
use super::syntax::{Declaration, declarations};
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, Stream, stream};
use crate::graph::tape::trace::Real;
use crate::model::{DISPERSION, Law};

/// Starting points made where some parameters have no starting value.
const PARTIAL_STARTS: usize = 64;
/// The draws of those that are tried for one point. A given value's bounds may depend on them.
const ATTEMPTS: usize = 100;

impl Instance {
    /// From a file for each chain, or else a `radius`. `None` if they say nothing.
    pub fn start(&self, files: &[Values], radius: Option<f64>) -> Result<Option<Law>> {
        if files.iter().any(|values| values.names().next().is_some()) {
            let points = self.points(files).map_err(|halt| self.checked.error(halt))?;
            return Ok(Some(Law::Points(points)));
        }
        match radius {
            None => Ok(None),
            Some(0.0) => Ok(Some(Law::Points(vec![vec![0.0; self.dimension()]]))),
            Some(high) if high > 0.0 && high.is_finite() => Ok(Some(Law::Uniform { low: -high, high })),
            Some(radius) => {
                Err(Error::input(format!("`init` is {radius}; give a finite radius, 0 or above")))
            }
        }
    }

    /// As many for each of the `files`.
    fn points(&self, files: &[Values]) -> OrHalt<Vec<Vec<f64>>> {
        let parameters = || declarations(&self.checked.program.parameters);
        let mut are_whole = true;
        for values in files {
            let is_given = |declaration: &&Declaration| {
                values.names().any(|name| name == self.checked.name(declaration.name.symbol))
            };
            let given = parameters().filter(is_given).count();
            if let (0, Some(first), Some(_)) = (given, parameters().next(), values.names().next()) {
                let problem = format!(
                    "{} gives a value to no parameter; use the names that the parameters block declares",
                    values.name()
                );
                return Err(Halt::new(problem).at(first.name.span));
            }
            are_whole &= given == parameters().count();
        }
        let (each, attempts) =
            if are_whole { (1, 1) } else { (PARTIAL_STARTS.div_ceil(files.len()), ATTEMPTS) };
        let mut stream = stream(0, Purpose::Compile, 1);
        let point = |values: &Values| {
            let first = self.point(values, DISPERSION, &mut stream);
            // Ever further out, since the value may suit only a bound that is far from 0.
            (1..attempts).fold(first, |earlier, attempt| {
                earlier
                    .or_else(|_| self.point(values, DISPERSION * (1.0 + attempt as f64 / 10.0), &mut stream))
            })
        };
        files.iter().cycle().take(each * files.len()).map(point).collect()
    }

    /// Parameters that have no value are drawn within `radius` of 0.
    fn point(&self, values: &Values, radius: f64, stream: &mut Stream) -> OrHalt<Vec<f64>> {
        self.point_from(|shape: &Shape<'static>| {
            let free: Vec<Real> = match read(&mut Context::default(), shape, values)? {
                Some(value) => shape.unconstrain(value.elements()),
                None => (0..shape.free_len()?).map(|_| stream.random_range(-radius..radius).into()).collect(),
            };
            match free.iter().all(|coordinate| coordinate.known().is_some_and(f64::is_finite)) {
                true => Ok(free),
                false => Err(Halt::new(format!(
                    "in {}, {} is not finite or lies on a bound; start it strictly inside",
                    values.name(),
                    shape.name
                ))),
            }
        })
    }
}
