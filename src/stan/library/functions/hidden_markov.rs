//! Hidden Markov models, on the log scale so that they do not underflow in `f32`.

use super::{Entry, general};
use crate::graph::tape::special::{log_softmax, log_sum_exp};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::library::distributions::draw_category;
use crate::stan::library::matrix::{Matrix, afford};
use crate::stan::value::Value;

pub(super) static TABLE: &[Entry] = &[
    general("hmm_marginal", "matrix, matrix, vector -> real", |context, a| {
        let chain = Chain::new(context, a)?;
        Ok(Value::Real(chain.forward.last().map_or(Real::ZERO, |last| log_sum_exp(last))))
    }),
    general("hmm_hidden_state_prob", "data matrix, data matrix, data vector -> matrix", |context, a| {
        Chain::new(context, a)?.smoothed()?.value()
    }),
    general("hmm_latent_rng", "matrix, matrix, vector -> int[]", |context, a| {
        Chain::new(context, a)?.draw(context)
    }),
];

struct Chain<'t> {
    /// A row for each state, and a column for each time.
    densities: Matrix<'t>,
    moves: Matrix<'t>,
    /// At each time, the log density of each state together with the outcomes so far.
    forward: Vec<Vec<Real<'t>>>,
}

impl<'t> Chain<'t> {
    fn new(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Self> {
        let (densities, moves, start) =
            (Matrix::proper(&arguments[0])?, Matrix::square(&arguments[1])?, list(&arguments[2])?);
        same_size("the densities' rows and the number of states", densities.rows, start.len())?;
        same_size("the transition matrix's order and the number of states", moves.rows, start.len())?;
        afford([moves.rows, moves.rows, densities.columns], &[densities.entries(), moves.entries(), start])?;
        check_simplex(context, "initial probabilities", start)?;
        (0..moves.rows)
            .try_for_each(|row| check_simplex(context, "rows of the transition matrix", moves.row(row)))?;
        let mut chain = Self { densities, moves, forward: Vec::new() };
        for time in 0..chain.densities.columns {
            let arrival = |state: usize| match time {
                0 => start[state].ln() + chain.densities.at(state, 0),
                _ => log_sum_exp(&chain.ways_to(state, time)) + chain.densities.at(state, time),
            };
            chain.forward.push((0..start.len()).map(arrival).collect());
        }
        Ok(chain)
    }

    /// For each state before `time`, the log density of coming from there.
    fn ways_to(&self, state: usize, time: usize) -> Vec<Real<'t>> {
        self.forward[time - 1]
            .iter()
            .enumerate()
            .map(|(from, &before)| before + self.moves.at(from, state).ln())
            .collect()
    }

    fn smoothed(&self) -> OrHalt<Matrix<'t>> {
        let (states, mut columns) = (self.moves.rows, self.forward.clone());
        let mut backward = vec![Real::ZERO; states];
        for (time, column) in columns.iter_mut().enumerate().rev() {
            *column = log_softmax(&Vec::from_iter(
                column.iter().zip(&backward).map(|(&before, &after)| before + after),
            ));
            let onward = |from: usize| {
                let way =
                    |to: usize| self.moves.at(from, to).ln() + self.densities.at(to, time) + backward[to];
                log_sum_exp(&Vec::from_iter((0..states).map(way)))
            };
            backward = (0..states).map(onward).collect();
        }
        Matrix::build(states, columns.len(), |state, time| columns[time][state].exp())
    }

    /// From the last time back to the first.
    fn draw(&self, context: &mut Context<'t>) -> OrHalt<Value<'t>> {
        let mut path: Vec<usize> = Vec::new();
        for time in (0..self.forward.len()).rev() {
            let scores =
                path.last().map_or_else(|| self.forward[time].clone(), |&next| self.ways_to(next, time + 1));
            path.push(constant(draw_category(context, &scores)?)? as usize);
        }
        Ok(int_array(path.into_iter().rev().map(|state| state + 1)))
    }
}
