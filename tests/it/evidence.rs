//! The log marginal likelihood, against exact values.

use std::f64::consts::PI;

use unbiased_hmc::models::{self, Stan};
use unbiased_hmc::{Backend, Model, Sampler, Summary};

use crate::common::*;

fn compile(program: &str) -> Model {
    Stan::text(program).compile().unwrap()
}

fn evidence(program: &str) -> Summary {
    Sampler::new(&compile(program)).backend(Backend::Cpu).evidence().unwrap()
}

fn assert_evidence(summary: &Summary, exact: f64) {
    let (found, error) = (summary.log_evidence.unwrap(), summary.log_evidence_se.unwrap());
    assert!(summary.unbiased && error < 0.1, "{error} {:?}", summary.warnings);
    assert_within(found, error, exact, "the log evidence");
}

const COUNTS: &str =
    "parameters { real<lower=0> rate; } model { rate ~ gamma(2, 1); {3, 5} ~ poisson(rate); }";

/// 9! / (3! 5! 3^10)
fn of_counts() -> f64 {
    (504.0 / 3f64.powi(10)).ln()
}

#[test]
fn dropped_constants_and_jacobians_are_kept_on_every_back_end() {
    let model = compile(COUNTS);
    for backend in FAST_BACKENDS {
        assert_evidence(
            &Sampler::new(&model).backend(backend).replicates(256).evidence().unwrap(),
            of_counts(),
        );
    }
}

#[test]
fn a_funnel_a_heavy_tail_and_two_modes_integrate_to_what_they_should() {
    assert_evidence(&evidence("parameters { real x; } model { x ~ student_t(2, 0, 100); }"), 0.0);
    let funnel = "parameters { real v; vector[9] x; } model { v ~ normal(0, 3); x ~ normal(0, exp(v / 2)); }";
    assert_evidence(&evidence(funnel), 0.0);
    let modes =
        "parameters { real x; } model { target += log_sum_exp(-square(x - 9), log(3) - square(x + 9)); }";
    assert_evidence(&evidence(modes), 4f64.ln() + 0.5 * PI.ln());
}

#[test]
fn errors_are_the_size_of_the_misses() {
    let model = compile(COUNTS);
    let miss = |seed: u64| {
        let summary = Sampler::new(&model).backend(Backend::Cpu).seed(seed).evidence().unwrap();
        ((summary.log_evidence.unwrap() - of_counts()) / summary.log_evidence_se.unwrap()).powi(2)
    };
    assert_within(
        (1..=80).map(miss).sum::<f64>() / 80.0,
        (2.0f64 / 80.0).sqrt(),
        1.0,
        "the mean squared miss",
    );
}

#[test]
fn a_saved_run_resumes_as_evidence() {
    let (model, folder) = (compile(COUNTS), tempfile::tempdir().unwrap());
    let (sampler, directory) = (|| Sampler::new(&model).backend(Backend::Cpu), folder.path().join("run"));
    let first = sampler().replicates(256).output(&directory).evidence().unwrap();
    assert_eq!(Summary::load(&directory).unwrap().log_evidence, first.log_evidence);
    let longer = sampler().replicates(2048).resume(&directory).unwrap();
    assert_evidence(&longer, of_counts());
    assert!(longer.log_evidence_se < first.log_evidence_se);
}

#[test]
fn priors_that_do_not_integrate_to_one_are_named() {
    let flat = evidence("parameters { real mu; } model { 3 ~ normal(mu, 1); }");
    assert!(!flat.unbiased && flat.log_evidence.unwrap().is_nan());
    assert!(flat.warnings[0].contains("the prior of mu is flat"), "{:?}", flat.warnings);

    let half = evidence("parameters { real<lower=0> s; } model { s ~ normal(0, 1); }");
    assert_evidence(&half, 0.5f64.ln());
    assert!(half.warnings.iter().any(|warning| warning.contains("T[")), "{:?}", half.warnings);
    let mended = evidence("parameters { real<lower=0> s; } model { s ~ normal(0, 1) T[0, ]; }");
    assert_evidence(&mended, 0.0);
    assert!(!mended.warnings.iter().any(|warning| warning.contains("prior")), "{:?}", mended.warnings);

    assert_error(Sampler::new(&models::truncated_gaussian()).evidence().map(drop), "normalising constants");
}
