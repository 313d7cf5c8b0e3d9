//! The Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980), for equations that are not stiff.

use super::ode::Stepper;
use super::routine::Evaluator;
use super::{Routine, Tolerances};

/// Each stage's time, and its weights for the slopes before it. The last stage is the step's end.
const STAGES: [(f64, &[f64]); 6] = [
    (0.2, &[0.2]),
    (0.3, &[3.0 / 40.0, 9.0 / 40.0]),
    (0.8, &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0]),
    (8.0 / 9.0, &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0]),
    (1.0, &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0]),
    (1.0, &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0]),
];
const ERROR_WEIGHTS: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];

pub(super) struct DormandPrince<'a> {
    evaluator: Evaluator<'a>,
    tolerances: Tolerances,
    slopes: [Vec<f64>; 7],
    errors: Vec<f64>,
    /// Whether the first of the slopes is that at the start of the next step.
    knows_slope: bool,
}

impl<'a> DormandPrince<'a> {
    pub fn new(routine: &'a Routine, inputs: &[f64], order: usize, tolerances: Tolerances) -> Self {
        let (evaluator, blank) =
            (Evaluator::new(routine, inputs, 0..0), vec![0.0; order * (inputs.len() + 1)]);
        Self {
            evaluator,
            tolerances,
            slopes: std::array::from_fn(|_| blank.clone()),
            errors: blank,
            knows_slope: false,
        }
    }

    fn find_slope(&mut self, stage: usize, time: f64, state: &[f64]) {
        self.evaluator.set([time]);
        self.evaluator.own(1)[..state.len()].copy_from_slice(state);
        self.evaluator.run(&mut self.slopes[stage]);
    }
}

fn add_slopes(sum: &mut [f64], size: f64, weights: &[f64], slopes: &[Vec<f64>]) {
    for (weight, slope) in weights.iter().zip(slopes) {
        sum.iter_mut().zip(slope).for_each(|(sum, slope)| *sum += size * weight * slope);
    }
}

impl Stepper for DormandPrince<'_> {
    const ORDER: f64 = 5.0;

    fn try_step(&mut self, time: f64, size: f64, state: &[f64], next: &mut [f64]) -> f64 {
        if !std::mem::replace(&mut self.knows_slope, true) {
            self.find_slope(0, time, state);
        }
        for (share, weights) in STAGES {
            next.copy_from_slice(state);
            add_slopes(next, size, weights, &self.slopes);
            self.find_slope(weights.len(), time + share * size, next);
        }
        self.errors.fill(0.0);
        add_slopes(&mut self.errors, size, &ERROR_WEIGHTS, &self.slopes);
        self.tolerances.measure(self.errors.iter().copied(), next)
    }

    fn accept(&mut self) {
        self.slopes.swap(0, 6);
    }

    fn slope(&mut self, time: f64, state: &[f64]) -> Vec<f64> {
        self.find_slope(1, time, state);
        self.slopes[1].iter().step_by(self.evaluator.width).copied().collect()
    }
}
