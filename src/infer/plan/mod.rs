//! A plan: all that is fixed before estimation starts, whether the user gave it or tuning chose it.

mod adapt;
mod contents;
mod fault;
mod file;
mod settings;
mod used;
mod width;
mod window;

pub(crate) use contents::{Contents, log_densities};
pub(crate) use fault::{Fault, Trouble};
pub use file::Plan;
pub(crate) use settings::Settings;
pub use settings::{Metric, Preset};
pub use used::UsedSettings;
pub(crate) use width::{Spent, Width};
pub(crate) use window::WindowChoice;

use crate::backend::LANE_GROUP;
use crate::base::error::{Error, Result};

/// With fewer replicates, skewed estimates make the intervals too short.
pub(crate) const MIN_REPLICATES: usize = 128;
const MAX_REPLICATES: usize = 100_000_000;

/// At least `needed`, in whole groups of lanes.
pub(crate) fn replicates_for(needed: f64) -> Result<usize> {
    let replicates = needed.ceil();
    if replicates > MAX_REPLICATES as f64 {
        return Err(Error::input(format!(
            "the target error needs about {replicates:.1e} replicates, and the limit is {}; ask for less precision",
            MAX_REPLICATES
        )));
    }
    Ok((replicates as usize).max(MIN_REPLICATES).next_multiple_of(2 * LANE_GROUP))
}
