//! A model as a back end sees it, with the outputs that a stage needs.

use std::ops::Range;
use std::sync::Arc;

use super::estimate::{Derived, GradientControls, Readout};
use crate::backend::Source;
use crate::graph::coordinates::Coordinates;
use crate::graph::{Frame, Graph, NodeId, Target};
use crate::model::Model;

/// What a stage needs in each record, beyond the position and the reported quantities.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras<'a> {
    /// The point and the gradient on the model's scale.
    pub model_scale: bool,
    pub controls: Option<&'a GradientControls>,
    /// Whether the position is followed by the pair's own constants, if the model has such.
    pub given: bool,
}

impl Extras<'_> {
    pub const MODEL_SCALE: Self = Self { model_scale: true, controls: None, given: false };
    pub const OF_PAIRS: Self = Self { model_scale: false, controls: None, given: true };

    /// The usual ones of those that follow the position.
    fn constants(self, model: &Model) -> &[f64] {
        model.given.as_ref().filter(|_| self.given).map_or(&[], |given| &given.usual)
    }
}

/// A target that serves for every metric.
pub(crate) struct Prepared {
    pub source: Source,
    /// Under no metric.
    readout: Readout,
    /// What follows each position, unless a pair has constants of its own.
    pub constants: Vec<f64>,
}

impl Prepared {
    pub fn new(model: &Model, extras: Extras) -> Self {
        let (target, readout) = target(model, extras);
        Self { source: Source::new(Arc::new(target)), readout, constants: extras.constants(model).to_vec() }
    }

    /// For chains in these `coordinates`.
    pub fn frame<'a>(&self, coordinates: &'a Coordinates) -> Frame<'a> {
        let Readout { reported, parameters, log_jacobian, point, gradient, .. } = &self.readout;
        let is_position = |place: &&Range<usize>| !place.is_empty() && place.start == 0;
        let reads_position = [reported, parameters, log_jacobian, point, gradient].iter().any(is_position);
        // Under a metric the position is no longer the point.
        let reports_point = reads_position && !matches!(coordinates, Coordinates::Identity);
        Frame { coordinates, held: self.constants.len(), reports_point, reports_gradient: false }
    }

    /// Where the records in `frame` hold what. It derives nothing.
    pub fn readout(&self, frame: Frame) -> Readout {
        let (own, dimension) = (&self.readout, self.source.target.dimension);
        let shift = if frame.reports_point { dimension } else { 0 };
        let shifted = |place: &Range<usize>| place.start + shift..place.end + shift;
        Readout {
            reported: shifted(&own.reported),
            parameters: shifted(&own.parameters),
            log_jacobian: shifted(&own.log_jacobian),
            point: shifted(&own.point),
            gradient: shifted(&own.gradient),
            controls: shifted(&own.controls),
            len: own.len + shift + if frame.reports_gradient { dimension - frame.held } else { 0 },
            derived: Derived::default(),
        }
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

/// The model under no metric, and where its records hold what.
pub(crate) fn target(model: &Model, extras: Extras) -> (Target, Readout) {
    let mut graph = Graph::default();
    let (dimension, held) = (model.dim(), extras.constants(model).len());
    let whole = graph.argument(0, dimension + held);
    let point = graph.slice(whole, 0, dimension);
    let nodes = match (held > 0).then(|| graph.slice(whole, dimension, held)) {
        Some(constants) => model.at_given(&mut graph, point, constants),
        None => model.at(&mut graph, point),
    };
    let controls = extras.controls.map(|controls| controls.in_graph(&mut graph, point, nodes.gradient));

    let derived = Derived::new(model);
    let log_jacobian = graph.as_literal(nodes.log_jacobian).is_none().then_some(nodes.log_jacobian);
    let mut record = Record { graph: &graph, arrays: vec![whole] };
    let reported = record.share(nodes.reported);
    let parameters = record.share(derived.needs_parameters().then_some(nodes.parameters));
    let log_jacobian = record.share(log_jacobian);
    let point = record.share(extras.model_scale.then_some(point));
    let plain_outputs = record.arrays.len() - 1;
    let gradient = record.share(extras.model_scale.then_some(nodes.gradient));
    let controls = record.append(controls.into_iter().flatten());
    let readout =
        Readout { reported, parameters, log_jacobian, point, gradient, len: controls.end, controls, derived };
    let outputs = record.arrays.split_off(1);
    let zeros = (held > 0).then(|| graph.constant(&vec![0.0; held]));
    let gradient = zeros.map_or(nodes.gradient, |zeros| graph.concat(&[nodes.gradient, zeros]));
    (Target { plain_outputs, ..Target::new(graph, whole, nodes.log_density, gradient, outputs) }, readout)
}

/// The model with no extras.
pub(crate) fn bare_target(model: &Model) -> Target {
    target(model, Extras::default()).0
}
