//! The Radau IIA method of order 5, for stiff equations and those with algebraic parts of index 1
//! (Hairer and Wanner, Solving Ordinary Differential Equations II). The error comes from halving the step.

use super::Tolerances;
use super::linear::solve;
use super::ode::{Form, Problem};
use super::routine::Evaluator;

const ROOT_6: f64 = 2.449_489_742_783_178;
const TIMES: [f64; 3] = [(4.0 - ROOT_6) / 10.0, (4.0 + ROOT_6) / 10.0, 1.0];
const WEIGHTS: [[f64; 3]; 3] = [
    [(88.0 - 7.0 * ROOT_6) / 360.0, (296.0 - 169.0 * ROOT_6) / 1800.0, (-2.0 + 3.0 * ROOT_6) / 225.0],
    [(296.0 + 169.0 * ROOT_6) / 1800.0, (88.0 + 7.0 * ROOT_6) / 360.0, (-2.0 - 3.0 * ROOT_6) / 225.0],
    [(16.0 - ROOT_6) / 36.0, (16.0 + ROOT_6) / 36.0, 1.0 / 9.0],
];
const NEWTON_STEPS: usize = 10;
/// Two half steps err by about this share of their gap to the whole step, where stiffness lowers the order to 3.
const HALVES_SHARE: f64 = 1.0 / 7.0;

pub(super) struct Radau<'a> {
    /// With derivatives in the inputs and the state, and in its slope if the equation is algebraic.
    evaluator: Evaluator<'a>,
    is_ordinary: bool,
    tolerances: Tolerances,
    order: usize,
    /// Of a row of the state.
    width: usize,
    /// The values of the slope at the step's start, and at each stage of the latest solution.
    slope: Vec<f64>,
    stages: Vec<f64>,
    residuals: Vec<f64>,
    system: Vec<f64>,
    /// The state after a whole step, and after half of one.
    spare: [Vec<f64>; 2],
}

impl<'a> Radau<'a> {
    /// The power of a step's size that its error grows with.
    pub const ERROR_POWER: f64 = 6.0;

    /// `slope` is a first guess.
    pub fn new(problem: &'a Problem, inputs: &[f64], slope: Vec<f64>) -> Self {
        let (order, width, tolerances) = (slope.len(), inputs.len() + 1, problem.tolerances);
        let is_ordinary = !matches!(problem.form, Form::Algebraic(_));
        let varied = if is_ordinary { order } else { 2 * order };
        let evaluator = Evaluator::new(&problem.routine, inputs, 1..1 + varied);
        Self {
            residuals: vec![0.0; order * evaluator.width],
            system: vec![0.0; 3 * order * (3 * order + width)],
            stages: slope.repeat(3),
            spare: [vec![0.0; order * width], vec![0.0; order * width]],
            evaluator,
            is_ordinary,
            tolerances,
            order,
            width,
            slope,
        }
    }

    /// Writes Newton's equations for the stages' slopes, with those for their derivatives beside them.
    fn linearise(&mut self, time: f64, size: f64, state: &[f64]) {
        let (order, width, stages) = (self.order, self.width, &self.stages);
        for (stage, equations) in self.system.chunks_mut(order * (3 * order + width)).enumerate() {
            let weights = WEIGHTS[stage].map(|weight| size * weight);
            let moved = (0..order)
                .map(|i| state[i * width] + (0..3).map(|j| weights[j] * stages[j * order + i]).sum::<f64>());
            let slopes = &stages[stage * order..][..order];
            let given = if self.is_ordinary { &[] } else { slopes };
            self.evaluator
                .set(std::iter::once(time + TIMES[stage] * size).chain(moved).chain(given.iter().copied()));
            self.evaluator.run(&mut self.residuals);
            let residuals = self.residuals.chunks(self.evaluator.width);
            for (own, (equation, residual)) in
                equations.chunks_mut(3 * order + width).zip(residuals).enumerate()
            {
                let ((matrix, sides), (by_state, by_slope)) =
                    (equation.split_at_mut(3 * order), residual[width..].split_at(order));
                for (block, weight) in matrix.chunks_mut(order).zip(weights) {
                    block.iter_mut().zip(by_state).for_each(|(entry, slope)| *entry = weight * slope);
                }
                let own_block = &mut matrix[stage * order..];
                own_block.iter_mut().zip(by_slope).for_each(|(entry, slope)| *entry += slope);
                sides.copy_from_slice(&residual[..width]);
                // Its residual is the routine's slope less the one that is tried.
                if self.is_ordinary {
                    own_block[own] -= 1.0;
                    sides[0] -= slopes[own];
                }
                for (factor, row) in by_state.iter().zip(state.chunks(width)) {
                    sides[1..]
                        .iter_mut()
                        .zip(&row[1..])
                        .for_each(|(side, derivative)| *side += factor * derivative);
                }
            }
        }
    }

    /// One step from the guess in `stages`. Returns whether Newton's method has settled.
    fn advance(&mut self, time: f64, size: f64, state: &[f64], next: &mut [f64]) -> bool {
        let (order, width) = (self.order, self.width);
        for _ in 0..NEWTON_STEPS {
            self.linearise(time, size, state);
            solve(&mut self.system, 3 * order);
            next.copy_from_slice(state);
            let mut largest = 0.0f64;
            for (place, equation) in self.system.chunks(3 * order + width).enumerate() {
                let (solution, row) = (&equation[3 * order..], &mut next[place % order * width..][..width]);
                let weight = size * WEIGHTS[2][place / order];
                self.stages[place] -= solution[0];
                row[0] += weight * self.stages[place];
                row[1..]
                    .iter_mut()
                    .zip(&solution[1..])
                    .for_each(|(derivative, change)| *derivative -= weight * change);
                largest = largest.max(
                    self.tolerances
                        .measure(std::iter::once(size * solution[0]), &state[place % order * width..]),
                );
            }
            if largest <= 1.0 || largest.is_infinite() {
                return largest <= 1.0;
            }
        }
        false
    }

    /// Guesses the stages of a step that covers `length` of another from `start` on, from that one's stages.
    fn guess(&mut self, whole: &[f64], start: f64, length: f64) {
        for (stage, slopes) in self.stages.chunks_mut(self.order).enumerate() {
            let at = start + length * TIMES[stage];
            let basis = |j: usize| {
                (0..3).filter(|&k| k != j).map(|k| (at - TIMES[k]) / (TIMES[j] - TIMES[k])).product::<f64>()
            };
            let weights = [0, 1, 2].map(basis);
            for (i, slope) in slopes.iter_mut().enumerate() {
                *slope = (0..3).map(|j| weights[j] * whole[j * self.order + i]).sum();
            }
        }
    }

    /// Writes the state after a step, and returns its error in units of the tolerances.
    pub fn try_step(&mut self, time: f64, size: f64, state: &[f64], next: &mut [f64]) -> f64 {
        let [mut whole, mut middle] = std::mem::take(&mut self.spare);
        self.stages.chunks_mut(self.order).for_each(|stage| stage.copy_from_slice(&self.slope));
        let settled = self.advance(time, size, state, &mut whole) && {
            let stages = self.stages.clone();
            self.guess(&stages, 0.0, 0.5);
            self.advance(time, size / 2.0, state, &mut middle) && {
                self.guess(&stages, 0.5, 0.5);
                self.advance(time + size / 2.0, size / 2.0, &middle, next)
            }
        };
        let errors = whole.iter().zip(&*next).map(|(whole, halves)| HALVES_SHARE * (whole - halves));
        let error = if settled { self.tolerances.measure(errors, next) } else { f64::INFINITY };
        self.spare = [whole, middle];
        error
    }

    /// Says that the last step is kept.
    pub fn accept(&mut self) {
        self.slope.copy_from_slice(&self.stages[2 * self.order..]);
    }
}
