//! Exact HMC on a Gaussian between two ellipses (the paper's appendix).

mod common;

use std::sync::{Arc, Mutex};

use common::plot::{Marks, Panel};
use common::{
    EFFICIENCY_HEADER, Experiment, MEETING_HEADER, Outcome, efficiency_columns, meet, meeting_columns,
};
use unbiased_hmc::{models, study};

fn main() -> Outcome {
    let (experiment, model) = (Experiment::from_arguments()?, models::truncated_gaussian());
    let replicates = experiment.replicates(1000, 1000);
    let sampler = experiment.sampler(&model).replicates(replicates);
    let times = meet(&sampler)?;
    let rows = study::window_efficiencies(&sampler, &[(times.q90, 10 * times.q90)])?;
    let plain = study::plain_chain(&sampler, 64, 1000, 10_000)?;
    let baseline = format!("{:.3},{:.3}", plain.asymptotic_variance, plain.asymptotic_variance_se);
    let row = format!(
        "{replicates},{},{baseline},{}",
        efficiency_columns(&rows[0], &plain),
        meeting_columns(&times)
    );
    let header = format!("replicates,{EFFICIENCY_HEADER},plain_variance,plain_variance_se,{MEETING_HEADER}");
    experiment.table("truncated-gaussian", &header, &[row])?;

    // A test function sees every state of a chain, so it can keep them.
    let draws = Arc::new(Mutex::new(Vec::new()));
    let kept = draws.clone();
    let keep = move |x: &[f64]| {
        kept.lock().expect("no thread panics").push((x[0], x[1]));
        0.0
    };
    study::plain_chain(&sampler.add_quantity("draws", keep), 1, 0, 2000)?;
    let draws = draws.lock().expect("no thread panics").clone();
    let panels = [
        Panel::new("2,000 draws", "x1", "x2", Marks::Scatter(draws)),
        Panel::new(
            "meeting times",
            "meeting time",
            "share of pairs",
            Marks::Histograms(1, vec![(String::new(), times.each)]),
        ),
    ];
    experiment.figure("truncated-gaussian", &panels)
}
