//! A seeded family of hierarchical models with exact answers, from weak data to strong.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::json;
use unbiased_hmc::models::Stan;
use unbiased_hmc::{Backend, Model, Plan, Sampler, Summary};

use crate::common::*;

type Prior = (&'static str, fn(f64) -> f64);

/// Each prior of tau, and its log density on the scale of log tau.
const PRIORS: [Prior; 3] = [
    ("tau ~ cauchy(0, 2.5);", |tau| tau.ln() - (tau / 2.5).powi(2).ln_1p()),
    ("tau ~ normal(0, 5);", |tau| tau.ln() - (tau / 5.0).powi(2) / 2.0),
    // The precision is gamma(0.001, 0.001), which hides a second hump in the neck.
    ("target += -1.002 * log(tau) - 0.001 / square(tau);", |tau| -0.002 * tau.ln() - 0.001 / (tau * tau)),
];
const MU_SD: f64 = 20.0;

struct Funnel {
    model: Model,
    /// Of mu, tau and theta[1].
    means: [f64; 3],
}

fn funnel(seed: u64) -> Funnel {
    let rng = &mut rand_pcg::Pcg64::seed_from_u64(seed);
    let (groups, (prior, log_prior)) = (rng.random_range(6..=40), PRIORS[seed as usize % 3]);
    // The data's noise runs from five times the groups' sd of 1 to a twentieth of it.
    let noise = 5.0 * 0.01f64.powf(rng.random());
    let errors: Vec<f64> = (0..groups).map(|_| noise * rng.random_range(0.6..1.5)).collect();
    let y: Vec<f64> =
        errors.iter().map(|error| 2.0 + error.hypot(1.0) * rng.sample::<f64, _>(StandardNormal)).collect();
    let (effects, law) = match seed % 2 {
        0 => ("vector[J] theta; }", "theta ~ normal(mu, tau);"),
        _ => {
            ("vector[J] z; } transformed parameters { vector[J] theta = mu + tau * z; }", "z ~ std_normal();")
        }
    };
    let program = format!(
        "data {{ int J; vector[J] y; vector[J] se; }} parameters {{ real mu; real<lower=0> tau; {effects}
         model {{ mu ~ normal(0, {MU_SD}); {prior} {law} y ~ normal(theta, se); }}"
    );
    let data = json!({ "J": groups, "y": y, "se": errors }).to_string();
    Funnel {
        model: Stan::text(program).data_json(data).compile().unwrap(),
        means: quadrature(&y, &errors, log_prior),
    }
}

/// Over log tau, with mu and theta integrated out exactly.
fn quadrature(y: &[f64], errors: &[f64], log_prior: fn(f64) -> f64) -> [f64; 3] {
    let at = |step: i32| {
        let tau = (f64::from(step) / 100.0).exp();
        let weights: Vec<f64> = errors.iter().map(|error| (error * error + tau * tau).recip()).collect();
        let sum =
            |term: &dyn Fn(f64, f64) -> f64| weights.iter().zip(y).map(|(&w, &y)| term(w, y)).sum::<f64>();
        let precision = sum(&|w, _| w) + MU_SD.powi(-2);
        let mu = sum(&|w, y| w * y) / precision;
        let log_likelihood = (sum(&|w, y| w.ln() - w * y * y) + precision * mu * mu - precision.ln()) / 2.0;
        (log_prior(tau) + log_likelihood, [mu, tau, mu + tau * tau * weights[0] * (y[0] - mu)])
    };
    let grid: Vec<(f64, [f64; 3])> = (-2000..1000).map(at).collect();
    let peak = grid.iter().fold(f64::NEG_INFINITY, |peak, point| peak.max(point.0));
    let sum = |value: &dyn Fn(&[f64; 3]) -> f64| {
        grid.iter().map(|(log, at)| (log - peak).exp() * value(at)).sum::<f64>()
    };
    [0, 1, 2].map(|index| sum(&|at| at[index]) / sum(&|_| 1.0))
}

impl Funnel {
    /// For each mean: how many errors it is off by, and whether its interval covers.
    fn judge(&self, summary: &Summary) -> [(f64, bool); 3] {
        [0, 1, 2].map(|index| {
            let (estimate, truth) =
                (summary.estimate(["mu", "tau", "theta[1]"][index]).unwrap(), self.means[index]);
            let [low, high] = estimate.mean_interval;
            assert!(estimate.mean_se < estimate.sd / 20.0);
            ((estimate.mean - truth).abs() / estimate.mean_se, (low..=high).contains(&truth))
        })
    }
}

/// The shares of runs that are trusted, of their intervals that cover, and of them that warn. None may
/// be off by 5 errors.
fn study(runs: u64, backend: Backend) -> [f64; 3] {
    let (mut trusted, mut covered, mut warned, mut worst) = (0.0, 0.0, 0.0, (0.0, 0));
    for seed in 1..=runs {
        let funnel = funnel(seed);
        let summary = Sampler::new(&funnel.model).backend(backend).seed(seed).run().unwrap();
        summary.warnings.iter().for_each(|warning| println!("seed {seed}: {warning}"));
        if summary.unbiased {
            trusted += 1.0;
            warned += f64::from(!summary.warnings.is_empty());
            for (errors, covers) in funnel.judge(&summary) {
                covered += f64::from(covers) / 3.0;
                worst = if errors > worst.0 { (errors, seed) } else { worst };
            }
        }
    }
    let shares = [trusted / runs as f64, covered / trusted, warned / trusted];
    println!("trusted, covered and warned: {shares:.4?}; the worst z and its seed: {worst:.2?}");
    assert!(worst.0 < 5.0);
    shares
}

#[test]
fn funnels_are_right_however_they_are_written() {
    let [trusted, covered, _] = study(90, Backend::Cpu);
    assert!(trusted >= 0.95 && (covered - 0.95).abs() < 3.0 * (0.95 * 0.05f64 / 180.0).sqrt());
    assert_eq!(study(2, Backend::Gpu)[0], 1.0);
}

/// Few groups, so that proposals leap; and weak data, so that the neck is deep.
#[test]
fn no_chain_leaps_to_where_a_centred_effect_rounds_to_its_mean() {
    let (y, errors) = ([1.5, 1.6, 0.9, 0.1, 0.0, -0.3, 1.4, 0.5, 2.0, -0.2], [1.0; 10]);
    let program = format!(
        "data {{ vector[10] y; }} parameters {{ real mu; real<lower=0> tau; vector[10] theta; }}
         model {{ mu ~ normal(0, {MU_SD}); {} theta ~ normal(mu, tau); y ~ normal(theta, 1); }}",
        PRIORS[0].0
    );
    let model = Stan::text(program).data_json(json!({ "y": y }).to_string()).compile().unwrap();
    let funnel = Funnel { model, means: quadrature(&y, &errors, PRIORS[0].1) };
    for seed in 1..=5 {
        let summary = Sampler::new(&funnel.model).backend(Backend::Cpu).seed(seed).run().unwrap();
        assert!(summary.unbiased && summary.divergences == 0, "{:?}", summary.warnings);
        assert!(funnel.judge(&summary).iter().all(|(errors, _)| *errors < 4.5));
    }
}

#[test]
#[ignore = "takes minutes; docs/performance.md has the command"]
fn funnels_are_right_over_1000_seeds() {
    let [trusted, covered, warned] = study(1000, Backend::Cpu);
    assert!(trusted >= 0.95 && (0.93..=0.97).contains(&covered) && warned < 0.03);
}

#[test]
fn the_map_is_told_of_saved_with_the_plan_and_can_be_turned_off() {
    let (funnel, folder) = (funnel(6), tempfile::tempdir().unwrap());
    let sampler = || Sampler::new(&funnel.model).backend(Backend::Cpu);
    let summary = sampler().run().unwrap();
    assert!(summary.settings.reparameterise);
    assert!(summary.notes.iter().any(|note| note.contains("mu, theta standardised given tau,")));

    let path = folder.path().join("plan.json");
    sampler().tune().unwrap().save(&path).unwrap();
    let planned = sampler().plan(&Plan::load(&path).unwrap()).run().unwrap();
    assert_eq!(bits(&planned)["estimates"], bits(&summary)["estimates"]);

    let text = std::fs::read_to_string(&path).unwrap();
    for (old, new) in [("{\"input\":1}", "{\"input\":999}"), ("\"sqrt\"", "\"exp\"")] {
        std::fs::write(&path, text.replacen(old, new, 1)).unwrap();
        assert_error(sampler().plan(&Plan::load(&path).unwrap()).run(), "another model or other data");
    }
    assert!(!sampler().reparameterise(false).tune().unwrap().settings().reparameterise);
}

/// Such effects look like data with noise of unknown size, whose funnel only chains that have arrived can show.
#[test]
fn effects_around_a_known_mean_get_their_map_whenever_the_chains_arrive() {
    let model = Stan::text(include_str!("../runs/format-2.stan")).compile().unwrap();
    for seed in 1..=40 {
        assert!(Sampler::new(&model).seed(seed).tune().unwrap().settings().reparameterise, "{seed}");
    }
}

#[test]
fn a_deviation_that_is_scaled_before_it_is_squared_needs_no_more_precision() {
    let (y, errors) = ([1.2, 0.4, 0.9, 0.7, 1.5, 0.2, 0.8, 1.0], [1.0; 8]);
    let program = format!(
        "data {{ vector[8] y; }} parameters {{ real mu; real<lower=0> tau; vector[8] theta; }}
         model {{ mu ~ normal(0, {MU_SD}); {} y ~ normal(theta, 1);
                  for (j in 1:8) target += -0.5 * square((theta[j] - mu) / tau) - log(tau); }}",
        PRIORS[0].0
    );
    let model = Stan::text(program).data_json(json!({ "y": y }).to_string()).compile().unwrap();
    let exact = quadrature(&y, &errors, PRIORS[0].1)[1];
    let stays_in_f32 = |seed: &u64| {
        let summary = Sampler::new(&model).backend(Backend::Cpu).seed(*seed).run().unwrap();
        let tau = summary.estimate("tau").unwrap();
        assert_within(tau.mean, tau.mean_se, exact, "tau");
        summary.device.ends_with("f32")
    };
    assert!((1..=12).filter(stays_in_f32).count() >= 8);
}
