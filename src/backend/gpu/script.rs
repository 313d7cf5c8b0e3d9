//! A script on the GPU: a table for `script.wgsl`, in place of a long line of short dispatches.

use super::dispatch::{Dispatch, MAX_LOOP_TURNS, Shape};
use super::load::ELEMENT_COST;
use super::shaders::{self, binary, select, unary};
use crate::backend::program::{Finish, Operand, Role, Script, Scripting, Step, Value};

/// Fewer steps than this share the dispatches of the long ones beside them.
const MIN_STEPS: usize = 16;
/// Of each operand.
const WORDS: usize = 4;
/// In one dispatch. Each may end all three of the shader's loops.
const MAX_OPERANDS: usize = MAX_LOOP_TURNS / 2;
/// More than there are.
const FUNCTIONS: usize = 32;

impl Scripting<f32> for Shape {
    /// A map turns a rejection's infinity into a finite marker, and a script would not.
    fn role(&self, step: &Step) -> Role {
        let is_infinite = |value: &Value| matches!(value, Value::Literal(literal) if !literal.is_finite());
        let rejects = matches!(step, Step::Map(map) if map.values.iter().any(is_infinite));
        if step.is_short() && !rejects { Role::TakenIn } else { Role::End }
    }

    fn prefers(&self, parts: &[Script<f32>], steps: &[&Step]) -> bool {
        let operands: usize = parts.iter().map(|part| part.operands.len()).sum();
        steps.len() >= MIN_STEPS && operands <= self.dispatch_operands * steps.len()
    }
}

pub(super) fn density_terms(script: &Script<f32>) -> usize {
    script.instructions.iter().filter(|instruction| instruction.finish == Finish::Density).count()
}

/// `registers` and `densities` are the first rows for those. Each term of the density gets its own.
pub(super) fn dispatches(
    script: &Script<f32>,
    registers: usize,
    densities: usize,
    workgroup: usize,
) -> Vec<Dispatch> {
    let (one, mut densities) = (registers as u32, densities as u32..);
    let words =
        |operand: &Operand<f32>| [one + operand.first, one + operand.second, operand.factor.to_bits()];
    let mut table = Table { functions: vec![Finish::Store], pieces: Vec::new() };
    for &(row, register) in &script.inputs {
        table.push(one + register, Finish::Store, [[row, one, 1f32.to_bits()]]);
    }
    let mut operands = script.operands.iter();
    for instruction in &script.instructions {
        let (row, finish) = match instruction.finish {
            Finish::Density => (densities.next().expect("the range has no end"), Finish::Store),
            finish => (one + instruction.result, finish),
        };
        table.push(row, finish, operands.by_ref().take(instruction.operands()).map(words));
    }
    for (row, operand) in &script.results {
        table.push(*row, Finish::Store, [words(operand)]);
    }
    let kernel = [
        &shaders::constants(&[("FUNCTIONS", FUNCTIONS)]),
        shaders::SCRIPT,
        &finish_function(&table.functions),
    ]
    .join("\n");
    let dispatch = |words: Vec<u32>| {
        let (job, moved) = (vec![1, words.len() / WORDS, registers], words.len());
        let mut dispatch = Dispatch::in_groups_of(workgroup, &kernel, job, words, moved);
        dispatch.load.operations = moved * ELEMENT_COST;
        dispatch
    };
    table.pieces.into_iter().map(dispatch).collect()
}

struct Table {
    /// Those that its instructions use.
    functions: Vec<Finish>,
    /// One for each dispatch.
    pieces: Vec<Vec<u32>>,
}

impl Table {
    fn push(&mut self, row: u32, finish: Finish, operands: impl IntoIterator<Item = [u32; 3]>) {
        let function = self.functions.iter().position(|&known| known == finish).unwrap_or_else(|| {
            self.functions.push(finish);
            self.functions.len() - 1
        });
        if self.pieces.last().is_none_or(|piece| piece.len() > WORDS * MAX_OPERANDS) {
            self.pieces.push(Vec::new());
        }
        let piece = self.pieces.last_mut().expect("one was just made");
        piece.extend(operands.into_iter().flat_map(|[first, second, factor]| [first, second, factor, 0]));
        *piece.last_mut().expect("an instruction has an operand") =
            row * FUNCTIONS as u32 + function as u32 + 1;
    }
}

/// `v0` is the sum of the operands, and `v1` to `v3` are the last three.
fn finish_function(functions: &[Finish]) -> String {
    let case = |(number, finish): (usize, &Finish)| {
        let value = match *finish {
            Finish::Store | Finish::Density => "v0".into(),
            Finish::Unary(function) => unary(function, 0),
            Finish::Binary(function) => binary(function, 2, 3),
            Finish::Select => select(1, 2, 3),
        };
        format!("        case {number}u: {{ return {value}; }}\n")
    };
    let cases: String = functions.iter().enumerate().map(case).collect();
    format!(
        "fn finish(number: u32, v0: f32, v1: f32, v2: f32, v3: f32) -> f32 {{\n    switch number {{\n{cases}        default: {{ return v0; }}\n    }}\n}}\n"
    )
}
