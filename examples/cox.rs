//! The log-Gaussian Cox process of the Finnish pines (the paper's Figure 3 and inefficiencies).
//!
//! Its parts are `meeting`, `sensitivity`, `map`, and `efficiency-GRID-ALGORITHM`, such as
//! `efficiency-64-metric`. Only `--full` runs the finest grid's efficiencies.

mod common;

use common::plot::{Marks, Panel};
use common::{
    EFFICIENCY_HEADER, Experiment, MEETING_HEADER, Outcome, efficiency_columns, meet, meeting_columns,
};
use unbiased_hmc::{Metric, Sampler, models, study};

const GRIDS: [usize; 3] = [16, 32, 64];
const ALGORITHMS: [(&str, Metric); 2] = [("hmc", Metric::Identity), ("metric", Metric::Model)];

fn main() -> Outcome {
    let experiment = Experiment::from_arguments()?;
    if experiment.wants("meeting") {
        meeting(&experiment)?;
    }
    if experiment.wants("sensitivity") {
        let model = models::pines(experiment.size(16, 64))?;
        experiment.sensitivity(
            "cox-sensitivity",
            &experiment.sampler(&model).metric(Metric::Model).replicates(100),
        )?;
    }
    for (grid, (algorithm, metric)) in
        GRIDS.into_iter().flat_map(|grid| ALGORITHMS.map(|algorithm| (grid, algorithm)))
    {
        let part = format!("efficiency-{grid}-{algorithm}");
        if experiment.wants(&part) && (experiment.full || grid < 64) {
            efficiency(&experiment, &part, experiment.sampler(&models::pines(grid)?).metric(metric), grid)?;
        }
    }
    if experiment.wants("map") {
        map(&experiment)?;
    }
    Ok(())
}

fn meeting(experiment: &Experiment) -> Outcome {
    let (mut rows, mut boxes) = (Vec::new(), [Vec::new(), Vec::new()]);
    for grid in GRIDS {
        let model = models::pines(grid)?;
        let pairs = if grid == 64 { experiment.size(8, 100) } else { 100 };
        // Plain HMC on the finest grid alone would take minutes.
        for ((algorithm, metric), boxes) in
            ALGORITHMS.into_iter().zip(&mut boxes).skip(usize::from(grid == 64 && !experiment.full))
        {
            let times = meet(&experiment.sampler(&model).metric(metric).replicates(pairs))?;
            rows.push(format!("{grid},{algorithm},{pairs},{}", meeting_columns(&times)));
            boxes.push(((grid * grid).to_string(), times.each));
        }
    }
    experiment.table("cox-meeting", &format!("grid,algorithm,pairs,{MEETING_HEADER}"), &rows)?;
    let [plain, with_metric] = boxes;
    experiment.figure(
        "cox-meeting",
        &[Panel::boxes("HMC", "dimension", plain), Panel::boxes("with the metric", "dimension", with_metric)],
    )
}

fn efficiency(experiment: &Experiment, part: &str, sampler: Sampler, grid: usize) -> Outcome {
    // The plain chain gets its best step size. The authors found 0.25 on the finest grid.
    let hundredths = if experiment.full && grid < 64 { 15..=31 } else { 25..=25 };
    let mut baselines = Vec::new();
    for step_size in hundredths.step_by(2).map(|hundredths| f64::from(hundredths) / 100.0) {
        let plain =
            study::plain_chain(&sampler.clone().step_size(step_size), 32, 100, experiment.size(200, 500))?;
        baselines.extend((plain.least_acceptance_rate > 0.2).then_some((step_size, plain)));
    }
    let best =
        baselines.into_iter().min_by(|a, b| a.1.asymptotic_variance.total_cmp(&b.1.asymptotic_variance));
    let (step_size, plain) = best.ok_or("a plain chain was stuck at every step size")?;

    let (pilot, replicates) = (
        meet(&sampler.clone().seed(2).replicates(experiment.size(32, 100)))?,
        experiment.replicates(32, 1000),
    );
    let rows = study::window_efficiencies(&sampler.replicates(replicates), &[(pilot.q90, 10 * pilot.q90)])?;
    let baseline =
        format!("{step_size},{:.4e},{:.1e}", plain.asymptotic_variance, plain.asymptotic_variance_se);
    let row = format!(
        "{replicates},{},{baseline},{}",
        efficiency_columns(&rows[0], &plain),
        meeting_columns(&pilot)
    );
    let header = format!(
        "replicates,{EFFICIENCY_HEADER},plain_step_size,plain_variance,plain_variance_se,{MEETING_HEADER}"
    );
    experiment.table(&format!("cox-{part}"), &header, &[row])
}

fn map(experiment: &Experiment) -> Outcome {
    let grid = experiment.size(32, 64);
    let model = models::pines(grid)?;
    let summary = experiment.sampler(&model).metric(Metric::Model).k(70).m(300).replicates(32).run()?;
    let means: Vec<f64> = summary.estimates.iter().map(|estimate| estimate.mean).collect();
    let row = |(cell, x): (usize, &unbiased_hmc::Estimate)| {
        format!("{},{},{:.4},{:.4}", cell / grid + 1, cell % grid + 1, x.mean, x.mean_se)
    };
    experiment.table(
        "cox-map",
        "i,j,mean,mean_se",
        &summary.estimates.iter().enumerate().map(row).collect::<Vec<_>>(),
    )?;

    let mut pines = Vec::new();
    for record in csv::Reader::from_reader(&include_bytes!("../data/finpines.csv")[..]).deserialize() {
        let (x, y): (f64, f64) = record?;
        pines.push(((x + 5.0) / 10.0, (y + 8.0) / 10.0));
    }
    let (low, high) =
        means.iter().fold((f64::MAX, f64::MIN), |(low, high), &mean| (low.min(mean), high.max(mean)));
    let title = format!("mean log intensity, {low:.1} (dark) to {high:.1}");
    experiment.figure("cox-map", &[Panel::new(&title, "x", "y", Marks::Map(means, pines))])
}
