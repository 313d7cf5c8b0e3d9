//! A model as a back end sees it: in a chain's coordinates, with the outputs that a stage needs.

use std::ops::Range;

use super::estimate::{Derived, GradientControls, Readout};
use super::sampler::Transition;
use crate::graph::coordinates::Coordinates;
use crate::graph::{Graph, NodeId, Target};
use crate::model::Model;

/// What a stage needs in each record, beyond the position and the reported quantities.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras<'a> {
    /// The point and the gradient on the model's scale.
    pub model_scale: bool,
    pub controls: Option<&'a GradientControls>,
    /// The gradient in the chain's own coordinates. It ends the record.
    pub gradient: bool,
    /// Whether the position is followed by the pair's own constants, if the model has such.
    pub given: bool,
}

impl Extras<'_> {
    pub const MODEL_SCALE: Self = Self { model_scale: true, controls: None, gradient: false, given: false };

    /// What pairs need that move by `transition`.
    pub fn of(transition: &Transition) -> Self {
        Self { gradient: transition.reads_gradient(), given: true, ..Self::default() }
    }

    /// The usual ones of those that follow the position.
    pub fn constants(self, model: &Model) -> &[f64] {
        model.given.as_ref().filter(|_| self.given).map_or(&[], |given| &given.usual)
    }
}

/// The arrays of a record, one after another.
struct Record<'a> {
    graph: &'a Graph,
    arrays: Vec<NodeId>,
}

impl Record<'_> {
    fn start_of(&self, index: usize) -> usize {
        self.arrays[..index].iter().map(|&id| self.graph.len(id)).sum()
    }

    fn append(&mut self, arrays: impl IntoIterator<Item = NodeId>) -> Range<usize> {
        let start = self.start_of(self.arrays.len());
        self.arrays.extend(arrays);
        start..self.start_of(self.arrays.len())
    }

    /// Appends `array` unless the record has it already.
    fn share(&mut self, array: Option<NodeId>) -> Range<usize> {
        match self.arrays.iter().position(|&id| Some(id) == array) {
            Some(index) => self.start_of(index)..self.start_of(index + 1),
            None => self.append(array),
        }
    }
}

/// The model in `coordinates`, and where its records hold what.
pub(crate) fn target(model: &Model, coordinates: &Coordinates, extras: Extras) -> (Target, Readout) {
    let mut graph = Graph::default();
    let (dimension, held) = (model.dim(), extras.constants(model).len());
    let whole = graph.argument(0, dimension + held);
    let position = graph.slice(whole, 0, dimension);
    let point = coordinates.apply(&mut graph, position);
    let nodes = match (held > 0).then(|| graph.slice(whole, dimension, held)) {
        Some(constants) => model.at_given(&mut graph, point, constants),
        None => model.at(&mut graph, point),
    };
    let gradient = graph.pull_back(&[(point, nodes.gradient)], &[position])[0];
    let controls = extras.controls.map(|controls| controls.in_graph(&mut graph, point, nodes.gradient));

    let derived = Derived::new(model);
    let log_jacobian = graph.as_literal(nodes.log_jacobian).is_none().then_some(nodes.log_jacobian);
    let mut record = Record { graph: &graph, arrays: vec![whole] };
    let reported = record.share(nodes.reported);
    let parameters = record.share(derived.needs_parameters().then_some(nodes.parameters));
    let log_jacobian = record.share(log_jacobian);
    let point = record.share(extras.model_scale.then_some(point));
    let plain_outputs = record.arrays.len() - 1;
    let readout = Readout {
        reported,
        parameters,
        log_jacobian,
        point,
        gradient: record.share(extras.model_scale.then_some(nodes.gradient)),
        controls: record.append(controls.into_iter().flatten()),
        len: record.append(extras.gradient.then_some(gradient)).end,
        derived,
    };
    let outputs = record.arrays.split_off(1);
    let zeros = (held > 0).then(|| graph.constant(&vec![0.0; held]));
    let gradient = zeros.map_or(gradient, |zeros| graph.concat(&[gradient, zeros]));
    (Target { plain_outputs, ..Target::new(graph, whole, nodes.log_density, gradient, outputs) }, readout)
}

/// The model in `coordinates`, with a record of only the position and its gradient.
pub(crate) fn density_target(model: &Model, coordinates: &Coordinates) -> Target {
    let (whole, _) = target(model, coordinates, Extras::default());
    Target { outputs: vec![whole.gradient], plain_outputs: 0, ..whole }
}

/// The model on its own scale, with no extras.
pub(crate) fn bare_target(model: &Model) -> Target {
    target(model, &Coordinates::Identity, Extras::default()).0
}
