//! The model graph: array operations with fixed lengths, for one chain.
//!
//! Every value is a flat array, and an array of length 1 is a scalar. Nodes are interned and
//! stored in topological order, so equal expressions are one node and no pass needs recursion.

mod construct;
pub(crate) mod coordinates;
mod evaluate;
mod frame;
mod function;
mod gradient;
mod key;
mod levels;
pub(crate) mod map;
mod matrix;
pub(crate) mod region;
mod scalar;
pub(crate) mod scalar_values;
pub(crate) mod scalars;
mod sequence;
mod shared;
pub(crate) mod tape;
mod target;
#[cfg(test)]
mod tests;
mod turns;
mod unroll;

use rustc_hash::FxHashMap;

pub(crate) use frame::Frame;
pub(crate) use function::Function;
pub(crate) use levels::SPARSITY;
pub(crate) use matrix::Matrix;
pub(crate) use scalar::{Binary, Unary};
pub(crate) use sequence::{Body, Sequence, Turn};
pub(crate) use shared::Shared;
pub(crate) use target::Target;
pub(crate) use unroll::Unrolled;

use crate::base::error::Result;

/// The longest array in a graph. Indices are `u32` on every back end.
pub(crate) const MAX_ARRAY_LEN: usize = 1 << 28;

/// Takes points, one after another, and fills in their log densities and gradients.
pub(crate) type Callback = dyn Fn(&[f64], &mut [f64], &mut [f64]) -> Result<()> + Send + Sync;

/// Work that the graph leaves to the host, in `f64`.
pub(crate) struct HostCall {
    pub run: Box<Batched>,
    /// Whether it gives a log density and then its gradient. The results of any other have no slope.
    pub is_density: bool,
    /// A guess at the time of each result, in operations of a matrix product.
    pub work: f64,
}

/// Takes a number of lanes and their operands, one after another, and fills in their results.
type Batched = dyn Fn(usize, &[f64], &mut [f64]) -> Result<()> + Send + Sync;

pub(crate) type NodeId = usize;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Argument(usize),
    /// A stand-in for the state of a loop whose body is still being written.
    Carried(usize),
    /// A scalar constant, as the bits of an `f64`.
    Literal(u64),
    Data(Shared<[f64]>),
    /// A scalar repeated. Element-wise operations take scalars directly and never see this.
    Broadcast,
    Unary(Unary),
    Binary(Binary),
    /// The second operand where the first is not zero, else the third.
    Select,
    Slice {
        start: usize,
    },
    /// `result[i] = operand[index[i]]`
    Gather(Shared<[u32]>),
    /// `result[index[i]] += operand[i]`
    Scatter(Shared<[u32]>),
    Concat,
    Sum,
    Product(Matrix),
    Sequence(Shared<Sequence>),
    Callback(Shared<HostCall>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub op: Op,
    pub operands: Vec<NodeId>,
    pub len: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    interned: FxHashMap<Node, NodeId>,
}

impl Graph {
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id]
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn len(&self, id: NodeId) -> usize {
        self.nodes[id].len
    }

    pub fn as_literal(&self, id: NodeId) -> Option<f64> {
        match self.nodes[id].op {
            Op::Literal(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn is_constant(&self, id: NodeId) -> bool {
        matches!(self.nodes[id].op, Op::Literal(_) | Op::Data(_))
    }

    /// Whether a density in it is the user's own code. Other calls to the host, such as solvers, are ours.
    pub fn has_callback_density(&self) -> bool {
        self.nodes.iter().any(|node| matches!(&node.op, Op::Callback(call) if call.is_density))
    }

    /// The nodes that `roots` depend on, operands first.
    pub fn needed_for(&self, roots: &[NodeId]) -> Vec<NodeId> {
        let mut needed = vec![false; self.nodes.len()];
        for &root in roots {
            needed[root] = true;
        }
        for id in (0..self.nodes.len()).rev() {
            if needed[id] {
                for &operand in &self.nodes[id].operands {
                    needed[operand] = true;
                }
            }
        }
        (0..self.nodes.len()).filter(|&id| needed[id]).collect()
    }

    fn intern(&mut self, op: Op, operands: Vec<NodeId>, len: usize) -> NodeId {
        let node = Node { op, operands, len };
        *self.interned.entry(node).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.nodes.len() - 1
        })
    }
}
