//! One CSV file for each chain, written a draw at a time.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::DrawFiles;
use super::columns::{Column, columns};
use crate::base::draft::{Draft, write_whole};
use crate::base::error::Result;
use crate::infer::estimate::DRAW_CHAINS;
use crate::results::store::{SavedDraws, write_error, write_number};

/// The CmdStan whose layout the files follow. Readers ask for it.
const LAYOUT_VERSION: [&str; 3] = ["2", "39", "0"];
/// No tree is built, but CmdStanPy refuses HMC that has no limit on a tree's depth.
const MAX_DEPTH: u32 = 10;

pub(crate) struct Chains<'a> {
    draws: &'a SavedDraws<'a>,
    model: String,
    columns: Vec<Column>,
    files: Vec<PathBuf>,
    open: Option<Draft>,
    written: usize,
}

impl<'a> Chains<'a> {
    /// For as many draws as `draws` has, of quantities with these names.
    pub fn new(directory: &Path, title: &str, draws: &'a SavedDraws, names: &[String]) -> Self {
        let stem = title.strip_suffix(".stan").unwrap_or(title).chars();
        let stem: String =
            stem.map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '_' }).collect();
        let files = (1..=DRAW_CHAINS).map(|chain| directory.join(format!("draws-{chain}.csv"))).collect();
        Self { draws, model: format!("{stem}_model"), columns: columns(names), files, open: None, written: 0 }
    }

    pub fn push(&mut self, sampler_values: &[f64], quantities: &[f64]) -> Result<()> {
        let chain = self.written / self.draws.per_chain;
        self.write(chain, sampler_values, quantities).map_err(|cause| write_error(&self.files[chain], &cause))
    }

    pub fn finish(self) -> DrawFiles {
        DrawFiles { files: self.files, count: self.written, summary: self.draws.summary.clone() }
    }

    fn write(&mut self, chain: usize, sampler_values: &[f64], quantities: &[f64]) -> io::Result<()> {
        let mut draft = self.open.take().map_or_else(|| self.begin(chain), Ok)?;
        // Readers need a column for the log density, which a run of format 1 did not keep.
        let own = if sampler_values.is_empty() { &[f64::NAN] } else { sampler_values };
        let value = |column: &Column| column.quantity.map_or(f64::NAN, |quantity| quantities[quantity]);
        for (index, number) in own.iter().copied().chain(self.columns.iter().map(value)).enumerate() {
            draft.writer.write_all(if index == 0 { b"" } else { b"," })?;
            write_cell(&mut draft.writer, number)?;
        }
        draft.writer.write_all(b"\n")?;
        self.written += 1;
        if !self.written.is_multiple_of(self.draws.per_chain) {
            self.open = Some(draft);
            return Ok(());
        }
        let seconds = self.draws.summary.seconds / DRAW_CHAINS as f64;
        writeln!(draft.writer, "# \n#  Elapsed Time: 0 seconds (Warm-up)")?;
        writeln!(draft.writer, "#                {seconds:.3} seconds (Sampling)")?;
        writeln!(draft.writer, "#                {seconds:.3} seconds (Total)\n# ")?;
        draft.commit_unsynced()?;
        write_whole(
            &self.files[chain].with_file_name(format!("draws-{}_config.json", chain + 1)),
            self.config(chain).as_bytes(),
        )
    }

    fn begin(&self, chain: usize) -> io::Result<Draft> {
        let (mut draft, summary) = (Draft::new(&self.files[chain])?, &self.draws.summary);
        let ([major, minor, patch], settings) = (LAYOUT_VERSION, &summary.settings);
        let verdict = match summary.unbiased {
            true => format!(
                "Their law is within {:.3} of the posterior in total variation",
                summary.draws.total_variation
            ),
            false => "The run is NOT TO BE TRUSTED, and neither are they".into(),
        };
        let (step_size, jitter) = (settings.step_size, settings.jitter);
        let time = step_size * settings.leapfrog_steps as f64;
        let (names, algorithm) = match self.draws.sampler_columns() {
            // Only under this name do readers expect no columns of the sampler.
            [] => (&["lp__"][..], "#     algorithm = fixed_param\n".into()),
            all => (
                all,
                format!(
                    include_str!("hmc.txt"),
                    time = time,
                    depth = MAX_DEPTH,
                    step_size = step_size,
                    jitter = jitter
                ),
            ),
        };
        let names = names.iter().copied().chain(self.columns.iter().map(|column| &column.name[..]));
        write!(
            draft.writer,
            include_str!("header.txt"),
            version = env!("CARGO_PKG_VERSION"),
            verdict = verdict,
            major = major,
            minor = minor,
            patch = patch,
            model = self.model,
            draws = self.draws.per_chain,
            algorithm = algorithm.trim_end(),
            id = chain + 1,
            seed = summary.seed,
            names = Vec::from_iter(names).join(","),
        )?;
        if !self.draws.sampler_columns().is_empty() {
            writeln!(draft.writer, "# Adaptation terminated\n# Step size = {step_size}")?;
            writeln!(draft.writer, "# No free parameters for unit metric")?;
        }
        Ok(draft)
    }

    fn config(&self, chain: usize) -> String {
        let [major, minor, patch] = LAYOUT_VERSION;
        let engine = json!({ "value": "static", "static": { "max_depth": MAX_DEPTH } });
        let algorithm = match self.draws.sampler_columns() {
            [] => json!({ "value": "fixed_param" }),
            _ => json!({ "value": "hmc", "hmc": { "engine": engine } }),
        };
        let sample = json!({
            "num_samples": self.draws.per_chain, "num_warmup": 0, "save_warmup": false, "thin": 1, "num_chains": 1,
            "adapt": { "engaged": false }, "algorithm": algorithm,
        });
        let config = json!({
            "made_by": concat!("unbiased-hmc ", env!("CARGO_PKG_VERSION")),
            "stan_major_version": major, "stan_minor_version": minor, "stan_patch_version": patch,
            "model_name": self.model,
            "method": { "value": "sample", "sample": sample },
            "id": chain + 1,
            "random": { "seed": self.draws.summary.seed },
            "output": { "file": format!("draws-{}.csv", chain + 1), "sig_figs": 17 },
        });
        format!("{config:#}\n")
    }
}

/// In CmdStan's spelling: whole numbers bare, and `inf` and `nan` in small letters.
fn write_cell(writer: &mut impl Write, number: f64) -> io::Result<()> {
    match number {
        _ if number.is_nan() => writer.write_all(b"nan"),
        _ if number.is_infinite() => write!(writer, "{number}"),
        _ if f64::from(number as i32) == number => Ok(serde_json::to_writer(writer, &(number as i32))?),
        _ => write_number(writer, number),
    }
}
