//! The dispatches of a target, and the sizes that go with them. No device is needed to plan them.

use super::dispatch::{Dispatch, Shape};
use super::load::wide_batch;
use super::messages::Way;
use super::planner::Planner;
use super::small_model;
use crate::backend::program::{Layout, LongLoops, Pieces, Program};
use crate::backend::{Errand, SLOTS_PER_PAIR};
use crate::graph::Target;

/// The most text in one shader, about 30,000 operations, which bounds a driver's work in compiling it.
pub(super) const MAX_SHADER_BYTES: usize = 1 << 20;

/// The dispatches of a target, by the part of a move that they do.
pub(super) struct Kernels<D> {
    /// By [`Way`]: what loads the lanes and takes a first half step, and what saves and reports them.
    ends: [[Vec<D>; 2]; 4],
    /// Entry `i` does `2^i` inner leap-frog steps.
    pub inner_steps: Vec<Vec<D>>,
    /// The last gradient, the log density and the last half step.
    finish: Vec<D>,
}

impl<D> Kernels<D> {
    /// The dispatches of a batch, in order.
    pub fn of_move(&self, errand: Errand) -> Vec<&D> {
        match errand {
            Errand::Evaluate => self.leg(Way::ToPoints, 0),
            Errand::Integrate(steps) => self.leg(Way::FromStates, steps),
            Errand::WalkAndIntegrate(steps) => {
                [self.leg(Way::Walking, 0), self.leg(Way::AfterWalking, steps)].concat()
            }
        }
    }

    fn leg(&self, way: Way, steps: usize) -> Vec<&D> {
        let [depart, arrive] = &self.ends[way as usize];
        let (mut dispatches, mut remaining) = (Vec::from_iter(depart), steps.saturating_sub(1));
        while remaining > 0 {
            let power = (remaining.ilog2() as usize).min(self.inner_steps.len() - 1);
            dispatches.extend(&self.inner_steps[power]);
            remaining -= 1 << power;
        }
        dispatches.extend(self.finish.iter().chain(arrive));
        dispatches
    }

    pub fn map<E>(self, mut convert: impl FnMut(D) -> E) -> Kernels<E> {
        let mut all = |dispatches: Vec<D>| dispatches.into_iter().map(&mut convert).collect();
        Kernels {
            ends: self.ends.map(|both| both.map(&mut all)),
            finish: all(self.finish),
            inner_steps: self.inner_steps.into_iter().map(all).collect(),
        }
    }
}

/// The sizes that go with `Kernels`.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub layout: Layout,
    pub rows: usize,
    /// A report is the record, then this many terms of the log density, then of the kinetic energy.
    pub density_terms: usize,
    pub report_len: usize,
    /// Batches are padded to a multiple of this, and cut into passes of at most `max_width`.
    pub lane_tile: usize,
    pub max_width: usize,
    pub pairs_in_flight: usize,
    pub wide_batch: usize,
    /// In bytes.
    pub longest_shader: usize,
}

/// Each buffer stays within `bytes` if it can.
pub(super) fn plan(target: &Target, shape: Shape, bytes: usize) -> (Kernels<Dispatch>, Sizes) {
    let layout = Layout::of(target);
    let (mut planner, long) = (Planner::new(shape, layout), LongLoops::Whole);
    let inner_steps = small_model::inner_steps(&Program::leap(target, long), layout)
        .unwrap_or_else(|| vec![planner.leap(&Pieces::leap(target, long, &shape))]);
    let (finish, report) = planner.finish(&Pieces::complete(target, long, &shape));
    let ways = [Way::ToPoints, Way::FromStates, Way::Walking, Way::AfterWalking];
    let kernels = Kernels { ends: ways.map(|way| planner.ends(way, report)), inner_steps, finish };
    let (rows, lane_tile) = (planner.rows(), shape.tile.padding());
    let (density_terms, report_len) = (report.density_terms, report.len);
    let loads = Vec::from_iter(kernels.of_move(Errand::Integrate(2)).iter().map(|dispatch| dispatch.load));
    let widths = loads.iter().map(|load| load.widest());
    let max_width =
        (widths.fold(shape.lanes.min(bytes / (4 * rows)), usize::min) / lane_tile).max(1) * lane_tile;
    let pairs_in_flight = max_width.min(bytes / (4 * 2 * SLOTS_PER_PAIR * layout.dimension)).max(1);
    let wide_batch = wide_batch(&loads).clamp(1, pairs_in_flight);
    let longest_shader =
        kernels.of_move(Errand::Integrate(2)).iter().map(|dispatch| dispatch.shader.len()).max().unwrap_or(0);
    let sizes = Sizes {
        layout,
        rows,
        density_terms,
        report_len,
        lane_tile,
        max_width,
        pairs_in_flight,
        wide_batch,
        longest_shader,
    };
    (kernels, sizes)
}
