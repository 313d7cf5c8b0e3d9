//! Reading the quantities to estimate out of a chain's record.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::Edges;
use crate::base::error::{Error, Result};
use crate::infer::sampler::Chain;
use crate::model::Generator;

pub(crate) type TestFunction = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// Where things stand in a record.
#[derive(Clone, Default)]
pub(crate) struct Readout {
    pub reported: Range<usize>,
    /// The unconstrained parameters as the user wrote them. Empty unless the generator needs them.
    pub parameters: Range<usize>,
    /// The point and the gradient before the metric. Empty unless asked for.
    pub point: Range<usize>,
    pub gradient: Range<usize>,
    /// The control variates of the reported quantities, and then of their squares. May be empty.
    pub controls: Range<usize>,
    pub len: usize,
    /// Gives more quantities from the parameters.
    pub generator: Option<Generator>,
    /// The user's functions of the reported and generated quantities.
    pub tests: Vec<TestFunction>,
    /// The generator's first error. It is not run again, since the error may be an endless loop.
    pub error: OnceLock<Error>,
}

/// What the pilot learned of a quantity. It affects rounding and resolution, never the expectation.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Guide {
    /// Moments are summed about this value, so that a large mean does not swamp the spread.
    pub shift: f64,
    pub edges: Edges,
}

impl Readout {
    /// Whether the reported quantities are all that there are.
    pub fn is_all_recorded(&self) -> bool {
        self.generator.is_none() && self.tests.is_empty()
    }

    /// Generated quantities are NaN from an error on, so ask this before keeping what was made of them.
    pub fn check(&self) -> Result<()> {
        self.error.get().cloned().map_or(Ok(()), Err)
    }

    pub fn quantities<'a>(&self, chain: &'a Chain) -> Cow<'a, [f64]> {
        self.with_noise(&chain.record, chain.noise)
    }

    pub fn with_noise<'a>(&self, record: &'a [f64], noise: u64) -> Cow<'a, [f64]> {
        let reported = &record[self.reported.clone()];
        if self.is_all_recorded() {
            return reported.into();
        }
        let mut quantities = reported.to_vec();
        if let Some(generator) = &self.generator {
            if self.error.get().is_none()
                && let Err(error) =
                    (generator.append)(&record[self.parameters.clone()], noise, &mut quantities)
            {
                self.error.get_or_init(|| error);
            }
            quantities.resize(reported.len() + generator.len, f64::NAN);
        }
        let tested: Vec<f64> = self.tests.iter().map(|test| test(&quantities)).collect();
        [quantities, tested].concat().into()
    }
}
