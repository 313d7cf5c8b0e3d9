//! Puts shaders together from the hand-written WGSL and a model's own expressions.
//!
//! Only numbers go into generated code, never a user's text.

use std::fmt::Write;

use super::tile::{STAGED_SIDE, Tile};
use crate::backend::program::{Destination, Leap, Map, Sink, Value};
use crate::graph::{Binary, Unary};

const COMMON: &str = include_str!("../../../shaders/common.wgsl");
const ROWS: &str = include_str!("../../../shaders/rows.wgsl");
const MATHS: &str = include_str!("../../../shaders/maths.wgsl");
const PRODUCT: &str = include_str!("../../../shaders/product.wgsl");
const STAGED_PRODUCT: &str = include_str!("../../../shaders/staged_product.wgsl");
const PRODUCT_FRAME: &str = include_str!("../../../shaders/product_frame.wgsl");
const MESSAGES: &str = include_str!("../../../shaders/messages.wgsl");
pub(super) const ARRIVE: &str = include_str!("../../../shaders/arrive.wgsl");
pub(super) const DEPART: &str = include_str!("../../../shaders/depart.wgsl");
pub(super) const ENERGY: &str = include_str!("../../../shaders/energy.wgsl");
pub(super) const JUDGE: &str = include_str!("../../../shaders/judge.wgsl");
pub(super) const PARTS: &str = include_str!("../../../shaders/parts.wgsl");
pub(super) const REDUCE: &str = include_str!("../../../shaders/reduce.wgsl");
pub(super) const SEGMENTS: &str = include_str!("../../../shaders/segments.wgsl");
pub(super) const SEQUENCE: &str = include_str!("../../../shaders/sequence.wgsl");
pub(super) const SCRIPT: &str = include_str!("../../../shaders/script.wgsl");
pub(super) const SMALL_MODEL: &str = include_str!("../../../shaders/small_model.wgsl");
pub(super) const TICK: &str = include_str!("../../../shaders/tick.wgsl");

/// Stands for a log density of minus infinity. A hundred million of them still add up to a finite number.
pub(super) const REJECTED: f64 = -1e30;

/// Of every kernel but products and scripts.
pub(super) const WORKGROUP_SIZE: usize = 64;

/// A whole shader around a kernel that defines `job` and `run`.
pub(super) fn lane_kernel(kernel: &str, workgroup: usize) -> String {
    [COMMON, &constants(&[("WORKGROUP_SIZE", workgroup)]), ROWS, MATHS, kernel].join("\n")
}

/// A kernel that reads the host's messages, or writes the reports.
pub(super) fn with_messages(kernel: &str) -> String {
    [MESSAGES, kernel].join("\n")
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
        ("WORKGROUP_SIZE", tile.workgroup),
        ("ROW_QUADS", row_quads),
        ("LANE_QUADS", lane_quads),
        ("SIDE", STAGED_SIDE),
    ];
    [COMMON, &constants(&sizes), PRODUCT_FRAME, &lines.join("\n")].join("\n")
}

pub(super) fn constants(values: &[(&str, usize)]) -> String {
    values.iter().map(|(name, value)| format!("const {name} = {value}u;\n")).collect()
}

/// Where a generated map finds its memory and leaves its sums.
pub(super) struct MapFrame<'a> {
    pub name: &'a str,
    /// `row` for the shared work area, `own` for a small model's private rows.
    pub memory: &'a str,
    /// Where its tables start in `constants`.
    pub tables: usize,
    /// For each sum, the row of its first partial result.
    pub sums: &'a [(Destination, usize)],
}

/// A function that runs `map` on the elements `first + start..first + end`.
///
/// The map's tables hold `count` entries each, from element `first` on.
pub(super) fn map_function(map: &Map, frame: &MapFrame) -> String {
    let MapFrame { name, memory, .. } = frame;
    let mut code = format!("fn {name}(first: u32, start: u32, end: u32, count: u32, partial: u32) {{\n");
    let mut line = |text: String| writeln!(code, "    {text}").expect("a string can be written");
    for index in 0..frame.sums.len() {
        line(format!("var sum{index} = 0.0;"));
    }
    // A driver cannot know that the loop leaves these rows alone.
    for (index, value) in map.values.iter().enumerate() {
        if let Value::Scalar(row) = value {
            line(format!("let v{index} = load_{memory}({row}u);"));
        }
    }
    let step_size = map.sinks.iter().find_map(|sink| match sink.destination {
        Destination::Leap(leap) => Some(leap.step_size),
        _ => None,
    });
    if let Some(row) = step_size {
        line(format!("let step_size = load_{memory}({row}u);"));
    }
    line(match map.len {
        // Fixed rows let the compiler keep a small model in registers.
        1 => "{ let j = 0u; let i = 0u;".into(),
        _ => "for (var j = start; j < end; j++) { let i = first + j;".into(),
    });
    let mut tables = 0;
    let mut table_entry = || {
        tables += 1;
        format!("{}u + {}u * count + j", frame.tables, tables - 1)
    };
    for (index, value) in map.values.iter().enumerate() {
        let expression = match value {
            Value::Literal(value) => literal(*value),
            Value::Data(_) => format!("constant_at({})", table_entry()),
            Value::Rows(row) => format!("load_{memory}({row}u + i)"),
            Value::Scalar(_) => continue,
            Value::Gathered { row, .. } => format!("load_{memory}({row}u + constants[{}])", table_entry()),
            Value::Unary(function, operand) => unary(*function, *operand),
            Value::Binary(function, left, right) => binary(*function, *left, *right),
            Value::Select(condition, then, otherwise) => select(*condition, *then, *otherwise),
        };
        line(format!("    let v{index} = {expression};"));
    }
    for sink in &map.sinks {
        match (sink.destination, frame.sums.iter().position(|sum| sum.0 == sink.destination)) {
            (Destination::Rows(row), _) => line(format!("    store_{memory}({row}u + i, v{});", sink.value)),
            (Destination::Leap(Leap { position, momentum, .. }), _) => {
                let [q, p] = [position, momentum].map(|row| format!("{row}u + i"));
                line(format!("    {{ let p = load_{memory}({p}) + step_size * v{};", sink.value));
                line(format!("    store_{memory}({p}, p);"));
                line(format!("    store_{memory}({q}, load_{memory}({q}) + step_size * p); }}"));
            }
            (_, sum) => {
                line(format!("    sum{} += {};", sum.expect("the frame lists every sum"), summand(map, sink)))
            }
        }
    }
    line("}".into());
    for (index, (_, row)) in frame.sums.iter().enumerate() {
        line(format!("store_{memory}({row}u + partial, sum{index});"));
    }
    code + "}\n"
}

/// A term of the log density that rejects the point is finite here, so no rejection rests on how a
/// device treats infinities.
fn summand(map: &Map, sink: &Sink) -> String {
    let (Destination::Density, &Value::Select(condition, then, otherwise)) =
        (sink.destination, &map.values[sink.value])
    else {
        return format!("v{}", sink.value);
    };
    let [then, otherwise] = [then, otherwise].map(|id| match map.values[id] {
        Value::Literal(value) if !value.is_finite() => literal(REJECTED),
        _ => format!("v{id}"),
    });
    format!("select({otherwise}, {then}, v{condition} != 0.0)")
}

/// The tables that `map_function` reads, for `elements` of the map.
pub(super) fn map_tables(map: &Map, elements: std::ops::Range<usize>) -> Vec<u32> {
    let mut tables = Vec::new();
    for value in &map.values {
        match value {
            Value::Data(values) => tables.extend(values[elements.clone()].iter().map(|&value| word(value))),
            Value::Gathered { index, .. } => tables.extend(&index[elements.clone()]),
            _ => {}
        }
    }
    tables
}

/// A number as the device stores it.
pub(super) fn word(value: f64) -> u32 {
    (value as f32).to_bits()
}

pub(super) fn literal(value: f64) -> String {
    match value as f32 {
        narrow if narrow.is_finite() => format!("{narrow:e}f"),
        narrow => format!("from_bits({}u)", narrow.to_bits()),
    }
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
