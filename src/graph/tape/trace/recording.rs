//! A list of scalar operations, operands first.

use std::sync::Arc;

use crate::base::random::Stream;
use crate::graph::{Binary, Unary};

/// The node whose value is 1, so that a constant is a multiple of it.
pub(crate) const ONE: u32 = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    /// [`ONE`], and after it the unconstrained parameters in order.
    Input,
    /// Of any number of operands.
    Sum,
    Unary(Unary),
    Binary(Binary),
    Select,
    /// A call of a [`HostFunction`]: its number, as a constant, and then its inputs. It has no value.
    Call,
    /// A call, and the number of one of its results, as a constant. It has no slope.
    Result,
    /// The number of a [`Draw`], as a constant, and then its parameters. It has no slope.
    Draw,
}

pub(crate) const DRAW_PARAMETERS: usize = 3;

pub(crate) type Method = fn(&mut Stream, [f64; DRAW_PARAMETERS]) -> f64;

#[derive(Clone, Copy)]
pub(crate) struct Draw {
    pub method: Method,
    /// Which of a state's random streams it reads.
    pub source: usize,
}

/// Work whose steps depend on the numbers, and so cannot be recorded.
pub(crate) struct HostFunction {
    pub results: usize,
    /// As in the graph's `HostCall`.
    pub work: f64,
    /// For any number of points, one after another.
    pub run: Box<Work>,
}

type Work = dyn Fn(&[f64], &mut [f64]) + Send + Sync;

/// A multiple of a node.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Term {
    pub scale: f64,
    pub node: u32,
}

struct Node {
    operation: Operation,
    site: u32,
    /// Where its operands end in `Recording::terms`.
    end: u32,
    /// How often the program computed it.
    made: u32,
}

/// The nodes of one site came from one operation in the program's text. The inputs are site 0.
pub(crate) struct Recording {
    nodes: Vec<Node>,
    terms: Vec<Term>,
    parameters: usize,
    sites: u32,
    functions: Vec<Arc<HostFunction>>,
    draws: Vec<Draw>,
}

/// By bits, since a variable with no value yet is NaN.
impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        (self.node, self.scale.to_bits()) == (other.node, other.scale.to_bits())
    }
}

impl Term {
    pub fn of(node: u32) -> Self {
        Self { scale: 1.0, node }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { scale: self.scale * factor, ..self }
    }
}

impl Recording {
    pub fn new(parameters: usize) -> Self {
        let nodes = (0..=parameters)
            .map(|_| Node { operation: Operation::Input, site: 0, end: 0, made: 1 })
            .collect();
        Self { nodes, terms: Vec::new(), parameters, sites: 1, functions: Vec::new(), draws: Vec::new() }
    }

    /// The same inputs and sites, with no operations.
    pub fn blank(&self) -> Self {
        Self {
            sites: self.sites,
            functions: self.functions.clone(),
            draws: self.draws.clone(),
            ..Self::new(self.parameters)
        }
    }

    pub fn new_site(&mut self) -> u32 {
        self.sites += 1;
        self.sites - 1
    }

    pub fn push(&mut self, operation: Operation, site: u32, operands: &[Term]) -> u32 {
        self.terms.extend_from_slice(operands);
        self.nodes.push(Node { operation, site, end: self.terms.len() as u32, made: 1 });
        self.nodes.len() as u32 - 1
    }

    /// Returns the first operand of a call of it.
    pub fn add_function(&mut self, function: HostFunction) -> Term {
        self.functions.push(Arc::new(function));
        Term::of(ONE).times((self.functions.len() - 1) as f64)
    }

    /// Returns the first operand of its node.
    pub fn add_draw(&mut self, draw: Draw) -> Term {
        self.draws.push(draw);
        Term::of(ONE).times((self.draws.len() - 1) as f64)
    }

    pub fn draw(&self, node: u32) -> Draw {
        self.draws[self.operands(node)[0].scale as usize]
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// Of a call.
    pub fn function(&self, node: u32) -> &Arc<HostFunction> {
        &self.functions[self.operands(node)[0].scale as usize]
    }

    pub fn note_repeat(&mut self, node: u32) {
        self.nodes[node as usize].made += 1;
    }

    pub fn times_made(&self, node: u32) -> u32 {
        self.nodes[node as usize].made
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn term_count(&self) -> usize {
        self.terms.len()
    }

    pub fn site_count(&self) -> usize {
        self.sites as usize
    }

    /// The nodes that are not inputs.
    pub fn computed(&self) -> std::ops::Range<u32> {
        self.parameters as u32 + 1..self.nodes.len() as u32
    }

    pub fn operation(&self, node: u32) -> Operation {
        self.nodes[node as usize].operation
    }

    pub fn operands(&self, node: u32) -> &[Term] {
        let start = node.checked_sub(1).map_or(0, |before| self.nodes[before as usize].end);
        &self.terms[start as usize..self.nodes[node as usize].end as usize]
    }

    pub fn site(&self, node: u32) -> u32 {
        self.nodes[node as usize].site
    }

    /// How often `roots`, and the nodes that they need, use each node.
    pub fn uses(&self, roots: &[Term]) -> Vec<u32> {
        let mut uses = vec![0; self.nodes.len()];
        roots.iter().for_each(|root| uses[root.node as usize] += 1);
        for node in self.computed().rev() {
            if uses[node as usize] > 0 {
                self.operands(node).iter().for_each(|operand| uses[operand.node as usize] += 1);
            }
        }
        uses
    }
}
