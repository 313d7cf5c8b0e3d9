//! Straight-line code on scalars: a graph taken apart, or a computation too irregular to write as arrays.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};

use super::{Binary, Unary};

/// A step's place in its code.
pub(crate) type Scalar = u32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Step {
    Input(u32),
    /// A constant, plus multiples of scalars.
    Sum(f64, Vec<(f64, Scalar)>),
    Unary(Unary, Scalar),
    /// Never `Add` or `Sub`.
    Binary(Binary, [Scalar; 2]),
    Select([Scalar; 3]),
}

/// Steps, operands first. Equal steps are made once, and constants are folded.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Scalars {
    steps: Vec<Step>,
    #[serde(skip)]
    by_hash: FxHashMap<u64, Scalar>,
}

impl Step {
    pub fn operands(&self) -> impl Iterator<Item = Scalar> {
        let (terms, others): (&[(f64, Scalar)], &[Scalar]) = match self {
            Self::Input(_) => (&[], &[]),
            Self::Sum(_, terms) => (terms, &[]),
            Self::Unary(_, operand) => (&[], std::slice::from_ref(operand)),
            Self::Binary(_, operands) => (&[], operands),
            Self::Select(operands) => (&[], operands),
        };
        terms.iter().map(|term| term.1).chain(others.iter().copied())
    }

    fn hash(&self) -> u64 {
        let mix = |hash: u64, (factor, operand): &(f64, Scalar)| {
            FxBuildHasher.hash_one((hash, factor.to_bits(), operand))
        };
        match self {
            Self::Input(index) => FxBuildHasher.hash_one((1, index)),
            Self::Sum(constant, terms) => terms.iter().fold(constant.to_bits(), mix),
            Self::Unary(function, operand) => FxBuildHasher.hash_one((2, function, operand)),
            Self::Binary(function, operands) => FxBuildHasher.hash_one((3, function, operands)),
            Self::Select(operands) => FxBuildHasher.hash_one((4, operands)),
        }
    }
}

impl Scalars {
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    pub fn step(&self, scalar: Scalar) -> &Step {
        &self.steps[scalar as usize]
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = (usize, &Step)> {
        self.steps.iter().enumerate()
    }

    pub fn as_constant(&self, scalar: Scalar) -> Option<f64> {
        match self.step(scalar) {
            Step::Sum(constant, terms) if terms.is_empty() => Some(*constant),
            _ => None,
        }
    }

    pub fn input(&mut self, index: usize) -> Scalar {
        self.intern(Step::Input(index as u32))
    }

    pub fn constant(&mut self, value: f64) -> Scalar {
        self.intern(Step::Sum(value, Vec::new()))
    }

    pub fn sum(&mut self, mut constant: f64, terms: impl IntoIterator<Item = (f64, Scalar)>) -> Scalar {
        let mut kept = Vec::new();
        for (factor, scalar) in terms.into_iter().filter(|term| term.0 != 0.0) {
            let (inner, scalar) = self.as_multiple(scalar);
            match self.as_constant(scalar) {
                Some(value) => constant += factor * inner * value,
                None => kept.push((factor * inner, scalar)),
            }
        }
        match kept[..] {
            [(1.0, only)] if constant == 0.0 => only,
            _ => self.intern(Step::Sum(constant, kept)),
        }
    }

    pub fn unary(&mut self, function: Unary, operand: Scalar) -> Scalar {
        match self.as_constant(operand) {
            Some(value) => self.constant(function.apply(value)),
            None if function == Unary::Neg => self.sum(0.0, [(-1.0, operand)]),
            None => self.intern(Step::Unary(function, operand)),
        }
    }

    pub fn binary(&mut self, function: Binary, left: Scalar, right: Scalar) -> Scalar {
        match (function, self.as_constant(left), self.as_constant(right)) {
            (_, Some(left), Some(right)) => self.constant(function.apply(left, right)),
            (Binary::Add, ..) => self.sum(0.0, [(1.0, left), (1.0, right)]),
            (Binary::Sub, ..) => self.sum(0.0, [(1.0, left), (-1.0, right)]),
            (Binary::Mul, Some(factor), _) => self.sum(0.0, [(factor, right)]),
            (Binary::Mul, _, Some(factor)) => self.sum(0.0, [(factor, left)]),
            (Binary::Div, _, Some(divisor)) => self.sum(0.0, [(divisor.recip(), left)]),
            (Binary::Mul, ..) => {
                // Constant factors go outside, so that products which differ only by them are one step.
                let ((first, left), (second, right)) = (self.as_multiple(left), self.as_multiple(right));
                let product = self.intern(Step::Binary(function, [left, right]));
                self.sum(0.0, [(first * second, product)])
            }
            _ => self.intern(Step::Binary(function, [left, right])),
        }
    }

    pub fn mul(&mut self, left: Scalar, right: Scalar) -> Scalar {
        self.binary(Binary::Mul, left, right)
    }

    pub fn select(&mut self, [condition, then, otherwise]: [Scalar; 3]) -> Scalar {
        match self.as_constant(condition) {
            Some(0.0) => otherwise,
            Some(_) => then,
            None => self.intern(Step::Select([condition, then, otherwise])),
        }
    }

    /// Copies in what `roots` need of `other`, with `input` for its inputs, and gives the roots' copies.
    pub fn copy(
        &mut self,
        other: &Self,
        roots: &[Scalar],
        mut input: impl FnMut(&mut Self, usize) -> Scalar,
    ) -> Vec<Scalar> {
        let (needed, mut copies) = (other.needed_for(roots), vec![0; other.len()]);
        for (index, step) in other.steps().filter(|(index, _)| needed[*index]) {
            let copy = |scalar: Scalar| copies[scalar as usize];
            copies[index] = match step {
                Step::Input(number) => input(self, *number as usize),
                Step::Sum(constant, terms) => {
                    self.sum(*constant, terms.iter().map(|term| (term.0, copy(term.1))))
                }
                Step::Unary(function, operand) => self.unary(*function, copy(*operand)),
                Step::Binary(function, [left, right]) => self.binary(*function, copy(*left), copy(*right)),
                Step::Select(operands) => self.select(operands.map(copy)),
            };
        }
        roots.iter().map(|&root| copies[root as usize]).collect()
    }

    /// Only what `roots` need, and their places there. It does not know its steps again, so equal ones may be added.
    pub fn pruned(&self, roots: &[Scalar]) -> (Self, Vec<Scalar>) {
        let (needed, mut places, mut steps) = (self.needed_for(roots), vec![0; self.len()], Vec::new());
        for (index, step) in self.steps().filter(|(index, _)| needed[*index]) {
            let place = |scalar: Scalar| places[scalar as usize];
            steps.push(match step {
                Step::Input(number) => Step::Input(*number),
                Step::Sum(constant, terms) => {
                    Step::Sum(*constant, terms.iter().map(|term| (term.0, place(term.1))).collect())
                }
                Step::Unary(function, operand) => Step::Unary(*function, place(*operand)),
                Step::Binary(function, operands) => Step::Binary(*function, operands.map(place)),
                Step::Select(operands) => Step::Select(operands.map(place)),
            });
            places[index] = steps.len() as Scalar - 1;
        }
        (Self { steps, ..Self::default() }, roots.iter().map(|&root| places[root as usize]).collect())
    }

    pub fn needed_for(&self, roots: &[Scalar]) -> Vec<bool> {
        let mut needed = vec![false; self.len()];
        roots.iter().for_each(|&root| needed[root as usize] = true);
        for (index, step) in self.steps().rev() {
            if needed[index] {
                step.operands().for_each(|operand| needed[operand as usize] = true);
            }
        }
        needed
    }

    /// For each step, the longest line of steps that it waits for.
    pub fn depths(&self) -> Vec<usize> {
        let mut depths = vec![0; self.len()];
        for (index, step) in self.steps() {
            depths[index] = step.operands().map(|operand| depths[operand as usize] + 1).max().unwrap_or(0);
        }
        depths
    }

    /// Whether code from a file reads only earlier steps, and inputs that `may_read` allows.
    pub fn is_well_formed(&self, may_read: impl Fn(usize) -> bool) -> bool {
        self.steps().all(|(index, step)| match step {
            Step::Input(number) => may_read(*number as usize),
            Step::Unary(Unary::Digamma, _) | Step::Binary(Binary::Share, _) => false,
            _ => step.operands().all(|operand| (operand as usize) < index),
        })
    }

    /// A scalar as a constant times another.
    pub fn as_multiple(&self, scalar: Scalar) -> (f64, Scalar) {
        match self.step(scalar) {
            Step::Sum(0.0, terms) if terms.len() == 1 => terms[0],
            _ => (1.0, scalar),
        }
    }

    fn intern(&mut self, step: Step) -> Scalar {
        let fresh = self.len() as Scalar;
        let known = *self.by_hash.entry(step.hash()).or_insert(fresh);
        if known != fresh && *self.step(known) == step {
            return known;
        }
        self.steps.push(step);
        fresh
    }
}
