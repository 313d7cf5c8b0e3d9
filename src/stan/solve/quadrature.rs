//! Integrals by the double-exponential rules of Takahasi and Mori (1974), which bear singular and infinite ends.

use std::f64::consts::FRAC_PI_2;

use super::routine::Evaluator;
use super::{Routine, Slot, Tolerances};
use crate::stan::library::host::Answer;

/// How often the spacing of the nodes is halved, at least and at most.
const LEVELS: std::ops::RangeInclusive<i32> = 4..=13;
/// Until this level, an integrand that has been 0 everywhere may still hide a peak.
const SEARCHED_LEVELS: i32 = 10;
/// The last node comes within 1e-270 of a finite end, and the last toward an infinite one is near 1e18.
const FINITE_REACH: f64 = 6.0;
const INFINITE_REACH: f64 = 4.0;
/// Further out than this, a value that is not finite is put down to rounding or overflow.
const TRUSTED_REACH: f64 = 2.0;

pub(crate) struct Problem {
    pub routine: Routine,
    pub limits: [Slot; 2],
    pub tolerances: Tolerances,
}

struct Node {
    place: f64,
    /// The nearer limit less the place, without rounding. NaN if a limit is infinite.
    complement: f64,
    weight: f64,
}

fn node([low, high]: [f64; 2], t: f64) -> Option<Node> {
    let (inner, speed) = (FRAC_PI_2 * t.sinh(), FRAC_PI_2 * t.cosh());
    let (place, weight) = match (low.is_finite(), high.is_finite()) {
        (true, true) => {
            let share = 1.0 / (1.0 + (2.0 * inner.abs()).exp());
            let (limit, complement) =
                if t < 0.0 { (low, -share * (high - low)) } else { (high, share * (high - low)) };
            return Some(Node {
                place: limit - complement,
                complement,
                weight: 2.0 * speed * complement.abs() * (1.0 - share),
            });
        }
        (true, false) => (low + inner.exp(), inner.exp()),
        (false, true) => (high - inner.exp(), inner.exp()),
        (false, false) => (inner.sinh(), inner.cosh()),
    };
    let is_reached = t <= INFINITE_REACH && (t >= -INFINITE_REACH || low.is_finite() || high.is_finite());
    is_reached.then_some(Node { place, complement: f64::NAN, weight: speed * weight })
}

impl Problem {
    /// The row of the integral.
    pub fn solve(&self, inputs: &[f64]) -> Answer {
        let [low, high] = self.limits.map(|limit| limit.value(inputs));
        if !(low < high || (low == high && low.is_finite())) {
            return Err(format!("the limits must be in order, but are {low} and {high}"));
        }
        let mut evaluator = Evaluator::new(&self.routine, inputs, 0..0);
        // Stan splits the range at 0, and the complement shows that.
        let splits = low < 0.0 && 0.0 < high && (low.is_finite() || high.is_finite());
        let mut total = self.integral(&mut evaluator, [low, if splits { 0.0 } else { high }])?;
        if splits {
            total
                .iter_mut()
                .zip(self.integral(&mut evaluator, [0.0, high])?)
                .for_each(|(total, part)| *total += part);
        }
        let mut row = total.clone();
        for (limit, place, sign) in [(self.limits[0], low, -1.0), (self.limits[1], high, 1.0)] {
            if matches!(limit, Slot::Input(_)) && place.is_finite() {
                evaluator.set([place, 0.0]);
                evaluator.run(&mut row);
                limit.add_slope(&mut total, sign * row[0]);
            }
        }
        Ok(total)
    }

    fn integral(&self, evaluator: &mut Evaluator, limits: [f64; 2]) -> Answer {
        // Of the integrand's row, and of its absolute values.
        let (mut sums, mut sizes) = (vec![0.0; evaluator.width], vec![0.0; evaluator.width]);
        let (mut row, mut earlier) = (sums.clone(), sums.clone());
        if limits[0] == limits[1] {
            return Ok(sums);
        }
        for level in 0..=*LEVELS.end() {
            let spacing = 0.5f64.powi(level);
            let last = (FINITE_REACH / spacing) as i32;
            for t in (-last..=last)
                .filter(|index| level == 0 || index % 2 != 0)
                .map(|index| f64::from(index) * spacing)
            {
                let Some(Node { place, complement, weight }) = node(limits, t) else { continue };
                evaluator.set([place, complement]);
                evaluator.run(&mut row);
                if !row[0].is_finite() && t.abs() <= TRUSTED_REACH {
                    return Err(format!("the integrand is {} at {place}", row[0]));
                }
                let is_excused = row[0] == 0.0 || t.abs() > TRUSTED_REACH;
                for (column, entry) in
                    row.iter().enumerate().filter(|(_, entry)| entry.is_finite() || !is_excused)
                {
                    sums[column] += weight * entry;
                    sizes[column] += weight * entry.abs();
                }
            }
            let estimate: Vec<f64> = sums.iter().map(|sum| spacing * sum).collect();
            let is_settled = |column: usize| {
                let allowed =
                    self.tolerances.absolute.max(self.tolerances.relative * spacing * sizes[column]);
                (estimate[column] - earlier[column]).abs() <= allowed
            };
            let is_blind = sizes[0] == 0.0 && level < SEARCHED_LEVELS;
            if LEVELS.contains(&level) && !is_blind && (0..estimate.len()).all(is_settled) {
                return Ok(estimate);
            }
            earlier = estimate;
        }
        Err("the integral does not settle within its tolerance; loosen that, or split the range where the integrand jumps".into())
    }
}
