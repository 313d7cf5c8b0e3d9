//! Follows steps row by row, and notes the arithmetic that they do.

use crate::backend::program::{Destination, Map, Product, Role, Segments, Step, Value};
use crate::graph::{Binary, Op, Sequence, Unary};

/// The node whose value is 1, so that a constant is a multiple of it.
pub(super) const ONE: u32 = 0;
/// The elements of a map that go through each operation together, so that the processor can overlap them.
const CHUNK: usize = 8;
/// The most terms in one sum. Longer ones are trees, which keeps `f32` accurate.
pub(super) const MAX_TERMS: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Term {
    pub factor: f64,
    pub node: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operation {
    /// What this row holds before the script.
    Row(u32),
    Sum,
    /// Of two operands, whose factors are 1.
    Product,
    Unary(Unary),
    Binary(Binary),
    Select,
    /// Adds its operand to the log density.
    Density,
}

pub(super) struct Values {
    /// Operands first. Each has the end of its operands in `terms`.
    nodes: Vec<(Operation, u32)>,
    terms: Vec<Term>,
    /// What each row holds now, if it has been read or written, and whether that has yet to be stored.
    rows: Vec<(Option<Term>, bool)>,
    /// For each pause, the number of nodes before it, and the rows that must be stored for its step.
    pub pauses: Vec<(u32, Vec<(u32, Term)>)>,
}

impl Term {
    fn constant(factor: f64) -> Self {
        Self { factor, node: ONE }
    }

    fn known(self) -> Option<f64> {
        (self.node == ONE).then_some(self.factor)
    }
}

/// Whether factors may be multiplied into one, with no risk that it leaves the range of `f32`.
pub(super) fn is_moderate(factor: f64) -> bool {
    (1e-12..=1e12).contains(&factor.abs())
}

impl Values {
    pub fn of(steps: &[(Step, Role)], rows: usize) -> Self {
        let (nodes, rows) = (vec![(Operation::Sum, 0)], vec![(None, false); rows]);
        let mut values = Self { nodes, terms: Vec::new(), rows, pauses: Vec::new() };
        for (step, role) in steps {
            match step {
                _ if *role == Role::Pause => values.pause(step),
                Step::Map(map) => values.map(map),
                Step::Product(product) => values.product(product),
                Step::Segments(segments) => values.segments(segments),
                Step::Sequence { sequence, array, lookups, zeros } => {
                    zeros.clone().for_each(|row| values.store(row, Term::constant(0.0)));
                    values.sequence(sequence, *array, *lookups)
                }
                Step::Strips(_) | Step::Callback { .. } | Step::Apart { .. } => {
                    unreachable!("these are never short")
                }
            }
        }
        values
    }

    /// The row and what it should hold, unless it holds that already.
    pub fn unstored(&self, row: usize) -> Option<(u32, Term)> {
        let (term, is_written) = self.rows[row];
        Some((row as u32, term.filter(|_| is_written)?))
    }

    fn pause(&mut self, step: &Step) {
        let mut stores = Vec::new();
        for row in step.reads().into_iter().flatten() {
            stores.extend(self.unstored(row));
            self.rows[row].1 = false;
        }
        self.pauses.push((self.len(), stores));
        step.writes().into_iter().for_each(|rows| self.rows[rows].fill((None, false)));
    }

    pub fn len(&self) -> u32 {
        self.nodes.len() as u32
    }

    pub fn operation(&self, node: u32) -> Operation {
        self.nodes[node as usize].0
    }

    pub fn operands(&self, node: u32) -> &[Term] {
        let start = node.checked_sub(1).map_or(0, |before| self.nodes[before as usize].1);
        &self.terms[start as usize..self.nodes[node as usize].1 as usize]
    }

    pub fn push(&mut self, operation: Operation, operands: &[Term]) -> Term {
        self.terms.extend_from_slice(operands);
        self.nodes.push((operation, self.terms.len() as u32));
        Term { factor: 1.0, node: self.len() - 1 }
    }

    fn load(&mut self, row: usize) -> Term {
        let held = self.rows[row].0.unwrap_or_else(|| self.push(Operation::Row(row as u32), &[]));
        *self.rows[row].0.insert(held)
    }

    fn store(&mut self, row: usize, term: Term) {
        self.rows[row] = (Some(term), true);
    }

    /// Empties `terms`.
    fn sum(&mut self, terms: &mut Vec<Term>) -> Term {
        let constant: f64 = terms.iter().filter_map(|term| term.known()).sum();
        terms.retain(|term| term.node != ONE);
        terms.extend((constant != 0.0).then_some(Term::constant(constant)));
        while terms.len() > MAX_TERMS {
            *terms = terms.chunks(MAX_TERMS).map(|part| self.push(Operation::Sum, part)).collect();
        }
        let sum = match terms[..] {
            [] => Term::constant(0.0),
            [only] => only,
            _ => self.push(Operation::Sum, terms),
        };
        terms.clear();
        sum
    }

    fn scaled(&mut self, factor: f64, term: Term) -> Term {
        match factor * term.factor {
            product if term.node == ONE => Term::constant(product),
            _ if factor == 0.0 => Term::constant(0.0),
            product if term.factor == 1.0 || is_moderate(product) => Term { factor: product, ..term },
            _ => Term { factor, ..self.push(Operation::Sum, &[term]) },
        }
    }

    fn unary(&mut self, function: Unary, operand: Term) -> Term {
        match (function, operand.known()) {
            (_, Some(known)) => Term::constant(function.apply(known)),
            (Unary::Neg, _) => self.scaled(-1.0, operand),
            (Unary::Square, _) => self.binary(Binary::Mul, operand, operand),
            _ => self.push(Operation::Unary(function), &[operand]),
        }
    }

    fn binary(&mut self, function: Binary, left: Term, right: Term) -> Term {
        match (function, left.known(), right.known()) {
            (_, Some(left), Some(right)) => Term::constant(function.apply(left, right)),
            (Binary::Sub, ..) => self.binary(Binary::Add, left, Term { factor: -right.factor, ..right }),
            (Binary::Add, Some(0.0), _) => right,
            (Binary::Add, _, Some(0.0)) | (Binary::Div, Some(0.0), _) => left,
            (Binary::Add, ..) => self.push(Operation::Sum, &[left, right]),
            (Binary::Mul, Some(factor), _) => self.scaled(factor, right),
            (Binary::Mul, _, Some(factor)) => self.scaled(factor, left),
            (Binary::Mul, ..) => {
                let [left, right] = [left, right].map(|term| match is_moderate(term.factor * term.factor) {
                    true => term,
                    false => self.push(Operation::Sum, &[term]),
                });
                let product =
                    self.push(Operation::Product, &[left, right].map(|term| Term { factor: 1.0, ..term }));
                Term { factor: left.factor * right.factor, ..product }
            }
            _ => self.push(Operation::Binary(function), &[left, right]),
        }
    }

    fn select(&mut self, operands @ [condition, then, otherwise]: [Term; 3]) -> Term {
        match condition.known() {
            Some(0.0) => otherwise,
            Some(_) => then,
            None if then.known().is_some() && then.known() == otherwise.known() => then,
            None => self.push(Operation::Select, &operands),
        }
    }

    fn map(&mut self, map: &Map) {
        let mut values = vec![[Term::constant(0.0); CHUNK]; map.values.len()];
        let (mut partials, mut part) = (vec![Vec::new(); map.sinks.len()], Vec::new());
        for first in (0..map.len).step_by(CHUNK) {
            let len = CHUNK.min(map.len - first);
            for (id, value) in map.values.iter().enumerate() {
                for (at, element) in (first..first + len).enumerate() {
                    values[id][at] = match *value {
                        Value::Literal(constant) => Term::constant(constant),
                        Value::Data(ref data) => Term::constant(data[element]),
                        Value::Rows(row) => self.load(row + element),
                        Value::Scalar(row) => self.load(row),
                        Value::Gathered { row, ref index } => self.load(row + index[element] as usize),
                        Value::Unary(function, x) => self.unary(function, values[x][at]),
                        Value::Binary(function, x, y) => self.binary(function, values[x][at], values[y][at]),
                        Value::Select(x, y, z) => self.select([x, y, z].map(|id| values[id][at])),
                    };
                }
            }
            for (sink, partials) in map.sinks.iter().zip(&mut partials) {
                let terms = &values[sink.value][..len];
                match sink.destination {
                    Destination::Rows(row) => {
                        terms.iter().zip(row + first..).for_each(|(&term, row)| self.store(row, term))
                    }
                    Destination::Density => {
                        terms.iter().for_each(|&term| _ = self.push(Operation::Density, &[term]))
                    }
                    Destination::Sum(_) => {
                        part.extend(terms);
                        partials.push(self.sum(&mut part));
                    }
                    Destination::Leap(_) => unreachable!("leaps are added afterwards"),
                }
            }
        }
        for (sink, partials) in map.sinks.iter().zip(&mut partials) {
            if let Destination::Sum(row) = sink.destination {
                let sum = self.sum(partials);
                self.store(row, sum);
            }
        }
    }

    fn product(&mut self, Product { matrix, input, output }: &Product) {
        let mut terms = Vec::new();
        for (entries, row) in matrix.view().rows().into_iter().zip(*output..) {
            for (&entry, column) in entries.iter().zip(*input..).filter(|(entry, _)| **entry != 0.0) {
                let operand = self.load(column);
                terms.push(self.scaled(entry, operand));
            }
            let sum = self.sum(&mut terms);
            self.store(row, sum);
        }
    }

    fn segments(&mut self, Segments { input, output, starts, members }: &Segments) {
        let mut terms = Vec::new();
        for (bounds, row) in starts.windows(2).zip(*output..) {
            let own = &members[bounds[0] as usize..bounds[1] as usize];
            terms.extend(own.iter().map(|&member| self.load(input + member as usize)));
            let sum = self.sum(&mut terms);
            self.store(row, sum);
        }
    }

    fn sequence(&mut self, sequence: &Sequence, array: usize, lookups: usize) {
        let orders = Vec::from_iter(sequence.bodies.iter().map(|body| body.function.order()));
        let (mut arguments, mut values) = (Vec::new(), Vec::new());
        // By cell, what has been added since it was last read. One sum of those is far shallower than a chain.
        let mut added: Vec<Vec<Term>> = Vec::new();
        for turn in sequence.turns() {
            let function = &sequence.bodies[turn.body].function;
            arguments.clear();
            for cell in turn.reads.iter().map(|&cell| cell as usize) {
                added.get_mut(cell).into_iter().for_each(|terms| self.add_to(array + cell, terms));
                arguments.push(self.load(array + cell));
            }
            arguments.extend(turn.lookups.iter().map(|&cell| self.load(lookups + cell as usize)));
            arguments.extend(turn.constants.iter().map(|&constant| Term::constant(constant)));
            values.resize(function.graph.node_count().max(values.len()), Term::constant(0.0));
            for &id in &orders[turn.body] {
                let node = function.graph.node(id);
                let at = |slot: usize| values[node.operands[slot]];
                values[id] = match node.op {
                    Op::Argument(index) => arguments[index],
                    Op::Literal(bits) => Term::constant(f64::from_bits(bits)),
                    Op::Unary(function) => self.unary(function, at(0)),
                    Op::Binary(function) => self.binary(function, at(0), at(1)),
                    Op::Select => self.select([at(0), at(1), at(2)]),
                    _ => unreachable!("a loop's body is element-wise"),
                };
            }
            for (&cell, &result) in turn.writes.iter().zip(&function.results) {
                let cell = cell as usize;
                if sequence.adds {
                    added.resize(added.len().max(cell + 1), Vec::new());
                    added[cell].push(values[result]);
                } else {
                    self.store(array + cell, values[result]);
                }
            }
        }
        added.iter_mut().zip(array..).for_each(|(terms, row)| self.add_to(row, terms));
    }

    /// Empties `terms`.
    fn add_to(&mut self, row: usize, terms: &mut Vec<Term>) {
        if !terms.is_empty() {
            terms.push(self.load(row));
            let sum = self.sum(terms);
            self.store(row, sum);
        }
    }
}
