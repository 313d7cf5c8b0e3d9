//! Runs a sequential loop on one block of lanes.
//!
//! An instruction here covers one row, so it must cost little to decode: its operands are
//! numbered addresses, and each turn first points some of those at its own cells.

use std::ops::Range;

use super::fuse::fuse;
use super::kernel::{Groups, Kernel};
use crate::backend::program::Value;
use crate::base::real::Real;
use crate::graph::{Binary, Body, Op, Sequence, Shared};

/// Addresses are numbered: the cells of a turn, then the registers, of which the first hold its constants.
pub(super) struct CpuSequence {
    sequence: Shared<Sequence>,
    array: usize,
    lookups: usize,
    zeros: Range<usize>,
    /// Kernels, with the addresses of their results and operands.
    bodies: Vec<Vec<(Kernel, [usize; 4])>>,
    most_cells: usize,
    pub registers: usize,
}

impl CpuSequence {
    pub fn new(sequence: Shared<Sequence>, array: usize, lookups: usize, zeros: Range<usize>) -> Self {
        let most_cells = sequence
            .bodies
            .iter()
            .map(|body| body.reads + body.lookups + body.function.results.len())
            .max()
            .unwrap_or(0);
        let mut compiled = Self {
            sequence: sequence.clone(),
            array,
            lookups,
            zeros,
            bodies: Vec::new(),
            most_cells,
            registers: 0,
        };
        compiled.bodies = sequence.bodies.iter().map(|body| compiled.compile(body)).collect();
        compiled
    }

    fn compile(&mut self, body: &Body) -> Vec<(Kernel, [usize; 4])> {
        let (graph, cells) = (&body.function.graph, body.reads + body.lookups);
        // Here a value's row is the number of its address.
        let (mut values, mut of_node, mut results) = (Vec::new(), vec![0; graph.node_count()], Vec::new());
        for id in body.function.order() {
            let node = graph.node(id);
            of_node[id] = values.len();
            values.push(match node.op {
                Op::Argument(index) => {
                    Value::Rows(if index < cells { index } else { self.most_cells + index - cells })
                }
                Op::Literal(bits) => Value::Literal(f64::from_bits(bits)),
                _ => Value::computed(
                    &node.op,
                    &node.operands.iter().map(|&id| of_node[id]).collect::<Vec<_>>(),
                ),
            });
        }
        for (cell, &id) in (cells..).zip(&body.function.results) {
            let before = if self.sequence.adds { Value::Rows(cell) } else { Value::Literal(0.0) };
            values.extend([before, Value::Binary(Binary::Add, of_node[id], values.len())]);
            results.push((values.len() - 1, cell));
        }
        let (mut addresses, mut instructions, mut registers) = (Vec::new(), Vec::new(), body.constants);
        for (id, fused) in fuse(&values, results.iter().map(|result| result.0)).into_iter().enumerate() {
            addresses.push(match (&values[id], results.iter().find(|result| result.0 == id)) {
                (Value::Rows(address), _) | (_, Some((_, address))) => *address,
                _ => self.most_cells + registers,
            });
            if let Some(fused) = fused {
                let operand = |slot: usize| addresses[fused.operands.get(slot).copied().unwrap_or(id)];
                instructions.push((fused.kernel, [addresses[id], operand(0), operand(1), operand(2)]));
                registers += 1;
            }
        }
        self.registers = self.registers.max(registers);
        instructions
    }

    /// Rows are `width` groups long, and the registers start at group `registers`.
    #[inline(always)]
    pub fn run<T: Real>(&self, memory: &Groups<T>, registers: usize, width: usize) {
        let register = |index: usize| registers + index.saturating_sub(self.most_cells) * width;
        let mut addresses: Vec<usize> = (0..self.most_cells + self.registers).map(register).collect();
        Kernel::Fill(0.0).run(memory, [self.zeros.start * width; 4], self.zeros.len() * width);
        for turn in self.sequence.turns() {
            let mut next = 0;
            for (cells, first_row) in
                [(turn.reads, self.array), (turn.lookups, self.lookups), (turn.writes, self.array)]
            {
                for &cell in cells {
                    addresses[next] = (first_row + cell as usize) * width;
                    next += 1;
                }
            }
            for (&constant, &address) in turn.constants.iter().zip(&addresses[self.most_cells..]) {
                Kernel::Fill(constant).run(memory, [address; 4], width);
            }
            for (kernel, [result, x, y, z]) in &self.bodies[turn.body] {
                kernel.run(memory, [addresses[*result], addresses[*x], addresses[*y], addresses[*z]], width);
            }
        }
    }
}
