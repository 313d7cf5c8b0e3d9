//! A script's instructions.

use crate::graph::{Binary, Unary};

/// It works in registers of its own, which lie close together whatever the block's width.
pub(crate) struct Script<T> {
    /// Rows, and the registers that they are copied to first.
    pub inputs: Vec<(u32, u32)>,
    pub instructions: Vec<Instruction>,
    /// Those of each instruction in turn: its linear ones, then its products.
    pub operands: Vec<Operand<T>>,
    /// Rows, and what is copied to them last.
    pub results: Vec<(u32, Operand<T>)>,
    pub registers: usize,
    /// Whether it is one of several parts, which pass values on in those registers.
    pub shares_registers: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Instruction {
    pub finish: Finish,
    pub linear: u8,
    pub products: u8,
    pub result: u32,
}

/// What is made of the operands. Only `Binary` and `Select` do not start from their sum.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Finish {
    Store,
    Unary(Unary),
    Binary(Binary),
    Select,
    Density,
}

/// A multiple of one register, or in a product of two.
#[derive(Clone, Copy)]
pub(crate) struct Operand<T> {
    pub first: u32,
    pub second: u32,
    pub factor: T,
}

impl Instruction {
    pub fn operands(self) -> usize {
        usize::from(self.linear + self.products)
    }
}

impl<T> Script<T> {
    pub fn is_empty(&self) -> bool {
        self.inputs.is_empty() && self.instructions.is_empty() && self.results.is_empty()
    }

    /// Roughly, the rows that it reads and writes.
    pub fn cost(&self) -> usize {
        let cost = |instruction: &Instruction| 2 + instruction.operands() + usize::from(instruction.products);
        self.instructions.iter().map(cost).sum::<usize>() + 2 * (self.inputs.len() + self.results.len())
    }
}
