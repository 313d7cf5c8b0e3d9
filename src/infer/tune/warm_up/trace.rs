//! One chain's draws in a round of the warm-up, and their moments.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip};

use crate::base::numeric::mean;

/// The draws are on the model's scale, one to a row.
#[derive(Clone)]
pub(super) struct Trace {
    pub points: Columns,
    pub gradients: Columns,
    pub log_densities: Vec<f64>,
}

/// Draws, and what each of their columns amounts to. Each chain sums its own, so that work is shared among threads.
#[derive(Clone)]
pub(super) struct Columns {
    pub rows: Array2<f64>,
    pub means: Array1<f64>,
    /// With the number of rows as divisor. That of a constant column is exactly 0.
    pub variances: Array1<f64>,
    /// The least and the greatest of each.
    pub ranges: Vec<(f64, f64)>,
}

/// Picks a trace's points or its gradients.
pub(super) type Part = fn(&Trace) -> &Columns;

impl Columns {
    fn new(rows: Array2<f64>) -> Self {
        let (first, count) = (rows.row(0), rows.nrows() as f64);
        let (mut sums, mut squares) = (Array1::<f64>::zeros(first.len()), Array1::<f64>::zeros(first.len()));
        let mut ranges = Vec::from_iter(first.iter().map(|&value| (value, value)));
        for row in rows.rows() {
            for ((low, high), &value) in ranges.iter_mut().zip(row.to_slice().expect("rows are contiguous")) {
                (*low, *high) = (low.min(value), high.max(value));
            }
            Zip::from(&mut sums).and(&mut squares).and(row).and(first).for_each(
                |sum, square, value, first| {
                    *sum += value - first;
                    *square += (value - first) * (value - first);
                },
            );
        }
        let offsets = sums / count;
        Self { variances: squares / count - offsets.pow2(), means: offsets + first, ranges, rows }
    }
}

impl Trace {
    /// `draws` are each a point, its gradient and its log density.
    pub fn new<'a>(draws: impl Iterator<Item = (&'a [f64], &'a [f64], f64)> + Clone) -> Self {
        let log_densities = Vec::from_iter(draws.clone().map(|draw| draw.2));
        let columns = |rows: Vec<&[f64]>| {
            Columns::new(
                Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).expect("one width"),
            )
        };
        let (points, gradients) = draws.map(|draw| (draw.0, draw.1)).unzip();
        Self { points: columns(points), gradients: columns(gradients), log_densities }
    }

    pub fn len(&self) -> usize {
        self.log_densities.len()
    }

    pub fn point(&self, draw: usize) -> Vec<f64> {
        self.points.rows.row(draw).to_vec()
    }

    /// The mean log density.
    pub fn height(&self) -> f64 {
        mean(&self.log_densities)
    }

    /// How much higher the log density was in the second half than in the first.
    pub fn rise(&self) -> f64 {
        let (early, late) = self.log_densities.split_at(self.len() / 2);
        mean(late) - mean(early)
    }

    /// The first half of the points, and the second.
    pub fn halves(&self) -> (ArrayView2<'_, f64>, ArrayView2<'_, f64>) {
        self.points.rows.view().split_at(Axis(0), self.len() / 2)
    }
}

#[cfg(test)]
impl Trace {
    /// 32 independent draws of `centre + factor z`, where z is standard normal. The log density peaks at `peak`.
    pub fn of_correlated(centre: &[f64], [factor, inverse]: [&Array2<f64>; 2], peak: f64, seed: u64) -> Self {
        use rand::{RngExt, SeedableRng};
        let rng = &mut rand_pcg::Pcg64::seed_from_u64(seed);
        let draw = |_| {
            let normals =
                Array1::from_shape_simple_fn(centre.len(), || rng.sample(rand_distr::StandardNormal));
            let (point, gradient) =
                (factor.dot(&normals) + ndarray::aview1(centre), -inverse.t().dot(&normals));
            (point.to_vec(), gradient.to_vec(), peak - normals.dot(&normals) / 2.0)
        };
        Self::new(Vec::from_iter((0..32).map(draw)).iter().map(|draw| (&draw.0[..], &draw.1[..], draw.2)))
    }

    /// The same for independent parameters with these scales.
    pub fn of_gaussian(centre: &[f64], scales: &[f64], peak: f64, seed: u64) -> Self {
        let scales = ndarray::aview1(scales);
        Self::of_correlated(
            centre,
            [&Array2::from_diag(&scales), &Array2::from_diag(&scales.recip())],
            peak,
            seed,
        )
    }
}
