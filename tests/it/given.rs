//! Data that differ from pair to pair, starting values, and guards.

use std::path::{Path, PathBuf};

use unbiased_hmc::models::Stan;
use unbiased_hmc::{Backend, Sampler};

use crate::common::*;

/// Given phi, theta is normal around -10 phi, with an sd of 0.1.
const SECOND: &str = "data { real phi; } transformed data { real shift = 10 * phi; }
    parameters { real theta; } model { 0 ~ normal(theta + shift, 0.1); }";

fn files(folder: &Path, texts: &[&str]) -> Vec<PathBuf> {
    let write = |(number, text): (usize, &&str)| {
        let path = folder.join(format!("{number}.json"));
        std::fs::write(&path, text).unwrap();
        path
    };
    texts.iter().enumerate().map(write).collect()
}

#[test]
fn targets_that_lie_far_apart_are_averaged_on_every_back_end() {
    let folder = tempfile::tempdir().unwrap();
    let files = files(folder.path(), &[r#"{"phi": 1}"#, r#"{"phi": 2}"#, r#"{"phi": 6}"#]);
    let model = Stan::text(SECOND).given_files(files).compile().unwrap();
    for backend in FAST_BACKENDS {
        let summary = Sampler::new(&model).backend(backend).run().unwrap();
        assert!(summary.unbiased && summary.replicates.is_multiple_of(3), "{:?}", summary.warnings);
        // Each file has the same number of pairs, so the mean is far closer than its error says.
        let theta = summary.estimate("theta").unwrap();
        assert_within(theta.mean, 0.1 / (summary.replicates as f64).sqrt(), -30.0, "the mean");
        assert_moments(theta, -30.0, 4100.0 / 3.0 + 0.01);
    }
}

#[test]
fn a_first_runs_uncertainty_reaches_the_second() {
    let folder = tempfile::tempdir().unwrap();
    let first = Stan::text("parameters { real phi; } model { phi ~ normal(1, 0.5); }").compile().unwrap();
    Sampler::new(&first).backend(Backend::Cpu).output(folder.path().join("first")).run().unwrap();
    let second = Stan::text(SECOND).given_run(folder.path().join("first")).unwrap().compile().unwrap();
    let summary = Sampler::new(&second).backend(Backend::Cpu).run().unwrap();
    assert_moments(summary.estimate("theta").unwrap(), -10.0, 125.01);
    assert!(summary.notes.iter().any(|note| note.contains("do not include the error of whatever made them")));
    assert_error(Sampler::new(&second).evidence(), "one set of data");
}

#[test]
fn an_integer_that_differs_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let files = files(folder.path(), &[r#"{"y": [1, 2]}"#, r#"{"y": [1, 3]}"#]);
    let program = Stan::text("data { array[2] int y; } parameters { real x; } model { y ~ poisson_log(x); }");
    assert_error(program.given_files(files).compile().map(drop), "y[2] differs between the given data");
}

#[test]
fn a_start_is_drawn_again_until_its_bound_allows_it() {
    let program =
        "parameters { real low; real<lower=low> x; } model { low ~ normal(0, 1); x - low ~ exponential(1); }";
    for stan in [
        Stan::text(program).init_json(r#"{"x": -1.5}"#),
        Stan::text(program).init_json("{}"),
        Stan::text(program).init_radius(0.0),
        Stan::text(program).init_radius(0.5),
    ] {
        let summary = Sampler::new(&stan.compile().unwrap()).backend(Backend::Cpu).run().unwrap();
        assert_moments(summary.estimate("x").unwrap(), 1.0, 3.0);
    }
    assert_error(Stan::text(program).init_radius(-1.0).compile().map(drop), "give a finite radius");
}

#[test]
fn a_fatal_error_stops_the_run_only_if_it_fires() {
    let run = |condition: &str| {
        let program = format!(
            "parameters {{ real x; }} model {{ if ({condition}) fatal_error(\"too far\"); x ~ normal(5, 1); }}"
        );
        Sampler::new(&Stan::text(program).compile().unwrap()).backend(Backend::Cpu).run()
    };
    assert_moments(run("sin(x) + cos(x) > 1.5").unwrap().estimate("x").unwrap(), 5.0, 26.0);
    assert_error(run("x > 6"), "too far");
}
