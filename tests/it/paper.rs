//! The paper's examples against values that were computed independently.

use unbiased_hmc::{Backend, Metric, Model, Sampler, Summary, models};

use crate::common::*;

fn assert_density(model: &Model, name: &str, point: impl Fn(f64) -> f64) {
    let at = |wave: fn(f64) -> f64| (1..=model.dim()).map(|i| point(wave(i as f64))).collect();
    let file = reference(name);
    for (backend, tolerance) in [(Backend::Reference, 1e-9), (Backend::Cpu, 1e-3), (Backend::Gpu, 1e-3)] {
        let density = Sampler::new(model).backend(backend).density(&[at(f64::sin), at(f64::cos)]).unwrap();
        let difference = density.log_density[0] - density.log_density[1];
        assert!(
            (difference - file["log_density_a_minus_b"].as_f64().unwrap()).abs() < tolerance,
            "{backend:?}: {difference}"
        );
        for (found, expected) in density.gradient[0].iter().zip(numbers(&file["gradient_a"])) {
            assert!((found - expected).abs() < tolerance, "{backend:?}: {found}, expected {expected}");
        }
    }
}

#[test]
fn densities_and_gradients_match() {
    let german = models::german_credit();
    assert_eq!(
        [0, 1, 25, 301].map(|index| &german.names()[index]),
        ["intercept", "checking", "checking:duration", "log_s2"]
    );
    assert_density(&german, "german_credit", |wave| wave / 10.0);
    let pines = models::pines(16).unwrap();
    assert_eq!([1, 16].map(|index| &pines.names()[index]), ["x[1,2]", "x[2,1]"]);
    assert_density(&pines, "pines_16", |wave| 4.0 + wave);
}

/// The pilot is run once, on the CPU. On a software adapter it would take as long as the pairs.
fn planned<'a>(sampler: Sampler, model: &'a Model) -> Sampler<'a> {
    Sampler::new(model).plan(&sampler.backend(Backend::Cpu).tune().unwrap())
}

#[track_caller]
fn assert_meeting_time(sampler: Sampler, row: &str, pairs: usize) {
    assert_mean_meeting_time(&sampler.k(0).replicates(pairs).meet().unwrap(), row);
}

#[track_caller]
fn assert_mean_meeting_time(summary: &Summary, row: &str) {
    let expected = &reference("meeting_times")[row];
    let se = summary.meeting_time.mean_se.hypot(expected["se"].as_f64().unwrap());
    assert_within(summary.meeting_time.mean, se, expected["mean"].as_f64().unwrap(), row);
    assert!(summary.unbiased);
}

#[test]
fn banana_meeting_times_match() {
    let model = models::banana();
    for (backend, pairs) in [(Backend::Cpu, 2000), (Backend::Gpu, 256)] {
        assert_meeting_time(paper(&model).backend(backend), "banana eps=0.002 L=500 kappa=0", pairs);
        assert_meeting_time(
            paper(&model).backend(backend).kappa(1.0),
            "banana eps=0.002 L=500 kappa=1",
            pairs,
        );
    }
}

#[test]
fn gaussian_meeting_times_match() {
    let [small, medium, large] = [100, 1000, 10_000].map(|dimension| models::gaussian(dimension).unwrap());
    // At d = 100 a fifth of the pairs meet by rounding in f64, so that row is for f64 alone.
    assert_meeting_time(paper(&small).backend(Backend::Reference), "gaussian d=100 eps=0.31623 L=4", 2000);
    assert_meeting_time(paper(&medium).backend(Backend::Cpu), "gaussian d=1000 eps=0.17783 L=6", 1000);
    assert_meeting_time(paper(&medium).backend(Backend::Gpu), "gaussian d=1000 eps=0.17783 L=6", 100);
    assert_meeting_time(paper(&large).backend(Backend::Cpu), "gaussian d=10000 eps=0.10000 L=11", 100);
}

#[test]
fn pines_meeting_times_match() {
    let (coarse, fine) = (models::pines(16).unwrap(), models::pines(32).unwrap());
    for (sampler, row) in [
        (paper(&coarse), "pines n=16 eps=0.11 L=10"),
        (paper(&coarse).metric(Metric::Model), "pines n=16 eps=0.11 L=10 metric"),
    ] {
        let sampler = planned(sampler.k(0), &coarse);
        assert_meeting_time(sampler.clone().backend(Backend::Cpu), row, 400);
        assert_meeting_time(sampler.backend(Backend::Gpu), row, 64);
    }
    assert_meeting_time(paper(&fine).backend(Backend::Cpu), "pines n=32 eps=0.15 L=10", 64);
    assert_meeting_time(
        paper(&fine).backend(Backend::Cpu).metric(Metric::Model),
        "pines n=32 eps=0.11 L=10 metric",
        64,
    );
}

#[test]
fn german_credit_meets_and_has_its_moments() {
    let model = models::german_credit();
    let sampler = planned(paper(&model).k(300).m(700), &model);
    let summary = sampler.clone().backend(Backend::Cpu).replicates(96).run().unwrap();
    let row = "german_credit eps=0.0125 L=10";
    assert_mean_meeting_time(&summary, row);
    assert_reference_moments(&summary, "german_credit");
    assert_meeting_time(sampler.backend(Backend::Gpu), row, 16);
}

#[test]
fn banana_has_its_moments() {
    let model = models::banana();
    assert_banana(&paper(&model).backend(Backend::Cpu).replicates(512).run().unwrap());
    assert_banana(&paper(&model).backend(Backend::Gpu).kappa(1.0).run().unwrap());
}

#[test]
fn pines_have_their_moments() {
    let model = models::pines(16).unwrap();
    assert_reference_moments(&paper(&model).backend(Backend::Cpu).run().unwrap(), "pines_16");
    let with_metric = paper(&model).metric(Metric::Model);
    assert_reference_moments(&with_metric.clone().backend(Backend::Cpu).run().unwrap(), "pines_16");
    assert_reference_moments(
        &planned(with_metric.k(80).m(160), &model).backend(Backend::Gpu).replicates(64).run().unwrap(),
        "pines_16",
    );
}
