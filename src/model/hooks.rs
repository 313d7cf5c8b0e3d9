//! What a front end may add to a model beyond its graph. All of it runs on the host.

use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::graph::Function;

/// Quantities that draw random numbers, or that no graph can hold.
#[derive(Clone)]
pub(crate) struct Generator {
    pub len: usize,
    pub append: Append,
    /// The same in law, where it can be had: a function of the point and the split noise.
    pub compiled: Option<Arc<Function>>,
}

/// From a point and the noise that seeds its draws. It appends nothing where the point is rejected.
pub(crate) type Append = Arc<dyn Fn(&[f64], u64, &mut Vec<f64>) -> Result<()> + Send + Sync>;

/// Says why the density is not finite at a point, if it is not.
pub(crate) type Explain = Arc<dyn Fn(&[f64]) -> Option<Error> + Send + Sync>;

/// From a quantity's number and some typical points, the place in the model that leaves it without a
/// finite value, and the reason.
pub(crate) type ExplainQuantity = Arc<dyn Fn(usize, &[Vec<f64>]) -> Option<String> + Send + Sync>;

/// Ends a run that has come to these parameters, if the model says that it must.
pub(crate) type Guard = Arc<dyn Fn(&[f64]) -> Result<()> + Send + Sync>;

/// What the evidence needs to know, beyond a log density up to a constant.
#[derive(Clone)]
pub(crate) enum Normalisation {
    /// The graph's log density lacks this constant.
    Lacks(f64),
    Unknown,
    Program(Arc<dyn Normalising>),
}

pub(crate) trait Normalising: Send + Sync {
    fn priors(&self) -> Priors;

    /// With every constant.
    fn log_density(&self, point: &[f64]) -> Result<f64>;
}

#[derive(Default)]
pub(crate) struct Priors {
    /// The variables whose priors are flat and unbounded, for a message.
    pub flat: Option<String>,
    /// About priors that may not integrate to 1.
    pub warnings: Vec<String>,
}

/// The way back from the parameters' values to a point.
pub(crate) struct Inverse {
    /// The elements that `apply` takes, in its order.
    pub names: Vec<String>,
    pub apply: Box<Unconstrain>,
}

type Unconstrain = dyn Fn(&[f64]) -> Result<Vec<f64>> + Send + Sync;
