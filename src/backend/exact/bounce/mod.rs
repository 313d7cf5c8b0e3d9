//! The exact Hamiltonian flow of a standard Gaussian under linear and quadratic inequality
//! constraints (Pakman and Paninski, 2014).
//!
//! Between walls the path is `z cos t + p sin t`. At a wall the momentum is mirrored in the
//! tangent plane, which preserves energy and volume, so no Metropolis correction is needed.

mod first_hit;
#[cfg(test)]
mod tests;

use std::f64::consts::FRAC_PI_2;

use first_hit::{Event, first_event};

use crate::graph::region::{Wall, dot};

/// The most bounces in one trajectory: enough for a slab 1e-5 standard deviations wide over a
/// quarter turn. Pauses before a near miss count too, so that every trajectory ends.
pub(crate) const BOUNCE_LIMIT: usize = 1_000_000;

/// The trajectory passed [`BOUNCE_LIMIT`], or rounding left its end outside the region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Trapped;

impl Wall {
    /// Mirrors `momentum` in the tangent plane at `position`. `normal` is scratch space.
    fn reflect(&self, position: &[f64], momentum: &mut [f64], normal: &mut [f64]) {
        for (row, entry) in normal.iter_mut().enumerate() {
            *entry = 2.0 * self.quadratic_row(row, position) + self.linear[row];
        }
        // Rescaling keeps the squared length in range whatever the wall's units.
        let largest = normal.iter().map(|entry| entry.abs()).fold(0.0, f64::max);
        if largest == 0.0 {
            return;
        }
        normal.iter_mut().for_each(|entry| *entry /= largest);
        let kick = 2.0 * dot(&*normal, momentum) / dot(&*normal, normal);
        for (speed, entry) in momentum.iter_mut().zip(normal) {
            *speed -= kick * *entry;
        }
    }
}

/// Moves `position` and `momentum` along the flow for `duration`, starting inside the region
/// or on its boundary.
///
/// On `Ok`, [`Wall::value`] at the end is non-negative for every wall. On `Err`, both slices
/// are left wherever the trajectory stopped, and the caller restores its own copy. A path that
/// starts along a wall and is pressed against it would bounce without end, so it is trapped;
/// that has probability zero under a Gaussian momentum.
pub(crate) fn flow(
    walls: &[Wall],
    position: &mut [f64],
    momentum: &mut [f64],
    duration: f64,
) -> Result<(), Trapped> {
    debug_assert!(duration.is_finite() && duration >= 0.0);
    debug_assert_eq!(position.len(), momentum.len());
    debug_assert!(walls.iter().all(|wall| wall.linear.len() == position.len()));

    let mut normal = vec![0.0; position.len()];
    let mut remaining = duration;
    let mut events = 0;
    while remaining > 0.0 {
        let horizon = remaining.min(FRAC_PI_2);
        let event = first_event(walls, position, momentum, horizon);
        let time = event.map_or(horizon, |(time, _)| time);
        rotate(position, momentum, time);
        remaining -= time;
        if let Some((_, event)) = event {
            events += 1;
            if events > BOUNCE_LIMIT {
                return Err(Trapped);
            }
            if let Event::Hit(wall) = event {
                wall.reflect(position, momentum, &mut normal);
            }
        }
    }
    let inside = walls.iter().all(|wall| wall.value(position) >= 0.0);
    if inside { Ok(()) } else { Err(Trapped) }
}

/// The flow with no walls.
fn rotate(position: &mut [f64], momentum: &mut [f64], time: f64) {
    // The cosine of the rounded quarter turn is 6e-17, a trace of the start that would keep
    // two chains with a common momentum from becoming equal.
    let (sine, cosine) = if time == FRAC_PI_2 { (1.0, 0.0) } else { libm::sincos(time) };
    for (z, p) in position.iter_mut().zip(momentum) {
        (*z, *p) = (*z * cosine + *p * sine, *p * cosine - *z * sine);
    }
}
