//! Standard normal draws, many at a time.

use std::f32::consts::FRAC_PI_4;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::branchless::log_of_normal;
use super::random::Stream;
use crate::base::numeric::{keep_groups_apart, vectorized};

/// The pairs of draws in one vector.
const PAIRS: usize = 16;
/// Fewer draws do not repay seeding the generators.
const FEWEST: usize = 24;
/// Of a pair's 64 random bits: the radius has the top 40, then come the angle's, and two flips.
const ANGLE_BITS: u32 = 22;

/// Long vectors are drawn to the precision of `f32`, with a radius of at most 7.5 for each pair.
/// The draws are the same with every instruction set.
#[inline]
pub(crate) fn fill_normal(values: &mut [f64], stream: &mut Stream) {
    if values.len() < FEWEST {
        values.iter_mut().for_each(|value| *value = stream.sample(StandardNormal));
    } else {
        fill_by_vectors(pulp::Arch::new(), values, stream);
    }
}

fn fill_by_vectors(arch: pulp::Arch, values: &mut [f64], stream: &mut Stream) {
    let mut generators = Generators::new(stream);
    vectorized(
        arch,
        #[inline(always)]
        || {
            let (whole, rest) = values.as_chunks_mut();
            for values in whole {
                box_muller(&[generators.next(), generators.next()], values);
                keep_groups_apart();
            }
            let mut last = [0.0; 2 * PAIRS];
            box_muller(&[generators.next(), generators.next()], &mut last);
            rest.copy_from_slice(&last[..rest.len()]);
        },
    );
}

/// Blackman and Vigna's xoshiro128++, once for each pair of a vector. The stream's own arithmetic
/// has no vector form, so it only fills their states.
struct Generators([[u32; PAIRS]; 4]);

impl Generators {
    fn new(stream: &mut Stream) -> Self {
        let mut states = [[0; PAIRS]; 4];
        for words in states.as_flattened_mut().as_chunks_mut().0 {
            let bits: u64 = stream.random();
            *words = [bits as u32, (bits >> 32) as u32];
        }
        Self(states)
    }

    #[inline(always)]
    fn next(&mut self) -> [u32; PAIRS] {
        let ([a, b, c, d], mut bits) = (&mut self.0, [0; PAIRS]);
        for at in 0..PAIRS {
            bits[at] = a[at].wrapping_add(d[at]).rotate_left(7).wrapping_add(a[at]);
            let (shifted, third, fourth) = (b[at] << 9, c[at] ^ a[at], d[at] ^ b[at]);
            (a[at], b[at], c[at], d[at]) =
                (a[at] ^ fourth, b[at] ^ third, third ^ shifted, fourth.rotate_left(11));
        }
        bits
    }
}

/// Points at uniform angles, whose squared radii are exponential.
#[inline(always)]
fn box_muller([high, low]: &[[u32; PAIRS]; 2], draws: &mut [f64; 2 * PAIRS]) {
    let mut narrow = [0.0f32; 2 * PAIRS];
    for pair in 0..PAIRS {
        let (high, low) = (high[pair], low[pair]);
        let uniform = (high as f32).mul_add(1.0 / (1u64 << 32) as f32, midpoint(low >> 24, 40));
        let radius = (-2.0 * log_of_normal(uniform)).sqrt();
        // An angle within an eighth of a turn of 0; the flips carry it to the other quarters.
        let angle = (midpoint((low >> 2) % (1 << ANGLE_BITS), ANGLE_BITS - 1) - 1.0) * FRAC_PI_4;
        let sine = angle * series(angle, [1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0]);
        let cosine = series(angle, [1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0]);
        let (across, along) = (radius * sine, radius * f32::from_bits(cosine.to_bits() ^ low << 31));
        narrow[pair] = if low & 2 == 0 { across } else { along };
        narrow[PAIRS + pair] = if low & 2 == 0 { along } else { across };
    }
    for (draw, narrow) in draws.iter_mut().zip(narrow) {
        *draw = narrow.into();
    }
}

/// The middle of the `step`th interval of width `2^-bits`.
#[inline(always)]
fn midpoint(step: u32, bits: u32) -> f32 {
    let width = 1.0 / (1u64 << bits) as f32;
    (step as i32 as f32).mul_add(width, width / 2.0)
}

/// In even powers of `x`, the highest first.
#[inline(always)]
fn series(x: f32, [a, b, c, d, e]: [f32; 5]) -> f32 {
    let square = x * x;
    a.mul_add(square, b).mul_add(square, c).mul_add(square, d).mul_add(square, e)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::numeric::{mean, normal_cdf};
    use crate::base::random::{Purpose, stream};

    #[test]
    fn the_transform_is_accurate_from_the_centre_to_the_farthest_tail() {
        let mut stream = stream(1, Purpose::Estimate, 0);
        for shift in (0..=40).cycle().take(4000) {
            let radii = [(); PAIRS].map(|()| (stream.random::<u64>() >> 24) >> shift);
            let bits = radii.map(|radius| radius << 24 | stream.random::<u64>() >> 40);
            let mut draws = [0.0; 2 * PAIRS];
            box_muller(&[32, 0].map(|shift| bits.map(|bits| (bits >> shift) as u32)), &mut draws);
            for (pair, (radius, bits)) in radii.into_iter().zip(bits).enumerate() {
                let square = -2.0 * ((radius as f64 + 0.5) / 2f64.powi(40)).ln();
                let angle = (((bits % (1 << 24)) >> 2) as f64 + 0.5) / 2f64.powi(21) - 1.0;
                let (first, second) = (draws[pair], draws[PAIRS + pair]);
                let (across, along) = if bits & 2 == 0 { (first, second) } else { (second, first) };
                assert!((first * first + second * second - square).abs() < 5e-7 * (1.0 + square));
                assert!((across.atan2(along.abs()) - angle * std::f64::consts::FRAC_PI_4).abs() < 2e-7);
            }
        }
    }

    #[test]
    fn the_generators_give_the_published_sequence() {
        let mut generators = Generators([1, 2, 3, 4].map(|word| [word; PAIRS]));
        let sequence = [(); 5].map(|()| generators.next()[PAIRS - 1]);
        assert_eq!(sequence, [641, 1_573_767, 3_222_811_527, 3_517_856_514, 836_907_274]);
    }

    #[test]
    fn draws_are_normal_and_independent() {
        let (mut stream, len) = (stream(2, Purpose::Estimate, 0), 77);
        let mut draws = vec![0.0; 50_000 * len];
        draws.chunks_mut(len).for_each(|draws| fill_normal(draws, &mut stream));
        let assert_mean = |values: Vec<f64>, expected: f64, variance: f64| {
            let z = (mean(&values) - expected) / (variance / values.len() as f64).sqrt();
            assert!(z.abs() < 4.5, "{z} standard errors from {expected}");
        };
        for edge in (-16..=16).map(|quarter| f64::from(quarter) / 4.0) {
            let share = normal_cdf(edge);
            assert_mean(draws.iter().map(|&x| f64::from(x < edge)).collect(), share, share * (1.0 - share));
        }
        for first in 0..len {
            let rows = || draws.chunks(len);
            assert_mean(rows().map(|row| row[first]).collect(), 0.0, 1.0);
            assert_mean(rows().map(|row| row[first].powi(2)).collect(), 1.0, 2.0);
            for second in [1, PAIRS, 2 * PAIRS].map(|gap| (first + gap) % len) {
                assert_mean(rows().map(|row| row[first] * row[second]).collect(), 0.0, 1.0);
                assert_mean(rows().map(|row| (row[first] * row[second]).powi(2)).collect(), 1.0, 8.0);
            }
        }
    }

    #[test]
    fn every_instruction_set_gives_the_same_draws() {
        let [plain, widest] = [pulp::Arch::Scalar, pulp::Arch::new()].map(|arch| {
            let mut draws = vec![0.0; 10_001];
            fill_by_vectors(arch, &mut draws, &mut stream(3, Purpose::Estimate, 0));
            draws
        });
        assert_eq!(plain, widest);
    }
}
