//! The posterior's mean curvature along given directions, from differences of gradients.

use std::cell::Cell;

use ndarray::{Array1, Array2, ArrayView2, aview1};

use super::trace::Trace;
use crate::backend::LANE_GROUP;
use crate::base::linalg::stack;
use crate::base::parallel::map_among;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Compiled;
use crate::infer::sampler::Tally;

/// The distance over which a gradient is differenced, in units of the parameters' scales.
const NUDGE: f64 = 0.25;

/// The engine of a round, and the coordinates that it was built for.
#[derive(Clone, Copy)]
pub(super) struct Curvature<'a> {
    pub compiled: &'a Compiled,
    pub coordinates: &'a Coordinates,
    /// The gradients computed so far, and the batches of them.
    pub tally: &'a Cell<Tally>,
}

impl Curvature<'_> {
    /// Minus the Hessian times each column of `directions`, averaged over the ends of some `traces`. All is in units of
    /// the `scales`. `None` if a gradient there is not finite.
    pub fn along(
        self,
        directions: ArrayView2<f64>,
        traces: &[&Trace],
        scales: &Array1<f64>,
        threads: usize,
    ) -> Option<Array2<f64>> {
        let (Self { compiled, coordinates, tally }, traces) = (self, &traces[..traces.len().min(LANE_GROUP)]);
        let whitened = |point: &[f64]| Array1::from(coordinates.to_whitened(point));
        let ends = stack(&Vec::from_iter(traces.iter().map(|trace| whitened(&trace.point(trace.len() - 1)))));
        let origin = Array1::from(coordinates.to_model(&vec![0.0; scales.len()]));
        let (engine, place) = (&*compiled.engine, &compiled.readout.gradient);
        let product = |&column: &usize| {
            let nudged = &origin + &directions.column(column) * scales * NUDGE;
            let positions = &ends + &whitened(nudged.as_slice()?);
            let arrivals = engine.evaluate(scales.len(), positions.as_slice()?).ok()?;
            let mut sum = Array1::<f64>::zeros(scales.len());
            for (lane, trace) in traces.iter().enumerate() {
                sum += &trace.gradients.rows.row(trace.len() - 1);
                sum -= &aview1(&arrivals.record(lane)[place.clone()]);
            }
            sum.iter().all(|value| value.is_finite()).then(|| sum * scales / (NUDGE * traces.len() as f64))
        };
        let (gradients, Tally { gradients: before, depth, .. }) =
            ((directions.ncols() * traces.len()) as u64, tally.get());
        tally.set(Tally { gradients: before + gradients, depth: depth + 1, ..Tally::default() });
        let products = map_among(threads, &Vec::from_iter(0..directions.ncols()), 1, product);
        Some(stack(&products.into_iter().collect::<Option<Vec<_>>>()?).reversed_axes())
    }
}
