//! Constants that differ from pair to pair, so that thousands of slightly different targets run in one batch.
//!
//! A back end takes them for further coordinates, which never move because their momentum and gradient are zero.

use std::sync::Arc;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::{Model, nodes_of};
use crate::base::random::Stream;
use crate::graph::{Function, Graph};

#[derive(Clone)]
pub(crate) struct Given {
    /// As the model's own, with the constants as a second argument. They also follow the parameters in its results.
    pub(super) function: Arc<Function>,
    /// The constants of the one target that the warm-up explores, and that the model's own function has.
    pub usual: Vec<f64>,
    /// Each pair gets one of these. Without them, it gets one uniform number.
    pub rows: Option<Arc<[Vec<f64>]>>,
}

/// The constants of one stage's pairs.
pub(crate) struct Deal<'a> {
    /// In a random order, which pairs go through again and again. So each pair is equally likely to get any row.
    rows: Vec<&'a [f64]>,
}

impl Given {
    pub fn deal(&self, stream: &mut Stream) -> Deal<'_> {
        let mut rows = Vec::from_iter(self.rows.iter().flat_map(|rows| rows.iter().map(Vec::as_slice)));
        rows.shuffle(stream);
        Deal { rows }
    }
}

impl Deal<'_> {
    /// `stream` is that of the pair with this `number`.
    pub fn constants(&self, number: usize, stream: &mut Stream) -> Vec<f64> {
        if self.rows.is_empty() {
            vec![stream.random()]
        } else {
            self.rows[number % self.rows.len()].to_vec()
        }
    }
}

impl Model {
    /// The same model, whose last coordinates are no longer parameters. Each pair holds them at one of the `rows`.
    pub(crate) fn holding(self, rows: Arc<[Vec<f64>]>, usual: Vec<f64>) -> Self {
        let (mut graph, dimension) = (Graph::default(), self.dimension - usual.len());
        let (point, constants, one) =
            (graph.argument(0, dimension), graph.argument(1, usual.len()), graph.literal(1.0));
        let whole = graph.concat(&[point, constants]);
        let mut nodes = nodes_of(&self.function, &mut graph, &[whole]);
        nodes.gradient = graph.pull_back(&[(nodes.log_density, one)], &[point])[0];
        let function = Function { results: nodes.results(), graph };
        Self { dimension, ..self }.with_given(function, usual, Some(rows))
    }

    pub(crate) fn with_given(
        self,
        function: Function,
        usual: Vec<f64>,
        rows: Option<Arc<[Vec<f64>]>>,
    ) -> Self {
        let mut graph = Graph::default();
        let arguments = [graph.argument(0, self.dimension), graph.constant(&usual)];
        let results = graph.inline(&function, &arguments);
        let given = Some(Given { function: Arc::new(function), usual, rows });
        Self { function: Arc::new(Function { graph, results }), given, ..self }
    }
}

/// The row that is nearest to the mean of all, in units of each column's spread. The mean itself might break a constraint.
pub(crate) fn central_row(rows: &[Vec<f64>]) -> &[f64] {
    let mut distances = vec![0.0; rows.len()];
    for column in 0..rows[0].len() {
        let mean = rows.iter().map(|row| row[column]).sum::<f64>() / rows.len() as f64;
        let squares = Vec::from_iter(rows.iter().map(|row| (row[column] - mean).powi(2)));
        let total: f64 = squares.iter().sum();
        distances.iter_mut().zip(squares).for_each(|(distance, square)| *distance += square / total);
    }
    &rows[(0..rows.len()).min_by(|&a, &b| distances[a].total_cmp(&distances[b])).unwrap_or(0)]
}
