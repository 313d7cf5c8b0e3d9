//! Blocks of consecutive replicates: the unit that is summed, saved and shared out.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::counts::Counts;
use super::{BinSums, BoundSums, Replicate};
use crate::infer::sampler::lockstep::locked;
use crate::infer::sampler::{Meeting, Tally};

/// Replicates are summed within blocks of this many, and the blocks in order.
pub(crate) const BLOCK_LEN: usize = 64;

/// Pairs whose bins share one pass over the block's sums, which are too large for the cache.
const PAIRS_AT_ONCE: usize = 8;

/// The pairs in block `number` of a run of `replicates`. Only the last block can be short.
pub(crate) fn block_len(number: usize, replicates: usize) -> usize {
    replicates.saturating_sub(number.saturating_mul(BLOCK_LEN)).min(BLOCK_LEN)
}

/// What a block keeps of each pair.
pub(crate) struct Pair {
    pub meeting: Meeting,
    /// As in [`Replicate`].
    pub moments: Vec<[f64; 2]>,
    /// The states kept of X, as draws or for the summary's sample: the sampler's values, and then the quantities.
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
    uncounted: Vec<[Counts; 2]>,
    members: BTreeMap<usize, (Pair, BoundSums)>,
}

impl Unfinished {
    fn catch_up(&mut self) {
        let mut pairs = Vec::from_iter(
            self.uncounted.iter().map(|parts| parts[0].each_quantity().chain(parts[1].each_quantity())),
        );
        self.bins.resize_with(self.uncounted[0].iter().map(|part| part.quantities).sum(), BinSums::default);
        for sums in &mut self.bins {
            pairs.iter_mut().filter_map(Iterator::next).for_each(|bins| sums.add(&bins));
        }
        drop(pairs);
        self.uncounted.clear();
    }
}

/// Takes replicates as they finish, on any thread, and holds each only until its block is whole.
pub(crate) struct Assembler {
    replicates: usize,
    /// Each has its own lock, since summing bins takes long enough to hold other threads up.
    unfinished: Mutex<BTreeMap<usize, Arc<Mutex<Unfinished>>>>,
}

impl Assembler {
    pub fn new(replicates: usize) -> Self {
        Self { replicates, unfinished: Mutex::default() }
    }

    /// Returns the replicate's block, if that is now whole.
    pub fn enter(&self, replicate_number: usize, replicate: Replicate) -> Option<Block> {
        let Replicate { meeting, tally, moments, bins, gaps, draws } = replicate;
        let number = replicate_number / BLOCK_LEN;
        let shared = locked(&self.unfinished).entry(number).or_default().clone();
        let mut block = locked(&shared);
        block.tally += tally;
        block.uncounted.push(bins);
        block.members.insert(replicate_number, (Pair { meeting, moments, draws }, BoundSums::of_pair(&gaps)));
        let is_whole = block.members.len() == block_len(number, self.replicates);
        if is_whole || block.uncounted.len() == PAIRS_AT_ONCE {
            block.catch_up();
        }
        if !is_whole {
            return None;
        }
        locked(&self.unfinished).remove(&number);
        let Unfinished { tally, bins, members, .. } = std::mem::take(&mut *block);
        let mut block = Block { number, tally, bins, ..Block::default() };
        for (pair, bounds) in members.into_values() {
            block.pairs.push(pair);
            block.bounds.merge(&bounds);
        }
        Some(block)
    }
}
