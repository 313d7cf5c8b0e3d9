//! Products of powers of values that depend on the hubs alone.
//!
//! Thousands of rows share a few such products, so their coefficients can be added up once.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::graph::scalars::{Scalar, Scalars, Step};
use crate::graph::{Binary, Unary};

pub(super) type Monomial = u32;

pub(super) const ONE: Monomial = 0;
/// How far a value is taken apart into factors. Beyond that it is a factor itself.
const MAX_DEPTH: usize = 4;

#[derive(Clone)]
pub(super) struct Monomials {
    /// Each one's factors, in rising order, with their powers.
    factors: Vec<Vec<(Scalar, i32)>>,
    numbers: FxHashMap<Vec<(Scalar, i32)>, Monomial>,
    products: FxHashMap<(Monomial, Monomial, i32), Monomial>,
}

impl Monomials {
    pub fn new() -> Self {
        Self {
            factors: vec![vec![]],
            numbers: [(vec![], ONE)].into_iter().collect(),
            products: FxHashMap::default(),
        }
    }

    pub fn atom(&mut self, scalar: Scalar) -> Monomial {
        self.number(vec![(scalar, 1)])
    }

    /// `scalar` as a constant times a monomial.
    pub fn of(&mut self, code: &Scalars, scalar: Scalar) -> (f64, Monomial) {
        self.factorise(code, scalar, MAX_DEPTH)
    }

    /// `left` times `right` to the `power`.
    pub fn times(&mut self, left: Monomial, right: Monomial, power: i32) -> Monomial {
        if right == ONE || (left == ONE && power == 1) {
            return left.max(right);
        }
        if let Some(&product) = self.products.get(&(left, right, power)) {
            return product;
        }
        let mut factors = self.factors[left as usize].clone();
        for &(atom, own) in &self.factors[right as usize] {
            match factors.binary_search_by_key(&atom, |factor| factor.0) {
                Ok(index) => factors[index].1 += own * power,
                Err(index) => factors.insert(index, (atom, own * power)),
            }
        }
        factors.retain(|factor| factor.1 != 0);
        let product = self.number(factors);
        self.products.insert((left, right, power), product);
        product
    }

    /// The values that are factors of any, in rising order.
    pub fn atoms(&self) -> Vec<Scalar> {
        Vec::from_iter(BTreeSet::from_iter(self.factors.iter().flatten().map(|factor| factor.0)))
    }

    /// Every monomial's value, given those of the code's steps.
    pub fn evaluate(&self, value: impl Fn(Scalar) -> f64) -> Vec<f64> {
        let power = |&(atom, power): &(Scalar, i32)| value(atom).powi(power);
        self.factors.iter().map(|factors| factors.iter().map(power).product()).collect()
    }

    pub fn write(&self, code: &mut Scalars, monomial: Monomial) -> Scalar {
        let one = code.constant(1.0);
        let mut product = one;
        for &(atom, power) in &self.factors[monomial as usize] {
            let mut base = if power < 0 { code.binary(Binary::Div, one, atom) } else { atom };
            let mut left = power.unsigned_abs();
            while left > 0 {
                if left % 2 == 1 {
                    product = code.mul(product, base);
                }
                left /= 2;
                if left > 0 {
                    base = code.unary(Unary::Square, base);
                }
            }
        }
        product
    }

    /// A sum of multiples of monomials.
    pub fn write_sum(&self, code: &mut Scalars, terms: impl IntoIterator<Item = (f64, Monomial)>) -> Scalar {
        let terms: Vec<(f64, Scalar)> =
            terms.into_iter().map(|(factor, monomial)| (factor, self.write(code, monomial))).collect();
        code.sum(0.0, terms)
    }

    fn factorise(&mut self, code: &Scalars, scalar: Scalar, depth: usize) -> (f64, Monomial) {
        let mut part = |scalar| self.factorise(code, scalar, depth - 1);
        let ((left_factor, left), (right_factor, right), power) = match code.step(scalar) {
            Step::Sum(constant, terms) if terms.is_empty() => return (*constant, ONE),
            _ if depth == 0 => return (1.0, self.atom(scalar)),
            Step::Sum(0.0, terms) if terms.len() == 1 => ((terms[0].0, ONE), part(terms[0].1), 1),
            Step::Unary(Unary::Square, operand) => ((1.0, ONE), part(*operand), 2),
            Step::Binary(Binary::Mul, [left, right]) => (part(*left), part(*right), 1),
            Step::Binary(Binary::Div, [left, right]) => (part(*left), part(*right), -1),
            _ => return (1.0, self.atom(scalar)),
        };
        (left_factor * right_factor.powi(power), self.times(left, right, power))
    }

    fn number(&mut self, factors: Vec<(Scalar, i32)>) -> Monomial {
        *self.numbers.entry(factors).or_insert_with_key(|factors| {
            self.factors.push(factors.clone());
            self.factors.len() as Monomial - 1
        })
    }
}
