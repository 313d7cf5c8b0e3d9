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
    /// The script that leaves the `live` rows as the steps would.
    pub fn write<T: Real>(&self, live: &[bool]) -> Script<T> {
        let result =
            |row: usize| Some((row as u32, self.rows[row].0.filter(|_| live[row] && self.rows[row].1)?));
        let results: Vec<(u32, Term)> = (0..live.len()).filter_map(result).collect();
        let uses = self.uses(&results);
        let input =
            |node| if let Operation::Row(row) = self.operation(node) { Some((row, node)) } else { None };
        let (instructions, operands) = self.fuse(&uses, &self.merged(&uses));
        let mut script = Script {
            inputs: (1..self.len()).filter(|&node| uses[node as usize] > 0).filter_map(input).collect(),
            instructions,
            operands,
            results: results.into_iter().map(|(row, term)| (row, linear(term))).collect(),
            registers: 1,
        };
        script.assign_registers(self.len() as usize);
        script
    }

    /// A result counts twice, so that it is never merged into its user.
    fn uses(&self, results: &[(u32, Term)]) -> Vec<u32> {
        let mut uses = vec![0; self.len() as usize];
        results.iter().for_each(|(_, term)| uses[term.node as usize] = 2);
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
    fn fuse<T: Real>(&self, uses: &[u32], merged: &[bool]) -> (Vec<Instruction>, Vec<Operand<T>>) {
        let (mut instructions, mut operands, mut pending, mut products) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let product = |Term { factor, node }| {
            let factors = self.operands(node);
            Operand { first: factors[0].node, second: factors[1].node, factor: T::narrow(factor) }
        };
        for node in (1..self.len()).filter(|&node| uses[node as usize] > 0 && !merged[node as usize]) {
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

impl<T> Script<T> {
    /// Puts registers in place of the nodes. A result takes the one that was freed last, which is the
    /// likeliest to be in the cache. Register 0 keeps the 1.
    fn assign_registers(&mut self, nodes: usize) {
        let (mut reads_left, mut places, mut free) = (vec![0u32; nodes], vec![0; nodes], Vec::new());
        let read = self.operands.iter().chain(self.results.iter().map(|result| &result.1));
        read.flat_map(|operand| [operand.first, operand.second])
            .for_each(|node| reads_left[node as usize] += 1);
        let mut fresh = || {
            self.registers += 1;
            self.registers as u32 - 1
        };
        for (_, node) in &mut self.inputs {
            places[*node as usize] = fresh();
            *node = places[*node as usize];
        }
        let mut later = self.operands.iter_mut();
        for instruction in &mut self.instructions {
            for operand in later.by_ref().take(instruction.operands()) {
                for place in [&mut operand.first, &mut operand.second] {
                    let node = std::mem::replace(place, places[*place as usize]) as usize;
                    reads_left[node] -= 1;
                    free.extend((reads_left[node] == 0 && node != ONE as usize).then_some(*place));
                }
            }
            if instruction.finish != Finish::Density {
                places[instruction.result as usize] = free.pop().unwrap_or_else(&mut fresh);
                instruction.result = places[instruction.result as usize];
            }
        }
        self.results.iter_mut().for_each(|(_, operand)| operand.first = places[operand.first as usize]);
    }
}
