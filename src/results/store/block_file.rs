//! A block as bytes: a mark, its contents in postcard's encoding, and the SHA-256 of both.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::infer::estimate::{BinSums, Block, BoundSums, Pair};
use crate::infer::sampler::{Meeting, Tally};

const MARK: &[u8] = b"uhmc block 2\n";
/// Such a block lacks the depth, which follows the contents in a later one.
const FIRST_MARK: &[u8] = b"uhmc block 1\n";
const CHECKSUM_LEN: usize = 32;

/// What a block was computed for, and on what.
#[derive(Serialize, Deserialize)]
pub(super) struct Label {
    pub run_id: String,
    pub max_iterations: usize,
    pub device: String,
    pub double_precision: bool,
}

/// The encoding has no names, so the order and types of these fields are the format.
#[derive(Serialize, Deserialize)]
struct Contents {
    label: Label,
    number: usize,
    pairs: Vec<PairContents>,
    counts: [u64; 7],
    bins: Vec<BinSums>,
    bounds: BoundSums,
}

#[derive(Serialize, Deserialize)]
struct PairContents {
    meeting_time: usize,
    met: bool,
    moments: Vec<[f64; 2]>,
    draws: Vec<f64>,
}

fn counts(tally: &mut Tally) -> [&mut u64; 7] {
    let Tally {
        gradients,
        proposals,
        trajectories,
        accepted_trajectories,
        divergences,
        strayed,
        non_finite,
        depth: _,
    } = tally;
    [gradients, proposals, trajectories, accepted_trajectories, divergences, strayed, non_finite]
}

pub(super) fn encode(label: Label, block: Block) -> Vec<u8> {
    let Block { number, pairs, mut tally, bins, bounds } = block;
    let pair = |Pair { meeting, moments, draws }| PairContents {
        meeting_time: meeting.time,
        met: meeting.met,
        moments,
        draws,
    };
    let (pairs, counts) = (pairs.into_iter().map(pair).collect(), counts(&mut tally).map(|count| *count));
    let contents = Contents { label, number, pairs, counts, bins, bounds };
    let mut bytes =
        postcard::to_extend(&(contents, tally.depth), MARK.to_vec()).expect("every list has a known length");
    bytes.extend(Sha256::digest(&bytes));
    bytes
}

/// `None` unless the bytes are exactly as they were written.
pub(super) fn decode(bytes: &[u8]) -> Option<(Label, Block)> {
    let (covered, checksum) = bytes.split_last_chunk::<CHECKSUM_LEN>()?;
    let covered = Some(covered).filter(|covered| Sha256::digest(covered)[..] == checksum[..])?;
    let (contents, depth): (Contents, u64) = match covered.strip_prefix(FIRST_MARK) {
        Some(encoded) => (postcard::from_bytes(encoded).ok()?, 0),
        None => postcard::from_bytes(covered.strip_prefix(MARK)?).ok()?,
    };
    let pair = |PairContents { meeting_time, met, moments, draws }| Pair {
        meeting: Meeting { time: meeting_time, met },
        moments,
        draws,
    };
    let mut tally = Tally { depth, ..Tally::default() };
    counts(&mut tally).into_iter().zip(contents.counts).for_each(|(count, stored)| *count = stored);
    let Contents { label, number, pairs, bins, bounds, .. } = contents;
    Some((label, Block { number, pairs: pairs.into_iter().map(pair).collect(), tally, bins, bounds }))
}
