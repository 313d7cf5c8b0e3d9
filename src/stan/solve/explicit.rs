//! The Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980), for equations that are not stiff.
//!
//! Several solutions go through each step together, one to a vector lane, each at its own time and with its
//! own step size. One that ends gives its lane to the next.

use std::array::from_fn;

use super::ode::{Course, Form, Next, Problem};
use crate::base::numeric::{keep_groups_apart, vectorized};
use crate::stan::library::host::Answer;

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
/// A step times the equation's fastest rate is stable up to 3.3, and accurate only well below this.
const NEARLY_UNSTABLE: f64 = 2.5;
/// This many such steps cost about as much as a whole implicit solution.
const STIFF_STEPS: usize = 100;
/// An equation that the program calls stiff is believed after this many, or after so many steps of any kind between two times.
const DECLARED_STIFF_STEPS: (usize, usize) = (10, 200);
/// With more equations, factoring their Jacobian may cost more than the short steps that it spares.
pub(super) const MAX_SWITCHED_ORDER: usize = 32;
const ERROR_POWER: f64 = 5.0;
const LANES: usize = 8;
/// A larger routine is solved for one set of inputs at a time, which bounds its memory.
const MAX_LANE_NUMBERS: usize = 1 << 20;

struct Solving<'a> {
    /// Its place among the answers.
    number: usize,
    course: Course<'a>,
    stiff_steps: usize,
}

/// The rows of all lanes. An idle lane takes steps of size 0.
struct Stepper<'a, const N: usize> {
    problem: &'a Problem,
    width: usize,
    /// Of the routine.
    nodes: Vec<[f64; N]>,
    state: Vec<[f64; N]>,
    next: Vec<[f64; N]>,
    /// The first is that at `state`.
    slopes: [Vec<[f64; N]>; 7],
    /// The state of the stage before `next`, and then the errors.
    spare: Vec<[f64; N]>,
}

pub(super) fn solve(problem: &Problem, inputs: &[&[f64]]) -> Vec<Answer> {
    let numbers = problem.routine.recording.node_count() * (inputs[0].len() + 1);
    match inputs.len() > 1 && numbers <= MAX_LANE_NUMBERS {
        true => solve_in_lanes::<LANES>(problem, inputs),
        false => solve_in_lanes::<1>(problem, inputs),
    }
}

fn solve_in_lanes<const N: usize>(problem: &Problem, inputs: &[&[f64]]) -> Vec<Answer> {
    let (mut stepper, mut waiting) = (Stepper::<N>::new(problem, inputs[0].len()), inputs.iter().enumerate());
    let (mut answers, mut lanes) = (vec![Ok(Vec::new()); inputs.len()], [const { None::<Solving> }; N]);
    loop {
        let (mut times, mut sizes) = ([0.0; N], [0.0; N]);
        for (lane, place) in lanes.iter_mut().enumerate() {
            loop {
                if place.is_none() {
                    *place = waiting.next().map(|(number, inputs)| stepper.begin(lane, number, inputs));
                }
                let Some(Solving { number, course, .. }) = place else { break };
                match course.next_step(of_lane(&stepper.state, lane)) {
                    Next::Step(size) => break (times[lane], sizes[lane]) = (course.time, size),
                    Next::End(ending) => answers[*number] = ending,
                }
                *place = None;
            }
        }
        if lanes.iter().all(Option::is_none) {
            return answers;
        }
        let [errors, rates] = stepper.try_step(times, sizes);
        let mut kept = [false; N];
        for (lane, place) in lanes.iter_mut().enumerate() {
            let Some(solving) = place else { continue };
            kept[lane] = solving.course.judge(errors[lane], ERROR_POWER);
            solving.stiff_steps += usize::from(sizes[lane] * rates[lane] > NEARLY_UNSTABLE);
        }
        stepper.keep(kept);
        // Far from the posterior nearly any equation is stiff, and one such lane would hold all up.
        let is_stiff = |Solving { stiff_steps, course, .. }: &mut Solving| match problem.form {
            Form::Stiff => *stiff_steps >= DECLARED_STIFF_STEPS.0 || course.steps >= DECLARED_STIFF_STEPS.1,
            _ => *stiff_steps >= STIFF_STEPS && problem.state.len() <= MAX_SWITCHED_ORDER,
        };
        for (lane, place) in lanes.iter_mut().enumerate() {
            if let Some(Solving { number, course, .. }) = place.take_if(is_stiff) {
                let slope = of_lane(&stepper.slopes[0], lane).step_by(stepper.width).collect();
                answers[number] = course.finish_as_stiff(of_lane(&stepper.state, lane).collect(), slope);
            }
        }
    }
}

fn of_lane<const N: usize>(rows: &[[f64; N]], lane: usize) -> impl Iterator<Item = f64> + Clone {
    rows.iter().map(move |lanes| lanes[lane])
}

fn set_lane<const N: usize>(rows: &mut [[f64; N]], lane: usize, values: &[f64]) {
    rows.iter_mut().zip(values).for_each(|(lanes, &value)| lanes[lane] = value);
}

impl<'a, const N: usize> Stepper<'a, N> {
    fn new(problem: &'a Problem, inputs: usize) -> Self {
        let width = inputs + 1;
        let blank = vec![[0.0; N]; problem.state.len() * width];
        let nodes = problem.routine.blank_rows(inputs, width);
        let slopes = from_fn(|_| blank.clone());
        Self { problem, width, nodes, state: blank.clone(), next: blank.clone(), slopes, spare: blank }
    }

    fn begin(&mut self, lane: usize, number: usize, inputs: &'a [f64]) -> Solving<'a> {
        let (course, state) = Course::begin(self.problem, inputs);
        (1..).zip(inputs).for_each(|(node, &input)| self.nodes[node * self.width][lane] = input);
        set_lane(&mut self.state, lane, &state);
        set_lane(&mut self.slopes[0], lane, &self.problem.slope(inputs, course.time, &state));
        Solving { number, course, stiff_steps: 0 }
    }

    /// Writes `next`. Gives each lane's error in units of the tolerances, and its equation's fastest rate.
    fn try_step(&mut self, times: [f64; N], sizes: [f64; N]) -> [[f64; N]; 2] {
        let mut found = [[0.0; N]; 2];
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for (share, weights) in STAGES {
                    std::mem::swap(&mut self.next, &mut self.spare);
                    add_slopes(&mut self.next, Some(&self.state), sizes, weights, &self.slopes);
                    self.find_slope(weights.len(), from_fn(|lane| times[lane] + share * sizes[lane]));
                }
                // The last two stages are at one time, so they give that rate (Hairer and Wanner, section IV.2).
                let gaps = [distances(&self.slopes[6], &self.slopes[5]), distances(&self.next, &self.spare)];
                add_slopes(&mut self.spare, None, sizes, &ERROR_WEIGHTS, &self.slopes);
                let mut errors = [0.0; N];
                for (own, values) in self.spare.iter().zip(&self.next) {
                    for lane in 0..N {
                        errors[lane] = self.problem.tolerances.worse(errors[lane], own[lane], values[lane]);
                    }
                    keep_groups_apart();
                }
                found = [errors, from_fn(|lane| gaps[0][lane] / gaps[1][lane])];
            },
        );
        found
    }

    #[inline(always)]
    fn find_slope(&mut self, stage: usize, times: [f64; N]) {
        // The constant and the inputs come first, and then the time and the state.
        let (routine, width) = (&self.problem.routine, self.width);
        self.nodes[width * width] = times;
        self.nodes[(width + 1) * width..][..self.next.len()].copy_from_slice(&self.next);
        routine.recording.push_lanes(&mut self.nodes, width);
        for (row, term) in self.slopes[stage].chunks_mut(width).zip(&routine.results) {
            for (entry, source) in row.iter_mut().zip(&self.nodes[term.node as usize * width..]) {
                *entry = *source;
                entry.iter_mut().for_each(|entry| *entry *= term.scale);
                keep_groups_apart();
            }
        }
    }

    fn keep(&mut self, kept: [bool; N]) {
        let [first, .., last] = &mut self.slopes;
        for (old, new) in [(&mut self.state, &mut self.next), (first, last)] {
            std::mem::swap(old, new);
            for lane in (0..N).filter(|&lane| !kept[lane]) {
                old.iter_mut().zip(&*new).for_each(|(now, before)| now[lane] = before[lane]);
            }
        }
    }
}

#[inline(always)]
fn add_slopes<const N: usize>(
    sums: &mut [[f64; N]],
    start: Option<&[[f64; N]]>,
    sizes: [f64; N],
    weights: &[f64],
    slopes: &[Vec<[f64; N]>],
) {
    for (index, sum) in sums.iter_mut().enumerate() {
        let (mut slope, start) = ([0.0; N], start.map_or([0.0; N], |start| start[index]));
        for (weight, slopes) in weights.iter().zip(slopes) {
            slope.iter_mut().zip(slopes[index]).for_each(|(slope, own)| *slope += weight * own);
            keep_groups_apart();
        }
        for lane in 0..N {
            sum[lane] = start[lane] + sizes[lane] * slope[lane];
        }
    }
}

#[inline(always)]
fn distances<const N: usize>(left: &[[f64; N]], right: &[[f64; N]]) -> [f64; N] {
    let mut squares = [0.0; N];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..N {
            squares[lane] += (left[lane] - right[lane]).powi(2);
        }
        keep_groups_apart();
    }
    squares.map(f64::sqrt)
}
