//! The paper's logistic regression.

use std::path::Path;

use ndarray::{Array2, ArrayViewMut1, s};

use crate::base::error::{Error, Result, zeroed};
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::Matrix;
use crate::model::Normalisation;
use crate::model::table::{MAX_CELLS, Regression, Table};
use crate::model::{DataMatrix, Model, ModelBuilder, PaperSettings};

/// The rate of the exponential prior on the coefficients' variance.
const VARIANCE_RATE: f64 = 0.01;

/// The Statlog German credit data with all pairwise products: 302 parameters.
pub fn german_credit() -> Model {
    let source = "german_credit.csv";
    let table = Table::parse(source, include_str!("../../../data/german_credit.csv"));
    let model = table.and_then(|table| Logistic::new("bad").interactions(true).fit_to(source, &table));
    let mut model = model.expect("the embedded table is well formed");
    model.notes.clear();
    model
}

/// A logistic regression on a table.
///
/// The intercept and the coefficients are N(0, s2), and s2 is exponential with rate 0.01. The
/// parameters are `intercept`, the columns, their products `a:b`, and `log_s2`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Logistic {
    response: String,
    interactions: bool,
    standardize: bool,
}

impl Logistic {
    /// A regression of the column `response`, in any letter case, on all the others.
    pub fn new(response: impl Into<String>) -> Self {
        Self { response: response.into(), interactions: false, standardize: true }
    }

    /// Whether to add the product of every two columns. Off by default.
    pub fn interactions(self, interactions: bool) -> Self {
        Self { interactions, ..self }
    }

    /// Whether to give each column, and then each product, mean 0 and sd 1. On by default.
    pub fn standardize(self, standardize: bool) -> Self {
        Self { standardize, ..self }
    }

    /// The model for the CSV file at `path`.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Model> {
        self.fit_to(&path.as_ref().display().to_string(), &Table::read(path.as_ref())?)
    }

    pub(crate) fn fit_to(&self, source: &str, table: &Table) -> Result<Model> {
        let mut data = table.regression(&self.response)?;
        let in_file = |error: Error| Error::input(format!("{source}: {error}"));
        let design = self.design(&mut data).map_err(in_file)?;
        let model = ModelBuilder::new();
        let coefficients = model.parameters(std::iter::once("intercept".to_owned()).chain(data.names));
        let log_variance = model.scalar("log_s2");

        let predictor = &DataMatrix(Matrix::new(design)) * coefficients;
        model.add_log_density(-predictor.softplus());
        model.add_log_density(-0.5 * coefficients.square().sum() * (-log_variance).exp());
        // The last term is the Jacobian of the logarithm.
        let count = coefficients.len() as f64;
        model
            .add_log_density(-count / 2.0 * log_variance - VARIANCE_RATE * log_variance.exp() + log_variance);

        let mut model = model.build().map_err(in_file)?;
        model.notes = data.notes;
        model.normalisation = Normalisation::Lacks(VARIANCE_RATE.ln() - count * HALF_LOG_TWO_PI);
        model.paper = PaperSettings::hmc(0.0125, 10);
        Ok(model)
    }

    /// The intercept's column, the predictors and their products. Rows whose response is 1 are
    /// negated, which makes every row's log likelihood `-softplus(row . coefficients)`.
    fn design(&self, data: &mut Regression) -> Result<Array2<f64>> {
        let (rows, columns) = data.predictors.dim();
        let products = if self.interactions { columns * columns.saturating_sub(1) / 2 } else { 0 };
        let width = 1 + columns + products;
        if rows * (width - 1) > MAX_CELLS {
            return Err(Error::input(format!(
                "{rows} rows of {columns} columns and {products} products pass the limit of {MAX_CELLS} cells; drop the interactions or some columns"
            )));
        }
        let mut entries = zeroed(rows * width, "the design matrix")?;
        entries.fill(1.0);
        let mut design =
            Array2::from_shape_vec((rows, width), entries).expect("the length is rows times width");
        design.slice_mut(s![.., 1..=columns]).assign(&std::mem::take(&mut data.predictors));
        for column in 1..=columns {
            self.finish_column(design.column_mut(column), &data.names[column - 1])?;
        }
        let pairs = (0..columns).flat_map(|left| (left + 1..columns).map(move |right| (left, right)));
        for (column, (left, right)) in (columns + 1..width).zip(pairs) {
            let product = &design.column(left + 1) * &design.column(right + 1);
            design.column_mut(column).assign(&product);
            data.names.push(format!("{}:{}", data.names[left], data.names[right]));
            self.finish_column(design.column_mut(column), &data.names[column - 1])?;
        }
        for (mut row, &response) in design.rows_mut().into_iter().zip(&data.response) {
            row *= 1.0 - 2.0 * response;
        }
        Ok(design)
    }

    fn finish_column(&self, mut column: ArrayViewMut1<f64>, name: &str) -> Result<()> {
        let (mean, sd) = (column.sum() / column.len() as f64, column.std(1.0));
        if !sd.is_finite() {
            return Err(Error::input(format!(
                "the values of \"{name}\" are too large to square; give them in larger units"
            )));
        }
        if self.standardize {
            if sd <= 1e-13 * mean.abs() {
                return Err(Error::input(format!(
                    "\"{name}\" is constant, so it cannot be standardised; remove a column that it comes from"
                )));
            }
            column.mapv_inplace(|value| (value - mean) / sd);
        }
        Ok(())
    }
}
