//! Stan programs, against Stan's own numbers and against exact posteriors.

use serde_json::{Value, json};
use unbiased_hmc::models::Stan;
use unbiased_hmc::{Backend, Model, Sampler, Summary};

use crate::command::Folder;
use crate::common::{ALL_BACKENDS, FAST_BACKENDS, assert_moments, assert_within, bits, numbers};

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stan");

fn compile(text: &str, data: Value) -> Model {
    Stan::text(text).data_json(data.to_string()).compile().unwrap()
}

fn run(model: &Model, backend: Backend) -> Summary {
    let summary = Sampler::new(model).backend(backend).run().unwrap();
    assert!(summary.unbiased, "{:?}", summary.warnings);
    summary
}

/// Evenly spread numbers with mean near 0 and sd near 1.
fn noise(index: usize, turn: f64) -> f64 {
    ((index as f64 * turn).fract() - 0.5) * 12f64.sqrt()
}

#[test]
fn densities_and_gradients_are_stans() {
    let answers: Value = serde_json::from_str(include_str!("../stan/answers.json")).unwrap();
    for (name, answer) in answers["programs"].as_object().unwrap() {
        let model = Stan::file(format!("{PROGRAMS}/{name}.stan")).compile().unwrap();
        let rows = |key: &str| answer[key].as_array().unwrap().iter().map(numbers).collect::<Vec<_>>();
        let (points, densities, gradients) =
            (rows("points"), numbers(&answer["log_density"]), rows("gradient"));
        for backend in ALL_BACKENDS {
            let found = Sampler::new(&model).backend(backend).density(&points).unwrap();
            let tolerance = if backend == Backend::Reference { 1e-10 } else { 2e-4 };
            for (index, gradient) in gradients.iter().enumerate() {
                let scale = gradient.iter().fold(1.0f64, |scale, slope| scale.max(slope.abs()));
                let error =
                    (found.log_density[index] - found.log_density[0]) - (densities[index] - densities[0]);
                assert!(
                    error.abs() <= tolerance * scale,
                    "{name}, {backend:?}, point {index}: off by {error}"
                );
                for (coordinate, (found, expected)) in found.gradient[index].iter().zip(gradient).enumerate()
                {
                    assert!(
                        (found - expected).abs() <= tolerance * scale,
                        "{name}, {backend:?}, {coordinate}: {found}, not {expected}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_old_syntax_means_the_same() {
    let data = json!({"N": 3, "y": [0.5, -1, 2]});
    let old = "functions { real flat_log(real y, real[] x) { return -fabs(y - x[1]); } }
        data { int N; real y[N]; } parameters { real mu[2]; }
        model { real m; m <- mu[1] * 2; # a comment
          increment_log_prob(normal_log(y, m, 1)); mu[2] ~ flat(y); }";
    let new = "data { int N; array[N] real y; } parameters { array[2] real mu; }
        model { y ~ normal(2 * mu[1], 1); target += -abs(mu[2] - y[1]); }";
    let [old, new] = [old, new].map(|text| {
        Sampler::new(&compile(text, data.clone())).density(&[vec![0.25, -1.0]]).unwrap().gradient
    });
    assert_eq!((&old, &new), (&vec![vec![0.0, 1.0]], &old));
}

#[test]
fn stochastic_matrices_are_arrays_of_simplexes() {
    let gradient = |declaration: &str, element: &str, point: [f64; 4]| {
        let text = format!(
            "parameters {{ {declaration}; }} model {{ for (i in 1:2) for (j in 1:3) target += sin(i * j * {element}); }}"
        );
        Sampler::new(&compile(&text, json!({}))).density(&[point.to_vec()]).unwrap().gradient.remove(0)
    };
    let expected = gradient("array[2] simplex[3] s", "s[i, j]", [0.1, 0.7, -0.4, 1.0]);
    assert_eq!(gradient("column_stochastic_matrix[3, 2] s", "s[j, i]", [0.1, 0.7, -0.4, 1.0]), expected);
    let by_row = gradient("row_stochastic_matrix[2, 3] s", "s[i, j]", [0.1, -0.4, 0.7, 1.0]);
    assert!(
        [0, 2, 1, 3].iter().zip(expected).all(|(&index, expected)| (by_row[index] - expected).abs() < 1e-5)
    );
}

#[test]
fn outputs_have_stans_names_and_exact_moments() {
    let text = "data { int n; int y; }
        parameters { real<lower=0, upper=1> p; simplex[3] shares; }
        transformed parameters { matrix[2, 2] table = [[p, 1], [shares[1], 1 - p]]; }
        model { y ~ binomial(n, p); shares ~ dirichlet([1, 2, 5]'); }
        generated quantities { int high = p > 0.5; real odds = p / (1 - p); }";
    let model = compile(text, json!({"n": 8, "y": 2.0, "unused": "text"}));
    let names = "p shares[1] shares[2] shares[3] table[1,1] table[2,1] table[1,2] table[2,2] high odds";
    assert_eq!(model.names().join(" "), names);
    for backend in FAST_BACKENDS {
        let summary = run(&model, backend);
        let estimate = |name| summary.estimate(name).unwrap();
        assert_moments(estimate("p"), 0.3, 12.0 / 110.0);
        assert_moments(estimate("table[2,1]"), 1.0 / 8.0, 2.0 / 72.0);
        assert_moments(estimate("table[1,2]"), 1.0, 1.0);
        assert_moments(estimate("high"), 46.0 / 512.0, 46.0 / 512.0);
        assert_moments(estimate("odds"), 0.5, 0.4);
    }
    let chosen = Stan::text(text)
        .data_json(r#"{"n": 8, "y": 2}"#)
        .variables(["odds", "table[2, 1]"])
        .compile()
        .unwrap();
    assert_eq!(chosen.names(), ["table[2,1]", "odds"]);
}

const PREDICTIVE: &str = "parameters { real<lower=0> rate; } model { rate ~ gamma(6, 2); }
    generated quantities { int count = poisson_rng(rate); real noisy = normal_rng(rate, 2); int tries = 1;
      while (bernoulli_rng(0.5)) tries += 1; }";

#[test]
fn predictions_are_unbiased_even_from_a_bad_start() {
    let model = Stan::text(PREDICTIVE).init_json(r#"{"rate": 12}"#).compile().unwrap();
    let sampler = Sampler::new(&model).preset(unbiased_hmc::Preset::Paper).step_size(0.1).leapfrog_steps(3);
    let sampler = sampler.rwmh_scale(0.1).rwmh_probability(0.3).k(0).m(1).replicates(20_000);
    let summary = sampler.run().unwrap();
    assert_moments(summary.estimate("count").unwrap(), 3.0, 13.5);
    assert_moments(summary.estimate("noisy").unwrap(), 3.0, 14.5);
    // Shared draws cancel between the chains, which leaves the variance of a mean of two.
    let tries = summary.estimate("tries").unwrap();
    assert_moments(tries, 2.0, 6.0);
    assert_within(tries.mean_se.powi(2) * 20_000.0, 0.02, 1.0, "the variance of a replicate");
    assert_eq!(bits(&summary), bits(&sampler.threads(1).run().unwrap()));
}

#[test]
fn thinned_predictions_are_unbiased() {
    // The banana mixes slowly, so the run is long enough to be thinned.
    let text = "parameters { vector[2] x; }
        model { x[1] ~ normal(1, sqrt(0.5)); x[2] ~ normal(x[1] ^ 2, sqrt(0.05)); if (x[1] > 50) reject(\"far\"); }
        generated quantities { real noisy = normal_rng(x[1], 1); int above = x[1] > 1; }";
    let model = Stan::text(text).compile().unwrap();
    let (plan, folder) = (Sampler::new(&model).tune().unwrap(), tempfile::tempdir().unwrap());
    plan.save(folder.path().join("plan")).unwrap();
    assert!(std::fs::read_to_string(folder.path().join("plan")).unwrap().contains("generation_stride"));
    let summary = Sampler::new(&model).plan(&plan).replicates(2000).run().unwrap();
    assert_moments(summary.estimate("noisy").unwrap(), 1.0, 2.5);
    assert_moments(summary.estimate("above").unwrap(), 0.5, 0.5);
    let mass: f64 = summary.estimate("noisy").unwrap().histogram.probability.iter().sum();
    assert!((mass - 1.0).abs() < 1e-12, "{mass}");
}

#[test]
fn whole_quantities_have_whole_quantiles() {
    let model = Stan::text(PREDICTIVE).variables(["count"]).compile().unwrap();
    let summary = run(&model, Backend::Cpu);
    // A negative binomial with P(0) = 0.088, P(<= 2) = 0.468, P(<= 3) = 0.650, P(<= 6) = 0.934 and P(<= 7) = 0.965.
    let quantiles: Vec<f64> = summary.estimates[0].quantiles.iter().map(|quantile| quantile.value).collect();
    assert_eq!(quantiles, [0.0, 3.0, 7.0]);
}

#[test]
fn starting_values_invert_every_transform() {
    let text = std::fs::read_to_string(format!("{PROGRAMS}/constraints.stan")).unwrap();
    let text = text.replace(
        "vector[0] nothing;",
        "vector[0] nothing; row_stochastic_matrix[2, 3] r; column_stochastic_matrix[3, 2] c;",
    );
    let stan = Stan::text(text).include_path(PROGRAMS);
    // With k = m = 0, and no move allowed to count, the estimates are the starting values.
    let start_of = |model: &Model| {
        let sampler = Sampler::new(model).backend(Backend::Reference).preset(unbiased_hmc::Preset::Paper);
        sampler
            .step_size(1e-30)
            .leapfrog_steps(1)
            .rwmh_probability(0.0)
            .k(0)
            .m(0)
            .replicates(2)
            .run()
            .unwrap()
            .estimates
    };
    let model = stan.compile().unwrap();
    let point: Vec<f64> = (0..model.dim()).map(|index| noise(index, 0.618) / 2.0).collect();
    let before = start_of(&model.with_start(unbiased_hmc::Start::point(point)));
    let mut init = json!({"nothing": []});
    for estimate in &before {
        let mut parts = estimate.name.split(['[', ',', ']']).filter(|part| !part.is_empty());
        let mut cell = &mut init[parts.next().unwrap()];
        for index in parts.map(|part| part.parse::<usize>().unwrap()) {
            let mut list = cell.as_array().cloned().unwrap_or_default();
            list.resize(list.len().max(index), Value::Null);
            *cell = list.into();
            cell = &mut cell[index - 1];
        }
        *cell = estimate.mean.into();
    }
    for (before, after) in before.iter().zip(start_of(&stan.init_json(init.to_string()).compile().unwrap())) {
        assert!(
            (before.mean - after.mean).abs() < 1e-10,
            "{}: {} became {}",
            before.name,
            before.mean,
            after.mean
        );
    }
}

/// Checks a posterior that `f32` cannot resolve, on both fast back ends.
fn assert_exact_in_f64(model: &Model, name: &str, mean: f64, sd: f64) {
    for backend in FAST_BACKENDS {
        let summary = run(model, backend);
        assert!(summary.notes.concat().contains("moved to f64"), "{:?}", summary.notes);
        let estimate = summary.estimate(name).unwrap();
        assert_within(estimate.mean, estimate.mean_se, mean, name);
        assert!(estimate.mean_se < 0.011 * sd && (estimate.sd / sd - 1.0).abs() < 0.02, "{estimate:?}");
    }
}

#[test]
fn five_million_trials_give_the_exact_posterior() {
    let text =
        "data { int n; int y; } parameters { real<lower=0, upper=1> p; } model { y ~ binomial(n, p); }";
    let model = compile(text, json!({"n": 5_000_000, "y": 1_500_123}));
    let mean = 1_500_124.0 / 5_000_002.0;
    for backend in FAST_BACKENDS {
        let summary = run(&model, backend);
        assert_moments(&summary.estimates[0], mean, mean * mean + mean * (1.0 - mean) / 5_000_003.0);
        assert!((summary.estimates[0].sd / (mean * (1.0 - mean) / 5_000_003.0).sqrt() - 1.0).abs() < 0.02);
    }
}

#[test]
fn data_near_a_million_give_the_exact_posterior() {
    let y: Vec<f64> = (0..200).map(|index| 1e6 + noise(index, 0.618)).collect();
    let mean = y.iter().sum::<f64>() / 200.0;
    let squares: f64 = y.iter().map(|y| (y - mean).powi(2)).sum();
    let text = "data { vector[200] y; } parameters { real mu; real<lower=0> s; } model { y ~ normal(mu, s); target += -log(s); }";
    assert_exact_in_f64(&compile(text, json!({"y": y})), "mu", mean, (squares / 197.0 / 200.0).sqrt());
}

#[test]
fn a_million_rows_give_the_exact_posterior() {
    let rows = 1_000_000;
    let x: Vec<f64> = (0..rows).map(|index| 2.0 + noise(index, std::f64::consts::SQRT_2)).collect();
    let y: Vec<f64> =
        (0..rows).map(|index| 1.0 - 0.5 * x[index] + noise(index, std::f64::consts::E)).collect();
    let moment = |a: &[f64], b: &[f64]| {
        let [mean_a, mean_b] = [a, b].map(|values| values.iter().sum::<f64>() / rows as f64);
        a.iter().zip(b).map(|(a, b)| (a - mean_a) * (b - mean_b)).sum::<f64>()
    };
    let slope = moment(&x, &y) / moment(&x, &x);
    let variance = (moment(&y, &y) - slope * moment(&x, &y)) / (rows - 4) as f64 / moment(&x, &x);
    let text = "data { int N; vector[N] x; vector[N] y; } parameters { real a; real b; real<lower=0> s; }
        model { y ~ normal(a + b * x, s); target += -log(s); }";
    assert_exact_in_f64(&compile(text, json!({"N": rows, "x": x, "y": y})), "b", slope, variance.sqrt());
}

#[test]
fn the_command_runs_saves_and_resumes_a_program() {
    let program = "data { array[1] real y; array[0, 2] int none; } parameters { vector[2] mu; }
        model { mu ~ normal(0, 1); y ~ normal(mu[1], 1); } generated quantities { real next = normal_rng(mu[1], 1); }";
    let utf16: Vec<u8> =
        "\u{feff}{\"y\": 3, \"none\": []}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let folder =
        Folder::with(&[("m.stan", program.as_bytes()), ("d.json", &utf16), ("i.json", br#"{"mu": [1, 2]}"#)]);
    let line = "run m.stan --data d.json --init i.json --variables mu[1],next --replicates";
    folder.json(&format!("{line} 128 --output saved"));
    let (resumed, whole) =
        (folder.json("resume saved --replicates 256"), folder.json(&format!("{line} 256")));
    assert_eq!(resumed["estimates"], whole["estimates"]);
    for (row, name) in whole["estimates"].as_array().unwrap().iter().zip(["mu[1]", "next"]) {
        assert_eq!(row["name"], name);
        assert_within(row["mean"].as_f64().unwrap(), row["mean_se"].as_f64().unwrap(), 1.5, name);
    }
}

#[test]
fn a_quantity_that_f32_cannot_hold_is_what_doubles_give() {
    let text = "parameters { real t; } model { t ~ normal(0, 0.1); } generated quantities { real tail = 1e9 * (1 - Phi(6 + t)); }";
    for backend in FAST_BACKENDS {
        let summary = run(&Stan::text(text).compile().unwrap(), backend);
        assert!(summary.notes.concat().contains("tail lost too many digits"), "{:?}", summary.notes);
        // The normal tail beyond 6 / sqrt(1.01).
        assert_within(summary.estimates[1].mean, summary.estimates[1].mean_se, 1.184647, "tail");
    }
}

#[test]
fn many_derived_quantities_are_left_to_the_host_and_stay_unbiased() {
    let text = "parameters { real t; } transformed parameters { vector[200] line = linspaced_vector(200, 1, 200) * t; }
        model { t ~ normal(2, 1); }";
    let summary = run(&Stan::text(text).compile().unwrap(), Backend::Cpu);
    assert_moments(summary.estimate("line[3]").unwrap(), 6.0, 45.0);
    // Only the recorded ones have control variates.
    assert!(summary.estimates[0].effective_sample_size > 2.0 * summary.estimates[1].effective_sample_size);
}

#[test]
fn a_forecast_that_overflows_loses_only_its_own_mean() {
    let text = "parameters { real t; } model { t ~ normal(17, 1); }
        generated quantities {\nint near = poisson_log_rng(t - 15);\nint far = poisson_log_rng(t + 1); }";
    let (model, folder) = (Stan::text(text).compile().unwrap(), tempfile::tempdir().unwrap());
    let summary = Sampler::new(&model).output(folder.path()).run().unwrap();
    assert!(summary.unbiased && summary.estimates[2].mean.is_nan());
    let [warning] = &summary.warnings[..] else { panic!("{:?}", summary.warnings) };
    assert!(
        warning.starts_with("far was")
            && warning.contains("line 4")
            && warning.contains("too large for an int"),
        "{warning}"
    );
    assert_within(summary.estimates[1].mean, summary.estimates[1].mean_se, 2.5f64.exp(), "near");
    assert_eq!(unbiased_hmc::Summary::load(folder.path()).unwrap().warnings, summary.warnings);
}
