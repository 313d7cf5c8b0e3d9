//! Writes a traced program into a graph.
//!
//! Short steps, and all that a loop needs, are recorded scalar by scalar and rolled up. A long step is recorded once,
//! for a typical row, and stays an array. So do the steps that read it.

use ndarray::Array2;
use rand::RngExt;
use rustc_hash::FxHashMap;

use super::program::{Action, Cells, Program};
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, stream};
use crate::graph::tape::roll;
use crate::graph::tape::trace::{MAX_TERMS, Real, Recording, Tape, Term};
use crate::graph::{Graph, Matrix, NodeId};

/// A step is long from this many results or terms, or this many entries of a matrix.
const LONG_ROWS: usize = 10_000;
const LONG_ENTRIES: usize = 1_000_000;
/// How far each parameter is moved to see whether a quantity varies, and the share of it that is no change.
const FAR: f64 = 6.0;
const ROUNDING: f64 = 1e-12;

pub(super) struct Lowered {
    pub log_density: NodeId,
    pub reported: NodeId,
    pub is_smooth: bool,
    /// The width of each reported quantity's range.
    pub spans: Vec<f64>,
    /// The log density with its constants, if the graph's may lack some.
    pub whole_at_probe: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Unused,
    Scalars,
    Array,
}

pub(super) fn lower(program: &Program, graph: &mut Graph, point: NodeId, probe: &[f64]) -> Result<Lowered> {
    let routes = routes(program);
    let is_array = |cells: Cells| program.sources(cells).iter().any(|&step| routes[step] == Route::Array);
    let array_steps = || program.steps.iter().zip(&routes).filter(|(_, route)| **route == Route::Array);
    let tape = Tape::new(probe.len());
    let scalars = record_scalars(program, &routes, &tape)?;
    let row_tape = Tape::new(array_steps().map(|(step, _)| step.operands.len()).sum());
    let mut rows =
        Rows { program, scalars: &scalars, tape: &row_tape, typical: Vec::new(), inputs: Vec::new() };
    (0..routes.len()).for_each(|step| rows.record(step, routes[step]));
    let is_smooth = !rows.values(program.outputs[0]).any(Real::is_rough);
    let reported = program.outputs[1..].iter().flat_map(|&cells| program.places(cells));
    let (mut spans, are_rough): (Vec<f64>, Vec<bool>) =
        reported.map(|place| (rows.value(place).span(), rows.value(place).is_rough())).unzip();

    let terms =
        |cells| Vec::from_iter(program.places(cells).map(|(step, place)| scalars[step][place].term()));
    let outputs = program.outputs.map(|cells| (!is_array(cells)).then(|| terms(cells)));
    let read = array_steps().flat_map(|(step, _)| step.operands.iter().copied());
    let read = read.chain(program.outputs.into_iter().filter(|&cells| is_array(cells)));
    let mut handed = Vec::from_iter(read.flat_map(|cells| program.sources(cells)));
    handed.retain(|&step| routes[step] == Route::Scalars && !program.steps[step].operands.is_empty());
    handed.sort_unstable();
    handed.dedup();
    let handed_terms =
        Vec::from_iter(handed.iter().flat_map(|&step| &scalars[step]).map(|value| value.term()));
    let typical = Vec::from_iter(rows.typical.iter().map(|value| value.term()));
    let inputs = rows.inputs;
    drop(scalars);
    let (recording, row) = (tape.finish(), row_tape.finish());

    if let [_, Some(leading), Some(derived)] = &outputs
        && spans.iter().any(|span| span.is_infinite())
    {
        for quantity in fixed(&recording, &[&leading[..], derived].concat(), probe) {
            if spans[quantity].is_infinite() && !are_rough[quantity] {
                spans[quantity] = 0.0;
            }
        }
    }

    let mut arrays = Arrays { program, graph, homes: FxHashMap::from_iter([(0, (point, 0))]) };
    if !handed.is_empty() {
        let (all, mut offset) = (roll::array(&recording, &handed_terms, arrays.graph, point), 0);
        for step in handed {
            arrays.homes.insert(step, (all, offset));
            offset += program.steps[step].len;
        }
    }
    arrays.write(&routes, &row, &typical, &inputs);

    let log_density = match &outputs[0] {
        Some(total) => roll::density(&recording, total[0], arrays.graph, point),
        None => arrays.collect(program.outputs[0]),
    };
    // Apart, so that the derived ones can be left out of the sampler's graph.
    let part = |output: usize| match &outputs[output] {
        Some(terms) => roll::array(&recording, terms, arrays.graph, point),
        None => arrays.collect_whole(program.outputs[output]),
    };
    let parts = Vec::from_iter((1..3).filter(|&output| program.outputs[output].len() > 0).map(part));
    let whole = |total: &Vec<Term>| total[0].scale * recording.evaluate(probe)[total[0].node as usize];
    let whole_at_probe = outputs[0].as_ref().map(whole);
    Ok(Lowered { log_density, reported: graph.concat(&parts), is_smooth, spans, whole_at_probe })
}

/// The places of the `terms` that have one value, and not by underflow, at some points far around `centre`. A smooth
/// quantity that does is a constant in disguise, as is the diagonal of a correlation matrix.
fn fixed(recording: &Recording, terms: &[Term], centre: &[f64]) -> Vec<usize> {
    let mut random = stream(0, Purpose::Compile, 0);
    let [first, others @ ..] = [(); 4].map(|()| {
        let point = Vec::from_iter(centre.iter().map(|x| x + random.random_range(-FAR..FAR)));
        let values = recording.evaluate(&point);
        Vec::from_iter(terms.iter().map(|term| values[term.node as usize]))
    });
    let is_fixed = |&at: &usize| others.iter().all(|other| (other[at] / first[at] - 1.0).abs() < ROUNDING);
    (0..terms.len()).filter(is_fixed).collect()
}

fn routes(program: &Program) -> Vec<Route> {
    let sources =
        |operands: &[Cells]| Vec::from_iter(operands.iter().flat_map(|&cells| program.sources(cells)));
    let sources =
        (sources(&program.outputs), Vec::from_iter(program.steps.iter().map(|step| sources(step.operands))));
    let (mut routes, mut feeds_loop) = (vec![Route::Unused; sources.1.len()], vec![false; sources.1.len()]);
    sources.0.iter().for_each(|&step| routes[step] = Route::Scalars);
    for (number, step) in program.steps.iter().enumerate().rev() {
        if routes[number] != Route::Unused {
            feeds_loop[number] |= step.is_in_loop && !step.operands.is_empty();
            for &source in &sources.1[number] {
                routes[source] = Route::Scalars;
                feeds_loop[source] |= feeds_loop[number];
            }
        }
    }
    for (number, step) in program.steps.iter().enumerate() {
        let is_long = match step.action {
            Action::Parameters | Action::Data(_) => false,
            Action::Product(entries) if entries.len() >= LONG_ENTRIES => true,
            _ => step.len.max(step.operands[0].len()) >= LONG_ROWS,
        };
        let reads_array = sources.1[number].iter().any(|&source| routes[source] == Route::Array);
        if routes[number] != Route::Unused && !feeds_loop[number] && (is_long || reads_array) {
            routes[number] = Route::Array;
        }
    }
    routes
}

/// Each step's results, and none for those that take another route.
fn record_scalars<'t>(program: &Program, routes: &[Route], tape: &'t Tape) -> Result<Vec<Vec<Real<'t>>>> {
    let mut all: Vec<Vec<Real>> = Vec::with_capacity(routes.len());
    for (step, &route) in program.steps.iter().zip(routes) {
        if route != Route::Scalars {
            all.push(Vec::new());
            continue;
        }
        tape.locate(step.site.into());
        let read =
            |&cells: &Cells| Vec::from_iter(program.places(cells).map(|(step, place)| all[step][place]));
        let operands = Vec::from_iter(step.operands.iter().map(read));
        let results = match step.action {
            Action::Parameters => (0..step.len).map(|index| tape.parameter(index)).collect(),
            Action::Data(values) => values.iter().map(|&value| value.into()).collect(),
            Action::Each(function) => {
                let at = |row: usize| function(&Vec::from_iter(operands.iter().map(|operand| operand[row])));
                (0..step.len).map(at).collect()
            }
            Action::Sums(places) => {
                let mut terms = vec![Vec::new(); step.len];
                places.iter().zip(&operands[0]).for_each(|(&place, &term)| terms[place as usize].push(term));
                terms.into_iter().map(Real::sum).collect()
            }
            Action::Product(entries) => {
                let times =
                    |row: &[f64]| Real::sum(row.iter().zip(&operands[0]).map(|(&entry, &x)| entry * x));
                entries.chunks(operands[0].len()).map(times).collect()
            }
        };
        all.push(results);
        if tape.is_full() {
            return Err(Error::input(format!(
                "the model's loops and short arrays take more than {MAX_TERMS} operations; use less data, or \
                 models.callback"
            )));
        }
    }
    Ok(all)
}

/// What an input of the typical row stands for.
#[derive(Clone, Copy)]
enum Input {
    Operand(Cells),
    /// The results of the step that has it.
    Own,
}

/// Records one typical row of each array, which settles its checks and tells whether it is smooth.
struct Rows<'a, 't> {
    program: &'a Program<'a>,
    scalars: &'a [Vec<Real<'t>>],
    tape: &'t Tape,
    /// By step.
    typical: Vec<Real<'t>>,
    /// With the number of the step that reads each.
    inputs: Vec<(usize, Input)>,
}

impl<'t> Rows<'_, 't> {
    fn value(&self, (step, place): (usize, usize)) -> Real<'t> {
        *self.scalars[step].get(place).unwrap_or(&self.typical[step])
    }

    fn values(&self, cells: Cells) -> impl Iterator<Item = Real<'t>> {
        // Rows of one array are all alike here.
        let mut last = None;
        let is_new = move |&(step, _): &(usize, usize)| {
            last.replace(step) != Some(step) || !self.scalars[step].is_empty()
        };
        let cells = if let Cells::Same(cell, _) = cells { Cells::Same(cell, 1) } else { cells };
        self.program.places(cells).filter(is_new).map(|place| self.value(place))
    }

    fn input(&mut self, input: Input) -> Real<'t> {
        self.inputs.push((self.typical.len(), input));
        self.tape.parameter(self.inputs.len() - 1)
    }

    fn record(&mut self, number: usize, route: Route) {
        let step = &self.program.steps[number];
        let typical = match (route, step.action) {
            (Route::Array, Action::Each(function)) => {
                function(&Vec::from_iter(step.operands.iter().map(|&cells| self.operand(cells))))
            }
            (Route::Array, action) => {
                let (own, terms) = (self.input(Input::Own), Vec::from_iter(self.values(step.operands[0])));
                let is_positive = matches!(action, Action::Sums(places) if covers(places, step.len))
                    && terms.iter().all(|&term| Real::ZERO.less(term).is(1.0));
                let own = if is_positive { own.within(0.0, f64::INFINITY) } else { own };
                let is_tame = terms.iter().all(|term| !term.is_rough() && !term.is_wild());
                if is_tame { own } else { own.unknown() }
            }
            _ => Real::ZERO,
        };
        self.typical.push(typical);
    }

    fn operand(&mut self, cells: Cells) -> Real<'t> {
        if let Some(step) = self.program.whole_step(cells).filter(|&step| self.scalars[step].is_empty()) {
            return self.typical[step];
        }
        let first = self.values(cells).next().and_then(Real::known);
        match first.filter(|&first| self.values(cells).all(|value| value.is(first))) {
            Some(constant) => constant.into(),
            None => self.input(Input::Operand(cells)).standing_for(self.values(cells)),
        }
    }
}

fn covers(places: &[u32], len: usize) -> bool {
    let mut is_used = vec![false; len];
    places.iter().for_each(|&place| is_used[place as usize] = true);
    !is_used.contains(&false)
}

struct Arrays<'a> {
    program: &'a Program<'a>,
    graph: &'a mut Graph,
    /// For a step, the node that has its results, and where in that they start.
    homes: FxHashMap<usize, (NodeId, usize)>,
}

impl Arrays<'_> {
    /// Writes the steps that stay arrays, whose `typical` results are terms of the `row`.
    fn write(&mut self, routes: &[Route], row: &Recording, typical: &[Term], inputs: &[(usize, Input)]) {
        let mut nodes = vec![self.graph.literal(1.0); row.computed().start as usize];
        let mut inputs = inputs.iter().zip(1..).peekable();
        for number in (0..routes.len()).filter(|&number| routes[number] == Route::Array) {
            while let Some((&(_, input), node)) = inputs.next_if(|((step, _), _)| *step == number) {
                nodes[node] = match input {
                    Input::Operand(cells) => self.collect(cells),
                    Input::Own => self.reduce(number),
                };
            }
            let Term { scale, node } = typical[number];
            for next in nodes.len() as u32..=node {
                let operand = |term: &Term| self.graph.scale(term.scale, nodes[term.node as usize]);
                let operands = Vec::from_iter(row.operands(next).iter().map(operand));
                nodes.push(roll::apply(self.graph, row.operation(next), &operands));
            }
            let results = self.graph.scale(scale, nodes[node as usize]);
            self.homes.insert(number, (self.graph.broadcast(results, self.program.steps[number].len), 0));
        }
    }

    fn reduce(&mut self, number: usize) -> NodeId {
        let step = &self.program.steps[number];
        let operand = self.collect_whole(step.operands[0]);
        match step.action {
            Action::Sums(_) if step.len == 1 => self.graph.sum(operand),
            Action::Sums(places) => self.graph.scatter(operand, places.iter().copied().collect(), step.len),
            Action::Product(entries) => {
                let entries = Array2::from_shape_vec((step.len, entries.len() / step.len), entries.to_vec());
                self.graph.product(&Matrix::new(entries.expect("the lengths were checked")), operand)
            }
            _ => unreachable!("only sums and products are inputs of their own"),
        }
    }

    fn collect_whole(&mut self, cells: Cells) -> NodeId {
        let array = self.collect(cells);
        self.graph.broadcast(array, cells.len())
    }

    /// An array of the `cells`, or a scalar if they are all one.
    fn collect(&mut self, cells: Cells) -> NodeId {
        let cells = if let Cells::Same(cell, _) = cells { Cells::Same(cell, 1) } else { cells };
        // For each node that is read: the places in it, and where they go.
        let mut parts: Vec<(NodeId, Vec<u32>, Vec<usize>)> = Vec::new();
        let mut last = (usize::MAX, 0, 0);
        for (position, (step, place)) in self.program.places(cells).enumerate() {
            if last.0 != step {
                let (node, offset) = self.home(step);
                let part = parts.iter().position(|part| part.0 == node).unwrap_or_else(|| {
                    parts.push((node, Vec::new(), Vec::new()));
                    parts.len() - 1
                });
                last = (step, part, offset);
            }
            parts[last.1].1.push((last.2 + place) as u32);
            parts[last.1].2.push(position);
        }
        let mut order = vec![0; cells.len()];
        parts.iter().flat_map(|part| &part.2).zip(0..).for_each(|(&position, index)| order[position] = index);
        let picked = Vec::from_iter(parts.into_iter().map(|(node, places, _)| self.graph.pick(node, places)));
        let joined = self.graph.concat(&picked);
        self.graph.pick(joined, order)
    }

    fn home(&mut self, step: usize) -> (NodeId, usize) {
        *self.homes.entry(step).or_insert_with(|| match self.program.steps[step].action {
            Action::Data(values) => (self.graph.constant(values), 0),
            _ => unreachable!("any other step has been written"),
        })
    }
}
