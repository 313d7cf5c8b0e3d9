//! From scalars to one sequential loop, for code that is too deep and ragged for arrays.

use rustc_hash::FxHashMap;

use super::scalars::{Scalar, Scalars, Step};
use super::{Binary, Body, Function, Graph, NodeId, Sequence, Turn, Unary};

/// The most terms that one turn adds up. Longer sums are trees.
const MAX_TERMS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Copy,
    Sum,
    Unary(Unary),
    Binary(Binary),
    Select,
}

struct Writer {
    sequence: Sequence,
    /// By their kind and their number of operands.
    bodies: FxHashMap<(Kind, usize), usize>,
    used_cells: u32,
}

impl Graph {
    /// As [`emit`](Self::emit), with the steps in this `order`, which has no constant and no input.
    pub(super) fn emit_in_turns<const N: usize>(
        &mut self,
        code: &Scalars,
        order: impl Iterator<Item = Scalar>,
        inputs: NodeId,
        results: [&[Scalar]; N],
    ) -> [NodeId; N] {
        // The results come next to the inputs, so that a gradient can leave out the zeros after them.
        let (first_result, all_results) = (self.len(inputs), results.concat());
        let used_cells = (first_result + all_results.len()) as u32;
        let mut writer = Writer { sequence: Sequence::default(), bodies: FxHashMap::default(), used_cells };
        let mut cells = vec![0; code.len()];
        for (index, step) in code.steps() {
            match step {
                Step::Input(number) => cells[index] = *number,
                Step::Sum(constant, terms) if terms.is_empty() => {
                    cells[index] = writer.sum(*constant, Vec::new())
                }
                _ => {}
            }
        }
        for scalar in order {
            let reads =
                || Vec::from_iter(code.step(scalar).operands().map(|operand| cells[operand as usize]));
            cells[scalar as usize] = match code.step(scalar) {
                Step::Sum(constant, terms) => {
                    writer.sum(*constant, terms.iter().map(|term| (term.0, cells[term.1 as usize])).collect())
                }
                Step::Unary(function, _) => writer.turn(Kind::Unary(*function), &reads(), &[]),
                Step::Binary(function, _) => writer.turn(Kind::Binary(*function), &reads(), &[]),
                Step::Select(_) => writer.turn(Kind::Select, &reads(), &[]),
                Step::Input(number) => *number,
            };
        }
        for (&scalar, cell) in all_results.iter().zip(first_result as u32..) {
            writer.write(Kind::Copy, &[cells[scalar as usize]], &[], cell);
        }
        let (array, mut end) =
            (self.sequence(writer.sequence, inputs, writer.used_cells as usize), first_result);
        results.map(|scalars| {
            end += scalars.len();
            self.slice(array, end - scalars.len(), scalars.len())
        })
    }
}

impl Writer {
    fn sum(&mut self, constant: f64, mut terms: Vec<(f64, u32)>) -> u32 {
        while terms.len() > MAX_TERMS {
            terms = terms.chunks(MAX_TERMS).map(|part| (1.0, self.sum(0.0, part.to_vec()))).collect();
        }
        let (mut constants, reads): (Vec<f64>, Vec<u32>) = terms.into_iter().unzip();
        constants.push(constant);
        self.turn(Kind::Sum, &reads, &constants)
    }

    /// Returns the new cell that it writes.
    fn turn(&mut self, kind: Kind, reads: &[u32], constants: &[f64]) -> u32 {
        self.write(kind, reads, constants, self.used_cells);
        self.used_cells += 1;
        self.used_cells - 1
    }

    fn write(&mut self, kind: Kind, reads: &[u32], constants: &[f64], cell: u32) {
        let body = *self.bodies.entry((kind, reads.len())).or_insert_with(|| {
            self.sequence.bodies.push(body(kind, reads.len(), constants.len()));
            self.sequence.bodies.len() - 1
        });
        self.sequence.push(Turn { body, reads, lookups: &[], writes: &[cell], constants });
    }
}

fn body(kind: Kind, reads: usize, constants: usize) -> Body {
    let mut graph = Graph::default();
    let all = Vec::from_iter((0..reads + constants).map(|index| graph.argument(index, 1)));
    let result = match kind {
        Kind::Copy => all[0],
        Kind::Sum => (0..reads).fold(all[2 * reads], |sum, term| {
            let term = graph.mul(all[reads + term], all[term]);
            graph.add(sum, term)
        }),
        Kind::Unary(function) => graph.unary(function, all[0]),
        Kind::Binary(function) => graph.binary(function, all[0], all[1]),
        Kind::Select => graph.select(all[0], all[1], all[2]),
    };
    Body { function: Function { graph, results: vec![result] }, reads, lookups: 0, constants }
}
