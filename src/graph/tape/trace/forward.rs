//! Runs a recording on the host, with derivatives in any number of directions.

use rustc_hash::FxHashMap;

use super::{Operation, Recording};
use crate::base::branchless::choose;
use crate::base::numeric::{each_lane, keep_groups_apart};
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
        self.push_lanes(rows.as_chunks_mut::<1>().0, width)
    }

    /// The same for `N` points at once. No point's bits depend on the others.
    #[inline(always)]
    pub fn push_lanes<const N: usize>(&self, rows: &mut [[f64; N]], width: usize) {
        let mut calls = FxHashMap::default();
        for node in self.computed() {
            let (operands, (earlier, later)) =
                (self.operands(node), rows.split_at_mut(node as usize * width));
            let of = |index: usize| &earlier[operands[index].node as usize * width..][..width];
            let (row, scale) = (&mut later[..width], |index: usize| operands[index].scale);
            let at = |index: usize| each_lane(|lane| scale(index) * of(index)[0][lane]);
            let (mut slopes, mut values): ([[f64; N]; 2], [f64; N]) = ([[0.0; N]; 2], [0.0; N]);
            match self.operation(node) {
                Operation::Input | Operation::Sum => {
                    fill(
                        row,
                        #[inline(always)]
                        |column| {
                            let mut sum = [0.0; N];
                            for index in 0..operands.len() {
                                sum = each_lane(|lane| {
                                    sum[lane] + times(scale(index), of(index)[column][lane])
                                });
                                if N > 1 {
                                    keep_groups_apart();
                                }
                            }
                            sum
                        },
                    );
                    continue;
                }
                Operation::Select => {
                    let chosen: [usize; N] = at(0).map(|condition| if condition != 0.0 { 1 } else { 2 });
                    fill(row, |column| {
                        each_lane(|lane| times(scale(chosen[lane]), of(chosen[lane])[column][lane]))
                    });
                    continue;
                }
                Operation::Unary(function) => {
                    let x: [f64; N] = at(0);
                    values = x.map(|x| function.apply(x));
                    if width > 1 {
                        let (slopes, own): ([f64; N], _) =
                            (each_lane(|lane| function.slope(x[lane], values[lane]) * scale(0)), of(0));
                        fill(row, |column| each_lane(|lane| times(slopes[lane], own[column][lane])));
                    }
                }
                Operation::Binary(function) => {
                    let [x, y]: [[f64; N]; 2] = [at(0), at(1)];
                    if function == Binary::Mul {
                        (values, slopes) = (each_lane(|lane| x[lane] * y[lane]), [y, x]);
                    } else {
                        for lane in 0..N {
                            values[lane] = function.apply(x[lane], y[lane]);
                            [slopes[0][lane], slopes[1][lane]] =
                                binary_slopes(function, x[lane], y[lane], values[lane]);
                        }
                    }
                    let [by_x, by_y]: [[f64; N]; 2] = [
                        each_lane(|lane| slopes[0][lane] * scale(0)),
                        each_lane(|lane| slopes[1][lane] * scale(1)),
                    ];
                    let (x, y) = (of(0), of(1));
                    fill(row, |column| {
                        each_lane(|lane| {
                            times(by_x[lane], x[column][lane]) + times(by_y[lane], y[column][lane])
                        })
                    });
                }
                Operation::Call => {
                    let inputs = Vec::<[f64; N]>::from_iter((1..operands.len()).map(at));
                    let inputs =
                        Vec::from_iter((0..N).flat_map(|lane| inputs.iter().map(move |input| input[lane])));
                    let mut results = vec![0.0; N * self.function(node).results];
                    (self.function(node).run)(&inputs, &mut results);
                    calls.insert(node, results);
                }
                Operation::Result => {
                    let results = &calls[&operands[0].node];
                    values = each_lane(|lane| results[lane * results.len() / N + scale(1) as usize]);
                    row.fill([0.0; N]);
                }
                Operation::Draw => unreachable!("a recording that draws is always rolled"),
            }
            row[0] = values;
        }
    }
}

#[inline(always)]
fn fill<const N: usize>(row: &mut [[f64; N]], entry: impl Fn(usize) -> [f64; N]) {
    for (column, place) in row.iter_mut().enumerate() {
        *place = entry(column);
        if N > 1 {
            keep_groups_apart();
        }
    }
}

/// An infinite slope does nothing in a direction that does not move the operand.
#[inline(always)]
fn times(factor: f64, entry: f64) -> f64 {
    choose(entry == 0.0, 0.0, factor * entry)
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
