//! Runs a recording on the host, with derivatives in any number of directions.

use rustc_hash::FxHashMap;

use super::{Operation, Recording, Term};
use crate::graph::Binary;

impl Recording {
    /// Every node's value at an unconstrained point.
    pub fn evaluate(&self, point: &[f64]) -> Vec<f64> {
        let mut values = [&[1.0], point].concat();
        values.resize(self.node_count(), 0.0);
        self.push_forward(&mut values, 1);
        values
    }

    /// Each node has a row of `width` numbers: its value, then its derivatives. The inputs' are given.
    pub fn push_forward(&self, rows: &mut [f64], width: usize) {
        // A short row of known length is summed in registers.
        macro_rules! with_known_width {
            ($($known:literal)*) => {
                match width {
                    $($known => self.push_rows(rows, &mut [0.0; $known]),)*
                    _ => self.push_rows(rows, &mut vec![0.0; width]),
                }
            };
        }
        with_known_width!(1 2 3 4 5 6 7 8 9 10 11 12)
    }

    /// Each node's numbers are gathered in `row`.
    #[inline(always)]
    fn push_rows(&self, rows: &mut [f64], row: &mut [f64]) {
        let (mut calls, width) = (FxHashMap::default(), row.len());
        for node in self.computed() {
            let operands = self.operands(node);
            let of = |term: &Term| &rows[term.node as usize * width..][..width];
            let at = |index: usize| operands[index].scale * of(&operands[index])[0];
            row.fill(0.0);
            match self.operation(node) {
                Operation::Input | Operation::Sum => {
                    for term in operands {
                        add_multiple(row, term.scale, of(term));
                    }
                }
                Operation::Select => {
                    let chosen = &operands[if at(0) != 0.0 { 1 } else { 2 }];
                    add_multiple(row, chosen.scale, of(chosen));
                }
                Operation::Unary(function) => {
                    let value = function.apply(at(0));
                    if width > 1 {
                        add_multiple(row, function.slope(at(0), value) * operands[0].scale, of(&operands[0]));
                    }
                    row[0] = value;
                }
                Operation::Binary(function) => {
                    let value = function.apply(at(0), at(1));
                    let [left, right] = binary_slopes(function, at(0), at(1), value);
                    add_multiple(row, left * operands[0].scale, of(&operands[0]));
                    add_multiple(row, right * operands[1].scale, of(&operands[1]));
                    row[0] = value;
                }
                Operation::Call => {
                    let mut results = vec![0.0; self.function(node).results];
                    (self.function(node).run)(&Vec::from_iter((1..operands.len()).map(at)), &mut results);
                    calls.insert(node, results);
                }
                Operation::Result => row[0] = calls[&operands[0].node][operands[1].scale as usize],
                Operation::Draw => unreachable!("a recording that draws is always rolled"),
            }
            rows[node as usize * width..][..width].copy_from_slice(row);
        }
    }
}

/// An infinite slope does nothing in a direction that does not move the operand.
#[inline(always)]
fn add_multiple(row: &mut [f64], factor: f64, other: &[f64]) {
    if factor.is_finite() {
        row.iter_mut().zip(other).for_each(|(sum, entry)| *sum += factor * entry);
    } else {
        row.iter_mut()
            .zip(other)
            .filter(|(_, entry)| **entry != 0.0)
            .for_each(|(sum, entry)| *sum += factor * entry);
    }
}

fn binary_slopes(function: Binary, left: f64, right: f64, value: f64) -> [f64; 2] {
    match function {
        Binary::Add => [1.0, 1.0],
        Binary::Sub => [1.0, -1.0],
        Binary::Mul => [right, left],
        Binary::Div => [right.recip(), -value / right],
        Binary::Less => [0.0, 0.0],
        Binary::LogAddExp => [Binary::Share.apply(left, right), Binary::Share.apply(right, left)],
        Binary::Share => unreachable!("it appears only in gradients"),
    }
}
