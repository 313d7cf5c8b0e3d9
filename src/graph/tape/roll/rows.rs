//! A long sum, whose one recorded row becomes operations on whole columns.

use super::{apply, array, pruned, repeats};
use crate::graph::tape::trace::{Column, LongSum, Operation, Recording, Term};
use crate::graph::{Graph, Matrix, NodeId};

/// Less a constant. `recording` is the program's.
pub(crate) fn long_sum(recording: &Recording, mut sum: LongSum, graph: &mut Graph, point: NodeId) -> NodeId {
    let counts = graph.constant(&repeats::arrange(&mut sum).unwrap_or(vec![1.0]));
    let mut roots = [sum.summand];
    let row = pruned(&sum.row, &mut roots);
    let mut arrays = vec![graph.literal(1.0); row.computed().start as usize];
    for (place, column) in arrays[1..].iter_mut().zip(sum.columns) {
        let terms = (!column.terms().is_empty()).then(|| array(recording, column.terms(), graph, point));
        *place = match (column, terms.unwrap_or(point)) {
            (Column::Data(values), _) => graph.constant(&values),
            (Column::Shared(_), term) => term,
            (Column::Picked(_, places), terms) => graph.pick(terms, places),
            (Column::Product(entries, _), terms) => graph.product(&Matrix::new(entries), terms),
        };
    }
    // The outermost sum is taken apart, so that the constants in it can be left out.
    let [root] = roots;
    let is_sum = row.operation(root.node) == Operation::Sum;
    let summands = if is_sum { row.operands(root.node).to_vec() } else { vec![Term::of(root.node)] };
    for node in row.computed().filter(|&node| !is_sum || node != root.node) {
        let operands =
            row.operands(node).iter().map(|term| graph.scale(term.scale, arrays[term.node as usize]));
        let operands = Vec::from_iter(operands);
        arrays.push(apply(graph, row.operation(node), &operands));
    }
    let mut total = graph.literal(0.0);
    for Term { scale, node } in summands {
        if !graph.is_constant(arrays[node as usize]) {
            let rows = graph.broadcast(arrays[node as usize], sum.len);
            let rows = graph.mul(counts, rows);
            let part = graph.sum(rows);
            let part = graph.scale(scale * root.scale, part);
            total = graph.add(total, part);
        }
    }
    total
}
