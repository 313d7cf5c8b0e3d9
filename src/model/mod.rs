//! Models: a log density on unconstrained parameters, and the quantities to estimate.

mod builder;
mod expr;
mod given;
mod hooks;
mod key;
pub(crate) mod paper;
mod start;
pub(crate) mod table;

use std::collections::HashSet;
use std::sync::Arc;

pub use builder::{DataMatrix, ModelBuilder};
pub use expr::Expr;
pub(crate) use given::{Deal, Given, central_row};
pub(crate) use hooks::{
    Append, Explain, ExplainQuantity, Generator, Guard, Inverse, Normalisation, Normalising, Priors,
};
pub use start::Start;
pub(crate) use start::{DISPERSION, Law};

use crate::base::error::{Error, Result};
use crate::base::key::Key;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::graph::region::{Region, Wall};
use crate::graph::{Binary, Function, Graph, NodeId, Op, Shared, Unrolled};

/// The most parameters in a model.
pub(crate) const MAX_DIMENSION: usize = 100_000;
/// With more reported quantities than this for each parameter, and so many besides, computing them at
/// every proposal would rival the trajectories.
const RECORDED_PER_PARAMETER: usize = 2;
const RECORDED_BESIDES: usize = 64;

/// A posterior to sample. Cloning is cheap.
///
/// Write one with [`ModelBuilder`], take one from [`models`](crate::models), or wrap existing code
/// with [`Model::from_callback`].
#[derive(Clone)]
pub struct Model {
    /// From a point to the log density, its gradient, the parameters, the log Jacobian of a change of
    /// coordinates, and the reported quantities.
    function: Arc<Function>,
    dimension: usize,
    names: Arc<[String]>,
    /// For each named quantity, how far a value that no chain has shown may lie from the usual one: 0 for a constant,
    /// 1 for an indicator, and infinite if nothing is known.
    pub(crate) spans: Arc<[f64]>,
    /// What messages call each unconstrained parameter.
    pub(crate) parameter_names: Arc<[String]>,
    /// Whether the density is known to have no jumps and no edges.
    pub(crate) is_continuous: bool,
    /// How many of the reported quantities come first and stand for the parameters. The rest derive from them.
    pub(crate) leading_len: usize,
    /// Gives the quantities that [`deferring`](Self::deferring) took from the reported ones.
    pub(crate) deferred: Option<Arc<Function>>,
    /// Gives the last of the named quantities, where the graph cannot.
    pub(crate) generator: Option<Generator>,
    pub(crate) explain: Option<Explain>,
    pub(crate) explain_quantity: Option<ExplainQuantity>,
    pub(crate) inverse: Option<Arc<Inverse>>,
    pub(crate) guard: Option<Guard>,
    pub(crate) given: Option<Given>,
    pub(crate) normalisation: Normalisation,
    pub(crate) notes: Vec<String>,
    /// The key of the program and the data that it was compiled from, if it was.
    pub(crate) source_key: Option<Key>,
    pub(crate) start: Option<Law>,
    pub(crate) paper: Option<PaperSettings>,
    pub(crate) metric: Option<ModelMetric>,
    pub(crate) dynamics: Dynamics,
}

/// How a model's chains follow the Hamiltonian flow.
#[derive(Clone)]
pub(crate) enum Dynamics {
    LeapFrog,
    /// In closed form, bouncing off the region's walls.
    Exact(Arc<Region>),
}

impl Dynamics {
    pub fn uses_gradient(&self) -> bool {
        matches!(self, Self::LeapFrog)
    }

    pub fn walls(&self) -> &[Wall] {
        match self {
            Self::LeapFrog => &[],
            Self::Exact(region) => &region.walls,
        }
    }
}

/// The settings of the paper's example.
#[derive(Clone, Copy)]
pub(crate) struct PaperSettings {
    pub step_size: f64,
    pub leapfrog_steps: usize,
    /// MALA's step size and a lone random walk's scale, where the paper runs those too.
    pub simpler_kernels: Option<(f64, f64)>,
}

impl PaperSettings {
    pub fn hmc(step_size: f64, leapfrog_steps: usize) -> Option<Self> {
        Some(Self { step_size, leapfrog_steps, simpler_kernels: None })
    }
}

/// A metric that comes with a model, computed only if it is used.
#[derive(Clone)]
pub(crate) struct ModelMetric {
    pub coordinates: Arc<dyn Fn() -> Result<Coordinates> + Send + Sync>,
    /// The paper's step size with this metric.
    pub step_size: f64,
}

/// A model's results, as nodes of some graph.
pub(crate) struct ModelNodes {
    pub log_density: NodeId,
    pub gradient: NodeId,
    /// As the user wrote them.
    pub parameters: NodeId,
    pub log_jacobian: NodeId,
    pub reported: Option<NodeId>,
}

impl ModelNodes {
    /// In the order of a model's function.
    pub fn results(&self) -> Vec<NodeId> {
        [self.log_density, self.gradient, self.parameters, self.log_jacobian]
            .into_iter()
            .chain(self.reported)
            .collect()
    }
}

fn nodes_of(function: &Function, graph: &mut Graph, arguments: &[NodeId]) -> ModelNodes {
    let results = graph.inline(function, arguments);
    ModelNodes {
        log_density: results[0],
        gradient: results[1],
        parameters: results[2],
        log_jacobian: results[3],
        reported: results.get(4).copied(),
    }
}

impl Model {
    /// Differentiates `log_density` with respect to `point`, the graph's one argument.
    pub(crate) fn new(
        mut graph: Graph,
        point: NodeId,
        log_density: NodeId,
        reported: impl Into<Option<NodeId>>,
        names: Vec<String>,
    ) -> Self {
        let (zero, one) = (graph.literal(0.0), graph.literal(1.0));
        let gradient = graph.pull_back(&[(log_density, one)], &[point])[0];
        // Unless a front end says otherwise, the reported quantities start with the parameters.
        let names: Arc<[String]> = names.into();
        Self {
            dimension: graph.len(point),
            is_continuous: is_continuous(&graph, &[log_density]),
            function: Arc::new(Function {
                graph,
                results: [log_density, gradient, point, zero].into_iter().chain(reported.into()).collect(),
            }),
            parameter_names: names.clone(),
            leading_len: names.len(),
            spans: vec![f64::INFINITY; names.len()].into(),
            names,
            deferred: None,
            inverse: None,
            guard: None,
            given: None,
            normalisation: Normalisation::Lacks(0.0),
            generator: None,
            explain: None,
            explain_quantity: None,
            notes: Vec::new(),
            source_key: None,
            start: None,
            paper: None,
            metric: None,
            dynamics: Dynamics::LeapFrog,
        }
    }

    /// A model from code that computes log densities and gradients for a batch of points.
    ///
    /// `names` has one name for each parameter. `callback(points, log_densities, gradients)` gets the
    /// points one after another and fills in the other two. It runs on the host in `f64`, from several
    /// threads. A value that is not finite rejects that point; an error ends the run.
    ///
    /// ```
    /// let model = unbiased_hmc::Model::from_callback(["x"], |points, log_densities, gradients| {
    ///     for (index, x) in points.iter().enumerate() {
    ///         (log_densities[index], gradients[index]) = (-x * x / 2.0, -x);
    ///     }
    ///     Ok(())
    /// })?;
    /// # Ok::<(), unbiased_hmc::Error>(())
    /// ```
    pub fn from_callback<F>(names: impl IntoIterator<Item = impl Into<String>>, callback: F) -> Result<Self>
    where
        F: Fn(&[f64], &mut [f64], &mut [f64]) -> Result<(), Box<dyn std::error::Error + Send + Sync>>
            + Send
            + Sync
            + 'static,
    {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        check_dimension(names.len())?;
        check_distinct(&names)?;
        let callback = move |points: &[f64], log_densities: &mut [f64], gradients: &mut [f64]| {
            callback(points, log_densities, gradients)
                .map_err(|cause| Error::failure(format!("the model's callback failed: {cause}")))
        };
        let mut graph = Graph::default();
        let point = graph.argument(0, names.len());
        let result = graph.callback(Shared(Arc::new(callback)), point);
        let log_density = graph.slice(result, 0, 1);
        Ok(Self::new(graph, point, log_density, point, names))
    }

    /// The same density, with quantities that the host computes from a point.
    #[cfg(feature = "python")]
    pub(crate) fn reporting(self, names: Vec<String>, report: crate::graph::HostCall) -> Result<Self> {
        check_distinct(&names)?;
        let mut graph = Graph::default();
        let point = graph.argument(0, self.dimension);
        let (log_density, reported) =
            (self.at(&mut graph, point).log_density, graph.host_call(report, point, names.len()));
        Ok(Self {
            parameter_names: self.parameter_names,
            ..Self::new(graph, point, log_density, reported, names)
        })
    }

    /// The same model, with a starting law of its own. Under a preset, pairs start from it. Tuning
    /// starts its warm-up there, and pairs then start from the warm-up's draws.
    #[must_use]
    pub fn with_start(self, start: Start) -> Self {
        Self { start: Some(start.0), ..self }
    }

    /// The number of unconstrained parameters.
    pub fn dim(&self) -> usize {
        self.dimension
    }

    /// The quantities that a run estimates.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// How the data were read, where that took interpretation.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// How many of the named quantities the graph gives.
    pub(crate) fn reported_len(&self) -> usize {
        self.function.results.get(4).map_or(0, |&reported| self.function.graph.len(reported))
    }

    /// How many reported quantities are worth having at every proposal.
    pub(crate) fn worth_recording(&self) -> usize {
        let all = self.reported_len();
        let is_many = all > RECORDED_PER_PARAMETER * self.dimension + RECORDED_BESIDES;
        if is_many { self.leading_len.min(all) } else { all }
    }

    /// The same model, whose reported quantities after the first `kept` are left to the host.
    pub(crate) fn deferring(&self, kept: usize) -> Self {
        let Some(rest @ 1..) = self.reported_len().checked_sub(kept) else { return self.clone() };
        let part = |function: &Function, start: usize, len: usize, with_density: bool| {
            let mut graph = function.graph.clone();
            let part = (len > 0).then(|| graph.slice(function.results[4], start, len));
            let own = if with_density { &function.results[..4] } else { &[] };
            Function { graph, results: own.iter().copied().chain(part).collect() }
        };
        let deferred = match &self.given {
            None => part(&self.function, kept, rest, false),
            // The host has the constants after the parameters, in one array.
            Some(given) => {
                let (mut graph, len) = (Graph::default(), given.usual.len());
                let whole = graph.argument(0, self.dimension + len);
                let arguments =
                    [graph.slice(whole, 0, self.dimension), graph.slice(whole, self.dimension, len)];
                Function {
                    results: graph.inline(&part(&given.function, kept, rest, false), &arguments),
                    graph,
                }
            }
        };
        Self { deferred: Some(Arc::new(deferred)), ..self.changed(|function| part(function, 0, kept, true)) }
    }

    /// The same posterior and quantities, in the coordinates that `map` starts from.
    pub(crate) fn mapped(&self, map: &Map) -> Self {
        let mapped = |function: &Function| {
            let mut graph = Graph::default();
            let (position, one) = (graph.argument(0, self.dimension), graph.literal(1.0));
            let constants = self.given.as_ref().map(|given| graph.argument(1, given.usual.len()));
            let [point, log_jacobian] = map.apply(&mut graph, position);
            let nodes = nodes_of(function, &mut graph, &Vec::from_iter([point].into_iter().chain(constants)));
            let log_density = graph.add(nodes.log_density, log_jacobian);
            let gradient = graph.pull_back(&[(point, nodes.gradient), (log_jacobian, one)], &[position])[0];
            Function { graph, results: ModelNodes { log_density, gradient, log_jacobian, ..nodes }.results() }
        };
        Self { start: None, explain: None, ..self.changed(mapped) }
    }

    /// The same posterior, whose only quantity has this `name` and is its log density.
    pub(crate) fn reporting_its_density(&self, name: &str) -> Self {
        let reporting = |function: &Function| Function {
            graph: function.graph.clone(),
            results: [&function.results[..4], &function.results[..1]].concat(),
        };
        Self {
            names: [name.to_owned()].into(),
            spans: [f64::INFINITY].into(),
            leading_len: 1,
            deferred: None,
            generator: None,
            explain_quantity: None,
            ..self.changed(reporting)
        }
    }

    fn changed(&self, change: impl Fn(&Function) -> Function) -> Self {
        let given =
            self.given.clone().map(|given| Given { function: Arc::new(change(&given.function)), ..given });
        Self { function: Arc::new(change(&self.function)), given, ..self.clone() }
    }

    /// In `f64`, and with the constants that the graph has, which a back end leaves out.
    pub(crate) fn log_density_at(&self, point: &[f64]) -> Result<f64> {
        let Function { graph, results } = &*self.function;
        Ok(graph.evaluate(&graph.needed_for(&results[..1]), &[point])?[results[0]][0])
    }

    /// The log density as scalars, unless the host computes part of it.
    pub(crate) fn unroll(&self) -> Option<Unrolled> {
        self.function.graph.unroll(self.function.results[0])
    }

    /// About how many operands that takes.
    pub(crate) fn operand_count(&self) -> usize {
        self.function.graph.operand_count(self.function.results[0])
    }

    /// Whether its density picks values by an index, as for group effects.
    pub(crate) fn has_gathers(&self) -> bool {
        self.density_has(|op| matches!(op, Op::Gather(_)))
    }

    fn density_has(&self, test: fn(&Op) -> bool) -> bool {
        let graph = &self.function.graph;
        graph.needed_for(&self.function.results[..1]).iter().any(|&id| test(&graph.node(id).op))
    }

    /// Whether the density is the user's own code, which may not bear being asked about wild points.
    pub(crate) fn is_callback(&self) -> bool {
        self.function.graph.has_callback_density()
    }

    /// Whether the host computes part of the density, as it does for a solver or a callback.
    pub(crate) fn calls_host(&self) -> bool {
        self.density_has(|op| matches!(op, Op::Callback(_)))
    }

    /// Whether the density may jump, which its gradient does not show.
    pub(crate) fn may_jump(&self) -> bool {
        !self.is_continuous && !self.is_callback()
    }

    pub(crate) fn at(&self, graph: &mut Graph, point: NodeId) -> ModelNodes {
        nodes_of(&self.function, graph, &[point])
    }

    /// The same for a pair that has `constants` of its own.
    pub(crate) fn at_given(&self, graph: &mut Graph, point: NodeId, constants: NodeId) -> ModelNodes {
        nodes_of(
            self.given.as_ref().map_or(&self.function, |given| &given.function),
            graph,
            &[point, constants],
        )
    }
}

/// Whether none of `roots` branches, or hides in a callback.
fn is_continuous(graph: &Graph, roots: &[NodeId]) -> bool {
    graph.needed_for(roots).into_iter().all(|id| match &graph.node(id).op {
        Op::Select if graph.is_constant(graph.node(id).operands[0]) => true,
        Op::Select | Op::Binary(Binary::Less) | Op::Callback(_) => false,
        Op::Sequence(sequence) => {
            sequence.bodies.iter().all(|body| is_continuous(&body.function.graph, &body.function.results))
        }
        _ => true,
    })
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Model").field("dimension", &self.dimension).finish_non_exhaustive()
    }
}

pub(crate) fn check_dimension(dimension: usize) -> Result<()> {
    if (1..=MAX_DIMENSION).contains(&dimension) {
        return Ok(());
    }
    Err(Error::input(format!("the model has {dimension} parameters; it needs from 1 to {MAX_DIMENSION}")))
}

pub(crate) fn check_distinct(names: &[String]) -> Result<()> {
    let mut seen = HashSet::new();
    match names.iter().find(|&name| !seen.insert(name)) {
        Some(name) => Err(Error::input(format!("the name \"{name}\" stands for two quantities; rename one"))),
        None => Ok(()),
    }
}

/// `name[1]`, `name[2]`, ...
pub(crate) fn indexed_names(name: &str, len: usize) -> Vec<String> {
    (1..=len).map(|index| format!("{name}[{index}]")).collect()
}
