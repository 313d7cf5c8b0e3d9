//! The path from a Gaussian to the posterior, along which pairs estimate the log marginal likelihood.
//!
//! Let p be the posterior with all its constants, q the fitted Gaussian, l = log p - log q, and Z(t) the integral of
//! q exp(t l). The slope of log Z is the mean of l under that density, which one pair estimates without bias for a
//! temperature t of its own (Rischard, Jacob and Pillai, *Unbiased estimation of log normalizing constants*).
//!
//! Near t = 0 that mean is huge where p has light tails, and infinite where it has an edge. So the path begins at
//! some t <= 1/2, and Z is had there by averaging exp(t l) over draws of q. Its variance is then finite for every p.

use serde::{Deserialize, Serialize};

use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::coordinates::Coordinates;
use crate::graph::{Binary, Function, Graph, NodeId};
use crate::model::{Model, ModelNodes};

/// The name of the one quantity of such a run.
pub(crate) const LOG_EVIDENCE: &str = "log_evidence";

/// The share of the way from the first temperature to 1, as a polynomial in u. It is slow at both ends, since l varies
/// most near the Gaussian, and has the heaviest tail near the posterior.
const SCHEDULE: [f64; 5] = [0.0, 0.0, 6.0, -8.0, 3.0];
/// The u of the tempered model's own function: nearly the posterior, where the path still moves.
pub(crate) const USUAL_PLACE: f64 = 0.9;

/// A pair draws a uniform u, which gives its temperature.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Path {
    pub first: f64,
    /// Taken off l, so that its mean is small.
    pub centre: f64,
    /// What the integral along the path is added to, and its standard error.
    pub base: f64,
    pub base_se: f64,
    /// A polynomial in u, from its constant on, that is close to the mean of l. It is integrated exactly, and pairs
    /// estimate only the rest.
    pub trend: Vec<f64>,
    pub warnings: Vec<String>,
}

impl Path {
    /// The slope of the temperature at u.
    pub fn speed(&self, u: f64) -> f64 {
        12.0 * (1.0 - self.first) * u * (1.0 - u).powi(2)
    }

    /// `model` along this path. Its quantity's mean, over all temperatures, is the log marginal likelihood.
    /// q is an equal mixture of the Gaussians that are standard in the `frames`.
    pub fn temper(&self, model: &Model, frames: &[Coordinates]) -> Model {
        let mut graph = Graph::default();
        let (point, u, one) = (graph.argument(0, model.dim()), graph.argument(1, 1), graph.literal(1.0));
        let (posterior, gaussian) = (model.at(&mut graph, point), log_mixture(&mut graph, point, frames));
        let gaussian_gradient = graph.pull_back(&[(gaussian, one)], &[point])[0];
        let mut schedule = SCHEDULE.map(|factor| factor * (1.0 - self.first));
        schedule[0] = self.first;
        let slope = Vec::from_iter((1..schedule.len()).map(|power| schedule[power] * power as f64));
        let temperature = polynomial(&mut graph, u, &schedule);
        let between = |graph: &mut Graph, start: NodeId, gap: NodeId| {
            let part = graph.mul(temperature, gap);
            graph.add(start, part)
        };

        let (centre, ratio) = (graph.literal(self.centre), graph.sub(posterior.log_density, gaussian));
        let (ratio, pull) = (graph.sub(ratio, centre), graph.sub(posterior.gradient, gaussian_gradient));
        let (log_density, gradient) =
            (between(&mut graph, gaussian, ratio), between(&mut graph, gaussian_gradient, pull));

        let moment = |power: usize| -> f64 {
            slope.iter().enumerate().map(|(own, factor)| factor / (own + power + 1) as f64).sum()
        };
        let integral: f64 = self.trend.iter().enumerate().map(|(power, factor)| factor * moment(power)).sum();
        let (known, trend) = (graph.literal(self.base + integral), polynomial(&mut graph, u, &self.trend));
        let (speed, rest) = (polynomial(&mut graph, u, &slope), graph.sub(ratio, trend));
        let weighted = graph.mul(speed, rest);
        let reported = Some(graph.add(known, weighted));
        let results = ModelNodes { log_density, gradient, reported, ..posterior }.results();
        model.clone().with_given(Function { graph, results }, vec![USUAL_PLACE], None)
    }
}

fn polynomial(graph: &mut Graph, x: NodeId, factors: &[f64]) -> NodeId {
    let zero = graph.literal(0.0);
    factors.iter().rev().fold(zero, |higher, &factor| {
        let (raised, factor) =
            (if higher == zero { zero } else { graph.mul(higher, x) }, graph.literal(factor));
        graph.add(raised, factor)
    })
}

fn log_mixture(graph: &mut Graph, point: NodeId, frames: &[Coordinates]) -> NodeId {
    let constant = graph.len(point) as f64 * HALF_LOG_TWO_PI + (frames.len() as f64).ln();
    let component = |frame: &Coordinates| {
        let whitened = frame.whiten(graph, point);
        let squares = graph.mul(whitened, whitened);
        let total = graph.sum(squares);
        polynomial(graph, total, &[-constant - frame.log_determinant(), -0.5])
    };
    let components = Vec::from_iter(frames.iter().map(component));
    components
        .into_iter()
        .reduce(|sum, next| graph.binary(Binary::LogAddExp, sum, next))
        .expect("there is a frame")
}

/// The frames of a plan's or a warm-up's Gaussian: those of its `modes`, if it has several.
pub(crate) fn frames<'a>(modes: &'a [Coordinates], only: &'a Coordinates) -> &'a [Coordinates] {
    if modes.is_empty() { std::slice::from_ref(only) } else { modes }
}
