//! Couplings of two Gaussians with a common spherical covariance.

use super::RwmhCoupling;
use crate::base::normal::fill_normal;
use crate::base::numeric::{distance, dot};
use crate::base::random::{Stream, Uniform};

/// Couples two standard normal vectors so that `second = first + shift` as often as possible, and
/// is the mirror image of `first` otherwise. `second` holds the shift on entry.
///
/// Returns whether it was shifted. This is both the reflection-maximal coupling and the paper's
/// contractive momentum coupling, whose probability needs the `min(1, .)` that is implied here.
pub(crate) fn shift_or_reflect(first: &[f64], second: &mut [f64], stream: &mut Stream) -> bool {
    let (along, square) = (dot(first, second), dot(second, second));
    let shifted = Uniform::draw(stream).is_below(-along - square / 2.0);
    let factor = if shifted { 1.0 } else { -2.0 * along / square };
    for (second, first) in second.iter_mut().zip(first) {
        *second = first + factor * *second;
    }
    shifted
}

/// Draws from N(`centre`, `scale`^2 I).
pub(crate) fn gaussian(centre: &[f64], scale: f64, draw: &mut [f64], stream: &mut Stream) {
    fill_normal(draw, stream);
    place(centre, scale, draw);
}

/// Draws from the Gaussians around both centres, equal bit for bit as often as is possible.
pub(crate) fn maximal(
    method: RwmhCoupling,
    centres: [&[f64]; 2],
    scale: f64,
    draws: [&mut [f64]; 2],
    stream: &mut Stream,
) {
    match method {
        RwmhCoupling::Reflection => by_reflection(centres, scale, draws, stream),
        RwmhCoupling::Rejection => by_rejection(centres, scale, draws, stream),
    }
}

fn by_reflection([x, y]: [&[f64]; 2], scale: f64, [first, second]: [&mut [f64]; 2], stream: &mut Stream) {
    fill_normal(first, stream);
    for ((shift, x), y) in second.iter_mut().zip(x).zip(y) {
        *shift = (x - y) / scale;
    }
    let equal = shift_or_reflect(first, second, stream);
    place(x, scale, first);
    if equal { second.copy_from_slice(first) } else { place(y, scale, second) }
}

/// The paper's sampler (Jacob, O'Leary and Atchadé, section 4.1). Unequal draws are independent.
fn by_rejection([x, y]: [&[f64]; 2], scale: f64, [first, second]: [&mut [f64]; 2], stream: &mut Stream) {
    let log_ratio = |draw: &[f64], over: &[f64], under: &[f64]| {
        ((distance(draw, under) / scale).powi(2) - (distance(draw, over) / scale).powi(2)) / 2.0
    };
    gaussian(x, scale, first, stream);
    if Uniform::draw(stream).is_below(log_ratio(first, y, x)) {
        return second.copy_from_slice(first);
    }
    loop {
        gaussian(y, scale, second, stream);
        // Centres so far apart that the ratio is NaN have no overlap to reject.
        if !Uniform::draw(stream).is_below(log_ratio(second, x, y)) {
            return;
        }
    }
}

fn place(centre: &[f64], scale: f64, noise: &mut [f64]) {
    for (value, centre) in noise.iter_mut().zip(centre) {
        *value = centre + scale * *value;
    }
}
