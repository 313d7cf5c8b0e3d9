//! Puts shaders together from the hand-written WGSL and a model's own expressions.
//!
//! Only the names of functions go into generated code, never a user's text.

use std::collections::BTreeMap;

use super::shape::{STAGED_SIDE, Team, Tile};
use super::table::{DENSITY, FUNCTIONS};
use crate::backend::program::{Finish, Value};
use crate::graph::{Binary, Unary};

const COMMON: &str = include_str!("../../../shaders/common.wgsl");
const MATHS: &str = include_str!("../../../shaders/maths.wgsl");
const MESSAGES: &str = include_str!("../../../shaders/messages.wgsl");
const METRIC: &str = include_str!("../../../shaders/metric.wgsl");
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
    let case = |(&number, finish): (&u32, &Finish)| {
        let value = match *finish {
            Finish::Store | Finish::Density => return None,
            Finish::Unary(function) => unary(function, "sum"),
            Finish::Binary(function) => binary(function, "terms.x", "terms.y"),
            Finish::Select => select("terms.x", "terms.y", "terms.z"),
        };
        Some((number, format!("return {value};")))
    };
    let finish = format!(
        "fn finish(number: u32, sum: f32, terms: vec4f) -> f32 {{\n{}    return sum;\n}}\n",
        switch(functions.iter().filter_map(case))
    );
    let sizes = [
        ("WORKGROUP_SIZE", team.lanes * team.workers),
        ("LANES", team.lanes),
        ("WORKERS", team.workers),
        ("FUNCTIONS", FUNCTIONS as usize),
        ("DENSITY", DENSITY as usize),
    ];
    [COMMON, &constants(&sizes), SCRIPT, METRIC, MESSAGES, MATHS, TOTALS, &finish].join("\n")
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

/// A computed `value` for four lanes. The operand at place `n` is the vector `vn`.
pub(super) fn for_four_lanes(value: &Value) -> String {
    let of = |part: &str| {
        let name = |place: usize| format!("v{place}{part}");
        match *value {
            Value::Unary(function, x) => unary(function, &name(x)),
            Value::Binary(function, x, y) => binary(function, &name(x), &name(y)),
            Value::Select(x, y, z) => select(&name(x), &name(y), &name(z)),
            _ => unreachable!("a load is no computed value"),
        }
    };
    match value {
        Value::Unary(Unary::Neg | Unary::Square, _)
        | Value::Binary(Binary::Add | Binary::Sub | Binary::Mul | Binary::Div, ..) => of(""),
        _ => format!("vec4f({})", [".x", ".y", ".z", ".w"].map(of).join(", ")),
    }
}

fn unary(function: Unary, operand: &str) -> String {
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
    format!("{name}({operand})")
}

fn binary(function: Binary, left: &str, right: &str) -> String {
    match function {
        Binary::Add => format!("{left} + {right}"),
        Binary::Sub => format!("{left} - {right}"),
        Binary::Mul => format!("{left} * {right}"),
        Binary::Div => format!("{left} / {right}"),
        Binary::Less => format!("f32({left} < {right})"),
        Binary::LogAddExp => format!("log_add_exp({left}, {right})"),
        Binary::Share => format!("logistic(gap({left}, {right}))"),
    }
}

fn select(condition: &str, then: &str, otherwise: &str) -> String {
    format!("select({otherwise}, {then}, {condition} != 0.0)")
}
