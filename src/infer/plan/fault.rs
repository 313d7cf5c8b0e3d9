//! What tuning can find that makes every run of its plan untrustworthy.

use serde::{Deserialize, Serialize};

use crate::infer::sampler::Tally;

/// Fewer divergences than this may be chance, whatever their share.
const MIN_DIVERGENCES: u64 = 8;

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Fault {
    Drift {
        parameter: String,
    },
    /// Only for the evidence.
    FlatPrior {
        variables: String,
    },
    Modes {
        count: usize,
        parameter: Option<String>,
        #[serde(default)]
        mirrored: bool,
    },
    /// A region too small for a run to weigh, and far enough out to move a mean.
    Remote {
        share: f64,
        place: String,
    },
    Divergences {
        diverged: u64,
        trajectories: u64,
    },
    UnmetPilot {
        unmet: usize,
        pairs: usize,
        iterations: usize,
    },
}

/// What the pilot saw of where its chains had trouble.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Trouble {
    /// Where trajectories failed, such as "tau is low".
    pub place: Option<String>,
    /// Whether they mostly left the support.
    pub at_edge: bool,
    /// The parameter in which unmet pairs were furthest apart.
    pub apart: Option<String>,
}

impl Trouble {
    /// The cause and the remedy for trajectories that diverge.
    pub fn of_divergences(&self) -> String {
        let place = self.place.as_ref().map_or(String::new(), |place| format!(" where {place}"));
        if self.at_edge {
            format!(
                "the density is steep beside an edge of its support{place}; declare that edge as a \
                 parameter's bound, which takes it away"
            )
        } else {
            format!(
                "the posterior is too sharply curved{place}; a prior that keeps the parameter from there \
                 helps, and so does a smaller `step_size`"
            )
        }
    }

    pub fn of_unmet_pairs(&self) -> String {
        match &self.apart {
            Some(parameter) => format!(
                "chains move slowly in {parameter}; raise `max_iterations`, or give it a prior that says more"
            ),
            None => "raise `max_iterations`, or try a smaller `step_size`".into(),
        }
    }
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

    pub fn describe(&self, trouble: &Trouble) -> String {
        match self {
            Self::Drift { parameter } => format!(
                "the pilot chains drift without end in {parameter}, so the posterior is probably improper; \
                 give that parameter a proper prior"
            ),
            Self::FlatPrior { variables } => format!(
                "the prior of {variables} is flat, so the model has no marginal likelihood; give every parameter a proper prior"
            ),
            Self::Modes { count, parameter, mirrored } => {
                let found = format!("the pilot chains settled in {count} separate modes of real mass");
                match (parameter, mirrored) {
                    (Some(name), true) => format!(
                        "{found}, which are mirror images, as when a mixture's labels are swapped; \
                         order the variable of {name}, or fix its sign, to keep one"
                    ),
                    (Some(name), false) => format!(
                        "{found}, which differ in {name} and could not all be weighed; constrain it to one"
                    ),
                    (None, _) => {
                        format!("{found}, which could not all be weighed; constrain the model to one")
                    }
                }
            }
            Self::Remote { share, place } => format!(
                "about {share:.0e} of the posterior lies far from the rest, where {place}: too little for the chains \
                 to weigh, but far enough out to move a mean; a prior that keeps the parameter from there helps"
            ),
            Self::Divergences { diverged, trajectories } => format!(
                "{diverged} of {trajectories} trajectories diverged even with the smallest tuned steps, so the \
                 chains cannot reach all of the posterior: {}",
                trouble.of_divergences()
            ),
            Self::UnmetPilot { unmet, pairs, iterations } => format!(
                "{unmet} of {pairs} pilot pairs had not met after {iterations} iterations; {}",
                trouble.of_unmet_pairs()
            ),
        }
    }
}
