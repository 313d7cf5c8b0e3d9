//! What the experiments share: their command line, and their CSV and SVG output.

// Each example uses only some of this.
#![allow(dead_code)]

pub mod plot;

use std::path::PathBuf;

use clap::Parser;
use plot::Panel;
use unbiased_hmc::{Backend, Model, Preset, Sampler};

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// One of the paper's experiments. Writes its figures as SVG and its numbers as CSV.
#[derive(Parser)]
pub struct Experiment {
    /// What computes the gradients
    #[arg(long, default_value = "auto", value_parser = ["auto", "gpu", "cpu", "reference"])]
    backend: String,
    /// Run at the paper's size; the default takes about a minute on two cores
    #[arg(long)]
    pub full: bool,
    /// Pairs for each estimate, in place of the size's own number
    #[arg(long)]
    replicates: Option<usize>,
    /// Run only the parts whose names contain this
    #[arg(long, default_value = "")]
    only: String,
    /// The folder to write to
    #[arg(long, default_value = "target/paper")]
    output: PathBuf,
}

impl Experiment {
    pub fn from_arguments() -> Outcome<Self> {
        let experiment = Self::parse();
        std::fs::create_dir_all(&experiment.output)?;
        Ok(experiment)
    }

    pub fn sampler<'a>(&self, model: &'a Model) -> Sampler<'a> {
        Sampler::new(model).preset(Preset::Paper).backend(match self.backend.as_str() {
            "gpu" => Backend::Gpu,
            "cpu" => Backend::Cpu,
            "reference" => Backend::Reference,
            _ => Backend::Auto,
        })
    }

    pub fn size<T>(&self, quick: T, full: T) -> T {
        if self.full { full } else { quick }
    }

    pub fn replicates(&self, quick: usize, full: usize) -> usize {
        self.replicates.unwrap_or(self.size(quick, full))
    }

    pub fn wants(&self, part: &str) -> bool {
        part.contains(&self.only)
    }

    /// Writes `name.csv`, and prints it unless it is long.
    pub fn table(&self, name: &str, header: &str, rows: &[String]) -> Outcome {
        let (path, text) =
            (self.output.join(format!("{name}.csv")), format!("{header}\n{}\n", rows.join("\n")));
        println!("{}\n{}", path.display(), if rows.len() <= 120 { &text } else { "" });
        Ok(std::fs::write(path, text)?)
    }

    /// Writes `name.svg`.
    pub fn figure(&self, name: &str, panels: &[Panel]) -> Outcome {
        let path = self.output.join(format!("{name}.svg"));
        println!("{}\n", path.display());
        plot::draw(&path, panels)
    }

    /// Meeting times as the random walk's scale and probability vary.
    pub fn sensitivity<'a>(&self, name: &str, sampler: &Sampler<'a>) -> Outcome {
        let mut rows = Vec::new();
        let mut panel =
            |setting: &str, values: &[f64], with: &dyn Fn(f64) -> Sampler<'a>| -> Outcome<Panel> {
                let mut boxes = Vec::new();
                for &value in values {
                    let times = meet(&with(value))?;
                    rows.push(format!("{setting},{value},{},{}", times.each.len(), meeting_columns(&times)));
                    boxes.push((value.to_string(), times.each));
                }
                Ok(Panel::boxes("", setting, boxes))
            };
        let panels = [
            panel("sigma", self.size::<&[f64]>(&[1e-5, 1e-3, 1e-2], &[1e-5, 1e-4, 1e-3, 1e-2]), &|sigma| {
                sampler.clone().rwmh_scale(sigma)
            })?,
            panel("gamma", self.size::<&[f64]>(&[0.02, 0.2], &[0.02, 0.05, 0.1, 0.2]), &|gamma| {
                sampler.clone().rwmh_probability(gamma)
            })?,
        ];
        self.table(name, &format!("setting,value,pairs,{MEETING_HEADER}"), &rows)?;
        self.figure(name, &panels)
    }
}

pub const MEETING_HEADER: &str = "mean,mean_se,median,q90";

pub fn meeting_columns(times: &unbiased_hmc::MeetingTime) -> String {
    format!("{:.2},{:.2},{},{}", times.mean, times.mean_se, times.median, times.q90)
}

/// Meeting times, with no pilot for a k that they do not need.
pub fn meet(sampler: &Sampler) -> Outcome<unbiased_hmc::MeetingTime> {
    let summary = sampler.clone().k(0).max_iterations(1_000_000).meet()?;
    if summary.unbiased { Ok(summary.meeting_time) } else { Err(summary.warnings.join("; ").into()) }
}

pub const EFFICIENCY_HEADER: &str = "k,m,cost,variance,variance_se,inefficiency,relative_inefficiency";

pub fn efficiency_columns(
    row: &unbiased_hmc::study::WindowEfficiency,
    plain: &unbiased_hmc::study::PlainChain,
) -> String {
    let relative = row.relative_inefficiency(plain);
    format!(
        "{},{},{:.1},{:.4e},{:.1e},{:.4e},{relative:.3}",
        row.k,
        row.m,
        row.transitions_per_replicate,
        row.variance,
        row.variance_se,
        row.inefficiency()
    )
}
