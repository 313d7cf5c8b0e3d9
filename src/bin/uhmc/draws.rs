//! `uhmc draws` and `uhmc generate`.

use std::path::PathBuf;

use clap::Args;
use unbiased_hmc::DrawFiles;

use crate::model::ModelArguments;
use crate::output::{print, print_json};
use crate::status::Stop;
use crate::table::closeness;

pub const GENERATE_EXAMPLE: &str = "Example:
  uhmc run model.stan --data data.json --output results
  uhmc generate results predict.stan --data new.json --output predictions";

#[derive(Args)]
pub struct Source {
    /// The directory that `run --output` made
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Print one JSON object, with the files' paths
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub struct Generate {
    #[command(flatten)]
    source: Source,
    /// A new or empty directory for the files
    #[arg(long, value_name = "DIR")]
    output: PathBuf,
    /// The seed of the program's _rng functions
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    model: ModelArguments,
}

impl Source {
    pub fn run(&self) -> Result<u8, Stop> {
        self.show(&unbiased_hmc::draws(&self.directory)?)
    }

    fn show(&self, DrawFiles { files, count, summary, .. }: &DrawFiles) -> Result<u8, Stop> {
        let names = Vec::from_iter(files.iter().map(|file| file.to_string_lossy()));
        if self.json {
            print_json(&serde_json::json!({
                "format": 1, "files": names, "count": count, "total_variation": summary.draws.total_variation,
                "unbiased": summary.unbiased, "warnings": summary.warnings,
            }))?;
        } else {
            let (first, last) = (&names[0], &names[names.len() - 1]);
            print(&format!("Wrote {count} draws to {first} ... {last}\n{}", closeness(summary)))?;
        }
        Ok(crate::verdict(summary))
    }
}

impl Generate {
    pub fn run(&self) -> Result<u8, Stop> {
        let Self { source, output, seed, model } = self;
        source.show(&unbiased_hmc::generate(&source.directory, &model.load()?, *seed, output)?)
    }
}
