//! A plan as users hold it, and as a file.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Contents, UsedSettings};
use crate::base::draft::write_whole;
use crate::base::error::{Error, Result};
use crate::base::json;
use crate::base::text::read_text;

const FORMAT: u32 = 3;

/// The settings that tuning chose for one model and its data. See [`Sampler::tune`](crate::Sampler::tune).
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<Contents>);

#[derive(Serialize, Deserialize)]
struct File<T> {
    plan_format: u32,
    #[serde(flatten)]
    contents: T,
}

impl Plan {
    /// The settings that it holds.
    pub fn settings(&self) -> UsedSettings {
        UsedSettings::new(&self.0)
    }

    /// The number of pairs that it calls for.
    pub fn replicates(&self) -> usize {
        self.0.replicates
    }

    /// If false, tuning has already found that a run of it is not to be trusted.
    pub fn unbiased(&self) -> bool {
        self.0.faults.is_empty()
    }

    /// What may be wrong, and what to do about it.
    pub fn warnings(&self) -> Vec<String> {
        self.0.faults.iter().map(|fault| fault.describe(&self.0.trouble)).collect()
    }

    /// Writes the plan as JSON, replacing any file at `path` only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        write_whole(path, self.0.to_json().as_bytes()).map_err(|cause| {
            Error::failure(format!(
                "{}: cannot write the plan: {cause}; choose a place that can be written",
                path.display()
            ))
        })
    }

    /// Reads a plan that [`save`](Self::save) wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Ok(Self(Arc::new(Contents::from_json(&read_text(path)?, path)?)))
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let plan = &self.0;
        formatter
            .debug_struct("Plan")
            .field("transition", &plan.transition)
            .field("window", &plan.window())
            .finish_non_exhaustive()
    }
}

impl Contents {
    pub fn to_json(&self) -> String {
        json::to_string(&File { plan_format: FORMAT, contents: self })
    }

    /// `path` is only for messages.
    pub fn from_json(text: &str, path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            plan_format: u32,
        }
        let name = path.display();
        let damaged =
            |cause| Error::input(format!("{name}: not a whole plan ({cause}); make one with `tune`"));
        match serde_json::from_str::<Header>(text).map_err(damaged)?.plan_format {
            // Each format only added fields, whose defaults mean what the earlier ones did.
            1..=FORMAT => {
                let plan: Self = json::from_str(text).map_err(damaged)?;
                match plan.draws.is_none_or(|draws| draws.fits(plan.replicates, plan.names.len()))
                    && plan.sample.is_none_or(|sample| sample.0.fits(usize::MAX, plan.names.len()))
                {
                    true => Ok(plan),
                    false => Err(damaged(serde::de::Error::custom("its draws do not fit its pairs"))),
                }
            }
            format => Err(Error::input(format!(
                "{name}: the plan has format {format}, and this release reads up to {FORMAT}; upgrade, or tune again"
            ))),
        }
    }
}
