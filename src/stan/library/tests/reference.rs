//! Values and gradients against stored answers, whose files say where they came from.

use super::{digest, evaluate, is_close, trace};

const TOLERANCE: f64 = 1e-10;

/// Each line is a call, ` = `, and the digest with its gradient.
fn cases(file: &str) -> Vec<(String, Vec<f64>)> {
    let path = format!("{}/tests/stan_library/{file}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(path).unwrap();
    let case = |line: &str| {
        let (call, answer) = line.rsplit_once(" = ").unwrap();
        (call.to_owned(), answer.split(' ').map(|word| word.parse().unwrap()).collect())
    };
    text.lines().filter(|line| !line.starts_with('#')).map(case).collect()
}

fn disagreements(file: &str) -> Vec<String> {
    let mut problems = Vec::new();
    for (call, expected) in cases(file) {
        let traced = trace(&call).unwrap_or_else(|halt| if halt.0.rejects { vec![f64::NAN] } else { vec![] });
        let agrees = |(&found, &expected): (&f64, &f64)| is_close(found, expected, TOLERANCE);
        if traced.len() < expected.len() || !traced.iter().zip(&expected).all(agrees) {
            problems.push(format!("{call}\n  traced {traced:?}\n  wanted {expected:?}"));
        }
        let constant = evaluate(&call).map_or(f64::NAN, |value| digest(&value).known().unwrap());
        if !call.contains("_lup") && !is_close(constant, expected[0], TOLERANCE) {
            problems.push(format!("{call}\n  on constants {constant}\n  wanted {}", expected[0]));
        }
    }
    problems
}

#[test]
fn values_and_gradients_are_stans() {
    let problems = disagreements("stan.txt");
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn values_and_gradients_agree_with_high_precision_arithmetic() {
    let problems = disagreements("precise.txt");
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn gamma_and_beta_tails_are_right_at_every_shape() {
    let problems = disagreements("tails.txt");
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn special_functions_agree_with_their_definitions() {
    let problems = disagreements("special.txt");
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}
