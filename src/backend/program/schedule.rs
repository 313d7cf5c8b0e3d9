//! Decides which nodes share a loop, and which must pass through memory.
//!
//! Work is cut into stages. A stage reads only what earlier stages stored, and its element-wise
//! nodes of one length fuse into one loop. A node that a single loop uses moves into that loop.

use std::collections::BTreeMap;

use crate::graph::{Graph, NodeId, Op};

/// A loop's stage and length.
pub(super) type LoopKey = (usize, usize);

/// Where a loop sends a node, before rows are assigned.
#[derive(Clone, Copy)]
pub(super) enum Write {
    /// Into the array of `node`, from element `offset` on.
    Into {
        node: NodeId,
        offset: usize,
    },
    Sum(NodeId),
    FixedRows(usize),
    Density,
}

#[derive(Default)]
pub(super) struct Loop {
    /// The nodes computed here, last first.
    pub members: Vec<NodeId>,
    pub writes: Vec<(NodeId, Write)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Users {
    None,
    One(LoopKey),
    Many,
}

pub(super) struct Schedule<'a> {
    graph: &'a Graph,
    /// The first stage at which a loop of the node's own length can use it.
    ready: Vec<usize>,
    users: Vec<Users>,
    pub loops: BTreeMap<LoopKey, Loop>,
    /// The nodes that are steps of their own, with their stages.
    pub steps: Vec<(usize, NodeId)>,
    /// For each node with rows of its own, the first stage that writes them.
    pub first_write: Vec<Option<usize>>,
    pub last_read: Vec<usize>,
    /// The rows that each node would take.
    pub heights: Vec<usize>,
    /// For each use of a node, the loop, if it is one that takes the node element by element.
    pub readers: Vec<Vec<Option<LoopKey>>>,
}

impl<'a> Schedule<'a> {
    pub fn new(graph: &'a Graph, results: &[(NodeId, Write)]) -> Self {
        let count = graph.node_count();
        let mut schedule = Self {
            graph,
            ready: vec![0; count],
            users: vec![Users::None; count],
            loops: BTreeMap::new(),
            steps: Vec::new(),
            first_write: vec![None; count],
            last_read: vec![0; count],
            heights: (0..count).map(|id| graph.len(id)).collect(),
            readers: vec![Vec::new(); count],
        };
        let needed = graph.needed_for(&results.iter().map(|result| result.0).collect::<Vec<_>>());
        for &id in &needed {
            schedule.ready[id] = schedule.first_stage(id);
        }
        for &(id, write) in results {
            schedule.write(id, write);
        }
        for &id in needed.iter().rev() {
            schedule.place(id);
        }
        schedule
    }

    fn first_stage(&self, id: NodeId) -> usize {
        let node = self.graph.node(id);
        let latest =
            |stage: &dyn Fn(NodeId) -> usize| node.operands.iter().map(|&id| stage(id)).max().unwrap_or(0);
        match node.op {
            Op::Unary(_) | Op::Binary(_) | Op::Select | Op::Broadcast => latest(&|operand| {
                let same_loop = self.graph.len(operand) == node.len || self.graph.is_constant(operand);
                if same_loop { self.ready[operand] } else { self.in_memory(operand) }
            }),
            Op::Slice { .. } | Op::Gather(_) => latest(&|operand| self.in_memory(operand)),
            Op::Sum | Op::Concat => latest(&|operand| self.ready[operand]) + 1,
            Op::Product(_) | Op::Scatter(_) | Op::Callback(_) => {
                latest(&|operand| self.in_memory(operand)) + 1
            }
            // One stage stores the inputs; the next runs the loop.
            Op::Sequence(_) => latest(&|operand| self.ready[operand]) + 2,
            Op::Argument(_) | Op::Carried(_) | Op::Literal(_) | Op::Data(_) => 0,
        }
    }

    /// The first stage at which the node can be read from rows.
    fn in_memory(&self, id: NodeId) -> usize {
        let op = &self.graph.node(id).op;
        self.ready[id] + usize::from(is_computed(op) || is_reloaded(op))
    }

    /// Gives a node its loop or step. All of its users have theirs already.
    fn place(&mut self, id: NodeId) {
        let node = self.graph.node(id);
        let stage = self.ready[id].saturating_sub(1);
        match &node.op {
            op if is_computed(op) => {
                let key = match self.users[id] {
                    Users::One(key) => key,
                    _ => self.write(id, Write::Into { node: id, offset: 0 }),
                };
                self.loops.entry(key).or_default().members.push(id);
                for &operand in &node.operands {
                    self.use_in_loop(operand, key);
                }
            }
            op if is_reloaded(op) && self.users[id] == Users::Many => {
                self.write(id, Write::Into { node: id, offset: 0 });
            }
            Op::Sum => {
                self.write(node.operands[0], Write::Sum(id));
            }
            Op::Concat => {
                let mut offset = 0;
                for &part in &node.operands {
                    self.write(part, Write::Into { node: id, offset });
                    offset += self.graph.len(part);
                }
            }
            Op::Product(_) | Op::Scatter(_) | Op::Callback(_) => {
                self.read_rows(node.operands[0], stage, None);
                self.first_write[id] = Some(stage);
                self.steps.push((stage, id));
            }
            Op::Sequence(_) => {
                self.write(node.operands[0], Write::Into { node: id, offset: 0 });
                if let Some(&lookups) = node.operands.get(1) {
                    self.read_rows(lookups, stage, None);
                }
                self.steps.push((stage, id));
            }
            _ => {}
        }
    }

    /// Has the earliest loop that can compute `id` write it.
    fn write(&mut self, id: NodeId, write: Write) -> LoopKey {
        let key = (self.ready[id], self.graph.len(id));
        self.loops.entry(key).or_default().writes.push((id, write));
        if let Write::Into { node, .. } | Write::Sum(node) = write {
            self.first_write[node] = Some(self.first_write[node].map_or(key.0, |stage| stage.min(key.0)));
        }
        self.use_in_loop(id, key);
        key
    }

    fn use_in_loop(&mut self, id: NodeId, key: LoopKey) {
        let node = self.graph.node(id);
        match &node.op {
            Op::Literal(_) | Op::Data(_) => {}
            Op::Broadcast => self.use_in_loop(node.operands[0], key),
            Op::Gather(_) => self.read_rows(node.operands[0], key.0, None),
            op if is_computed(op) && node.len == key.1 => {
                let alone = [Users::None, Users::One(key)].contains(&self.users[id]);
                self.users[id] = if alone { Users::One(key) } else { Users::Many };
                self.last_read[id] = self.last_read[id].max(key.0);
                self.readers[id].push(Some(key));
            }
            _ => self.read_rows(id, key.0, (node.len == key.1).then_some(key)),
        }
    }

    fn read_rows(&mut self, id: NodeId, stage: usize, reader: Option<LoopKey>) {
        let owner = self.owner(id);
        self.users[owner] = Users::Many;
        self.last_read[owner] = self.last_read[owner].max(stage);
        self.readers[owner].push(reader.filter(|_| owner == id));
    }

    /// The node whose rows hold this one.
    fn owner(&self, id: NodeId) -> NodeId {
        let node = self.graph.node(id);
        if matches!(node.op, Op::Slice { .. }) { node.operands[0] } else { id }
    }

    /// Moves a product to a later stage.
    pub fn postpone(&mut self, id: NodeId, stage: usize) {
        let input = self.owner(self.graph.node(id).operands[0]);
        self.last_read[input] = self.last_read[input].max(stage);
        self.first_write[id] = Some(stage);
    }
}

fn is_computed(op: &Op) -> bool {
    matches!(op, Op::Unary(_) | Op::Binary(_) | Op::Select)
}

/// Whether each loop fetches the node afresh, since that is no dearer than reading a copy.
fn is_reloaded(op: &Op) -> bool {
    matches!(op, Op::Literal(_) | Op::Data(_) | Op::Broadcast | Op::Gather(_))
}
