//! A model's kernels with a metric around them: all the dispatches of a leap-frog step. This takes next to no time.

use std::ops::Range;

use super::kernels::{Dispatch, ModelKernels, Work};
use super::library::Library;
use super::load::Load;
use super::passes::{Address, Arrays, MetricPasses};
use super::product::{Ending, whole_product};
use crate::backend::program::{Layout, Product};
use crate::graph::Frame;
use crate::graph::coordinates::Coordinates;

/// A dense metric of up to this dimension costs a script less than two more dispatches would.
const SCRIPTED_DIMENSION: usize = 128;

pub(super) struct Kernels {
    /// The first is the script's.
    pub dispatches: Vec<Dispatch>,
    /// An inner leap-frog step.
    pub leap: Vec<Stage>,
    /// The last gradient, with the log density and the outputs.
    pub complete: Vec<Stage>,
    pub dimension: usize,
    pub record_len: usize,
    /// The words of the work area for each lane: its rows and its registers.
    pub height: usize,
}

pub(super) enum Stage {
    /// Consecutive passes, few enough for one dispatch.
    Script(Range<u32>, Load),
    /// By its place among the dispatches.
    Kernel(usize, Load),
}

impl Stage {
    pub fn load(&self) -> Load {
        let (Self::Script(_, load) | Self::Kernel(_, load)) = self;
        *load
    }
}

impl Kernels {
    pub fn new(model: &ModelKernels, frame: Frame, library: &Library) -> Self {
        library.begin_engine();
        let ModelKernels { layout, shape, workers, mut rows, mut registers, .. } = *model;
        let (dimension, coordinates) = (layout.dimension, &*frame.coordinates.with_held(frame.held));
        let (point, slope) = (Address::Row(Layout::POSITION), Address::Row(layout.gradient()));
        let take = |len: &mut usize| std::mem::replace(len, *len + dimension);
        let passes = |passes: Vec<_>| Vec::from_iter(passes.into_iter().map(Work::Pass));

        let (chain, numbers, forward, backward, leap);
        match coordinates {
            Coordinates::Triangular { centre, factor, .. } if dimension > SCRIPTED_DIMENSION => {
                let (position, gradient, momentum) = (take(&mut rows), take(&mut rows), layout.momentum());
                let product = |matrix, input, output, ending| {
                    let dispatches =
                        whole_product(&Product { matrix, input, output }, ending, shape, library);
                    Vec::from_iter(dispatches.into_iter().map(Work::Kernel))
                };
                let leaping = Ending::Leap { momentum, step_size: layout.step_size() };
                forward = product(factor.clone(), position, Layout::POSITION, Ending::Shift(centre));
                backward = product(factor.transpose(), layout.gradient(), gradient, Ending::Store);
                leap = product(factor.transpose(), layout.gradient(), position, leaping);
                (chain, numbers) = ([position, gradient, momentum].map(Address::Row), Vec::new());
            }
            _ => {
                let mut own = || Address::Register(take(&mut registers));
                chain = match coordinates {
                    Coordinates::Identity => [point, slope, own()],
                    _ => [own(), own(), own()],
                };
                let arrays =
                    Arrays { dimension, workers, position: chain[0], gradient: chain[1], point, slope };
                let metric = MetricPasses::new(coordinates, arrays);
                leap = passes([&metric.backward[..], &[arrays.leap()]].concat());
                (numbers, forward, backward) =
                    (metric.numbers, passes(metric.forward), passes(metric.backward));
            }
        }

        let (mut dispatches, mut listed) = (vec![model.script.clone()], Vec::new());
        let [leap, complete] = [[&forward, &model.gradient, &leap], [&forward, &model.complete, &backward]]
            .map(|works| {
                stages(works.into_iter().flatten(), shape.script_turns, &mut dispatches, &mut listed)
            });

        let first_output = if frame.reports_point { Layout::POSITION } else { layout.outputs() };
        let outputs = layout.record_len() - first_output;
        let reported_gradient = if frame.reports_gradient { dimension - frame.held } else { 0 };
        let is_alone = dispatches.len() == 1;
        let sizes =
            [dimension, first_output, outputs, reported_gradient, layout.step_size(), rows, registers];
        let fields = sizes.into_iter().chain([is_alone.into(), numbers.len()]).map(|field| field as u32);
        dispatches[0].job = fields
            .chain(chain.map(Address::word))
            .chain(numbers)
            .chain(listed.into_iter().flatten())
            .collect();
        let record_len = dimension + outputs + reported_gradient;
        Self { dispatches, leap, complete, dimension, record_len, height: rows + registers }
    }
}

/// Adds the `works` to the `dispatches` and to the `listed` passes. A stage takes at most so many turns.
fn stages<'a>(
    works: impl Iterator<Item = &'a Work>,
    most_turns: usize,
    dispatches: &mut Vec<Dispatch>,
    listed: &mut Vec<[u32; 4]>,
) -> Vec<Stage> {
    let mut stages = Vec::new();
    for work in works {
        match work {
            Work::Kernel(dispatch) => {
                stages.push(Stage::Kernel(dispatches.len(), dispatch.load));
                dispatches.push(dispatch.clone());
            }
            Work::Pass(pass) => {
                listed.push(pass.words);
                let (end, own) = (listed.len() as u32, Load { passes: 1, ..pass.load });
                match stages.last_mut() {
                    Some(Stage::Script(range, load)) if load.has_room_for(own, most_turns) => {
                        range.end = end;
                        *load += own;
                    }
                    _ => stages.push(Stage::Script(end - 1..end, own)),
                }
            }
        }
    }
    stages
}
