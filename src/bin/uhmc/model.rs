//! The MODEL argument and its options.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use unbiased_hmc::Model;
use unbiased_hmc::models::{self, Cox, Logistic};

use crate::Stop;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Name {
    /// The paper's regression, 302 parameters
    GermanCredit,
    /// The same model on your table: needs --data and --response
    Logistic,
    /// The paper's Cox process
    Pines,
    /// The same model on your points: needs --data and --window
    Cox,
    /// A standard Gaussian
    Gaussian,
    /// The paper's Rosenbrock density
    Banana,
    /// The paper's Gaussian between two ellipses
    TruncatedGaussian,
}

#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelArguments {
    /// The posterior to sample
    model: Name,
    /// logistic, cox: the CSV file
    #[arg(long, value_name = "CSV")]
    data: Option<PathBuf>,
    /// logistic: the column to predict
    #[arg(long, value_name = "COLUMN")]
    response: Option<String>,
    /// logistic: add the product of every two columns
    #[arg(long)]
    interactions: bool,
    /// logistic: keep the columns in their own units
    #[arg(long)]
    no_standardize: bool,
    /// pines, cox: cells along each side [default: 16]
    #[arg(long, value_name = "N")]
    grid: Option<usize>,
    /// cox: the rectangle that was observed
    #[arg(long, value_name = "X0,X1,Y0,Y1", allow_hyphen_values = true, value_parser = window)]
    window: Option<[f64; 4]>,
    /// cox: the prior mean of a log intensity [default: ln(points) - variance / 2]
    #[arg(long, value_name = "MEAN")]
    prior_mean: Option<f64>,
    /// cox: the prior variance of a log intensity [default: 1.91]
    #[arg(long, value_name = "VARIANCE")]
    prior_variance: Option<f64>,
    /// cox: the prior's correlation length, as a share of the window's side [default: 1/33]
    #[arg(long, value_name = "SHARE")]
    length_scale: Option<f64>,
    /// gaussian: the dimension [default: 100]
    #[arg(long, value_name = "D")]
    dim: Option<usize>,
}

fn window(text: &str) -> Result<[f64; 4], String> {
    let numbers: Option<Vec<f64>> = text.split(',').map(|number| number.trim().parse().ok()).collect();
    numbers
        .and_then(|numbers| numbers.try_into().ok())
        .ok_or_else(|| "give four numbers, such as -5,5,-8,2".into())
}

impl Name {
    fn spelling(self) -> String {
        self.to_possible_value().map_or_else(String::new, |value| value.get_name().to_owned())
    }
}

impl ModelArguments {
    pub fn load(&self) -> Result<Model, Stop> {
        self.refuse_unused_options()?;
        let missing =
            |option: &str| Stop::input(format!("the model {} needs {option}", self.model.spelling()));
        let data = || self.data.as_ref().ok_or_else(|| missing("--data CSV"));
        Ok(match self.model {
            Name::GermanCredit => models::german_credit(),
            Name::Logistic => {
                Logistic::new(self.response.as_ref().ok_or_else(|| missing("--response COLUMN"))?)
                    .interactions(self.interactions)
                    .standardize(!self.no_standardize)
                    .read(data()?)?
            }
            Name::Pines => models::pines(self.grid.unwrap_or(16))?,
            Name::Cox => {
                let cox = Cox::new(self.window.ok_or_else(|| missing("--window X0,X1,Y0,Y1"))?);
                let cox = self.grid.into_iter().fold(cox, Cox::grid);
                let cox = self.prior_mean.into_iter().fold(cox, Cox::prior_mean);
                let cox = self.prior_variance.into_iter().fold(cox, Cox::prior_variance);
                self.length_scale.into_iter().fold(cox, Cox::length_scale).read(data()?)?
            }
            Name::Gaussian => models::gaussian(self.dim.unwrap_or(100))?,
            Name::Banana => models::banana(),
            Name::TruncatedGaussian => models::truncated_gaussian(),
        })
    }

    /// An ignored option would let users believe that their data were used.
    fn refuse_unused_options(&self) -> Result<(), Stop> {
        use Name::{Cox, Gaussian, Logistic, Pines};
        let options: [(&str, bool, &[Name]); 10] = [
            ("--data", self.data.is_some(), &[Logistic, Cox]),
            ("--response", self.response.is_some(), &[Logistic]),
            ("--interactions", self.interactions, &[Logistic]),
            ("--no-standardize", self.no_standardize, &[Logistic]),
            ("--grid", self.grid.is_some(), &[Pines, Cox]),
            ("--window", self.window.is_some(), &[Cox]),
            ("--prior-mean", self.prior_mean.is_some(), &[Cox]),
            ("--prior-variance", self.prior_variance.is_some(), &[Cox]),
            ("--length-scale", self.length_scale.is_some(), &[Cox]),
            ("--dim", self.dim.is_some(), &[Gaussian]),
        ];
        match options.iter().find(|(_, given, models)| *given && !models.contains(&self.model)) {
            Some((option, _, models)) => {
                let models: Vec<String> = models.iter().map(|model| model.spelling()).collect();
                Err(Stop::input(format!(
                    "{option} is for {}, not {}; drop it, or change the model",
                    models.join(" and "),
                    self.model.spelling()
                )))
            }
            None => Ok(()),
        }
    }
}
