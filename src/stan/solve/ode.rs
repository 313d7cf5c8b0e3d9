//! Differential equations: the choice of step sizes, and the derivatives in the times.

use super::explicit;
use super::implicit::Radau;
use super::routine::Evaluator;
use super::{Routine, Slot, Tolerances};
use crate::stan::library::host::Answer;

/// The most that a step shrinks or grows by, and the share of the ideal step that is tried.
const SHRINKING: f64 = 0.2;
const GROWTH: f64 = 5.0;
const SAFETY: f64 = 0.9;
/// The implicit steps from one time to the next, where the program's own method would have given up.
const STEPS_OF_GRACE: usize = 1000;

pub(crate) struct Problem {
    pub routine: Routine,
    pub form: Form,
    pub state: Vec<Slot>,
    pub start: Slot,
    pub times: Vec<Slot>,
    pub tolerances: Tolerances,
}

pub(crate) enum Form {
    /// The routine gives the slope from the time and the state.
    Ordinary,
    /// The same, and the program says that it is stiff.
    Stiff,
    /// It gives what must be 0 from the time, the state and the slope. With a first guess at the slope.
    Algebraic(Vec<Slot>),
}

/// One solution on its way through the times.
pub(super) struct Course<'a> {
    problem: &'a Problem,
    pub inputs: &'a [f64],
    pub time: f64,
    size: f64,
    /// The times that it has passed, the rows of the state at each, and the steps since the last.
    passed: usize,
    states: Vec<f64>,
    pub steps: usize,
    /// The size that the explicit method was held to, once the implicit one has taken over.
    stable_size: f64,
}

pub(super) enum Next {
    /// The size of the step to try.
    Step(f64),
    End(Answer),
}

impl Problem {
    /// For each set of inputs, the rows of the state at each of the times.
    pub fn solve(&self, inputs: &[&[f64]]) -> Vec<Answer> {
        let implicitly = |inputs: &&[f64]| {
            let (course, state) = Course::begin(self, inputs);
            let guess = match &self.form {
                Form::Algebraic(slope) => slope.iter().map(|slot| slot.value(inputs)).collect(),
                _ => vec![0.0; self.state.len()],
            };
            course.finish_implicitly(state, guess)
        };
        match self.form {
            Form::Ordinary => explicit::solve(self, inputs),
            // Programs often say so only to be safe. The implicit method has the last word on a failure.
            Form::Stiff if self.state.len() <= explicit::MAX_SWITCHED_ORDER => {
                let answers = explicit::solve(self, inputs).into_iter().zip(inputs);
                answers.map(|(answer, inputs)| answer.or_else(|_| implicitly(inputs))).collect()
            }
            Form::Stiff | Form::Algebraic(_) => inputs.iter().map(implicitly).collect(),
        }
    }

    /// The rows of an ordinary equation's slope.
    pub(super) fn slope(&self, inputs: &[f64], time: f64, state: &[f64]) -> Vec<f64> {
        let (mut evaluator, mut slope) =
            (Evaluator::new(&self.routine, inputs, 0..0), vec![0.0; state.len()]);
        evaluator.set([time]);
        evaluator.own(1)[..state.len()].copy_from_slice(state);
        evaluator.run(&mut slope);
        slope
    }

    /// Adds `sign` times the slope to the state's derivative in a time that depends on the parameters.
    fn add_time_slopes(&self, inputs: &[f64], time: Slot, sign: f64, state: &mut [f64]) {
        if let Slot::Input(_) = time {
            let (slope, width) = (self.slope(inputs, time.value(inputs), state), inputs.len() + 1);
            for (row, slope) in state.chunks_mut(width).zip(slope.chunks(width)) {
                time.add_slope(row, sign * slope[0]);
            }
        }
    }
}

impl<'a> Course<'a> {
    /// With the rows of its first state.
    pub fn begin(problem: &'a Problem, inputs: &'a [f64]) -> (Self, Vec<f64>) {
        let mut state: Vec<f64> = problem.state.iter().flat_map(|slot| slot.row(inputs)).collect();
        // Starting later is the same as starting from a state that lies further back.
        problem.add_time_slopes(inputs, problem.start, -1.0, &mut state);
        let time = problem.start.value(inputs);
        let size = (0.01 * (problem.times[0].value(inputs) - time)).min(0.1);
        let (states, stable_size) = (Vec::with_capacity(problem.times.len() * state.len()), f64::INFINITY);
        (Self { problem, inputs, time, size, passed: 0, states, steps: 0, stable_size }, state)
    }

    pub fn next_step(&mut self, state: impl Iterator<Item = f64> + Clone) -> Next {
        let Self { problem, inputs, time, size, .. } = *self;
        while let Some(&slot) = problem.times.get(self.passed) {
            let (end, most) = (slot.value(inputs), problem.tolerances.steps);
            if !(end >= time && end.is_finite()) {
                return Next::End(Err("the times must be finite and rise".into()));
            }
            if time < end {
                self.steps += 1;
                let is_hopeless = self.steps > STEPS_OF_GRACE && end - time > most as f64 * self.stable_size;
                if self.steps > most || is_hopeless {
                    return Next::End(Err(format!(
                        "it takes more than {most} steps to reach the time {end}"
                    )));
                }
                if !(time + size / 8.0 > time && size > 1e-100) {
                    return Next::End(Err(format!(
                        "no step from the time {time} is finite and meets the tolerances"
                    )));
                }
                return Next::Step(size.min(end - time));
            }
            let first = self.states.len();
            self.states.extend(state.clone());
            problem.add_time_slopes(inputs, slot, 1.0, &mut self.states[first..]);
            (self.passed, self.steps) = (self.passed + 1, 0);
        }
        Next::End(Ok(std::mem::take(&mut self.states)))
    }

    /// Whether to keep the step that was tried. Its `error`, in units of the tolerances, grows with this
    /// `power` of its size.
    pub fn judge(&mut self, error: f64, power: f64) -> bool {
        let end = self.problem.times[self.passed].value(self.inputs);
        let (is_last, tried) = (self.size >= end - self.time, self.size.min(end - self.time));
        let proposed = tried * (SAFETY * error.powf(-1.0 / power)).clamp(SHRINKING, GROWTH);
        // A step that was cut short says little of the next one.
        self.size = if is_last && error <= 1.0 { proposed.max(self.size) } else { proposed };
        if error <= 1.0 {
            self.time = if is_last { end } else { self.time + tried };
        }
        error <= 1.0
    }

    /// Takes over from the explicit method, at a `state` whose slope has these values.
    pub fn finish_as_stiff(self, state: Vec<f64>, slope: Vec<f64>) -> Answer {
        let stable_size = if matches!(self.problem.form, Form::Stiff) { f64::INFINITY } else { self.size };
        Self { stable_size, ..self }.finish_implicitly(state, slope)
    }

    fn finish_implicitly(mut self, mut state: Vec<f64>, guess: Vec<f64>) -> Answer {
        let (mut radau, mut next) = (Radau::new(self.problem, self.inputs, guess), state.clone());
        loop {
            let size = match self.next_step(state.iter().copied()) {
                Next::Step(size) => size,
                Next::End(ending) => return ending,
            };
            let error = radau.try_step(self.time, size, &state, &mut next);
            if self.judge(error, Radau::ERROR_POWER) {
                radau.accept();
                std::mem::swap(&mut state, &mut next);
            }
        }
    }
}
