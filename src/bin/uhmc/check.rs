//! `uhmc check`.

use std::path::PathBuf;

use clap::Args;
use unbiased_hmc::internal::check_stan;
use unbiased_hmc::models::Stan;

use crate::output::{print, print_json};
use crate::status::Stop;

#[derive(Args)]
pub struct Check {
    /// The Stan program
    #[arg(value_name = "FILE.stan")]
    program: PathBuf,
    /// Another directory to search for #include files
    #[arg(long, value_name = "DIR")]
    include_path: Vec<PathBuf>,
    /// Print one JSON object, with the variables that a run can estimate
    #[arg(long)]
    json: bool,
}

impl Check {
    pub fn run(&self) -> Result<(), Stop> {
        let variables =
            check_stan(&self.include_path.iter().fold(Stan::file(&self.program), Stan::include_path))?;
        if self.json {
            return print_json(&serde_json::json!({ "format": 1, "variables": variables }));
        }
        print(&format!("{} is valid, and all that it calls is supported.\n", self.program.display()))
    }
}
