//! From scalars to a graph's arrays: steps of one kind that do not wait for each other become one node.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::scalars::{Scalar, Scalars, Step};
use super::{Binary, Graph, Matrix, NodeId, Unary};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    /// By the number of terms, where that is small enough to add them array by array.
    Sum(Option<usize>),
    Unary(Unary),
    Binary(Binary),
    Select,
}

/// Each group picks from many earlier ones, so nodes grow as the square of the groups. Beyond this many, the code is
/// one loop instead, if it has few enough operands for a back end to make a script of that.
const MAX_GROUPS: usize = 100;
const MAX_LOOP_OPERANDS: usize = 750_000;
const MAX_LAYERS: usize = 3;
/// An entry of a product costs about this many times less than one that is gathered and added.
pub(crate) const SPARSITY: usize = 8;
/// Fewer terms than this are not worth a product.
const MIN_ENTRIES: usize = 1024;

struct Emitter<'a> {
    graph: &'a mut Graph,
    code: &'a Scalars,
    /// The array that holds each scalar, and its index there.
    places: Vec<(NodeId, u32)>,
}

impl Graph {
    /// An array for each list of `results`, computed from the elements of `inputs`.
    pub fn emit<const N: usize>(
        &mut self,
        code: &Scalars,
        inputs: NodeId,
        results: [&[Scalar]; N],
    ) -> [NodeId; N] {
        let groups = groups(code, &results.concat());
        let operands: usize = code.steps().map(|(_, step)| step.operands().count()).sum();
        if groups.len() > MAX_GROUPS && operands <= MAX_LOOP_OPERANDS {
            return self.emit_in_turns(code, groups.into_iter().flat_map(|group| group.1), inputs, results);
        }
        let mut places = vec![(inputs, 0); code.len()];
        for (index, step) in code.steps() {
            if let Step::Input(number) = step {
                places[index].1 = *number;
            }
        }
        let mut emitter = Emitter { graph: self, code, places };
        for (kind, members) in groups {
            let array = emitter.group(kind, &members);
            members
                .iter()
                .zip(0..)
                .for_each(|(&member, index)| emitter.places[member as usize] = (array, index));
        }
        results.map(|scalars| emitter.collect(scalars))
    }
}

/// Each group comes after those that it needs. Constants and inputs are in none.
fn groups(code: &Scalars, roots: &[Scalar]) -> Vec<(Kind, Vec<Scalar>)> {
    let uses = uses(code, roots);
    let (needed, depths, origins) = (code.needed_for(roots), depths(code, &uses), origins(code, &uses));
    let mut levels: Vec<Vec<(Kind, Vec<Scalar>)>> = Vec::new();
    for (index, step) in code.steps().filter(|(index, _)| needed[*index]) {
        let Some(depth) = depths[index].checked_sub(1) else { continue };
        let kind = match step {
            Step::Sum(_, terms) => Kind::Sum(Some(terms.len()).filter(|&count| count <= MAX_LAYERS)),
            Step::Unary(function, _) => Kind::Unary(*function),
            Step::Binary(function, _) => Kind::Binary(*function),
            Step::Select(_) | Step::Input(_) => Kind::Select,
        };
        levels.resize(levels.len().max(depth + 1), Vec::new());
        match levels[depth].iter_mut().find(|group| group.0 == kind) {
            Some(group) => group.1.push(index as Scalar),
            None => levels[depth].push((kind, vec![index as Scalar])),
        }
    }
    let mut groups = levels.concat();
    groups.iter_mut().for_each(|(_, members)| members.sort_by_key(|&member| origins[member as usize]));
    groups
}

fn uses(code: &Scalars, roots: &[Scalar]) -> Vec<usize> {
    let (mut uses, operands) = (vec![0; code.len()], code.steps().flat_map(|(_, step)| step.operands()));
    operands.chain(roots.iter().copied()).for_each(|scalar| uses[scalar as usize] += 1);
    uses
}

/// For each step, the input that it most belongs to: that of its least shared operand. Arrays in this order
/// line up with each other, and so need no gathers.
fn origins(code: &Scalars, uses: &[usize]) -> Vec<u32> {
    // With each, how shared the way from that input is.
    let mut origins: Vec<(usize, u32)> = Vec::with_capacity(code.len());
    for (index, step) in code.steps() {
        let (shared, input) = match step {
            Step::Input(number) => (0, *number),
            _ => step.operands().map(|operand| origins[operand as usize]).min().unwrap_or((usize::MAX, 0)),
        };
        origins.push((shared.max(uses[index]), input));
    }
    // A step that comes from shared inputs alone belongs where a less shared user does.
    for (index, step) in code.steps().rev() {
        for operand in step.operands().map(|operand| operand as usize) {
            if uses[operand] < origins[operand].0 {
                origins[operand] = origins[operand].min(origins[index]);
            }
        }
    }
    origins.into_iter().map(|origin| origin.1).collect()
}

/// Each step is as early as it can be, except that a product which only one sum uses comes just before
/// that sum. A Cholesky factor's sums would otherwise pick a few terms from every earlier level.
fn depths(code: &Scalars, uses: &[usize]) -> Vec<usize> {
    let mut depths = code.depths();
    for (index, step) in code.steps().filter(|(_, step)| matches!(step, Step::Sum(..))) {
        for term in step.operands() {
            if uses[term as usize] == 1 && matches!(code.step(term), Step::Binary(Binary::Mul, _)) {
                depths[term as usize] = depths[index] - 1;
            }
        }
    }
    depths
}

impl Emitter<'_> {
    fn group(&mut self, kind: Kind, members: &[Scalar]) -> NodeId {
        let code = self.code;
        let mut operand = |slot: usize| {
            let scalars = members.iter().filter_map(|&member| code.step(member).operands().nth(slot));
            self.collect(&scalars.collect::<Vec<_>>())
        };
        match kind {
            Kind::Sum(layers) => self.sums(members, layers),
            Kind::Unary(function) => {
                let only = operand(0);
                self.graph.unary(function, only)
            }
            Kind::Binary(function) => {
                let [left, right] = [0, 1].map(operand);
                self.graph.binary(function, left, right)
            }
            Kind::Select => {
                let [condition, then, otherwise] = [0, 1, 2].map(operand);
                self.graph.select(condition, then, otherwise)
            }
        }
    }

    fn sums(&mut self, members: &[Scalar], layers: Option<usize>) -> NodeId {
        // Terms by their layer, or else by the array that they come from, each with its row.
        let (mut constants, mut parts) = (Vec::new(), BTreeMap::<usize, Vec<(f64, Scalar, u32)>>::new());
        for (&member, row) in members.iter().zip(0..) {
            let Step::Sum(constant, terms) = self.code.step(member) else { continue };
            constants.push(*constant);
            for (layer, &(factor, scalar)) in terms.iter().enumerate() {
                let part = if layers.is_some() { layer } else { self.places[scalar as usize].0 };
                parts.entry(part).or_default().push((factor, scalar, row));
            }
        }
        let mut total = self.graph.constant(&constants);
        for terms in parts.into_values() {
            let part = if layers.is_some() { self.scaled(&terms) } else { self.added(terms, members.len()) };
            total = self.graph.add(total, part);
        }
        total
    }

    /// An array of the terms.
    fn scaled(&mut self, terms: &[(f64, Scalar, u32)]) -> NodeId {
        let factors = self.graph.constant(&terms.iter().map(|term| term.0).collect::<Vec<_>>());
        let values = self.collect(&terms.iter().map(|term| term.1).collect::<Vec<_>>());
        self.graph.mul(factors, values)
    }

    /// The sums in each of so many `rows`, of `terms` that come from one array.
    fn added(&mut self, mut terms: Vec<(f64, Scalar, u32)>, rows: usize) -> NodeId {
        terms.sort_by_key(|term| self.places[term.1 as usize].1);
        if let Some(product) = self.product(&terms, rows) {
            return product;
        }
        let scaled = self.scaled(&terms);
        match rows {
            1 => self.graph.sum(scaled),
            _ => self.graph.scatter(scaled, terms.iter().map(|term| term.2).collect(), rows),
        }
    }

    /// The same as a product, if most rows read the same few scalars.
    fn product(&mut self, terms: &[(f64, Scalar, u32)], rows: usize) -> Option<NodeId> {
        let mut columns = Vec::from_iter(terms.iter().map(|term| term.1));
        columns.sort_unstable();
        columns.dedup();
        if terms.len() < MIN_ENTRIES.max(2 * columns.len()) || rows * columns.len() > SPARSITY * terms.len() {
            return None;
        }
        let mut entries = Array2::zeros((rows, columns.len()));
        for &(factor, scalar, row) in terms {
            entries[[row as usize, columns.partition_point(|&column| column < scalar)]] += factor;
        }
        let vector = self.collect(&columns);
        Some(self.graph.product(&Matrix::new(entries), vector))
    }

    /// An array of these scalars.
    fn collect(&mut self, scalars: &[Scalar]) -> NodeId {
        let constants: Vec<f64> =
            scalars.iter().filter_map(|&scalar| self.code.as_constant(scalar)).collect();
        let constants = (!constants.is_empty()).then(|| self.graph.constant(&constants));
        let (mut sources, mut next_constant) = (BTreeMap::<NodeId, Vec<(usize, u32)>>::new(), 0..);
        for (position, &scalar) in scalars.iter().enumerate() {
            let constant = self.code.as_constant(scalar).and_then(|_| constants.zip(next_constant.next()));
            let (array, index) = constant.unwrap_or(self.places[scalar as usize]);
            sources.entry(array).or_default().push((position, index));
        }
        let mut sources = Vec::from_iter(sources);
        sources.sort_by_key(|(_, picks)| picks[0].0);
        let (mut order, mut parts) = (vec![0; scalars.len()], Vec::new());
        for (&(position, _), index) in sources.iter().flat_map(|source| &source.1).zip(0..) {
            order[position] = index;
        }
        for (array, picks) in sources {
            parts.push(self.graph.pick(array, picks.iter().map(|pick| pick.1).collect()));
        }
        let joined = self.graph.concat(&parts);
        self.graph.pick(joined, order)
    }
}

impl Graph {
    /// Gathers from no more of the array than it must, since the gradient fills all of that.
    pub fn pick(&mut self, array: NodeId, indexes: Vec<u32>) -> NodeId {
        let (first, last) =
            indexes.iter().fold((u32::MAX, 0), |(first, last), &index| (first.min(index), last.max(index)));
        let span = self.slice(array, first as usize, (last - first + 1) as usize);
        self.gather(span, indexes.into_iter().map(|index| index - first).collect())
    }
}
