//! Blocks of consecutive replicates: the unit that is summed, saved and shared out.

use std::collections::BTreeMap;

use super::{BinSums, BoundSums, Replicate};
use crate::sampler::{Meeting, Tally};

/// Replicates are summed within blocks of this many, and the blocks in order.
pub(crate) const BLOCK_LEN: usize = 64;

/// The pairs in block `number` of a run of `replicates`. Only the last block can be short.
pub(crate) fn block_len(number: usize, replicates: usize) -> usize {
    replicates.saturating_sub(number.saturating_mul(BLOCK_LEN)).min(BLOCK_LEN)
}

/// What a block keeps of each pair.
pub(crate) struct Pair {
    pub meeting: Meeting,
    /// As in [`Replicate`].
    pub moments: Vec<[f64; 2]>,
    /// The quantities at late states of X, one state after another. Empty for most pairs.
    pub draws: Vec<f64>,
}

#[derive(Default)]
pub(crate) struct Block {
    pub number: usize,
    pub pairs: Vec<Pair>,
    pub tally: Tally,
    pub bins: Vec<BinSums>,
    pub bounds: BoundSums,
}

/// A block's whole-number sums so far, and the members whose order matters.
#[derive(Default)]
struct Unfinished {
    tally: Tally,
    bins: Vec<BinSums>,
    members: BTreeMap<usize, (Pair, BoundSums)>,
}

/// Takes replicates as they finish, and holds each only until its block is whole.
pub(crate) struct Assembler {
    replicates: usize,
    unfinished: BTreeMap<usize, Unfinished>,
}

impl Assembler {
    pub fn new(replicates: usize) -> Self {
        Self { replicates, unfinished: BTreeMap::new() }
    }

    /// Returns the replicate's block, if that is now whole.
    pub fn enter(&mut self, replicate_number: usize, replicate: Replicate, draws: Vec<f64>) -> Option<Block> {
        let Replicate { meeting, tally, moments, bins, gaps } = replicate;
        let number = replicate_number / BLOCK_LEN;
        let block = self.unfinished.entry(number).or_default();
        block.tally += tally;
        block.bins.resize_with(bins.len(), BinSums::default);
        block.bins.iter_mut().zip(&bins).for_each(|(sums, bins)| sums.add(bins));
        block.members.insert(replicate_number, (Pair { meeting, moments, draws }, BoundSums::of_pair(&gaps)));
        if block.members.len() < block_len(number, self.replicates) {
            return None;
        }
        let Unfinished { tally, bins, members } = self.unfinished.remove(&number)?;
        let mut block = Block { number, tally, bins, ..Block::default() };
        for (pair, bounds) in members.into_values() {
            block.pairs.push(pair);
            block.bounds.merge(&bounds);
        }
        Some(block)
    }
}
