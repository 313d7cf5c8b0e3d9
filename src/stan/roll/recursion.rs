//! Nodes that feed one another, as a sequential loop.
//!
//! A value that only the next operation uses stays inside that turn of the loop. Turns with the
//! same expression share a body.

use rustc_hash::FxHashMap;

use super::{Cell, Roller};
use crate::graph::{Body, Function, Graph, NodeId, Sequence, Turn};
use crate::stan::trace::{ONE, Operation, Term};

/// The most terms that one turn adds, and the most operands in all of a value that stays inside it.
const MAX_TERMS: usize = 8;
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
    /// Its place among the loop's results, unless it stays inside its user's turn.
    cell: Option<u32>,
}

#[derive(Default)]
struct Spelling {
    tokens: Vec<Token>,
    reads: Vec<u32>,
    constants: Vec<f64>,
}

impl Roller<'_> {
    pub(super) fn recursion(&mut self, members: &[u32]) {
        let recording = self.recording;
        // A member stays inside a turn if its one use is by another member.
        let mut used_inside = vec![false; members.len()];
        for term in members.iter().flat_map(|&node| recording.operands(node)) {
            members.binary_search(&term.node).into_iter().for_each(|member| used_inside[member] = true);
        }
        let mut inputs: Vec<u32> =
            members.iter().flat_map(|&node| recording.operands(node)).map(|term| term.node).collect();
        inputs.retain(|node| *node != ONE && members.binary_search(node).is_err());
        inputs.sort_by_key(|&node| (self.cell(node).array, self.cell(node).index, node));
        inputs.dedup();
        let mut sources: FxHashMap<u32, Source> =
            inputs.iter().zip(0..).map(|(&node, cell)| (node, Source::Input(cell))).collect();
        sources.insert(ONE, Source::Constant);

        let (mut steps, mut results): (Vec<Step>, Vec<(u32, usize)>) = (Vec::new(), Vec::new());
        let mut sizes = Vec::new();
        for (&node, used_inside) in members.iter().zip(used_inside) {
            let operation = recording.operation(node);
            let mut operands: Vec<(f64, Source)> = recording
                .operands(node)
                .iter()
                .map(|&Term { scale, node }| (scale, sources[&node]))
                .collect();
            while operands.len() > MAX_TERMS {
                steps.push(Step {
                    operation,
                    operands: operands.split_off(operands.len() - MAX_TERMS),
                    cell: Some(0),
                });
                sizes.push(1);
                operands.push((1.0, Source::Step(steps.len() - 1)));
            }
            let size: usize = operands
                .iter()
                .map(|operand| if let Source::Step(step) = operand.1 { sizes[step] } else { 1 })
                .sum();
            let inner = used_inside && self.uses[node as usize] == 1 && size <= MAX_INNER_OPERANDS;
            sizes.push(if inner { size } else { 1 });
            sources.insert(node, Source::Step(steps.len()));
            results.extend((!inner).then_some((node, steps.len())));
            steps.push(Step { operation, operands, cell: (!inner).then_some(0) });
        }

        // Site by site, so that the loop's users read whole slices. Partial sums come last.
        results.sort_by_key(|&(node, _)| recording.site(node));
        let named: Vec<usize> = results.iter().map(|result| result.1).collect();
        let partial = (0..steps.len()).filter(|&step| steps[step].cell.is_some()).collect::<Vec<_>>();
        let first = inputs.len().max(1) as u32;
        let mut len = first;
        for step in named.into_iter().chain(partial) {
            if steps[step].cell == Some(0) {
                steps[step].cell = Some(len);
                len += 1;
            }
        }
        let sequence = sequence(&steps, true)
            .or_else(|| sequence(&steps, false))
            .expect("without signs there is no limit");
        let start = self.collect(inputs.iter().copied().chain(inputs.is_empty().then_some(ONE)));
        let array = self.graph.sequence(sequence, start, len as usize);
        for (index, (node, _)) in (first..).zip(results) {
            self.cells[node as usize] = Cell { array, index };
        }
    }
}

fn sequence(steps: &[Step], with_signs: bool) -> Option<Sequence> {
    let (mut sequence, mut known) = (Sequence::default(), FxHashMap::default());
    for (step, cell) in steps.iter().filter_map(|step| Some((step, step.cell?))) {
        let mut spelling = Spelling::default();
        spelling.spell(steps, step, with_signs);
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
    fn spell(&mut self, steps: &[Step], step: &Step, with_signs: bool) {
        for &(scale, source) in &step.operands {
            match source {
                Source::Constant => {
                    self.constant(Token::Constant, scale);
                    continue;
                }
                Source::Input(cell) => self.read(cell),
                Source::Step(inner) => match steps[inner].cell {
                    Some(cell) => self.read(cell),
                    None => self.spell(steps, &steps[inner], with_signs),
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
