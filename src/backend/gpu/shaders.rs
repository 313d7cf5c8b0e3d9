//! Puts shaders together from the hand-written WGSL and a model's own expressions.
//!
//! Only the names of functions go into generated code, never a user's text.

use std::collections::BTreeMap;

use super::shape::{STAGED_SIDE, Team, Tile};
use super::table::{DENSITY, FUNCTIONS};
use crate::backend::program::Finish;
use crate::graph::{Binary, Unary};

const COMMON: &str = include_str!("../../../shaders/common.wgsl");
const MATHS: &str = include_str!("../../../shaders/maths.wgsl");
const MESSAGES: &str = include_str!("../../../shaders/messages.wgsl");
const PRODUCT: &str = include_str!("../../../shaders/product.wgsl");
const PRODUCT_FRAME: &str = include_str!("../../../shaders/product_frame.wgsl");
const ROWS: &str = include_str!("../../../shaders/rows.wgsl");
const SCRIPT: &str = include_str!("../../../shaders/script.wgsl");
const STAGED_PRODUCT: &str = include_str!("../../../shaders/staged_product.wgsl");
const TOTALS: &str = include_str!("../../../shaders/totals.wgsl");
pub(super) const TICK: &str = include_str!("../../../shaders/tick.wgsl");

pub(super) const ROWS_WORKGROUP: usize = 64;

/// The whole shader around `code`, which has a function for each of so many `passes`.
pub(super) fn rows(code: &str, passes: usize) -> String {
    let cases = (0..passes as u32).map(|pass| (pass, format!("pass{pass}(run, start, end);")));
    let run_pass =
        format!("fn run_pass(number: u32, run: u32, start: u32, end: u32) {{\n{}}}\n", switch(cases));
    [COMMON, &constants(&[("WORKGROUP_SIZE", ROWS_WORKGROUP)]), ROWS, MATHS, TOTALS, code, &run_pass]
        .join("\n")
}

/// It has only these `functions`, since a software adapter computes every branch that it meets.
pub(super) fn script(team: Team, functions: &BTreeMap<u32, Finish>) -> String {
    // `v0` is the sum of the operands, and `v1` to `v3` are the last three.
    let case = |(&number, finish): (&u32, &Finish)| {
        let value = match *finish {
            Finish::Store | Finish::Density => return None,
            Finish::Unary(function) => unary(function, 0),
            Finish::Binary(function) => binary(function, 2, 3),
            Finish::Select => select(1, 2, 3),
        };
        Some((number, format!("return {value};")))
    };
    let finish = format!(
        "fn finish(number: u32, v0: f32, v1: f32, v2: f32, v3: f32) -> f32 {{\n{}    return v0;\n}}\n",
        switch(functions.iter().filter_map(case))
    );
    let sizes = [
        ("WORKGROUP_SIZE", team.lanes * team.workers),
        ("LANES", team.lanes),
        ("WORKERS", team.workers),
        ("FUNCTIONS", FUNCTIONS as usize),
        ("DENSITY", DENSITY as usize),
    ];
    [COMMON, &constants(&sizes), SCRIPT, MESSAGES, MATHS, TOTALS, &finish].join("\n")
}

fn switch(cases: impl Iterator<Item = (u32, String)>) -> String {
    let cases: String =
        cases.map(|(number, body)| format!("        case {number}u: {{ {body} }}\n")).collect();
    format!("    switch number {{\n{cases}        default: {{}}\n    }}\n")
}

pub(super) fn product(tile: Tile) -> String {
    let (row_quads, lane_quads) = (tile.rows / 4, tile.lanes / 4);
    let repeat = |lines: Vec<String>, marker: &str, count: usize| -> Vec<String> {
        let copies = |line: &String| if line.contains(marker) && !line.starts_with("//") { count } else { 1 };
        let copy = |line: &String| {
            (0..copies(line)).map(|index| line.replace(marker, &index.to_string())).collect::<Vec<_>>()
        };
        lines.iter().flat_map(copy).collect()
    };
    let kernel = if tile.is_staged { STAGED_PRODUCT } else { PRODUCT };
    let lines = repeat(repeat(kernel.lines().map(String::from).collect(), "$r", row_quads), "$l", lane_quads);
    let sizes = [
        ("WORKGROUP_SIZE", tile.workgroup()),
        ("ROW_QUADS", row_quads),
        ("LANE_QUADS", lane_quads),
        ("SIDE", STAGED_SIDE),
    ];
    [COMMON, &constants(&sizes), PRODUCT_FRAME, &lines.join("\n")].join("\n")
}

fn constants(values: &[(&str, usize)]) -> String {
    values.iter().map(|(name, value)| format!("const {name} = {value}u;\n")).collect()
}

/// A number as the device stores it.
pub(super) fn word(value: f64) -> u32 {
    (value as f32).to_bits()
}

pub(super) fn unary(function: Unary, operand: usize) -> String {
    let name = match function {
        Unary::Square => return binary(Binary::Mul, operand, operand),
        Unary::Neg => "-",
        Unary::Abs => "abs",
        Unary::Sqrt => "safe_sqrt",
        Unary::Exp => "safe_exp",
        Unary::Expm1 => "expm1",
        Unary::Log => "safe_log",
        Unary::Log1p => "log1p",
        Unary::Logistic => "logistic",
        Unary::Softplus => "softplus",
        Unary::Tanh => "safe_tanh",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Atan => "safe_atan",
        Unary::Floor => "floor",
        Unary::LogPhi => "log_phi",
        Unary::LogGamma => "log_gamma",
        Unary::Digamma => "digamma",
    };
    format!("{name}(v{operand})")
}

pub(super) fn binary(function: Binary, left: usize, right: usize) -> String {
    match function {
        Binary::Add => format!("v{left} + v{right}"),
        Binary::Sub => format!("v{left} - v{right}"),
        Binary::Mul => format!("v{left} * v{right}"),
        Binary::Div => format!("v{left} / v{right}"),
        Binary::Less => format!("f32(v{left} < v{right})"),
        Binary::LogAddExp => format!("log_add_exp(v{left}, v{right})"),
        Binary::Share => format!("logistic(gap(v{left}, v{right}))"),
    }
}

pub(super) fn select(condition: usize, then: usize, otherwise: usize) -> String {
    format!("select(v{otherwise}, v{then}, v{condition} != 0.0)")
}
