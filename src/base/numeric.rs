//! Small numerical helpers for the host.

use std::f64::consts::{PI, SQRT_2};

use super::real::Real;

pub(crate) const HALF_LOG_TWO_PI: f64 = 0.918_938_533_204_672_8;

/// The numbers from which on vectors repay choosing them, and the strands of a long sum.
const STRANDS: usize = 16;

/// Compiles `work` for the machine's widest vectors. It, and all that it calls, must be
/// `#[inline(always)]`.
pub(crate) fn vectorized(arch: pulp::Arch, work: impl FnMut()) {
    arch.dispatch(Vectorized(work));
}

/// pulp's own entry for closures goes through a shim that is not inlined.
pub(crate) struct Vectorized<F>(pub F);

impl<F: FnMut()> pulp::WithSimd for Vectorized<F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, _: S) {
        self.0();
    }
}

/// The same, where `work` loops over `len` numbers. For a few, choosing the vectors costs more.
#[inline(always)]
pub(crate) fn vectorized_if_long(len: usize, mut work: impl FnMut()) {
    if len < STRANDS { work() } else { vectorized(pulp::Arch::new(), work) }
}

/// A group is one vector already. Without this the compiler vectorises the loop over groups too,
/// with gathers.
#[inline(always)]
pub(crate) fn keep_groups_apart() {
    std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
}

/// As `array::from_fn`, which is not always inlined into vector code.
#[inline(always)]
pub(crate) fn each_lane<T: Real, const N: usize>(value: impl Fn(usize) -> T) -> [T; N] {
    let mut values = [T::ZERO; N];
    for (lane, place) in values.iter_mut().enumerate() {
        *place = value(lane);
    }
    values
}

/// Starts to bring a value into the nearest cache, where the processor has a way to ask for that.
#[inline]
#[allow(unsafe_code, unused_unsafe)]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 has SSE, and a prefetch neither reads nor faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset)) };
    }
    let _ = value;
}

#[inline(always)]
fn sum_of(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    if left.len() < STRANDS {
        left.iter().zip(right).fold(0.0, |total, (&a, &b)| total + term(a, b))
    } else {
        long_sum_of(left, right, term)
    }
}

/// Sums in several strands, which the compiler may not do on its own.
#[inline(never)]
fn long_sum_of(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((left, left_rest), (right, right_rest)) =
        (left.as_chunks::<STRANDS>(), right.as_chunks::<STRANDS>());
    let mut total: f64 = left_rest.iter().zip(right_rest).map(|(&a, &b)| term(a, b)).sum();
    vectorized(
        pulp::Arch::new(),
        #[inline(always)]
        || {
            let mut strands = [0.0; STRANDS];
            for (left, right) in left.iter().zip(right) {
                for strand in 0..STRANDS {
                    strands[strand] += term(left[strand], right[strand]);
                }
            }
            total += strands.iter().sum::<f64>();
        },
    );
    total
}

#[inline]
pub(crate) fn all_finite(values: &[f64]) -> bool {
    // Zero times a number is zero only if it is finite. This vectorises better than comparisons.
    sum_of(values, values, |value, _| 0.0 * value) == 0.0
}

#[inline]
pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    sum_of(left, right, |a, b| a * b)
}

pub(crate) fn distance(left: &[f64], right: &[f64]) -> f64 {
    sum_of(left, right, |a, b| (a - b) * (a - b)).sqrt()
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// With divisor n - 1. NaN for fewer than two values.
pub(crate) fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len().saturating_sub(1) as f64
}

pub(crate) fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// Interpolates between order statistics, as R does by default.
pub(crate) fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let place = probability * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    below + (above - below) * place.fract()
}

/// The same for `values` in any order, without sorting them all.
fn select(values: &mut [f64], probability: f64) -> f64 {
    let place = probability * (values.len() - 1) as f64;
    let (lower, &mut above, _) = values.select_nth_unstable_by(place.ceil() as usize, f64::total_cmp);
    let below = if place.fract() == 0.0 { None } else { lower.iter().copied().max_by(f64::total_cmp) };
    quantile(&[below.unwrap_or(above), above], place.fract())
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    select(&mut Vec::from_iter(values), 0.5)
}

pub(crate) fn interquartile_range(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = &mut Vec::from_iter(values);
    select(values, 0.75) - select(values, 0.25)
}

/// The sd of a Gaussian with the same interquartile range.
pub(crate) fn robust_sd(values: impl IntoIterator<Item = f64>) -> f64 {
    interquartile_range(values) / 1.349
}

pub(crate) fn normal_density(x: f64) -> f64 {
    (-x * x / 2.0).exp() / (2.0 * PI).sqrt()
}

pub(crate) fn normal_cdf(x: f64) -> f64 {
    libm::erfc(-x / SQRT_2) / 2.0
}

/// For probabilities from 1e-9 to 1 - 1e-9. Newton's method from 0 never overshoots here.
pub(crate) fn normal_quantile(probability: f64) -> f64 {
    let mut x = 0.0;
    for _ in 0..40 {
        let step = (probability - normal_cdf(x)) / normal_density(x);
        x += step;
        if step.abs() < 1e-9 {
            break;
        }
    }
    x
}

/// The 97.5% point of Student's t: exact for 1 and 2 degrees of freedom, then Fisher's expansion.
pub(crate) fn student_975(degrees: usize) -> f64 {
    let (z, n): (f64, f64) = (1.959_963_984_540_054, degrees as f64);
    let s = z * z;
    let terms = [
        (s + 1.0) / 4.0,
        ((5.0 * s + 16.0) * s + 3.0) / 96.0,
        (((3.0 * s + 19.0) * s + 17.0) * s - 15.0) / 384.0,
        ((((79.0 * s + 776.0) * s + 1482.0) * s - 1920.0) * s - 945.0) / 92_160.0,
    ];
    match degrees {
        1 => (0.475 * PI).tan(),
        2 => 0.95 / (2.0 * 0.975 * 0.025f64).sqrt(),
        _ => z * (1.0 + terms.iter().rev().fold(0.0, |sum, term| (sum + term) / n)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selected_quantile_is_that_of_the_sorted_values() {
        for (len, probability) in (1..40).flat_map(|len| [0.0, 0.25, 0.5, 0.75, 1.0].map(|own| (len, own))) {
            let mut values = Vec::from_iter((0..len).map(|index| f64::from(index * index % 17).sin()));
            assert_eq!(quantile(&sorted(values.clone()), probability), select(&mut values, probability));
        }
    }

    #[test]
    fn quantiles_match_published_tables() {
        for (degrees, expected) in [(1, 12.706), (2, 4.303), (3, 3.182), (10, 2.228), (120, 1.980)] {
            assert!((student_975(degrees) - expected).abs() < 5e-3, "{degrees}");
        }
        assert!((normal_quantile(0.05) + 1.644_853_6).abs() < 1e-7);
        assert!((normal_quantile(1e-9) + 5.997_807).abs() < 1e-5);
        assert!(variance(&[]).is_nan() && variance(&[1.0]).is_nan());
        assert_eq!(quantile(&[1.0, 2.0, 4.0], 0.75), 3.0);
    }
}
