//! Meeting time against dimension, on a standard Gaussian (the paper's Figure 1).

mod common;

use common::plot::{Marks, Panel};
use common::{Experiment, MEETING_HEADER, Outcome, meet, meeting_columns};
use unbiased_hmc::{Kernel, RwmhCoupling, Sampler, models};

/// The paper's scaling of each kernel, with the constant C.
fn scaled(sampler: Sampler<'_>, kernel: Kernel, constant: f64, dimension: f64) -> Sampler<'_> {
    let sampler = sampler.kernel(kernel);
    match kernel {
        Kernel::Rwmh => sampler.rwmh_scale(constant / dimension.sqrt()),
        Kernel::Mala => sampler.step_size(constant * dimension.powf(-1.0 / 6.0)),
        _ => {
            let step_size = constant * dimension.powf(-0.25);
            sampler.step_size(step_size).leapfrog_steps(1 + (step_size.recip() + 1e-9) as usize)
        }
    }
}

fn main() -> Outcome {
    let experiment = Experiment::from_arguments()?;
    let pairs = experiment.replicates(200, 1000);
    let (mut rows, mut panels) = (Vec::new(), Vec::new());
    for (name, kernel, coupling, unit) in [
        ("random walk", Kernel::Rwmh, RwmhCoupling::Rejection, 1),
        ("random walk with reflection", Kernel::Rwmh, RwmhCoupling::Reflection, 1),
        ("MALA", Kernel::Mala, RwmhCoupling::Rejection, 10),
        ("HMC", Kernel::Hmc, RwmhCoupling::Rejection, 1000),
    ] {
        let mut lines = Vec::new();
        for constant in [1.0, 1.5, 2.0] {
            let mut points = Vec::new();
            for dimension in (1..=10).step_by(experiment.size(3, 1)).map(|multiple| multiple * unit) {
                let model = models::gaussian(dimension)?;
                let sampler = experiment.sampler(&model).rwmh_coupling(coupling).replicates(pairs);
                let times = meet(&scaled(sampler, kernel, constant, dimension as f64))?;
                rows.push(format!("{name},{constant},{dimension},{pairs},{}", meeting_columns(&times)));
                points.push((dimension as f64, times.mean));
            }
            lines.push((format!("C = {constant}"), points));
        }
        panels.push(Panel::new(name, "dimension", "mean meeting time", Marks::Lines(lines)));
    }
    experiment.table("scaling", &format!("kernel,c,dimension,pairs,{MEETING_HEADER}"), &rows)?;
    experiment.figure("scaling", &panels)
}
