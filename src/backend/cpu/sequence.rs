//! Runs a sequential loop on one block of lanes.
//!
//! An instruction here covers one row, so it must cost little to decode: its operands are
//! numbered addresses, and each turn first points some of those at its own cells.

use super::real::Real;
use super::{for_each_binary, for_each_unary};
use crate::backend::LANE_GROUP;
use crate::graph::{Binary, Body, Op, Sequence, Shared, Unary};

type Group<T> = [T; LANE_GROUP];

#[derive(Clone, Copy)]
enum Code {
    Unary(Unary),
    Binary(Binary),
    Select,
    Copy,
    /// The first operand times the second, plus the third.
    MultiplyAdd,
}

struct Instruction {
    code: Code,
    result: usize,
    operands: [usize; 3],
}

/// Addresses are numbered: the cells of a turn, then the registers, of which the first hold its constants.
pub(super) struct CpuSequence {
    sequence: Shared<Sequence>,
    array: usize,
    lookups: usize,
    bodies: Vec<Vec<Instruction>>,
    most_cells: usize,
    literals: Vec<(usize, f64)>,
    pub registers: usize,
}

impl CpuSequence {
    pub fn new(sequence: Shared<Sequence>, array: usize, lookups: usize) -> Self {
        let most = |count: fn(&Body) -> usize| sequence.bodies.iter().map(count).max().unwrap_or(0);
        let mut compiled = Self {
            most_cells: most(|body| body.reads + body.lookups + body.function.results.len()),
            registers: most(|body| body.constants),
            sequence: sequence.clone(),
            array,
            lookups,
            bodies: Vec::new(),
            literals: Vec::new(),
        };
        compiled.bodies = sequence.bodies.iter().map(|body| compiled.compile(body)).collect();
        compiled
    }

    fn register(&mut self) -> usize {
        self.registers += 1;
        self.most_cells + self.registers - 1
    }

    fn compile(&mut self, body: &Body) -> Vec<Instruction> {
        let (graph, results, cells) =
            (&body.function.graph, &body.function.results, body.reads + body.lookups);
        let (mut addresses, mut uses) = (vec![0; graph.node_count()], vec![0; graph.node_count()]);
        let order = body.function.order();
        order.iter().flat_map(|&id| &graph.node(id).operands).chain(results).for_each(|&id| uses[id] += 1);
        let mut instructions: Vec<Instruction> = Vec::new();
        // A product that only one sum uses is folded into it.
        let emit =
            |instructions: &mut Vec<Instruction>, code, result, operands: [usize; 3], lone: [bool; 2]| {
                let product = |side: usize| {
                    let gives = |earlier: &Instruction| {
                        earlier.result == operands[side] && matches!(earlier.code, Code::Binary(Binary::Mul))
                    };
                    Some((side, instructions.iter().position(gives).filter(|_| lone[side])?))
                };
                let fused =
                    matches!(code, Code::Binary(Binary::Add)).then(|| product(0).or(product(1))).flatten();
                let (code, operands) = fused.map_or((code, operands), |(side, index)| {
                    let [left, right, _] = instructions.remove(index).operands;
                    (Code::MultiplyAdd, [left, right, operands[1 - side]])
                });
                instructions.push(Instruction { code, result, operands });
            };
        for id in order {
            let node = graph.node(id);
            addresses[id] = match node.op {
                Op::Argument(index) if index < cells => index,
                Op::Argument(index) => self.most_cells + index - cells,
                _ => self.register(),
            };
            let code = match node.op {
                Op::Unary(function) => Code::Unary(function),
                Op::Binary(function) => Code::Binary(function),
                Op::Select => Code::Select,
                Op::Literal(bits) => {
                    self.literals.push((addresses[id], f64::from_bits(bits)));
                    continue;
                }
                _ => continue,
            };
            let operand = |index: usize| node.operands[index.min(node.operands.len() - 1)];
            let (operands, lone) = (
                [0, 1, 2].map(|index| addresses[operand(index)]),
                [0, 1].map(|index| uses[operand(index)] == 1),
            );
            emit(&mut instructions, code, addresses[id], operands, lone);
        }
        for (cell, &id) in (cells..).zip(results) {
            match instructions.last_mut() {
                _ if self.sequence.adds => {
                    emit(
                        &mut instructions,
                        Code::Binary(Binary::Add),
                        cell,
                        [addresses[id], cell, cell],
                        [uses[id] == 1, false],
                    );
                }
                Some(last) if last.result == addresses[id] && uses[id] == 1 => last.result = cell,
                _ => instructions.push(Instruction {
                    code: Code::Copy,
                    result: cell,
                    operands: [addresses[id]; 3],
                }),
            }
        }
        instructions
    }

    /// `registers` is where they start in `memory`.
    #[inline(always)]
    pub fn run<T: Real>(&self, memory: &mut [T], registers: usize, width: usize) {
        let (memory, groups) = (memory.as_chunks_mut::<LANE_GROUP>().0, width / LANE_GROUP);
        let register = |index: usize| registers / LANE_GROUP + index.saturating_sub(self.most_cells) * groups;
        let mut addresses: Vec<usize> = (0..self.most_cells + self.registers).map(register).collect();
        for &(address, literal) in &self.literals {
            memory[addresses[address]..][..groups].fill([T::narrow(literal); LANE_GROUP]);
        }
        for turn in self.sequence.turns() {
            let mut next = 0;
            for (cells, first_row) in
                [(turn.reads, self.array), (turn.lookups, self.lookups), (turn.writes, self.array)]
            {
                for &cell in cells {
                    addresses[next] = (first_row + cell as usize) * groups;
                    next += 1;
                }
            }
            for (&constant, &address) in turn.constants.iter().zip(&addresses[self.most_cells..]) {
                memory[address..][..groups].fill([T::narrow(constant); LANE_GROUP]);
            }
            for Instruction { code, result, operands: [a, b, c] } in &self.bodies[turn.body] {
                let rows = Rows {
                    memory,
                    groups,
                    addresses: [addresses[*result], addresses[*a], addresses[*b], addresses[*c]],
                };
                match *code {
                    Code::Unary(function) => {
                        for_each_unary!(function, FUNCTION => rows.each(#[inline(always)] |x, _, _| x.apply(FUNCTION)))
                    }
                    Code::Binary(function) => {
                        for_each_binary!(function, FUNCTION => rows.each(#[inline(always)] |x, y, _| x.combine(FUNCTION, y)))
                    }
                    Code::Select => rows.each(
                        |condition, then, otherwise| if condition != T::ZERO { then } else { otherwise },
                    ),
                    Code::Copy => rows.each(|x, _, _| x),
                    Code::MultiplyAdd => rows.each(|x, y, z| x * y + z),
                }
            }
        }
    }
}

/// The result and the operands of one instruction.
struct Rows<'a, T> {
    memory: &'a mut [Group<T>],
    groups: usize,
    addresses: [usize; 4],
}

impl<T: Real> Rows<'_, T> {
    #[inline(always)]
    fn each(self, function: impl Fn(T, T, T) -> T) {
        let [result, a, b, c] = self.addresses;
        for group in 0..self.groups {
            let (mut values, b, c) = (self.memory[a + group], self.memory[b + group], self.memory[c + group]);
            for lane in 0..LANE_GROUP {
                values[lane] = function(values[lane], b[lane], c[lane]);
            }
            self.memory[result + group] = values;
        }
    }
}
