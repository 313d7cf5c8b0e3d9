//! Runs scalar code on the host, on several points at once so that they share the cost of reading it.

use std::array::from_fn;

use super::Binary;
use super::scalars::{Scalar, Scalars, Step};

/// The points that go through the code together.
pub(crate) const POINTS: usize = 8;

/// For each step, a number for each point.
pub(crate) type Values = Vec<[f64; POINTS]>;

impl Scalars {
    /// Every step's value at up to [`POINTS`] points. The last one fills the other places.
    pub fn evaluate(&self, points: &[Vec<f64>]) -> Values {
        let mut values = Values::new();
        self.evaluate_into(points, &mut values);
        values
    }

    /// The same, in memory that has been used before. Fresh memory costs more than this arithmetic.
    pub fn evaluate_into(&self, points: &[Vec<f64>], values: &mut Values) {
        values.clear();
        values.reserve(self.len());
        for (_, step) in self.steps() {
            let at = |scalar: &Scalar| &values[*scalar as usize];
            values.push(match step {
                Step::Input(index) => from_fn(|point| points[point.min(points.len() - 1)][*index as usize]),
                Step::Sum(constant, terms) => {
                    terms.iter().fold([*constant; POINTS], |sum, (factor, term)| {
                        let term = at(term);
                        from_fn(|point| sum[point] + factor * term[point])
                    })
                }
                Step::Unary(function, operand) => at(operand).map(|x| function.apply(x)),
                Step::Binary(function, operands) => {
                    let [left, right] = operands.each_ref().map(at);
                    match function {
                        Binary::Mul => from_fn(|point| left[point] * right[point]),
                        _ => from_fn(|point| function.apply(left[point], right[point])),
                    }
                }
                Step::Select([condition, then, otherwise]) => {
                    from_fn(|point| at(if at(condition)[point] != 0.0 { then } else { otherwise })[point])
                }
            });
        }
    }

    /// The derivative of `root` with respect to every step, given all their `values`.
    pub fn adjoints(&self, values: &Values, root: Scalar) -> Values {
        let mut adjoints = vec![[0.0; POINTS]; self.len()];
        adjoints[root as usize] = [1.0; POINTS];
        for (index, step) in self.steps().rev() {
            let own = adjoints[index];
            if let Step::Sum(_, terms) = step {
                for &(factor, term) in terms {
                    let sum = &mut adjoints[term as usize];
                    *sum = from_fn(|point| sum[point] + factor * own[point]);
                }
                continue;
            }
            for (slot, operand) in step.operands().enumerate() {
                // A slope that is not finite does no harm to a step that is not used.
                for point in (0..POINTS).filter(|&point| own[point] != 0.0) {
                    let slope = self.slope(|scalar| values[scalar as usize][point], index as Scalar, slot);
                    adjoints[operand as usize][point] += own[point] * slope;
                }
            }
        }
        adjoints
    }

    /// The derivative of `scalar` with respect to its operand number `slot`.
    pub fn slope(&self, at: impl Fn(Scalar) -> f64, scalar: Scalar, slot: usize) -> f64 {
        match self.step(scalar) {
            Step::Input(_) => 0.0,
            Step::Sum(_, terms) => terms[slot].0,
            Step::Unary(function, operand) => function.slope(at(*operand), at(scalar)),
            Step::Binary(function, operands) => {
                let (own, other) = (at(operands[slot]), at(operands[1 - slot]));
                match function {
                    Binary::Mul => other,
                    Binary::Div if slot == 0 => other.recip(),
                    Binary::Div => -at(scalar) / own,
                    Binary::LogAddExp => Binary::Share.apply(own, other),
                    _ => 0.0,
                }
            }
            Step::Select([condition, ..]) => f64::from(slot == if at(*condition) != 0.0 { 1 } else { 2 }),
        }
    }
}

/// The numbers of one of the points.
pub(crate) fn at_point(values: &Values, point: usize) -> Vec<f64> {
    values.iter().map(|all| all[point]).collect()
}
