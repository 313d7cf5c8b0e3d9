//! Posterior draws: their files, their law, and that nothing about how a run was made moves them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::{Value, json};
use tempfile::tempdir;
use unbiased_hmc::models::{self, Stan};
use unbiased_hmc::{Model, Sampler, draws, generate, merge};

use crate::command::Folder;
use crate::common::*;

const GROUPS: &str = "data { vector[8] y; } parameters { real mu; real<lower=0> tau; vector[8] theta; }
    model { mu ~ normal(0, 2); tau ~ normal(0, 1); theta ~ normal(mu, tau); y ~ normal(theta, 1); }";

/// The columns of the four files in `directory`.
fn columns(directory: &Path) -> BTreeMap<String, Vec<f64>> {
    let mut columns: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    for chain in 1..=4 {
        let path = directory.join(format!("draws-{chain}.csv"));
        let mut reader = csv::ReaderBuilder::new().comment(Some(b'#')).from_path(path).unwrap();
        for row in reader.deserialize::<BTreeMap<String, f64>>() {
            row.unwrap().into_iter().for_each(|(name, value)| columns.entry(name).or_default().push(value));
        }
    }
    columns
}

fn drawn(sampler: Sampler) -> BTreeMap<String, Vec<f64>> {
    let folder = tempdir().unwrap();
    sampler.output(folder.path()).run().unwrap();
    draws(folder.path()).unwrap();
    columns(folder.path())
}

fn groups(more: &str) -> Model {
    let data = json!({"y": [2.1, -0.3, 0.8, 1.1, 3.0, 0.2, 1.4, -1.0]});
    Stan::text(format!("{GROUPS} {more}")).data_json(data.to_string()).compile().unwrap()
}

#[test]
fn the_samplers_columns_are_true() {
    let model = groups("");
    let sampler = Sampler::new(&model).draws(399);
    let (settings, found) = (sampler.tune().unwrap().settings(), drawn(sampler.clone()));
    assert!(settings.reparameterise && found["mu"].len() == 400);
    let point = |draw: usize| {
        let thetas = (1..=8).map(|group| found[&format!("theta.{group}")][draw]);
        [found["mu"][draw], found["tau"][draw].ln()].into_iter().chain(thetas).collect()
    };
    let exact = sampler.density(&Vec::from_iter((0..400).map(point))).unwrap().log_density;
    for draw in 0..400 {
        let [lp, acceptance, size, steps] =
            ["lp__", "accept_stat__", "stepsize__", "n_leapfrog__"].map(|name| found[name][draw]);
        assert!((lp - found["lp__"][0] - (exact[draw] - exact[0])).abs() < 0.02, "draw {draw}");
        let length = size * steps / (settings.step_size * settings.leapfrog_steps as f64);
        assert!((0.0..=1.0).contains(&acceptance) && (length - 1.0).abs() <= settings.jitter);
    }
    // With no map, the energy is that less the kinetic energy, whose mean is half the dimension.
    let found =
        drawn(Sampler::new(&models::gaussian(6).unwrap()).rwmh_scale(1e-3).step_size(0.3).leapfrog_steps(5));
    let kinetic =
        found["energy__"].iter().zip(&found["lp__"]).map(|(energy, lp)| energy + lp).sum::<f64>() / 4000.0;
    assert_within(kinetic, (3.0f64 / 4000.0).sqrt(), 3.0, "the kinetic energy");
}

#[test]
fn draws_are_the_same_after_shards_a_resume_or_more_pairs() {
    let model = groups("generated quantities { real next = normal_rng(mu, tau); }");
    let (plan, folder) = (Sampler::new(&model).tune().unwrap(), tempdir().unwrap());
    let (sampler, place) = (Sampler::new(&model).plan(&plan), |name: &str| folder.path().join(name));
    let whole = drawn(sampler.clone().threads(1));
    assert_eq!(whole["next"].len(), 4000);
    for (index, name) in ["a", "b"].into_iter().enumerate() {
        sampler.clone().shard(index, 2).output(place(name)).run().unwrap();
    }
    merge([place("a"), place("b")], place("merged")).unwrap();
    fs::remove_file(place("merged/blocks/0000001.block")).unwrap();
    Sampler::new(&model).replicates(plan.replicates() + 100).resume(place("merged")).unwrap();
    draws(place("merged")).unwrap();
    assert!(columns(&place("merged")) == whole);
}

#[test]
fn the_bound_covers_early_draws_and_is_never_zero() {
    let model = models::gaussian(1).unwrap().with_start(unbiased_hmc::Start::point([3.0]));
    let early = paper(&model)
        .step_size(0.2)
        .leapfrog_steps(3)
        .rwmh_scale(0.3)
        .rwmh_probability(0.3)
        .lag(20)
        .k(4)
        .m(11);
    let early = early.replicates(4000);
    let above = drawn(early.clone())["x.1"].iter().filter(|&&x| x > 0.0).count() as f64 / 4000.0;
    let bound = early.run().unwrap().draws.total_variation;
    assert!(above - 0.5 > 0.15 && bound > above - 0.5, "{above} {bound}");
    let late = early.k(2000).m(2010).replicates(60).run().unwrap();
    assert_eq!(late.draws.total_variation, 0.05);
}

#[test]
fn a_tuned_estimate_starts_early_and_its_draws_wait_for_the_burn_in() {
    let model = models::gaussian(200).unwrap();
    let plan = Sampler::new(&model).tune().unwrap();
    let sampler = Sampler::new(&model).plan(&plan);
    let (waiting, early) = (sampler.run().unwrap(), sampler.clone().k(plan.settings().k).run().unwrap());
    assert_eq!(waiting.estimates[0].mean, early.estimates[0].mean);
    let [waiting, early] = [waiting, early].map(|run| run.draws.total_variation);
    assert!(waiting < 0.04 && early > 2.0 * waiting, "{waiting} {early}");
    // A short lag would multiply an early start's corrections.
    for short in [sampler.lag(1), Sampler::new(&model).lag(1)] {
        assert!(short.run().unwrap().settings.k > 2 * plan.settings().k);
    }
}

#[test]
fn the_command_writes_old_runs_and_says_when_there_are_no_draws() {
    let folder = Folder::with(&[]);
    merge([Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/runs/format-1")], folder.0.path().join("old"))
        .unwrap();
    let count = folder.json("draws old")["count"].as_u64().unwrap() as usize;
    let old = columns(&folder.0.path().join("old"));
    assert!(count > 100 && old["x.2"].len() == count && old["lp__"][0].is_nan());
    assert!(
        fs::read_to_string(folder.0.path().join("old/draws-4.csv"))
            .unwrap()
            .starts_with("# Made by unbiased-hmc")
    );
    folder.json("run banana --draws 0 --output none");
    let refused = folder.run("draws none");
    assert!(refused.status == 2 && refused.errors.contains("more --draws"), "{}", refused.errors);
}

#[test]
fn quantities_are_generated_afterwards_from_constrained_parameters() {
    let program = |size: usize, generated: &str| {
        let text = format!(
            "parameters {{ simplex[{size}] p; cholesky_factor_corr[2] L; }} model {{ p[1] ~ beta(3, 1); }}
             generated quantities {{ {generated} }}"
        );
        Stan::text(text).compile().unwrap()
    };
    let folder = tempdir().unwrap();
    let (run, new) = (folder.path().join("run"), folder.path().join("new"));
    Sampler::new(&program(3, "")).output(&run).run().unwrap();
    generate(&run, &program(3, "real r = L[2, 1] * p[2]; int first = categorical_rng(p) == 1;"), 1, &new)
        .unwrap();
    draws(&run).unwrap();
    let (old, found) = (columns(&run), columns(&new));
    assert!((0..4000).all(|draw| (found["r"][draw] - old["L.2.1"][draw] * old["p.2"][draw]).abs() < 1e-5));
    let surprise: f64 = found["first"].iter().zip(&old["p.1"]).map(|(first, chance)| first - chance).sum();
    assert_within(surprise / 4000.0, 0.5 / 4000f64.sqrt(), 0.0, "the first category");
    assert_error(generate(&run, &program(3, ""), 1, &new), "not empty");
    assert_error(generate(&run, &program(2, ""), 1, folder.path().join("small")), "the draws have p[3]");
    assert_error(generate(&run, &program(4, ""), 1, folder.path().join("large")), "has the parameter p[4]");
}

type Rng = rand_pcg::Pcg64;

fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// Simulation-based calibration (Talts and others, 2018): where the data come from the prior, the true
/// value's rank among the draws is uniform. `simulate` gives the data and some true values.
fn assert_calibrated(text: &str, names: [&str; 2], simulate: fn(&mut Rng) -> (Value, [f64; 2]), runs: u64) {
    let mut counts = [[0.0; 8]; 2];
    for seed in 0..runs {
        let (data, truths) = simulate(&mut Rng::seed_from_u64(seed));
        let model = Stan::text(text).data_json(data.to_string()).compile().unwrap();
        let found = drawn(Sampler::new(&model).seed(seed).target_se(0.05).draws(64));
        for ((counts, name), truth) in counts.iter_mut().zip(names).zip(truths) {
            counts[found[name][..63].iter().filter(|&&draw| draw < truth).count() / 8] += 1.0;
        }
    }
    for (counts, name) in counts.iter().zip(names) {
        let expected = runs as f64 / 8.0;
        let chi_square: f64 = counts.iter().map(|count| (count - expected).powi(2) / expected).sum();
        println!("{name}: {counts:?}, chi-square {chi_square:.1}");
        // Chance passes this once in a thousand times.
        assert!(chi_square < 24.3, "{name}: {counts:?}");
    }
}

fn calibrate(runs: u64) {
    let hierarchical = |rng: &mut Rng| {
        let (mu, tau) = (2.0 * normal(rng), normal(rng).abs());
        (json!({"y": Vec::from_iter((0..8).map(|_| mu + tau * normal(rng) + normal(rng)))}), [mu, tau])
    };
    assert_calibrated(GROUPS, ["mu", "tau"], hierarchical, runs);
    let text = "data { vector[6] y; } parameters { real mu; real<lower=0> s; }
        model { mu ~ std_normal(); s ~ lognormal(0, 1); y ~ normal(mu, s); }";
    let scale = |rng: &mut Rng| {
        let (mu, s) = (normal(rng), normal(rng).exp());
        (json!({"y": Vec::from_iter((0..6).map(|_| mu + s * normal(rng)))}), [mu, s])
    };
    assert_calibrated(text, ["mu", "s"], scale, runs);
    let text = "data { array[12] int y; } parameters { real a; real b; }
        model { a ~ normal(0, 2); b ~ normal(0, 2); y ~ bernoulli_logit(a + b * linspaced_vector(12, 0, 2.2)); }";
    let logistic = |rng: &mut Rng| {
        let (a, b) = (2.0 * normal(rng), 2.0 * normal(rng));
        let outcome = |row| u8::from(rng.random_bool(1.0 / (1.0 + (-a - b * 0.2 * f64::from(row)).exp())));
        (json!({"y": Vec::from_iter((0..12).map(outcome))}), [a, b])
    };
    assert_calibrated(text, ["a", "b"], logistic, runs);
}

#[test]
fn draws_are_calibrated() {
    calibrate(80);
}

#[test]
#[ignore = "a study of a few minutes"]
fn draws_are_calibrated_over_a_thousand_data_sets() {
    calibrate(1000);
}
