//! What tuning can find that makes every run of its plan untrustworthy.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::infer::sampler::Tally;

/// Fewer divergences than this may be chance, whatever their share.
const MIN_DIVERGENCES: u64 = 10;

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Fault {
    Drift { parameter: String },
    Modes { count: usize, parameter: Option<String> },
    Divergences { diverged: u64, trajectories: u64 },
    UnmetPilot { unmet: usize, pairs: usize, iterations: usize },
}

impl Fault {
    /// Divergences that tuning could not remove. There is no `tolerance` if the user chose the step size.
    pub fn of_divergences(tally: &Tally, tolerance: Option<f64>) -> Option<Self> {
        let (diverged, trajectories) = (tally.unstable(), tally.trajectories);
        (diverged >= MIN_DIVERGENCES && tally.share(diverged) > tolerance?)
            .then_some(Self::Divergences { diverged, trajectories })
    }

    /// The iteration at which the pilot gave up, if that is the fault.
    pub fn pilot_cap(&self) -> Option<usize> {
        if let Self::UnmetPilot { iterations, .. } = self { Some(*iterations) } else { None }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Drift { parameter } => write!(
                formatter,
                "the pilot chains drift without end in {parameter}, so the posterior is probably improper; \
                 give that parameter a proper prior"
            ),
            Self::Modes { count, parameter } => write!(
                formatter,
                "the pilot chains settled in {count} separate modes of real mass{}; chains do not cross \
                 between them, so constrain or reparameterise the model to have one",
                parameter.as_ref().map_or(String::new(), |name| format!(", which differ in {name}"))
            ),
            Self::Divergences { diverged, trajectories } => write!(
                formatter,
                "{diverged} of {trajectories} trajectories diverged even with the tuned step size, so the \
                 chains cannot reach all of the posterior; it may have a funnel, which a non-centred \
                 parameterisation removes"
            ),
            Self::UnmetPilot { unmet, pairs, iterations } => write!(
                formatter,
                "{unmet} of {pairs} pilot pairs had not met after {iterations} iterations; raise \
                 `max_iterations`, try a smaller step size, or reparameterise the model"
            ),
        }
    }
}
