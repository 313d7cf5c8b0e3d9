//! The contractive momentum coupling on the banana.

mod common;

use common::plot::{Marks, Panel};
use common::{Experiment, MEETING_HEADER, Outcome, meet, meeting_columns};
use unbiased_hmc::{RwmhCoupling, models};

fn main() -> Outcome {
    let (experiment, model) = (Experiment::from_arguments()?, models::banana());
    let pairs = experiment.replicates(1000, 1000);
    let (mut meetings, mut moments, mut histograms) = (Vec::new(), Vec::new(), Vec::new());
    for kappa in [0.0, 1.0] {
        let sampler = experiment.sampler(&model).kappa(kappa).replicates(pairs);
        let summary = sampler.run()?;
        let by_rejection = meet(&sampler.rwmh_coupling(RwmhCoupling::Rejection))?;
        for (coupling, times) in [("reflection", &summary.meeting_time), ("rejection", &by_rejection)] {
            meetings.push(format!("{kappa},{coupling},{pairs},{}", meeting_columns(times)));
        }
        moments.extend(summary.estimates.iter().map(|x| {
            format!(
                "{kappa},{},{:.4},{:.4},{:.4},{:.4}",
                x.name, x.mean, x.mean_se, x.second_moment, x.second_moment_se
            )
        }));
        histograms.push((format!("kappa = {kappa}"), summary.meeting_time.each));
    }
    experiment.table("banana", &format!("kappa,coupling,pairs,{MEETING_HEADER}"), &meetings)?;
    experiment.table("banana-moments", "kappa,name,mean,mean_se,second_moment,second_moment_se", &moments)?;
    experiment.figure(
        "banana",
        &[Panel::new("banana", "meeting time", "share of pairs", Marks::Histograms(20, histograms))],
    )
}
