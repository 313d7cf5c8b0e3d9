//! A sequential loop on the GPU: one invocation a lane walks through a table of turns.

use std::fmt::Write;

use super::shaders::{binary, literal, select, unary, word};
use crate::graph::{Op, Sequence, Turn};

/// A function that runs the turns in `constants[first..end]`, on `row` or `own` memory.
pub(super) fn function(sequence: &Sequence, name: &str, memory: &str) -> String {
    let mut code = format!("fn {name}(first: u32, end: u32) {{\n");
    let mut line = |text: String| writeln!(code, "    {text}").expect("a string can be written");
    line("for (var at = first; at < end;) { switch constants[at] {".into());
    for (index, body) in sequence.bodies.iter().enumerate() {
        line(format!("case {index}u: {{"));
        let (graph, results) = (&body.function.graph, &body.function.results);
        for id in body.function.order() {
            let operands = &graph.node(id).operands;
            let expression = match graph.node(id).op {
                Op::Argument(index) if index < body.reads + body.lookups => {
                    format!("load_{memory}(constants[at + {}u])", 1 + index)
                }
                Op::Argument(index) => format!("constant_at(at + {}u)", 1 + index),
                Op::Literal(bits) => literal(f64::from_bits(bits)),
                Op::Unary(function) => unary(function, operands[0]),
                Op::Binary(function) => binary(function, operands[0], operands[1]),
                Op::Select => select(operands[0], operands[1], operands[2]),
                _ => unreachable!("a loop's body is scalar and element-wise"),
            };
            line(format!("    let v{id} = {expression};"));
        }
        for (place, id) in (1 + body.arguments()..).zip(results) {
            let row = format!("constants[at + {place}u]");
            let before = if sequence.adds { format!("load_{memory}({row}) + ") } else { String::new() };
            line(format!("    store_{memory}({row}, {before}v{id});"));
        }
        line(format!("    at += {}u; }}", 1 + body.arguments() + results.len()));
    }
    line("default: { at = end; } } }".into());
    code + "}\n"
}

/// A turn's body, the rows that it reads, its constants and the rows that it writes.
pub(super) fn words(turn: Turn, array: usize, lookups: usize) -> impl Iterator<Item = u32> {
    fn rows(cells: &[u32], first: usize) -> impl Iterator<Item = u32> {
        cells.iter().map(move |cell| cell + first as u32)
    }
    let arguments = rows(turn.reads, array).chain(rows(turn.lookups, lookups));
    let constants = turn.constants.iter().map(|&constant| word(constant));
    std::iter::once(turn.body as u32).chain(arguments).chain(constants).chain(rows(turn.writes, array))
}
