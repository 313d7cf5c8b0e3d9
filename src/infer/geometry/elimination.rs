//! A sparse Gaussian's Cholesky factor, written as code.

use std::collections::{BTreeMap, BTreeSet};

use crate::graph::scalars::{Scalar, Scalars};
use crate::graph::{Binary, Unary};

/// A precision matrix and a linear term, as values of some code. Variables are numbered from 0.
pub(super) struct Gaussian {
    /// With the row not above the column.
    pub precision: BTreeMap<(usize, usize), Scalar>,
    pub linear: Vec<Option<Scalar>>,
}

/// The law of a variable, given those that are eliminated after it.
pub(super) struct Conditional {
    pub variable: usize,
    /// Its mean is this, less the multiples of `others`.
    pub intercept: Scalar,
    pub others: Vec<(Scalar, usize)>,
    pub sd: Scalar,
}

/// An order of elimination for the variables that are `free`, and the multiplications that it takes.
/// `None` if they are more than `budget`.
///
/// It goes by least degree, in rounds of variables that are not neighbours (Liu's multiple
/// elimination). A round becomes a few operations on arrays, so groups take one round and a time
/// series a logarithmic number.
pub(super) fn order(
    edges: impl Iterator<Item = (usize, usize)>,
    free: &[bool],
    budget: usize,
) -> Option<Vec<usize>> {
    let mut neighbours = vec![BTreeSet::new(); free.len()];
    for (row, column) in edges.filter(|&(row, column)| row != column && free[row] && free[column]) {
        neighbours[row].insert(column);
        neighbours[column].insert(row);
    }
    let (mut left, mut order, mut cost) =
        (Vec::from_iter((0..free.len()).filter(|&at| free[at])), Vec::new(), 0);
    while !left.is_empty() {
        left.sort_by_key(|&variable| (neighbours[variable].len(), variable));
        let most = neighbours[left[0]].len() * 3 / 2 + 2;
        let (mut touched, mut later) = (BTreeSet::new(), Vec::new());
        for variable in left {
            if neighbours[variable].len() > most || touched.contains(&variable) {
                later.push(variable);
                continue;
            }
            let own = std::mem::take(&mut neighbours[variable]);
            cost += own.len() * (own.len() + 1) / 2;
            if cost > budget {
                return None;
            }
            for &neighbour in &own {
                neighbours[neighbour].remove(&variable);
                neighbours[neighbour].extend(own.iter().filter(|&&other| other != neighbour));
            }
            touched.extend(own);
            order.push(variable);
        }
        left = later;
    }
    Some(order)
}

/// The conditionals of the variables in `order`. The others are given, and have the values `given`.
pub(super) fn factor(
    code: &mut Scalars,
    gaussian: &Gaussian,
    order: &[usize],
    given: &[Scalar],
) -> Vec<Conditional> {
    type Sum = Vec<(f64, Scalar)>;
    let mut ranks = vec![None; given.len()];
    order.iter().enumerate().for_each(|(rank, &variable)| ranks[variable] = Some(rank));
    // By rank: each row from its diagonal on, and each linear term, as the terms still to be added up.
    let mut rows: Vec<BTreeMap<usize, Sum>> = vec![BTreeMap::new(); order.len()];
    let mut linear: Vec<Sum> = order
        .iter()
        .map(|&variable| Vec::from_iter(gaussian.linear[variable].map(|term| (1.0, term))))
        .collect();
    for (&(row, column), &entry) in &gaussian.precision {
        match (ranks[row], ranks[column]) {
            (Some(one), Some(other)) => {
                rows[one.min(other)].entry(one.max(other)).or_default().push((1.0, entry))
            }
            (Some(rank), None) => linear[rank].push((-1.0, code.mul(entry, given[column]))),
            (None, Some(rank)) => linear[rank].push((-1.0, code.mul(entry, given[row]))),
            (None, None) => {}
        }
    }
    let (one, mut conditionals) = (code.constant(1.0), Vec::new());
    for (rank, &variable) in order.iter().enumerate() {
        let mut row = std::mem::take(&mut rows[rank]);
        let pivot = code.sum(0.0, row.remove(&rank).unwrap_or_default());
        // Any positive pivot gives an exact sampler, so one that rounding made negative is no harm.
        let pivot = code.unary(Unary::Abs, pivot);
        let variance = code.binary(Binary::Div, one, pivot);
        let own = code.sum(0.0, std::mem::take(&mut linear[rank]));
        let entries: Vec<(usize, Scalar)> =
            row.into_iter().map(|(other, terms)| (other, code.sum(0.0, terms))).collect();
        let mut others = Vec::new();
        for (index, &(other, entry)) in entries.iter().enumerate() {
            let multiple = code.mul(entry, variance);
            linear[other].push((-1.0, code.mul(multiple, own)));
            for &(third, entry) in &entries[index..] {
                rows[other].entry(third).or_default().push((-1.0, code.mul(multiple, entry)));
            }
            others.push((multiple, order[other]));
        }
        let (intercept, sd) = (code.mul(own, variance), code.unary(Unary::Sqrt, variance));
        conditionals.push(Conditional { variable, intercept, others, sd });
    }
    conditionals
}

impl Conditional {
    /// The terms of its mean, where the variables have `values`.
    pub fn mean(&self, code: &mut Scalars, values: &[Scalar]) -> Vec<(f64, Scalar)> {
        let others = self.others.iter().map(|&(multiple, other)| (-1.0, code.mul(multiple, values[other])));
        [(1.0, self.intercept)].into_iter().chain(others).collect()
    }
}
