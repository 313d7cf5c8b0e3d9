//! Differential equations: the choice of step sizes, and the derivatives in the times.

use super::explicit::DormandPrince;
use super::implicit::Radau;
use super::{Routine, Slot, Tolerances};
use crate::stan::library::host::Answer;

/// The most that a step shrinks or grows by, and the share of the ideal step that is tried.
const SHRINKING: f64 = 0.2;
const GROWTH: f64 = 5.0;
const SAFETY: f64 = 0.9;

pub(in crate::stan) struct Problem {
    pub routine: Routine,
    pub form: Form,
    pub state: Vec<Slot>,
    pub start: Slot,
    pub times: Vec<Slot>,
    pub tolerances: Tolerances,
}

pub(in crate::stan) enum Form {
    /// The routine gives the slope from the time and the state.
    Explicit,
    /// It gives what must be 0 from the time, the state and the slope. With a first guess at the slope.
    Implicit(Vec<Slot>),
}

pub(super) trait Stepper {
    /// The power of the step's size that its error grows with.
    const ORDER: f64;

    /// Writes the state after a step, and returns its error in units of the tolerances.
    fn try_step(&mut self, time: f64, size: f64, state: &[f64], next: &mut [f64]) -> f64;
    /// Says that the last step is kept.
    fn accept(&mut self);
    /// The values of an ordinary equation's slope.
    fn slope(&mut self, time: f64, state: &[f64]) -> Vec<f64>;
}

impl Problem {
    /// The rows of the state at each of the times.
    pub fn solve(&self, inputs: &[f64]) -> Answer {
        let order = self.state.len();
        match &self.form {
            Form::Explicit => {
                self.integrate(inputs, DormandPrince::new(&self.routine, inputs, order, self.tolerances))
            }
            Form::Implicit(slope) => {
                let slope = slope.iter().map(|slot| slot.value(inputs)).collect();
                self.integrate(inputs, Radau::new(&self.routine, inputs, slope, self.tolerances))
            }
        }
    }

    fn integrate<S: Stepper>(&self, inputs: &[f64], mut stepper: S) -> Answer {
        let mut state: Vec<f64> = self.state.iter().flat_map(|slot| slot.row(inputs)).collect();
        let (mut time, mut next, mut states) = (self.start.value(inputs), state.clone(), Vec::new());
        // Starting later is the same as starting from a state that lies further back.
        add_time_slopes(&mut stepper, self.start, -1.0, time, &mut state);
        let mut size = (0.01 * (self.times[0].value(inputs) - time)).min(0.1);
        for &slot in &self.times {
            let (end, mut steps) = (slot.value(inputs), 0);
            if !(end >= time && end.is_finite()) {
                return Err("the times must be finite and rise".into());
            }
            while time < end {
                steps += 1;
                if steps > self.tolerances.steps {
                    return Err(format!(
                        "it takes more than {} steps to reach the time {end}",
                        self.tolerances.steps
                    ));
                }
                if !(time + size / 8.0 > time && size > 1e-100) {
                    return Err(format!("no step from the time {time} is finite and meets the tolerances"));
                }
                let (is_last, tried) = (size >= end - time, size.min(end - time));
                let error = stepper.try_step(time, tried, &state, &mut next);
                let proposed = tried * (SAFETY * error.powf(-1.0 / S::ORDER)).clamp(SHRINKING, GROWTH);
                // A step that was cut short says little of the next one.
                size = if is_last && error <= 1.0 { proposed.max(size) } else { proposed };
                if error <= 1.0 {
                    stepper.accept();
                    std::mem::swap(&mut state, &mut next);
                    time = if is_last { end } else { time + tried };
                }
            }
            let first = states.len();
            states.extend_from_slice(&state);
            add_time_slopes(&mut stepper, slot, 1.0, time, &mut states[first..]);
        }
        Ok(states)
    }
}

fn add_time_slopes(stepper: &mut impl Stepper, slot: Slot, sign: f64, time: f64, state: &mut [f64]) {
    if let Slot::Input(_) = slot {
        let slopes = stepper.slope(time, state);
        let width = state.len() / slopes.len();
        state.chunks_mut(width).zip(slopes).for_each(|(row, slope)| slot.add_slope(row, sign * slope));
    }
}
