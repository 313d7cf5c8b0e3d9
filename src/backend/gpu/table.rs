//! Scripts as the table that `script.wgsl` reads.
//!
//! A layer has at most one instruction for each worker. Its four words are where its operands start, the number of
//! instructions, the operands in each, and whether it ends a round. Operands are laid out `[operand][worker]`, so
//! that neighbours read neighbouring words. Each has two addresses and a factor, and an instruction's first one also
//! has the result's address and the number of its function.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use super::load::{Load, PASS_TURNS};
use super::rounds::{Rounds, Source, Term};
use crate::backend::program::Finish;

/// More than there are.
pub(super) const FUNCTIONS: u32 = 32;
/// The number that stands for adding to the log density.
pub(super) const DENSITY: u32 = 1;
/// The first row or register that an address cannot hold.
pub(super) const MAX_ADDRESS: usize = 1 << 26;

/// Consecutive layers, few enough for one dispatch.
#[derive(Clone, Default)]
pub(super) struct Layers {
    pub range: Range<u32>,
    pub load: Load,
}

pub(super) struct Table {
    workers: usize,
    most_turns: usize,
    layers: Vec<[u32; 4]>,
    operands: Vec<[u32; 4]>,
    /// Those that its instructions use, by their numbers.
    pub functions: BTreeMap<u32, Finish>,
    pub registers: usize,
}

/// The lowest free register is taken first, so that a round's results lie close together.
struct Registers {
    /// By node.
    places: Vec<u32>,
    reads_left: Vec<u32>,
    free: BinaryHeap<Reverse<u32>>,
    len: u32,
}

impl Table {
    /// Also gives the layers of each of the script's parts.
    pub fn new(rounds: &Rounds, workers: usize, most_turns: usize) -> (Self, Vec<Vec<Layers>>) {
        let (layers, functions) = (Vec::new(), BTreeMap::new());
        let operands = Vec::with_capacity(2 * rounds.operand_count());
        let mut table = Self { workers, most_turns, layers, operands, functions, registers: 0 };
        let parts = table.add(rounds);
        (table, parts)
    }

    fn add(&mut self, Rounds { nodes, parts }: &Rounds) -> Vec<Vec<Layers>> {
        let count = nodes.list.len();
        let mut registers = Registers {
            places: vec![0; count],
            reads_left: vec![0; count],
            free: BinaryHeap::new(),
            // Each worker keeps its share of the log density in two of the first registers.
            len: 2 * self.workers as u32,
        };
        let read = parts.iter().flatten().flatten().flat_map(|&node| nodes.operands(node as usize));
        read.for_each(|operand| registers.reads_left[operand] += 1);

        let add_part = |rounds: &Vec<Vec<u32>>| {
            let (mut cuts, mut touched) = (Vec::new(), 0);
            for mut round in rounds.iter().cloned() {
                let kind = |node: usize| (Reverse(nodes.terms(node).len()), number(nodes.list[node].finish));
                round.sort_by_key(|&node| kind(node as usize));
                for (index, layer) in round.chunks(self.workers).enumerate() {
                    let instruction = |&node: &u32| {
                        let (own, terms) = (&nodes.list[node as usize], nodes.terms(node as usize));
                        let result = match own.row {
                            Some(row) => 2 * row + 1,
                            None if own.finish == Finish::Density => 0,
                            None => 2 * registers.take(node as usize, &mut touched),
                        };
                        (terms, own.finish, result)
                    };
                    let instructions = Vec::from_iter(layer.iter().map(instruction));
                    let ends_round = (index + 1) * self.workers >= round.len();
                    let mut load = self.add_layer(&instructions, &registers.places, ends_round);
                    load.own_words += std::mem::take(&mut touched);
                    self.extend(&mut cuts, load);
                }
                round
                    .iter()
                    .flat_map(|&node| nodes.operands(node as usize))
                    .for_each(|node| registers.release(node));
            }
            cuts
        };
        let layers = parts.iter().map(add_part).collect();
        self.registers = registers.len as usize;
        layers
    }

    /// Each instruction is its terms, its function and its result's address. The first has the most terms.
    fn add_layer(
        &mut self,
        instructions: &[(&[Term], Finish, u32)],
        places: &[u32],
        ends_round: bool,
    ) -> Load {
        let (first, width, height) = (self.operands.len(), instructions.len(), instructions[0].0.len());
        // A shorter instruction ends with zeros.
        self.operands.resize(first + width * height, [0; 4]);
        self.layers.push([first, width, height, ends_round.into()].map(|word| word as u32));
        let address = |source| match source {
            Source::One => 0,
            Source::Row(row) => 2 * row + 1,
            Source::Node(node) => 2 * places[node as usize],
        };
        let mut rows = 0;
        for (worker, &(terms, finish, result)) in instructions.iter().enumerate() {
            self.functions.insert(number(finish), finish);
            rows += result & 1;
            for (term, line) in terms.iter().zip(0..) {
                let [left, right] = term.sources.map(address);
                rows += (left & 1) + (right & 1);
                self.operands[first + line * width + worker] =
                    [left, right, term.factor.to_bits(), result.wrapping_mul(FUNCTIONS) + number(finish)];
            }
        }
        Load {
            operands: width * height,
            turns: 1,
            own_words: rows as usize,
            shared_words: 4 * (width * height + 1),
            ..Load::default()
        }
    }

    /// Puts the last layer, which has this `load`, at the end of `cuts`.
    fn extend(&self, cuts: &mut Vec<Layers>, load: Load) {
        let end = self.layers.len() as u32;
        match cuts.last_mut().filter(|cut| cut.load.turns + load.turns + PASS_TURNS <= self.most_turns) {
            Some(cut) => {
                cut.range.end = end;
                cut.load += load;
            }
            None => cuts.push(Layers { range: end - 1..end, load }),
        }
    }

    pub fn layer_count(&self) -> u32 {
        self.layers.len() as u32
    }

    /// As one table. The layers of each follow those of the one before.
    pub fn joined(tables: &[&Self]) -> Vec<u32> {
        let mut head: u32 = tables.iter().map(|table| table.layer_count()).sum();
        let mut words = Vec::with_capacity(
            tables.iter().map(|table| 4 * (table.layers.len() + table.operands.len())).sum(),
        );
        for table in tables {
            words.extend(
                table
                    .layers
                    .iter()
                    .flat_map(|&[first, width, height, ends]| [head + first, width, height, ends]),
            );
            head += table.operands.len() as u32;
        }
        tables.iter().for_each(|table| words.extend_from_slice(table.operands.as_flattened()));
        words
    }
}

impl Registers {
    /// Counts a register that has never been used among the `touched`.
    fn take(&mut self, node: usize, touched: &mut usize) -> u32 {
        self.places[node] = self.free.pop().map(|free| free.0).unwrap_or_else(|| {
            *touched += 1;
            self.len += 1;
            self.len - 1
        });
        self.places[node]
    }

    fn release(&mut self, node: usize) {
        self.reads_left[node] -= 1;
        self.free.extend((self.reads_left[node] == 0).then_some(Reverse(self.places[node])));
    }
}

fn number(finish: Finish) -> u32 {
    match finish {
        Finish::Store => 0,
        Finish::Density => DENSITY,
        Finish::Select => 2,
        Finish::Binary(function) => 3 + function as u32,
        Finish::Unary(function) => FUNCTIONS - 1 - function as u32,
    }
}
