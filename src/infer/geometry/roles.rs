//! Which parameters are latent, read from how the density uses them.
//!
//! A parameter is latent if it is under a square, as a Gaussian variable is, and something else that
//! varies scales it: a group effect, centred or not. So are those that are added to a latent one, such
//! as an intercept. All others are hubs, which the map leaves as they are.

use crate::graph::scalars::{Scalar, Scalars, Step};
use crate::graph::{Binary, Unary};

/// In products of two parameters, one that is in this many times as many as the other is a
/// coefficient, as an autoregression's is.
const COEFFICIENT_USES: usize = 4;

struct Reading<'a> {
    code: &'a Scalars,
    /// Whether a step is linear in some parameter that may be latent.
    linear: Vec<bool>,
    /// Whether it is that, or a square or product of such steps.
    polynomial: Vec<bool>,
}

pub(super) fn find_latents(code: &Scalars, dimension: usize) -> Vec<bool> {
    let coefficients = Reading::new(code, &vec![false; dimension]).coefficients(dimension);
    let reading = Reading::new(code, &coefficients);
    let (mut squared, mut scaled, mut scales) = (Vec::new(), Vec::new(), Vec::new());
    for (_, step) in code.steps() {
        match *step {
            Step::Unary(Unary::Square | Unary::Abs, operand) => squared.push(operand),
            Step::Binary(Binary::Mul, [left, right])
                if reading.is_linear(left) && reading.is_linear(right) =>
            {
                squared.extend([left, right]);
            }
            Step::Binary(Binary::Mul, [value, scale] | [scale, value])
            | Step::Binary(Binary::Div, [value, scale])
                if reading.is_polynomial(value) && !reading.is_polynomial(scale) =>
            {
                scaled.push(value);
                scales.push(scale);
            }
            _ => {}
        }
    }
    let squared = reading.below(&squared, &reading.linear);
    let scaled = reading.below(&scaled, &reading.polynomial);
    let is_scale = code.needed_for(&scales);

    let mut holds_effect = vec![false; code.len()];
    let mut arguments = Vec::new();
    for (index, step) in code.steps() {
        let mut with_effects = step.operands().filter(|&operand| holds_effect[operand as usize]);
        holds_effect[index] = match step {
            Step::Input(_) => squared[index] && scaled[index],
            _ if reading.linear[index] => with_effects.next().is_some(),
            _ => {
                arguments.extend(with_effects);
                false
            }
        };
    }
    let beside_effect = reading.below(&arguments, &reading.linear);
    let mut latents = vec![false; dimension];
    for (index, step) in code.steps() {
        if let Step::Input(parameter) = step {
            latents[*parameter as usize] = holds_effect[index] || (beside_effect[index] && !is_scale[index]);
        }
    }
    latents
}

impl<'a> Reading<'a> {
    fn new(code: &'a Scalars, hubs: &[bool]) -> Self {
        let mut reading = Self { code, linear: Vec::new(), polynomial: Vec::new() };
        for (_, step) in code.steps() {
            let inherits = |flags: &[bool]| match step {
                Step::Input(parameter) => !hubs[*parameter as usize],
                Step::Sum(..) | Step::Binary(Binary::Mul, _) => {
                    step.operands().any(|operand| flags[operand as usize])
                }
                Step::Binary(Binary::Div, [left, _]) => flags[*left as usize],
                _ => false,
            };
            let is_square = matches!(step, Step::Unary(Unary::Square | Unary::Abs, operand) if reading.is_linear(*operand));
            let (linear, polynomial) =
                (inherits(&reading.linear), is_square || inherits(&reading.polynomial));
            reading.linear.push(linear);
            reading.polynomial.push(polynomial);
        }
        reading
    }

    fn is_linear(&self, scalar: Scalar) -> bool {
        self.linear[scalar as usize]
    }

    fn is_polynomial(&self, scalar: Scalar) -> bool {
        self.polynomial[scalar as usize]
    }

    /// The steps that `roots` reach through steps that are `open`, never by way of a divisor.
    fn below(&self, roots: &[Scalar], open: &[bool]) -> Vec<bool> {
        let mut reached = vec![false; self.code.len()];
        roots.iter().for_each(|&root| reached[root as usize] = open[root as usize]);
        for (index, step) in self.code.steps().rev() {
            if reached[index] {
                let count = if let Step::Binary(Binary::Div, _) = step { 1 } else { usize::MAX };
                for operand in step.operands().take(count) {
                    reached[operand as usize] |= open[operand as usize];
                }
            }
        }
        reached
    }

    /// The parameter, if `scalar` is a linear function of just one.
    fn lone_parameter(&self, scalar: Scalar) -> Option<usize> {
        match self.code.step(scalar) {
            Step::Input(parameter) => Some(*parameter as usize),
            Step::Sum(_, terms) if terms.len() == 1 => match self.code.step(terms[0].1) {
                Step::Input(parameter) => Some(*parameter as usize),
                _ => None,
            },
            _ => None,
        }
    }

    /// Unconstrained parameters that act as scales.
    fn coefficients(&self, dimension: usize) -> Vec<bool> {
        let product = |(_, step): (usize, &Step)| match *step {
            Step::Binary(Binary::Mul, factors) if factors.iter().all(|&factor| self.is_linear(factor)) => {
                Some(factors.map(|factor| self.lone_parameter(factor)))
            }
            _ => None,
        };
        let products: Vec<[Option<usize>; 2]> = self.code.steps().filter_map(product).collect();
        let mut uses = vec![0; dimension];
        products.iter().flatten().flatten().for_each(|&parameter| uses[parameter] += 1);
        let mut coefficients = vec![false; dimension];
        for (one, other) in products.iter().flat_map(|&[left, right]| [(left, right), (right, left)]) {
            if let Some(one) = one {
                coefficients[one] |= uses[one] >= COEFFICIENT_USES * other.map_or(1, |other| uses[other]);
            }
        }
        coefficients
    }
}
