//! Nodes that feed one another, as a sequential loop.
//!
//! A value that only the next operation uses stays inside that turn of the loop. Turns with the
//! same expression share a body.

use rustc_hash::FxHashMap;

use super::{Cell, Roller};
use crate::graph::tape::trace::{ONE, Operation};
use crate::graph::{Body, Function, Graph, NodeId, Sequence, Turn};

/// The most terms that one turn adds, and the most operands in all of a value that stays inside it.
const MAX_TURN_TERMS: usize = 8;
const MAX_INNER_OPERANDS: usize = 6;
/// Beyond this many bodies, factors of 1 and -1 are no longer told from others.
const MAX_BODIES: usize = 48;

/// A turn's expression, operands first.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Token {
    Read,
    Constant,
    Negate,
    /// By a constant.
    Scale,
    Apply(Operation, usize),
}

#[derive(Clone, Copy)]
enum Source {
    Constant,
    Input(u32),
    Step(usize),
}

struct Step {
    operation: Operation,
    operands: Vec<(f64, Source)>,
    home: Home,
}

/// Where a step's value is kept.
#[derive(Clone, Copy)]
enum Home {
    /// Inside its one user's turn, to which it brings this many operands.
    Inner(usize),
    /// In a cell, as the value of this node.
    Node(u32),
    /// In a cell, as part of a long sum.
    PartialSum,
}

/// The steps of a loop, and the cell of each that has one.
struct Layout {
    steps: Vec<Step>,
    cells: Vec<Option<u32>>,
}

#[derive(Default)]
struct Spelling {
    tokens: Vec<Token>,
    reads: Vec<u32>,
    constants: Vec<f64>,
}

impl Roller<'_> {
    pub(super) fn recursion(&mut self, members: &[u32]) {
        let inputs = self.loop_inputs(members);
        let steps = self.loop_steps(members, &inputs);
        // Site by site, so that the loop's users read whole slices. Partial sums come last.
        let rank = |step: &Step| match step.home {
            Home::Inner(_) => None,
            Home::Node(node) => Some(self.recording.site(node)),
            Home::PartialSum => Some(u32::MAX),
        };
        let mut stored: Vec<(u32, usize)> =
            steps.iter().enumerate().filter_map(|(index, step)| Some((rank(step)?, index))).collect();
        stored.sort_unstable();
        let mut cells = vec![None; steps.len()];
        for (&(_, step), cell) in stored.iter().zip(inputs.len() as u32..) {
            cells[step] = Some(cell);
        }

        let layout = Layout { steps, cells };
        let sequence = sequence(&layout, true)
            .or_else(|| sequence(&layout, false))
            .expect("without signs there is no limit");
        let start = self.collect(inputs.iter().copied());
        let array = self.graph.sequence(sequence, start, inputs.len() + stored.len());
        for (step, cell) in layout.steps.iter().zip(layout.cells) {
            if let (Home::Node(node), Some(index)) = (step.home, cell) {
                self.cells[node as usize] = Cell { array, index };
            }
        }
    }

    /// The nodes that the members read from outside, in the graph's order.
    fn loop_inputs(&self, members: &[u32]) -> Vec<u32> {
        let mut inputs: Vec<u32> =
            members.iter().flat_map(|&node| self.recording.operands(node)).map(|term| term.node).collect();
        inputs.retain(|node| *node != ONE && members.binary_search(node).is_err());
        inputs.sort_by_key(|&node| (self.cell(node).array, self.cell(node).index, node));
        inputs.dedup();
        // The graph has no empty arrays.
        if inputs.is_empty() { vec![ONE] } else { inputs }
    }

    fn loop_steps(&self, members: &[u32], inputs: &[u32]) -> Vec<Step> {
        let recording = self.recording;
        let mut used_inside = vec![false; members.len()];
        for term in members.iter().flat_map(|&node| recording.operands(node)) {
            members.binary_search(&term.node).into_iter().for_each(|member| used_inside[member] = true);
        }
        let mut sources: FxHashMap<u32, Source> =
            inputs.iter().zip(0..).map(|(&node, cell)| (node, Source::Input(cell))).collect();
        sources.insert(ONE, Source::Constant);

        let mut steps: Vec<Step> = Vec::new();
        for (&node, used_inside) in members.iter().zip(used_inside) {
            let operation = recording.operation(node);
            let mut operands: Vec<(f64, Source)> =
                recording.operands(node).iter().map(|term| (term.scale, sources[&term.node])).collect();
            while operands.len() > MAX_TURN_TERMS {
                let part = operands.split_off(operands.len() - MAX_TURN_TERMS);
                operands.push((1.0, Source::Step(steps.len())));
                steps.push(Step { operation, operands: part, home: Home::PartialSum });
            }
            let size = operands.iter().map(|(_, source)| source.operand_count(&steps)).sum();
            let stays_inside = used_inside && self.uses[node as usize] == 1 && size <= MAX_INNER_OPERANDS;
            let home = if stays_inside { Home::Inner(size) } else { Home::Node(node) };
            sources.insert(node, Source::Step(steps.len()));
            steps.push(Step { operation, operands, home });
        }
        steps
    }
}

impl Source {
    fn operand_count(self, steps: &[Step]) -> usize {
        match self {
            Self::Step(step) => match steps[step].home {
                Home::Inner(count) => count,
                Home::Node(_) | Home::PartialSum => 1,
            },
            Self::Constant | Self::Input(_) => 1,
        }
    }
}

/// `None` if telling the signs apart takes too many bodies.
fn sequence(layout: &Layout, with_signs: bool) -> Option<Sequence> {
    let (mut sequence, mut known) = (Sequence::default(), FxHashMap::default());
    for (step, &cell) in layout.steps.iter().zip(&layout.cells) {
        let Some(cell) = cell else { continue };
        let mut spelling = Spelling::default();
        spelling.spell(layout, step, with_signs);
        let body = *known.entry(std::mem::take(&mut spelling.tokens)).or_insert_with_key(|tokens| {
            sequence.bodies.push(body(tokens, spelling.reads.len(), spelling.constants.len()));
            sequence.bodies.len() - 1
        });
        if with_signs && body == MAX_BODIES {
            return None;
        }
        sequence.push(Turn {
            body,
            reads: &spelling.reads,
            lookups: &[],
            writes: &[cell],
            constants: &spelling.constants,
        });
    }
    Some(sequence)
}

impl Spelling {
    fn spell(&mut self, layout: &Layout, step: &Step, with_signs: bool) {
        for &(scale, source) in &step.operands {
            match source {
                Source::Constant => {
                    self.constant(Token::Constant, scale);
                    continue;
                }
                Source::Input(cell) => self.read(cell),
                Source::Step(inner) => match layout.cells[inner] {
                    Some(cell) => self.read(cell),
                    None => self.spell(layout, &layout.steps[inner], with_signs),
                },
            }
            match scale {
                1.0 if with_signs || step.operation != Operation::Sum => {}
                -1.0 if with_signs => self.tokens.push(Token::Negate),
                _ => self.constant(Token::Scale, scale),
            }
        }
        self.tokens.push(Token::Apply(step.operation, step.operands.len()));
    }

    fn read(&mut self, cell: u32) {
        self.tokens.push(Token::Read);
        self.reads.push(cell);
    }

    fn constant(&mut self, token: Token, value: f64) {
        self.tokens.push(token);
        self.constants.push(value);
    }
}

fn body(tokens: &[Token], reads: usize, constants: usize) -> Body {
    let mut graph = Graph::default();
    let arguments: Vec<NodeId> = (0..reads + constants).map(|index| graph.argument(index, 1)).collect();
    let (mut next_read, mut next_constant, mut stack) = (0, reads, Vec::new());
    let take = |next: &mut usize| arguments[std::mem::replace(next, *next + 1)];
    for token in tokens {
        let count = match token {
            Token::Read | Token::Constant => 0,
            Token::Negate | Token::Scale => 1,
            Token::Apply(_, count) => *count,
        };
        let operands: Vec<NodeId> = stack.split_off(stack.len() - count);
        stack.push(match token {
            Token::Read => take(&mut next_read),
            Token::Constant => take(&mut next_constant),
            Token::Negate => graph.scale(-1.0, operands[0]),
            Token::Scale => graph.mul(take(&mut next_constant), operands[0]),
            Token::Apply(operation, _) => super::apply(&mut graph, *operation, &operands),
        });
    }
    Body { function: Function { graph, results: stack }, reads, lookups: 0, constants }
}
