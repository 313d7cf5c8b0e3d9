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

    /// The values of some `scalars` at one point. Nothing else is computed.
    pub fn values_at(&self, scalars: &[Scalar], point: &[f64]) -> Vec<f64> {
        let (needed, places) = self.pruned(scalars);
        let values = needed.evaluate(&[point.to_vec()]);
        places.iter().map(|&place| values[place as usize][0]).collect()
    }

    /// As [`evaluate`](Self::evaluate), in memory that has been used before. Fresh memory costs more than this arithmetic.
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
        self.propagate(values, &mut adjoints);
        adjoints
    }

    /// Passes the `adjoints` that some steps have on to all that those depend on.
    pub fn propagate(&self, values: &Values, adjoints: &mut Values) {
        // A slope that is not finite does no harm to a step that is not used.
        let add = |sum: &mut [f64; POINTS], own: [f64; POINTS], slopes: [f64; POINTS]| {
            *sum = from_fn(|point| {
                sum[point] + if own[point] == 0.0 { 0.0 } else { own[point] * slopes[point] }
            });
        };
        for (index, step) in self.steps().rev() {
            let own = adjoints[index];
            match *step {
                Step::Sum(_, ref terms) => terms
                    .iter()
                    .for_each(|&(factor, term)| add(&mut adjoints[term as usize], own, [factor; POINTS])),
                Step::Binary(Binary::Mul, [left, right]) => {
                    add(&mut adjoints[left as usize], own, values[right as usize]);
                    add(&mut adjoints[right as usize], own, values[left as usize]);
                }
                _ if own == [0.0; POINTS] => {}
                _ => {
                    for (slot, operand) in step.operands().enumerate() {
                        let slope = |point| {
                            self.slope(|scalar| values[scalar as usize][point], index as Scalar, slot)
                        };
                        add(&mut adjoints[operand as usize], own, from_fn(slope));
                    }
                }
            }
        }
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
