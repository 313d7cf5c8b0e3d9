//! The German credit regression (the paper's Figure 2 and Table 1).
//!
//! Its parts are `contraction`, `sensitivity` and `table`.

mod common;

use common::plot::{Marks, Panel};
use common::{EFFICIENCY_HEADER, Experiment, Outcome, efficiency_columns, meet};
use unbiased_hmc::{Sampler, models, study};

/// The paper's 1e-10 is below the rounding of `f32`, where contracted chains stay about 1e-6 apart.
const CONTRACTED: f64 = 1e-4;

fn main() -> Outcome {
    let (experiment, model) = (Experiment::from_arguments()?, models::german_credit());
    let sampler = experiment.sampler(&model).replicates(experiment.size(32, 100));
    if experiment.wants("contraction") {
        contraction(&experiment, &sampler)?;
    }
    if experiment.wants("sensitivity") {
        experiment.sensitivity("logistic-sensitivity", &sampler)?;
    }
    if experiment.wants("table") {
        table(&experiment, &sampler)?;
    }
    Ok(())
}

fn contraction(experiment: &Experiment, sampler: &Sampler) -> Outcome {
    let lengths: &[usize] = experiment.size(&[10], &[10, 20, 30]);
    let step_sizes = (4..=16).filter(|multiple| experiment.full || [4, 5, 7, 9, 12, 16].contains(multiple));
    let step_sizes: Vec<f64> = step_sizes.map(|multiple| f64::from(multiple) / 400.0).collect();
    let grid: Vec<(f64, usize)> =
        lengths.iter().flat_map(|&steps| step_sizes.iter().map(move |&size| (size, steps))).collect();
    let scan = study::contraction_scan(sampler, &grid, experiment.size(600, 1000), CONTRACTED)?;

    let cheapest = study::cheapest(&scan).map(|row| (row.step_size, row.leapfrog_steps));
    let optional = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:.1}"));
    let row = |row: &study::Contraction| {
        let selected = cheapest == Some((row.step_size, row.leapfrog_steps));
        format!(
            "{},{},{:.1e},{},{},{selected}",
            row.step_size,
            row.leapfrog_steps,
            row.distance,
            optional(row.meeting_time.as_ref().map(|time| time.mean)),
            optional(row.cost)
        )
    };
    let header = "step_size,leapfrog_steps,distance,meeting_time,cost,selected";
    experiment.table("logistic-contraction", header, &scan.iter().map(row).collect::<Vec<_>>())?;
    let point = |row: &study::Contraction| {
        (row.step_size * row.leapfrog_steps as f64, row.distance.max(1e-16).log10())
    };
    let line = |rows: &[study::Contraction]| {
        (format!("L = {}", rows[0].leapfrog_steps), rows.iter().map(point).collect())
    };
    let lines = Marks::Lines(scan.chunks(step_sizes.len()).map(line).collect());
    experiment.figure(
        "logistic-contraction",
        &[Panel::new("", "integration time", "log10 of the final distance", lines)],
    )
}

fn table(experiment: &Experiment, sampler: &Sampler) -> Outcome {
    let pilot = meet(&sampler.clone().seed(2))?;
    let windows: Vec<(usize, usize)> = [1, pilot.median, pilot.q90]
        .into_iter()
        .flat_map(|k| [1, 5, 10].map(|times| (k, times * k)))
        .collect();
    let replicates = experiment.replicates(32, 1000);
    let rows = study::window_efficiencies(&sampler.clone().replicates(replicates), &windows)?;
    let plain = study::plain_chain(
        &sampler.clone().step_size(0.03),
        16,
        experiment.size(300, 1000),
        experiment.size(1000, 10_000),
    )?;
    let rows: Vec<String> =
        rows.iter().map(|row| format!("{replicates},{}", efficiency_columns(row, &plain))).collect();
    experiment.table("logistic-table", &format!("replicates,{EFFICIENCY_HEADER}"), &rows)?;

    let bound = study::mixture_loss_bound(0.05, 10, plain.autocorrelation_time);
    let row = format!(
        "{:.2},{:.2},{:.2},{bound:.4}",
        plain.asymptotic_variance, plain.asymptotic_variance_se, plain.least_acceptance_rate
    );
    experiment.table(
        "logistic-plain",
        "asymptotic_variance,asymptotic_variance_se,least_acceptance_rate,mixture_loss_bound",
        &[row],
    )
}
