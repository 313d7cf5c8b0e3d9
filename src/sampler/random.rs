//! Random streams that depend only on the seed, their purpose and a replicate's number.

use std::sync::LazyLock;

use rand::distr::Open01;
use rand::{RngExt, SeedableRng};
use sha2::{Digest, Sha256};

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
}

/// Hashes into the whole state: streams seeded with `seed + number` would overlap between seeds.
pub(crate) fn stream(seed: u64, purpose: Purpose, number: usize) -> Stream {
    let (tag, round): (u32, u32) = match purpose {
        Purpose::Estimate => (0, 0),
        Purpose::Pilot(round) => (1, round),
        Purpose::PrecisionCheck => (2, 0),
        Purpose::WarmUp(round) => (3, round),
        Purpose::Search => (4, 0),
        Purpose::Study => (5, 0),
        Purpose::Compile => (6, 0),
    };
    let digest = Sha256::new()
        .chain_update(seed.to_le_bytes())
        .chain_update(tag.to_le_bytes())
        .chain_update(round.to_le_bytes())
        .chain_update((number as u64).to_le_bytes())
        .finalize();
    Stream::from_seed(digest.into())
}

/// Marsaglia and Tsang's ziggurat: layers of equal area that cover the normal density.
struct Ziggurat {
    /// The half-width of each layer, from the base up, and the density there.
    widths: [f64; LAYERS + 1],
    heights: [f64; LAYERS + 1],
}

const LAYERS: usize = 256;
const LAYER_AREA: f64 = 0.004_928_673_233_99;
const TAIL_START: f64 = 3.654_152_885_361_009;

static ZIGGURAT: LazyLock<Ziggurat> = LazyLock::new(|| {
    let mut widths = [0.0; LAYERS + 1];
    (widths[0], widths[1]) = (LAYER_AREA / bell(TAIL_START), TAIL_START);
    for layer in 1..LAYERS - 1 {
        widths[layer + 1] = (-2.0 * (LAYER_AREA / widths[layer] + bell(widths[layer])).ln()).sqrt();
    }
    Ziggurat { widths, heights: widths.map(bell) }
});

fn bell(x: f64) -> f64 {
    (-x * x / 2.0).exp()
}

impl Ziggurat {
    /// A layer, and a uniform point across it.
    #[inline(always)]
    fn propose(&self, stream: &mut Stream) -> (usize, f64) {
        let bits: u64 = stream.random();
        let (layer, from_2_to_4) = (bits as usize % LAYERS, f64::from_bits(2f64.to_bits() | bits >> 12));
        (layer, (from_2_to_4 - 3.0) * self.widths[layer])
    }

    /// Finishes a draw whose proposal is not wholly under the density. The stream goes in and out by
    /// value, so that the caller's stays in registers.
    #[cold]
    #[inline(never)]
    fn settle(&self, mut layer: usize, mut x: f64, mut stream: Stream) -> (f64, Stream) {
        while x.abs() >= self.widths[layer + 1] {
            if layer == 0 {
                return (tail(&mut stream).copysign(x), stream);
            }
            let (bottom, top) = (self.heights[layer], self.heights[layer + 1]);
            if top + (bottom - top) * stream.random::<f64>() < bell(x) {
                break;
            }
            (layer, x) = self.propose(&mut stream);
        }
        (x, stream)
    }
}

fn tail(stream: &mut Stream) -> f64 {
    loop {
        let [first, second] = [(); 2].map(|()| -stream.sample::<f64, _>(Open01).ln());
        let excess = first / TAIL_START;
        if 2.0 * second >= excess * excess {
            return TAIL_START + excess;
        }
    }
}

/// The draws of `rand_distr::StandardNormal`, in half of its time.
pub(super) fn fill_normal(values: &mut [f64], stream: &mut Stream) {
    let (ziggurat, mut local) = (&*ZIGGURAT, stream.clone());
    for value in values {
        let (layer, x) = ziggurat.propose(&mut local);
        *value = x;
        if x.abs() >= ziggurat.widths[layer + 1] {
            (*value, local) = ziggurat.settle(layer, x, local);
        }
    }
    *stream = local;
}

/// The log of a uniform draw from (0, 1].
pub(super) fn log_uniform(stream: &mut Stream) -> f64 {
    (1.0 - stream.random::<f64>()).ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normal_draws_are_those_of_rand_distr() {
        let [mut ours, mut theirs] = [(); 2].map(|()| stream(1, Purpose::Estimate, 0));
        let mut draws = vec![0.0; 1_000_000];
        draws.chunks_mut(302).for_each(|draws| fill_normal(draws, &mut ours));
        for &draw in &draws {
            let expected: f64 = theirs.sample(rand_distr::StandardNormal);
            assert!((draw - expected).abs() < 1e-11, "{draw}, not {expected}");
        }
        assert!(draws.iter().any(|&draw| draw < -TAIL_START) && ours == theirs);
    }
}
