//! From noted arithmetic to instructions: drops what no one reads, fuses the rest, and gives it registers.

use super::instructions::{Finish, Instruction, Operand, Script};
use super::values::{MAX_TERMS, ONE, Operation, Term, Values, is_moderate};
use crate::base::real::Real;

/// The terms that a sum has once its operands are merged in, and the range of their factors.
#[derive(Clone, Copy)]
struct Shape {
    len: usize,
    least: f64,
    most: f64,
}

impl Shape {
    const PLAIN: Self = Self { len: 1, least: 1.0, most: 1.0 };
}

impl Values {
    /// The script that leaves the `live` rows as the steps would: a part before each pause, and one after the last.
    pub fn write<T: Real>(&self, live: &[bool]) -> Vec<Script<T>> {
        let last = (
            self.len(),
            Vec::from_iter((0..live.len()).filter(|&row| live[row]).filter_map(|row| self.unstored(row))),
        );
        let ends = || self.pauses.iter().chain([&last]);
        let uses = self.uses(ends().flat_map(|(_, results)| results));
        let (merged, mut first) = (self.merged(&uses), 1);
        let input =
            |node| if let Operation::Row(row) = self.operation(node) { Some((row, node)) } else { None };
        let part = |(end, results): &(u32, Vec<(u32, Term)>)| {
            let nodes = (std::mem::replace(&mut first, *end)..*end).filter(|&node| uses[node as usize] > 0);
            let (instructions, operands) = self.fuse(nodes.clone(), &merged);
            Script {
                inputs: nodes.filter_map(input).collect(),
                instructions,
                operands,
                results: results.iter().map(|&(row, term)| (row, linear(term))).collect(),
                registers: 0,
                shares_registers: !self.pauses.is_empty(),
            }
        };
        let mut parts = Vec::from_iter(ends().map(part));
        assign_registers(&mut parts, self.len() as usize);
        parts
    }

    /// A result counts twice, so that it is never merged into its user.
    fn uses<'a>(&self, results: impl Iterator<Item = &'a (u32, Term)>) -> Vec<u32> {
        let mut uses = vec![0; self.len() as usize];
        results.for_each(|(_, term)| uses[term.node as usize] = 2);
        for node in (1..self.len()).rev() {
            uses[node as usize] += u32::from(self.operation(node) == Operation::Density);
            if uses[node as usize] > 0 {
                self.operands(node).iter().for_each(|term| uses[term.node as usize] += 1);
            }
        }
        uses
    }

    /// The sums and products that become part of the one sum or function that reads them.
    fn merged(&self, uses: &[u32]) -> Vec<bool> {
        let starts_with_sum = |&node: &u32| {
            uses[node as usize] > 0
                && matches!(self.operation(node), Operation::Sum | Operation::Unary(_) | Operation::Density)
        };
        let (mut merged, mut shapes) = (vec![false; uses.len()], vec![Shape::PLAIN; uses.len()]);
        for node in (1..self.len()).filter(starts_with_sum) {
            let mut shape = Shape { len: self.operands(node).len(), least: f64::INFINITY, most: 0.0 };
            for term in self.operands(node) {
                let (inner, size) = (term.node as usize, term.factor.abs());
                let Shape { len, least, most } = shapes[inner];
                merged[inner] = term.node != ONE
                    && uses[inner] == 1
                    && matches!(self.operation(term.node), Operation::Sum | Operation::Product)
                    && shape.len + len - 1 <= MAX_TERMS
                    && (size == 1.0 || (is_moderate(size * least) && is_moderate(size * most)));
                let Shape { len, least, most } = if merged[inner] { shapes[inner] } else { Shape::PLAIN };
                shape = Shape {
                    len: shape.len + len - 1,
                    least: shape.least.min(size * least),
                    most: shape.most.max(size * most),
                };
            }
            shapes[node as usize] = shape;
        }
        merged
    }

    /// Instructions whose results and operands are still nodes.
    fn fuse<T: Real>(
        &self,
        nodes: impl Iterator<Item = u32>,
        merged: &[bool],
    ) -> (Vec<Instruction>, Vec<Operand<T>>) {
        let (mut instructions, mut operands, mut pending, mut products) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let product = |Term { factor, node }| {
            let factors = self.operands(node);
            Operand { first: factors[0].node, second: factors[1].node, factor: T::narrow(factor) }
        };
        for node in nodes.filter(|&node| !merged[node as usize]) {
            let finish = match self.operation(node) {
                Operation::Row(_) => continue,
                Operation::Sum | Operation::Product => Finish::Store,
                Operation::Unary(function) => Finish::Unary(function),
                Operation::Binary(function) => Finish::Binary(function),
                Operation::Select => Finish::Select,
                Operation::Density => Finish::Density,
            };
            match self.operation(node) {
                Operation::Product => products.push(product(Term { factor: 1.0, node })),
                _ => pending.extend(self.operands(node).iter().rev()),
            }
            let first = operands.len();
            while let Some(term @ Term { factor, node: inner }) = pending.pop() {
                let scaled = |own: &Term| Term { factor: factor * own.factor, ..*own };
                match self.operation(inner) {
                    _ if !merged[inner as usize] => operands.push(linear(term)),
                    Operation::Product => products.push(product(term)),
                    _ => pending.extend(self.operands(inner).iter().rev().map(scaled)),
                }
            }
            let linear = (operands.len() - first) as u8;
            instructions.push(Instruction { finish, linear, products: products.len() as u8, result: node });
            operands.append(&mut products);
        }
        (instructions, operands)
    }
}

fn linear<T: Real>(term: Term) -> Operand<T> {
    Operand { first: term.node, second: ONE, factor: T::narrow(term.factor) }
}

/// Puts registers in place of the `nodes`. A value takes the one that was freed last, which is the
/// likeliest to be in the cache. Register 0 keeps the 1.
fn assign_registers<T>(parts: &mut [Script<T>], nodes: usize) {
    let mut file = Registers { reads_left: vec![0; nodes], places: vec![0; nodes], free: Vec::new(), len: 1 };
    let read =
        parts.iter().flat_map(|part| part.operands.iter().chain(part.results.iter().map(|result| &result.1)));
    read.flat_map(|operand| [operand.first, operand.second])
        .for_each(|node| file.reads_left[node as usize] += 1);
    for part in parts.iter_mut() {
        part.inputs.iter_mut().for_each(|(_, node)| file.write(node));
        let mut later = part.operands.iter_mut();
        for instruction in &mut part.instructions {
            later.by_ref().take(instruction.operands()).for_each(|operand| file.read(operand));
            if instruction.finish != Finish::Density {
                file.write(&mut instruction.result);
            }
        }
        part.results.iter_mut().for_each(|(_, operand)| file.read(operand));
    }
    parts.iter_mut().for_each(|part| part.registers = file.len as usize);
}

struct Registers {
    /// By node.
    reads_left: Vec<u32>,
    places: Vec<u32>,
    free: Vec<u32>,
    len: u32,
}

impl Registers {
    fn write(&mut self, node: &mut u32) {
        let place = self.free.pop().unwrap_or(self.len);
        self.len = self.len.max(place + 1);
        self.places[std::mem::replace(node, place) as usize] = place;
    }

    fn read<T>(&mut self, operand: &mut Operand<T>) {
        for place in [&mut operand.first, &mut operand.second] {
            let node = std::mem::replace(place, self.places[*place as usize]) as usize;
            self.reads_left[node] -= 1;
            self.free.extend((self.reads_left[node] == 0 && node != ONE as usize).then_some(*place));
        }
    }
}
