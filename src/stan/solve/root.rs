//! Systems of algebraic equations, by Newton's method, damped as Levenberg and Marquardt do where it must be.

use super::linear::solve;
use super::routine::Evaluator;
use super::{Routine, Slot, Tolerances};
use crate::stan::library::host::Answer;

const HALVINGS: i32 = 10;
const CAUTIOUS_REACH: f64 = 0.1;
/// The dampings that are tried when no part of Newton's step helps, as powers of 10.
const DAMPINGS: std::ops::Range<i32> = -6..13;

pub(crate) struct Problem {
    pub routine: Routine,
    pub guess: Vec<Slot>,
    /// The absolute one bounds the length of the residual.
    pub tolerances: Tolerances,
}

/// A place, and the residuals' rows there.
struct Trial {
    place: Vec<f64>,
    residuals: Vec<f64>,
    length: f64,
}

impl Problem {
    /// The rows of the root. It is found to the last digit, so that it is smooth in the inputs.
    pub fn solve(&self, inputs: &[f64]) -> Answer {
        let (order, width) = (self.guess.len(), inputs.len() + 1);
        let mut evaluator = Evaluator::new(&self.routine, inputs, 0..order);
        let mut at = |place: Vec<f64>| {
            let mut residuals = vec![0.0; order * (width + order)];
            evaluator.set(place.iter().copied());
            evaluator.run(&mut residuals);
            let length =
                residuals.iter().step_by(width + order).map(|value| value * value).sum::<f64>().sqrt();
            Trial { place, residuals, length }
        };
        let guess: Vec<f64> = self.guess.iter().map(|slot| slot.value(inputs)).collect();
        let mut best = self.descend(&mut at, guess.clone(), width, f64::INFINITY);
        // A long step may have ended where the equations are flat.
        if best.length > self.tolerances.absolute {
            best = self.descend(&mut at, guess, width, CAUTIOUS_REACH);
        }
        if best.length.is_nan() || best.length > self.tolerances.absolute {
            return Err(format!(
                "no root was found, and the least residual has the length {:e}; try another guess",
                best.length
            ));
        }
        let mut rows = best.newton(width);
        rows.iter_mut().step_by(width).zip(best.place).for_each(|(value, root)| *value = root);
        Ok(rows)
    }

    /// Steps while the residual falls. No Newton step moves a number by more than `reach` times 1 plus its size.
    fn descend(
        &self,
        at: &mut impl FnMut(Vec<f64>) -> Trial,
        guess: Vec<f64>,
        width: usize,
        reach: f64,
    ) -> Trial {
        let mut best = at(guess);
        for _ in 0..self.tolerances.steps {
            let newton: Vec<f64> = best.newton(width).into_iter().step_by(width).collect();
            let allowed = |(step, place): (&f64, &f64)| reach * (1.0 + place.abs()) / step.abs();
            let share = newton.iter().zip(&best.place).map(allowed).fold(1.0, f64::min);
            let is_close = best.length <= self.tolerances.absolute;
            let halves = (0..=HALVINGS)
                .map(|halvings| newton.iter().map(|step| share * step * 0.5f64.powi(halvings)).collect());
            let steps = halves.chain(DAMPINGS.map(|power| best.damped(width, 10f64.powi(power))));
            let moved =
                |step: Vec<f64>| at(best.place.iter().zip(step).map(|(place, step)| place + step).collect());
            let better = steps
                .take(if is_close { 1 } else { usize::MAX })
                .map(moved)
                .find(|trial| trial.length < best.length);
            let Some(better) = better else { break };
            best = better;
        }
        best
    }
}

impl Trial {
    /// Rows of Newton's step, and of the root's derivatives if this is one.
    fn newton(&self, width: usize) -> Vec<f64> {
        let order = self.place.len();
        let mut system = self.residuals.clone();
        system.chunks_mut(width + order).for_each(|row| row.rotate_left(width));
        solve(&mut system, order);
        system.chunks(width + order).flat_map(|row| &row[order..]).map(|entry| -entry).collect()
    }

    fn damped(&self, width: usize, damping: f64) -> Vec<f64> {
        let order = self.place.len();
        let product = |one: usize, other: usize| {
            self.residuals.chunks(width + order).map(|row| row[one] * row[other]).sum::<f64>()
        };
        let scale = (0..order).map(|i| product(width + i, width + i)).fold(0.0, f64::max);
        let mut system = Vec::new();
        for i in 0..order {
            system.extend(
                (0..order)
                    .map(|j| product(width + i, width + j) + if i == j { damping * scale } else { 0.0 }),
            );
            system.push(-product(width + i, 0));
        }
        solve(&mut system, order);
        system.chunks(order + 1).map(|row| row[order]).collect()
    }
}
