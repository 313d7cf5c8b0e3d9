//! Writes the steps of a scheduled graph.

use std::collections::HashMap;

use super::schedule::{Loop, Schedule, Write};
use super::strips::{self, Neighbours};
use super::{
    Destination, Layout, LongLoops, Map, Product, Program, Scatter, Segments, Sink, Step, Strips, Value, rows,
};
use crate::graph::{Graph, Node, NodeId, Op, Target};

pub(super) fn lower(target: &Target, terms: &[NodeId], outputs: &[NodeId], long: LongLoops) -> Program {
    let (graph, layout) = (&target.graph, Layout::of(target));
    let mut results: Vec<(NodeId, Write)> = terms.iter().map(|&term| (term, Write::Density)).collect();
    write_at(graph, &[target.gradient], layout.gradient(), &mut results);
    write_at(graph, outputs, layout.outputs(), &mut results);

    let mut schedule = Schedule::new(graph, &results);
    let neighbours = strips::gather(graph, &mut schedule, long, target.dimension);
    let (rows, height) = rows::assign(graph, &schedule, layout);
    let emitter = Emitter { graph, rows };
    let loops = schedule.loops.iter().map(|(key, fused)| {
        let map = emitter.fused_loop(fused, key.1);
        match neighbours.get(key) {
            Some(neighbours) => (key.0, emitter.strips(map, neighbours)),
            None => (key.0, Step::Map(map)),
        }
    });
    let others = schedule.steps.iter().map(|&(stage, id)| (stage, emitter.step(id)));
    let mut steps: Vec<(usize, Step)> = loops.chain(others).collect();
    steps.sort_by_key(|step| step.0);
    Program { rows: height, steps: steps.into_iter().map(|step| step.1).collect() }
}

/// Sends arrays to consecutive rows. The parts of a concatenation go there directly.
fn write_at(graph: &Graph, arrays: &[NodeId], mut row: usize, results: &mut Vec<(NodeId, Write)>) {
    for array in arrays {
        let node = graph.node(*array);
        let parts = if node.op == Op::Concat { &node.operands[..] } else { std::slice::from_ref(array) };
        for &part in parts {
            results.push((part, Write::FixedRows(row)));
            row += graph.len(part);
        }
    }
}

struct Emitter<'a> {
    graph: &'a Graph,
    rows: Vec<usize>,
}

/// The values of a map so far, and which node each stands for.
#[derive(Default)]
struct Body {
    values: Vec<Value>,
    of_node: HashMap<NodeId, usize>,
}

impl Body {
    fn push(&mut self, id: NodeId, value: Value) -> usize {
        self.values.push(value);
        self.of_node.insert(id, self.values.len() - 1);
        self.values.len() - 1
    }
}

impl Emitter<'_> {
    fn row(&self, id: NodeId) -> usize {
        match self.graph.node(id) {
            Node { op: Op::Slice { start }, operands, .. } => self.rows[operands[0]] + start,
            _ => self.rows[id],
        }
    }

    /// How a map of `len` elements fetches a node that it does not compute.
    fn load(&self, id: NodeId, len: usize) -> Value {
        let node = self.graph.node(id);
        match &node.op {
            Op::Literal(bits) => Value::Literal(f64::from_bits(*bits)),
            Op::Data(values) => Value::Data(values.clone()),
            Op::Broadcast => self.load(node.operands[0], len),
            Op::Gather(index) => Value::Gathered { row: self.row(node.operands[0]), index: index.clone() },
            _ if node.len == len => Value::Rows(self.row(id)),
            _ => Value::Scalar(self.row(id)),
        }
    }

    fn fused_loop(&self, fused: &Loop, len: usize) -> Map {
        let mut body = Body::default();
        let fetch = |body: &mut Body, id: NodeId| match body.of_node.get(&id) {
            Some(&value) => value,
            None => body.push(id, self.load(id, len)),
        };
        for &id in fused.members.iter().rev() {
            let node = self.graph.node(id);
            let operands: Vec<usize> = node.operands.iter().map(|&id| fetch(&mut body, id)).collect();
            body.push(id, Value::computed(&node.op, &operands));
        }
        let sink = |&(id, write): &(NodeId, Write)| Sink {
            value: fetch(&mut body, id),
            destination: match write {
                Write::Into { node, offset } => Destination::Rows(self.rows[node] + offset),
                Write::FixedRows(row) => Destination::Rows(row),
                Write::Sum(node) => Destination::Sum(self.rows[node]),
                Write::Density => Destination::Density,
            },
        };
        let sinks = fused.writes.iter().map(sink).collect();
        Map { len, values: body.values, sinks }
    }

    fn strips(&self, map: Map, Neighbours { before, after }: &Neighbours) -> Step {
        let mut strips = Strips { before: Vec::new(), map, after: Vec::new(), scatters: Vec::new() };
        for &id in before.iter().chain(after) {
            let node = self.graph.node(id);
            let (input, output) = (self.row(node.operands[0]), self.rows[id]);
            let products = if before.contains(&id) { &mut strips.before } else { &mut strips.after };
            match &node.op {
                Op::Product(matrix) => products.push(Product { matrix: matrix.clone(), input, output }),
                Op::Scatter(index) => strips.scatters.push(Scatter {
                    input,
                    outputs: output..output + node.len,
                    index: index.clone(),
                }),
                _ => unreachable!("only products and scatters run in strips with a loop"),
            }
        }
        Step::Strips(strips)
    }

    fn step(&self, id: NodeId) -> Step {
        let node = self.graph.node(id);
        let (input, output) = (self.row(node.operands[0]), self.rows[id]);
        match &node.op {
            Op::Product(matrix) => Step::Product(Product { matrix: matrix.clone(), input, output }),
            Op::Callback(callback) => {
                let lens = [self.graph.len(node.operands[0]), node.len];
                Step::Callback { callback: callback.clone(), input, output, lens }
            }
            Op::Scatter(index) => {
                let mut members: Vec<u32> = (0..index.len() as u32).collect();
                members.sort_by_key(|&member| index[member as usize]);
                let start =
                    |target| members.partition_point(|&member| index[member as usize] < target) as u32;
                let starts = (0..=node.len as u32).map(start).collect();
                Step::Segments(Segments { input, output, starts, members })
            }
            Op::Sequence(sequence) => {
                let lookups = node.operands.get(1).map_or(0, |&id| self.row(id));
                let end = output + node.len;
                let zeros = if sequence.adds { output + self.graph.len(node.operands[0]) } else { end }..end;
                Step::Sequence { sequence: sequence.clone(), array: output, lookups, zeros }
            }
            _ => unreachable!("the other operations live in fused loops"),
        }
    }
}
