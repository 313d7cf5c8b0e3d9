//! The MODEL argument and its options.

use std::path::{Path, PathBuf};

use clap::Args;
use unbiased_hmc::Model;
use unbiased_hmc::internal::{suggestion, with_init_files};
use unbiased_hmc::models::{self, Cox, Logistic, Stan};

use crate::output::say;
use crate::status::Stop;

#[derive(Clone, Copy, PartialEq)]
enum Name {
    GermanCredit,
    Logistic,
    Pines,
    Cox,
    Gaussian,
    Banana,
    TruncatedGaussian,
    Stan,
}

const MODELS: [(Name, &str, &str); 8] = [
    (Name::Stan, "FILE.stan", "your Stan program, with its data in --data"),
    (Name::GermanCredit, "german-credit", "the paper's regression, 302 parameters"),
    (Name::Logistic, "logistic", "the same model on your table: needs --data and --response"),
    (Name::Pines, "pines", "the paper's Cox process"),
    (Name::Cox, "cox", "the same model on your points: needs --data and --window"),
    (Name::Gaussian, "gaussian", "a standard Gaussian"),
    (Name::Banana, "banana", "the paper's Rosenbrock density"),
    (Name::TruncatedGaussian, "truncated-gaussian", "the paper's Gaussian between two ellipses"),
];

fn model_help() -> String {
    let lines = MODELS.map(|(_, spelling, about)| format!("\n  {spelling}: {about}"));
    format!("The posterior to sample{}", lines.concat())
}

#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelArguments {
    #[arg(help = model_help())]
    model: PathBuf,
    /// Stan: the JSON or R dump file. logistic, cox: the CSV file
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// Stan: gives each pair the data that --data lacks, from one draw of a saved run or from one of several files
    #[arg(long, value_name = "DIR|FILE", num_args = 1..)]
    given: Vec<PathBuf>,
    /// Stan: a file of starting values for some or all parameters, which may be repeated for other chains; or a radius around 0
    #[arg(long, value_name = "FILE|RADIUS")]
    init: Vec<PathBuf>,
    /// Stan: estimate only these variables or elements, such as beta,L[2,1]
    #[arg(long, value_name = "NAMES")]
    variables: Option<String>,
    /// Stan: another directory to search for #include files
    #[arg(long, value_name = "DIR")]
    include_path: Vec<PathBuf>,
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

fn radius(word: &Path) -> Option<f64> {
    word.to_str()?.parse().ok()
}

/// Splits at the commas that are outside brackets.
fn variable_names(list: &str) -> Vec<&str> {
    let mut inside = false;
    let separates = |character| {
        inside = character == '[' || (inside && character != ']');
        character == ',' && !inside
    };
    list.split(separates).map(str::trim).filter(|name| !name.is_empty()).collect()
}

impl Name {
    fn spelling(self) -> &'static str {
        MODELS.iter().find(|model| model.0 == self).map_or("", |model| model.1)
    }
}

impl ModelArguments {
    /// Says at once how the data were read, since the run may be long.
    pub fn load(&self) -> Result<Model, Stop> {
        let _stage = unbiased_hmc::internal::stage("reading the model and data");
        let model = self.build()?;
        model.notes().iter().for_each(|note| say("note", note));
        Ok(model)
    }

    fn build(&self) -> Result<Model, Stop> {
        let name = self.name()?;
        self.refuse_unused_options(name)?;
        let missing = |option: &str| Stop::input(format!("the model {} needs {option}", name.spelling()));
        let data = || self.data.as_ref().ok_or_else(|| missing("--data CSV"));
        Ok(match name {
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
            Name::Stan => {
                let stan = self.data.iter().fold(Stan::file(&self.model), Stan::data_file);
                let stan = match &self.init[..] {
                    [only] if !only.exists() && radius(only).is_some() => {
                        radius(only).into_iter().fold(stan, Stan::init_radius)
                    }
                    files => with_init_files(stan, files),
                };
                let stan = self.include_path.iter().fold(stan, Stan::include_path);
                let stan = match &self.given[..] {
                    [directory] if directory.is_dir() => stan.given_run(directory)?,
                    files => stan.given_files(files),
                };
                self.variables
                    .as_deref()
                    .map(variable_names)
                    .into_iter()
                    .fold(stan, Stan::variables)
                    .compile()?
            }
        })
    }

    fn name(&self) -> Result<Name, Stop> {
        if self.model.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("stan")) {
            return Ok(Name::Stan);
        }
        let given = self.model.to_string_lossy();
        MODELS.iter().find(|model| model.1 == given).map(|model| model.0).ok_or_else(|| {
            let spellings = MODELS.map(|model| model.1);
            let remedy = suggestion(&given, spellings, &format!("give one of {}", spellings.join(", ")));
            Stop::input(format!("there is no model {given}; {remedy}"))
        })
    }

    /// An ignored option would let users believe that their data were used.
    fn refuse_unused_options(&self, name: Name) -> Result<(), Stop> {
        use Name::{Cox, Gaussian, Logistic, Pines, Stan};
        let options: [(&str, bool, &[Name]); 14] = [
            ("--data", self.data.is_some(), &[Stan, Logistic, Cox]),
            ("--given", !self.given.is_empty(), &[Stan]),
            ("--init", !self.init.is_empty(), &[Stan]),
            ("--variables", self.variables.is_some(), &[Stan]),
            ("--include-path", !self.include_path.is_empty(), &[Stan]),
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
        match options.iter().find(|(_, given, models)| *given && !models.contains(&name)) {
            Some((option, _, models)) => {
                let models: Vec<&str> = models.iter().map(|model| model.spelling()).collect();
                Err(Stop::input(format!(
                    "{option} is for {}, not {}; drop it, or change the model",
                    models.join(" and "),
                    name.spelling()
                )))
            }
            None => Ok(()),
        }
    }
}
