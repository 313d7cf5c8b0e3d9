//! The key of a function: a digest of its operations and its constants.

use super::{Function, Op};
use crate::base::key::KeyMaker;

impl Function {
    /// What a callback computes is not seen here, so its owner must add that.
    pub fn add_to(&self, key: &mut KeyMaker) {
        key.add(&self.results);
        for node in self.order().into_iter().map(|id| self.graph.node(id)) {
            key.add(&(&node.operands, node.len));
            match &node.op {
                Op::Argument(index) | Op::Carried(index) => key.add(&("argument", index)),
                Op::Literal(bits) => key.add_numbers([f64::from_bits(*bits)]),
                Op::Data(values) => key.add_numbers(values.iter().copied()),
                Op::Product(matrix) => key.add_numbers(matrix.view().iter().copied()),
                Op::Unary(function) => key.add(&("unary", function)),
                Op::Binary(function) => key.add(&("binary", function)),
                Op::Slice { start } => key.add(&("slice", start)),
                Op::Gather(index) => key.add(&("gather", &index[..])),
                Op::Scatter(index) => key.add(&("scatter", &index[..])),
                Op::Broadcast => key.add("broadcast"),
                Op::Select => key.add("select"),
                Op::Concat => key.add("concat"),
                Op::Sum => key.add("sum"),
                Op::Callback(_) => key.add("callback"),
                Op::Sequence(sequence) => {
                    sequence.bodies.iter().for_each(|body| body.function.add_to(key));
                    for turn in sequence.turns() {
                        key.add(&(turn.body, turn.reads, turn.lookups, turn.writes));
                        key.add_numbers(turn.constants.iter().copied());
                    }
                }
            }
        }
    }
}
