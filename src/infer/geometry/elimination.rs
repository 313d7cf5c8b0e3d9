//! A sparse Gaussian's Cholesky factor, written as code.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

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

/// A variable, and those after it that its row of the factor has entries for, in rising order.
pub(super) type Pivot = (usize, Vec<usize>);

/// A variable with this many neighbours, such as an intercept, is held by many weak ties together.
const MANY_NEIGHBOURS: usize = 64;

/// An order of elimination for the variables that are `free`, given the precision's `entries` at some point. `None`
/// if it takes more multiplications than `budget`.
///
/// It goes by least degree, in rounds of variables that are not neighbours (Liu's multiple
/// elimination). A round becomes a few operations on arrays, so groups take one round and a time
/// series a logarithmic number. Partial correlations below `weakest` are left out, as in an incomplete Cholesky
/// factor. That keeps a spatial field's factor about as sparse as its precision.
pub(super) fn order(
    entries: &[((usize, usize), f64)],
    free: &[bool],
    weakest: f64,
    budget: usize,
) -> Option<Vec<Pivot>> {
    let (mut neighbours, mut diagonal) = (vec![FxHashMap::default(); free.len()], vec![0.0; free.len()]);
    for &((row, column), entry) in entries.iter().filter(|((row, column), _)| free[*row] && free[*column]) {
        if row == column {
            diagonal[row] = entry;
        } else {
            neighbours[row].insert(column, entry);
            neighbours[column].insert(row, entry);
        }
    }
    let is_busy = Vec::from_iter(neighbours.iter().map(|own| own.len() >= MANY_NEIGHBOURS));
    let (mut left, mut order, mut cost) =
        (Vec::from_iter((0..free.len()).filter(|&at| free[at])), Vec::new(), 0);
    while !left.is_empty() {
        left.sort_by_key(|&variable| (neighbours[variable].len(), variable));
        let most = neighbours[left[0]].len() * 3 / 2 + 2;
        let (mut touched, mut later) = (FxHashSet::default(), Vec::new());
        for variable in left {
            if neighbours[variable].len() > most || touched.contains(&variable) {
                later.push(variable);
                continue;
            }
            let (mut own, pivot) =
                (Vec::from_iter(std::mem::take(&mut neighbours[variable])), diagonal[variable]);
            own.sort_unstable_by_key(|entry| entry.0);
            own.iter().for_each(|(neighbour, _)| _ = neighbours[*neighbour].remove(&variable));
            if weakest > 0.0 {
                own.retain(|&(other, entry)| {
                    is_busy[other] || entry.abs() >= weakest * (pivot * diagonal[other]).sqrt()
                });
            }
            cost += own.len() * (own.len() + 1) / 2;
            // What was left out can leave a matrix that is no precision.
            if cost > budget || (weakest > 0.0 && pivot <= 0.0) {
                return None;
            }
            for &(neighbour, entry) in &own {
                diagonal[neighbour] -= entry * entry / pivot;
                for &(other, second) in own.iter().filter(|other| other.0 != neighbour) {
                    *neighbours[neighbour].entry(other).or_default() -= entry * second / pivot;
                }
                touched.insert(neighbour);
            }
            order.push((variable, own.into_iter().map(|entry| entry.0).collect()));
        }
        left = later;
    }
    Some(order)
}

/// The conditionals of the variables in `order`. The others are given, and have the values `given`.
pub(super) fn factor(
    code: &mut Scalars,
    gaussian: &Gaussian,
    order: &[Pivot],
    given: &[Scalar],
) -> Vec<Conditional> {
    type Sum = Vec<(f64, Scalar)>;
    let mut ranks = vec![None; given.len()];
    order.iter().enumerate().for_each(|(rank, pivot)| ranks[pivot.0] = Some(rank));
    let is_kept =
        |rank: usize, later: usize| rank == later || order[rank].1.binary_search(&order[later].0).is_ok();
    // By rank: each row from its diagonal on, and each linear term, as the terms still to be added up.
    let mut rows: Vec<BTreeMap<usize, Sum>> = vec![BTreeMap::new(); order.len()];
    let mut linear: Vec<Sum> =
        order.iter().map(|pivot| Vec::from_iter(gaussian.linear[pivot.0].map(|term| (1.0, term)))).collect();
    for (&(row, column), &entry) in &gaussian.precision {
        match (ranks[row], ranks[column]) {
            (Some(one), Some(other)) if !is_kept(one.min(other), one.max(other)) => {}
            (Some(one), Some(other)) => {
                rows[one.min(other)].entry(one.max(other)).or_default().push((1.0, entry))
            }
            (Some(rank), None) => linear[rank].push((-1.0, code.mul(entry, given[column]))),
            (None, Some(rank)) => linear[rank].push((-1.0, code.mul(entry, given[row]))),
            (None, None) => {}
        }
    }
    let (one, mut conditionals) = (code.constant(1.0), Vec::new());
    for (rank, &(variable, _)) in order.iter().enumerate() {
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
            for &(third, entry) in entries[index..].iter().filter(|third| is_kept(other, third.0)) {
                rows[other].entry(third).or_default().push((-1.0, code.mul(multiple, entry)));
            }
            others.push((multiple, order[other].0));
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
