//! Finds where a free path first leaves the region.
//!
//! With `u = tan(t / 2)`, a wall's value along the path times a power of `1 + u^2` is a
//! polynomial in `u`: a quadratic for a flat wall and a quartic otherwise. The sign changes of
//! its derivative, found by the same method, cut it into monotone pieces. Each piece holds at
//! most one root, so no crossing is missed, and nothing is divided by a leading coefficient
//! that may vanish.

use super::Wall;

/// A minimum nearer to zero than this fraction of the terms that sum to it has lost too many
/// digits to say whether, and where, the path crosses.
const NEAR_MISS: f64 = 1e-6;

/// Newton's method needs a handful; this many lets bisection finish the job alone.
const ROOT_ITERATIONS: usize = 200;

/// Why a free path stops early.
#[derive(Clone, Copy)]
pub(super) enum Event<'a> {
    /// It reaches this wall, heading out of the region.
    Hit(&'a Wall),
    /// It is about to graze a wall or meet a very thin one. The terms are smaller from closer
    /// up, so looking again from there recovers the lost digits.
    Pause,
}

/// The earliest event and its time, within a `horizon` of at most a quarter turn.
pub(super) fn first_event<'a>(
    walls: &'a [Wall],
    position: &[f64],
    momentum: &[f64],
    horizon: f64,
) -> Option<(f64, Event<'a>)> {
    let mut limit = libm::tan(horizon / 2.0);
    let mut first = None;
    for wall in walls {
        if let Some((at, event)) = wall_event(wall, position, momentum, limit) {
            limit = at;
            first = Some(event);
        }
    }
    first.map(|event| ((2.0 * libm::atan(limit)).min(horizon), event))
}

/// One wall's earliest event for `u` in `[0, limit]`.
///
/// Only a falling piece can hold a hit. That is what lets a path leave the wall it has just
/// bounced off, from either side of it by rounding, with no minimum flight time.
fn wall_event<'a>(
    wall: &'a Wall,
    position: &[f64],
    momentum: &[f64],
    limit: f64,
) -> Option<(f64, Event<'a>)> {
    let value = along_path(wall, position, momentum);
    let magnitude = Quartic(value.0.map(f64::abs));
    if value.lower_bound(limit) > NEAR_MISS * magnitude.at(limit) {
        return None;
    }
    let slope = value.derivative();
    let mut start = 0.0;
    for end in slope.sign_changes(limit).chain([limit]) {
        let left = std::mem::replace(&mut start, end);
        let middle = left.midpoint(end);
        if slope.at(middle) >= 0.0 {
            continue;
        }
        let lowest = value.at(end);
        let near_miss = end < limit && lowest.abs() < NEAR_MISS * magnitude.at(end);
        if near_miss && value.at(middle) > 0.0 {
            // Any closer and time itself cannot be resolved, so the path only touches.
            if end > f64::EPSILON {
                return Some((middle, Event::Pause));
            }
        } else if lowest < 0.0 {
            let inside = value.at(left) > 0.0;
            let at = if inside { value.root(left, end) } else { left };
            return Some((at, Event::Hit(wall)));
        }
    }
    None
}

/// A polynomial in `u` with the sign of the wall's value along the path.
///
/// It is expanded about the current point, where the displacement is
/// `2u (p - u z) / (1 + u^2)`, so short flights keep their relative precision.
fn along_path(wall: &Wall, position: &[f64], momentum: &[f64]) -> Quartic {
    let value = wall.value(position);
    let (mut slope, mut slope_magnitude, mut pull) = (0.0, 0.0, 0.0);
    let (mut position_form, mut cross_form, mut momentum_form) = (0.0, 0.0, 0.0);
    for (row, (z, p)) in position.iter().zip(momentum).enumerate() {
        let curved = wall.quadratic_row(row, position);
        let gradient = 2.0 * curved + wall.linear[row];
        slope += gradient * p;
        slope_magnitude += (gradient * p).abs();
        pull += gradient * z;
        position_form += curved * z;
        cross_form += curved * p;
        momentum_form += wall.quadratic_row(row, momentum) * p;
    }
    // A reflection cannot reverse a slope that is all rounding, and would repeat for ever.
    if slope.abs() < 4.0 * f64::EPSILON * slope_magnitude {
        slope = 0.0;
    }
    Quartic(match wall.quadratic {
        None => [value, 2.0 * slope, value - 2.0 * pull, 0.0, 0.0],
        Some(_) => [
            value,
            2.0 * slope,
            2.0 * (value - pull) + 4.0 * momentum_form,
            2.0 * slope - 8.0 * cross_form,
            value - 2.0 * pull + 4.0 * position_form,
        ],
    })
}

/// A polynomial of degree at most four, constant term first.
#[derive(Clone, Copy)]
struct Quartic([f64; 5]);

impl Quartic {
    fn at(self, u: f64) -> f64 {
        let [constant, linear, square, cube, fourth] = self.0;
        constant + u * (linear + u * (square + u * (cube + u * fourth)))
    }

    fn derivative(self) -> Self {
        let [_, linear, square, cube, fourth] = self.0;
        Self([linear, 2.0 * square, 3.0 * cube, 4.0 * fourth, 0.0])
    }

    /// No value on `[0, limit]` is smaller.
    fn lower_bound(self, limit: f64) -> f64 {
        let mut falling = self.0.map(|coefficient| coefficient.min(0.0));
        falling[0] = self.0[0];
        Self(falling).at(limit)
    }

    /// The points of `[0, limit]` where the sign changes, in increasing order.
    fn sign_changes(self, limit: f64) -> impl Iterator<Item = f64> {
        let (roots, count) = self.isolate(limit);
        roots.into_iter().take(count)
    }

    /// The sign changes and their number, kept off the heap since every bounce needs them.
    fn isolate(self, limit: f64) -> ([f64; 4], usize) {
        let (mut roots, mut count) = ([0.0; 4], 0);
        // Descartes' rule of signs. It also ends the recursion, at a constant.
        let any_positive = self.0.iter().any(|&coefficient| coefficient > 0.0);
        let any_negative = self.0.iter().any(|&coefficient| coefficient < 0.0);
        if !(any_positive && any_negative) {
            return (roots, count);
        }
        let mut left = 0.0;
        for right in self.derivative().sign_changes(limit).chain([limit]) {
            let (from, to) = (self.at(left), self.at(right));
            if (from < 0.0 && to >= 0.0) || (from > 0.0 && to <= 0.0) {
                roots[count] = self.root(left, right);
                count += 1;
            }
            left = right;
        }
        (roots, count)
    }

    /// The root in a monotone piece that changes sign, to machine precision: Newton's method,
    /// with bisection whenever a step leaves the bracket.
    fn root(self, mut left: f64, mut right: f64) -> f64 {
        let slope = self.derivative();
        let starts_positive = self.at(left) > 0.0;
        let mut guess = left.midpoint(right);
        for _ in 0..ROOT_ITERATIONS {
            let value = self.at(guess);
            if value == 0.0 {
                break;
            }
            if (value > 0.0) == starts_positive {
                left = guess;
            } else {
                right = guess;
            }
            let newton = guess - value / slope.at(guess);
            if (newton - guess).abs() <= f64::EPSILON * guess {
                return newton.clamp(left, right);
            }
            let bracketed = left < newton && newton < right;
            guess = if bracketed { newton } else { left.midpoint(right) };
            if guess == left || guess == right {
                break;
            }
        }
        guess
    }
}
