//! Constant matrices in products.

use std::ops::Range;

use ndarray::{Array2, ArrayView1, ArrayView2};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Shared;

/// A constant matrix or its transpose; both share one copy of the entries.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Matrix {
    entries: Shared<Array2<f64>>,
    transposed: bool,
    symmetric: bool,
}

impl Matrix {
    pub fn new(entries: Array2<f64>) -> Self {
        let symmetric = entries.is_square() && entries == entries.t();
        Self { entries: Shared::new(entries), transposed: false, symmetric }
    }

    /// A symmetric matrix is its own transpose, so a quadratic form and its gradient share a product.
    pub fn transpose(&self) -> Self {
        Self { transposed: !self.transposed && !self.symmetric, ..self.clone() }
    }

    pub fn view(&self) -> ArrayView2<'_, f64> {
        if self.transposed { self.entries.t() } else { self.entries.view() }
    }

    pub fn rows(&self) -> usize {
        self.view().nrows()
    }

    pub fn columns(&self) -> usize {
        self.view().ncols()
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let view = self.view();
        if view.is_standard_layout() {
            return view.dot(&ArrayView1::from(vector)).to_vec();
        }
        // Column by column, to read the entries in the order they are stored.
        let mut product = ndarray::Array1::zeros(view.nrows());
        for (column, &weight) in view.columns().into_iter().zip(vector) {
            product.scaled_add(weight, &column);
        }
        product.to_vec()
    }

    /// The part of `columns` outside which `rows` hold only zeros. Triangular matrices cost half.
    pub fn occupied_columns(&self, rows: Range<usize>, columns: Range<usize>) -> Range<usize> {
        let view = self.view();
        let occupied = |&column: &usize| rows.clone().any(|row| view[[row, column]] != 0.0);
        match columns.clone().find(occupied) {
            Some(first) => first..columns.rev().find(occupied).unwrap_or(first) + 1,
            None => columns.start..columns.start,
        }
    }
}

/// A matrix is stored as a list of rows.
impl Serialize for Matrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.view().rows().into_iter().map(|row| row.to_vec()))
    }
}

impl<'de> Deserialize<'de> for Matrix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let rows = Vec::<Vec<f64>>::deserialize(deserializer)?;
        let columns = rows.first().map_or(0, Vec::len);
        if columns == 0 || rows.iter().any(|row| row.len() != columns) {
            return Err(serde::de::Error::custom("a matrix needs rows of one length"));
        }
        Ok(Self::new(Array2::from_shape_fn((rows.len(), columns), |(row, column)| rows[row][column])))
    }
}
