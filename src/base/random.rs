//! Random streams that depend only on the seed, the model with its data, their purpose and a replicate's number.

use rand::{RngExt, SeedableRng};
use sha2::{Digest, Sha256};

use super::key::Key;

pub(crate) type Stream = rand_pcg::Pcg64Dxsm;

/// What a stream is for. Tuning never shares a stream with estimation. A purpose with several
/// rounds carries the round's number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Estimate,
    Pilot(u32),
    PrecisionCheck,
    WarmUp(u32),
    Search,
    Study,
    Compile,
    Generate,
    Scouts(u32),
    /// The order in which pairs get their constants.
    Deal,
    Evidence,
}

/// All the streams of one fit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Streams {
    pub seed: u64,
    /// Without it, two fits with one seed would draw the same numbers, and their draws would be correlated.
    /// Runs saved in formats 1 and 2 have none.
    pub key: Option<Key>,
}

impl Streams {
    /// Hashes into the whole state: streams seeded with `seed + number` would overlap between seeds.
    pub fn get(self, purpose: Purpose, number: usize) -> Stream {
        let (tag, round): (u32, u32) = match purpose {
            Purpose::Estimate => (0, 0),
            Purpose::Pilot(round) => (1, round),
            Purpose::PrecisionCheck => (2, 0),
            Purpose::WarmUp(round) => (3, round),
            Purpose::Search => (4, 0),
            Purpose::Study => (5, 0),
            Purpose::Compile => (6, 0),
            Purpose::Generate => (7, 0),
            Purpose::Scouts(round) => (8, round),
            Purpose::Deal => (9, 0),
            Purpose::Evidence => (10, 0),
        };
        let mut digest = Sha256::new()
            .chain_update(self.seed.to_le_bytes())
            .chain_update(tag.to_le_bytes())
            .chain_update(round.to_le_bytes())
            .chain_update((number as u64).to_le_bytes());
        if let Some(Key(key)) = self.key {
            digest.update(key.to_le_bytes());
        }
        Stream::from_seed(digest.finalize().into())
    }
}

/// A stream that is the same for every model. No chain may use one.
pub(crate) fn stream(seed: u64, purpose: Purpose, number: usize) -> Stream {
    Streams { seed, key: None }.get(purpose, number)
}

/// A uniform draw from (0, 1], to be compared with a probability.
#[derive(Clone, Copy)]
pub(crate) struct Uniform(f64);

impl Uniform {
    pub fn draw(stream: &mut Stream) -> Self {
        Self(1.0 - stream.random::<f64>())
    }

    pub fn ln(self) -> f64 {
        self.0.ln()
    }

    /// `u - 1` is never below `ln u`, and settles most acceptances without the logarithm.
    #[inline]
    pub fn is_below(self, log_probability: f64) -> bool {
        self.0 - 1.0 <= log_probability || self.0.ln() <= log_probability
    }
}

/// A graph takes a state's random seed, its noise, as its two halves, each of which an `f64` holds exactly.
pub(crate) const NOISE_LEN: usize = 2;

pub(crate) fn split_noise(noise: u64) -> [f64; NOISE_LEN] {
    [(noise >> 32) as u32, noise as u32].map(f64::from)
}

pub(crate) fn join_noise([high, low]: [f64; NOISE_LEN]) -> u64 {
    (high as u64) << 32 | low as u64
}
