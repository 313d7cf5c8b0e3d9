//! `uhmc check`.

use std::path::PathBuf;

use clap::Args;
use unbiased_hmc::internal::check_stan;
use unbiased_hmc::models::Stan;

use crate::output::print;
use crate::status::Stop;

#[derive(Args)]
pub struct Check {
    /// The Stan program
    #[arg(value_name = "FILE.stan")]
    program: PathBuf,
    /// Another directory to search for #include files
    #[arg(long, value_name = "DIR")]
    include_path: Vec<PathBuf>,
}

impl Check {
    pub fn run(&self) -> Result<(), Stop> {
        check_stan(&self.include_path.iter().fold(Stan::file(&self.program), Stan::include_path))?;
        print(&format!("{} is valid, and all that it calls is supported.\n", self.program.display()))
    }
}
