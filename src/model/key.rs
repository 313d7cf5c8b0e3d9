//! The key that tells a model with its data from every other, for its random streams.

use super::{Law, Model};
use crate::base::error::Result;
use crate::base::key::{Key, KeyMaker};
use crate::base::random::{Purpose, stream};
use crate::graph::Function;

/// The points at which a callback is asked for its density and gradient.
const PROBES: usize = 16;

impl Model {
    pub(crate) fn key(&self) -> Result<Key> {
        if let Some(key) = self.source_key {
            return Ok(key);
        }
        let mut key = KeyMaker::default();
        // The gradient follows from the log density, and would have each matrix read again.
        let results = [&self.function.results[..1], &self.function.results[2..]].concat();
        Function { graph: self.function.graph.clone(), results }.add_to(&mut key);
        if self.is_callback() {
            self.add_probes(&mut key)?;
        }
        Ok(key.finish())
    }

    /// A callback hides its data, so it is known by what it computes where its chains start.
    fn add_probes(&self, key: &mut KeyMaker) -> Result<()> {
        let (graph, results) = (&self.function.graph, &self.function.results[..2]);
        for number in 0..PROBES {
            // Ever nearer to 0, as the warm-up looks when few starts have a finite density.
            let high = super::DISPERSION * 0.7f64.powi(number as i32);
            let law = self.start.clone().unwrap_or(Law::Uniform { low: -high, high });
            law.validate(self.dimension)?;
            let point = law.draw(self.dimension, &mut stream(0, Purpose::Study, number));
            let values = graph.evaluate(&graph.needed_for(results), &[&point])?;
            results.iter().for_each(|&result| key.add_numbers(values[result].iter().copied()));
        }
        Ok(())
    }
}
