//! Hard and hopeless posteriors: the right answer, or a verdict that names the cause.

use unbiased_hmc::{Model, Sampler, Start, Summary, models};

use crate::common::*;

const SEEDS: std::ops::Range<u64> = 1..6;

fn says(summary: &Summary, words: &str) -> bool {
    summary.warnings.iter().any(|warning| warning.contains(words))
}

/// Gaussians of sd `sd` at -1 and at 1 in every coordinate, with odds `exp(log_odds)` on the second.
fn mixture(dimension: usize, sd: f64, log_odds: f64) -> Model {
    build(|model| {
        let x = model.vector("x", dimension);
        let [left, right] = [-1.0, 1.0].map(|centre| -0.5 * ((x - centre) / sd).square().sum());
        model.add_log_density(left + (right + log_odds - left).softplus());
    })
}

fn stan(program: &str, seed: u64) -> Summary {
    Sampler::new(&models::Stan::text(program).compile().unwrap()).seed(seed).run().unwrap()
}

#[test]
fn two_modes_of_real_mass_are_weighed() {
    for (dimension, sd, log_odds) in [(1, 0.05, 0.0), (2, 0.1, -3.0), (50, 0.7, 1.0)] {
        for seed in SEEDS {
            let summary = Sampler::new(&mixture(dimension, sd, log_odds)).seed(seed).run().unwrap();
            assert!(summary.unbiased, "{dimension}: {:?}", summary.warnings);
            assert!(summary.notes.iter().any(|note| note.contains("2 separate modes")));
            assert_moments(&summary.estimates[0], (log_odds / 2.0).tanh(), 1.0 + sd * sd);
        }
    }
}

#[test]
fn more_mirror_images_than_can_be_weighed_are_reported() {
    let summary = stan("parameters { vector[6] x; } model { square(x) ~ normal(1, 0.05); }", 1);
    assert!(!summary.unbiased && says(&summary, "mirror images") && says(&summary, "x[1]"));
}

#[test]
fn modes_that_no_jump_can_cross_are_reported_soon() {
    // Each is skewed away from the other, so no point of one has a likely twin.
    let density = "log_sum_exp(sum(x - exp(x - 5)), sum(-x - exp(-x - 5)))";
    let summary = stan(&format!("parameters {{ vector[200] x; }} model {{ target += {density}; }}"), 1);
    assert!(!summary.unbiased && says(&summary, "2 separate modes"));
    assert!(summary.cost.tuning_gradients < 1_500_000, "{}", summary.cost.tuning_gradients);
}

#[test]
fn a_mean_that_does_not_exist_is_said_not_to_and_its_quantiles_stand() {
    for seed in SEEDS {
        let summary =
            stan("parameters { real c; real z; } model { c ~ cauchy(1, 2); z ~ normal(3, 1); }", seed);
        assert!(summary.unbiased && says(&summary, "c has tails so heavy that it has no mean"));
        assert!(summary.estimates[0].mean.is_nan());
        assert_moments(&summary.estimates[1], 3.0, 10.0);
        for quantile in &summary.estimates[0].quantiles {
            let exact = 1.0 + 2.0 * (std::f64::consts::PI * (quantile.probability - 0.5)).tan();
            assert_within(quantile.value / exact, quantile.se / exact.abs(), 1.0, "a quantile");
        }
    }
}

#[test]
fn an_edge_and_a_jump_in_the_density_are_sampled() {
    let half_normal = (2.0 / std::f64::consts::PI).sqrt();
    // Above 0 there is all of the mass, and then e^5 times that below.
    for (below, mean) in [("negative_infinity()", half_normal), ("-5", 2.5f64.tanh() * half_normal)] {
        let program =
            format!("parameters {{ real x; }} model {{ x ~ std_normal(); if (x < 0) target += {below}; }}");
        for seed in SEEDS {
            let summary = stan(&program, seed);
            assert!(summary.unbiased && summary.warnings.is_empty(), "{:?}", summary.warnings);
            assert_moments(&summary.estimates[0], mean, 1.0);
        }
    }
}

/// The gradient knows nothing of where the change is, and many starts put it at an end of the series.
#[test]
fn a_change_point_is_found_from_any_start() {
    let program =
        "transformed data { vector[60] y; for (t in 1:60) y[t] = (t <= 40 ? 20 : 22) + sin(t * t); }
        parameters { real before; real after; real<lower=0, upper=60> at; }
        model { before ~ normal(0, 30); after ~ normal(0, 30);
                for (t in 1:60) y[t] ~ normal(t <= at ? before : after, 1.5); }";
    let y = Vec::from_iter((1..=60).map(|t| if t <= 40 { 20.0 } else { 22.0 } + f64::from(t * t).sin()));
    let log_marginal = |part: &[f64]| {
        let precision = part.len() as f64 / 2.25 + 1.0 / 900.0;
        ((part.iter().sum::<f64>() / 2.25).powi(2) / precision - precision.ln()) / 2.0
    };
    let logs = Vec::from_iter((0..60).map(|len| log_marginal(&y[..len]) + log_marginal(&y[len..])));
    let weights = logs.iter().map(|log| (log - logs[40]).exp());
    let moment = weights.clone().zip(0..).map(|(weight, len)| weight * (f64::from(len) + 0.5));
    let exact = moment.sum::<f64>() / weights.sum::<f64>();
    for seed in SEEDS {
        let summary = stan(program, seed);
        assert!(summary.unbiased, "{:?}", summary.warnings);
        assert_within(summary.estimates[2].mean, summary.estimates[2].mean_se, exact, "at");
    }
}

#[test]
fn two_modes_that_chains_cross_between_give_the_right_answer() {
    for seed in SEEDS {
        let summary = Sampler::new(&mixture(1, 0.4, 3f64.ln())).seed(seed).run().unwrap();
        assert!(summary.unbiased, "{:?}", summary.warnings);
        assert_moments(&summary.estimates[0], 0.5, 1.16);
    }
}

#[test]
fn chains_stuck_in_a_negligible_mode_are_moved() {
    for seed in SEEDS {
        let summary = Sampler::new(&mixture(3, 0.1, -30.0)).seed(seed).run().unwrap();
        assert!(summary.unbiased, "{:?}", summary.warnings);
        assert_moments(&summary.estimates[0], -1.0, 1.01);
    }
}

#[test]
fn neals_funnel_is_right() {
    for (dimension, sd) in [(9, 3.0), (1, 3.0), (4, 1.0)] {
        let model = build(|model| {
            let (v, x) = (model.scalar("v"), model.vector("x", dimension));
            model.add_log_density(-0.5 * (v / sd).square());
            model.add_log_density(-0.5 * (x.square() * (-v).exp() + v));
        });
        for seed in 1..3 {
            let summary = Sampler::new(&model).seed(seed).run().unwrap();
            assert!(summary.unbiased, "{:?}", summary.warnings);
            assert_moments(&summary.estimates[0], 0.0, sd * sd);
            assert_within(summary.estimates[1].mean, summary.estimates[1].mean_se, 0.0, "x");
        }
    }
}

#[test]
fn the_centred_eight_schools_are_right() {
    let schools = |centred: bool| {
        build(|model| {
            let (log_tau, mu, effects) =
                (model.scalar("log_tau"), model.scalar("mu"), model.vector("effect", 8));
            let scores = model.data([28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0]);
            let errors = model.data([15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0]);
            let tau = log_tau.exp();
            let (standard, theta) =
                if centred { ((effects - mu) / tau, effects) } else { (effects, mu + tau * effects) };
            model.add_log_density(-0.5 * (mu / 5.0).square() - (tau / 5.0).square().ln_1p() + log_tau);
            model.add_log_density(-0.5 * standard.square() - f64::from(centred) * log_tau);
            model.add_log_density(-0.5 * ((scores - theta) / errors).square());
        })
    };
    for (centred, seed) in
        [false, true].into_iter().flat_map(|centred| SEEDS.map(move |seed| (centred, seed)))
    {
        let summary = Sampler::new(&schools(centred)).seed(seed).run().unwrap();
        assert!(summary.unbiased, "{:?}", summary.warnings);
        // By quadrature over log tau, with the other parameters integrated out exactly.
        assert_moments(&summary.estimates[0], 0.80214, 2.01520);
    }
}

#[test]
fn improper_densities_are_reported() {
    let flat = build(|model| {
        model.add_log_density(-model.scalar("known").square());
        model.scalar("free");
    });
    let separated = build(|model| model.add_log_density(-(-model.scalar("free")).softplus()));
    let rising = build(|model| model.add_log_density(model.scalar("free")));
    let ridge =
        build(|model| model.add_log_density(-(model.scalar("free") + model.scalar("free too")).square()));
    for (index, model) in [flat, separated, rising, ridge].iter().enumerate() {
        for seed in SEEDS {
            let summary = Sampler::new(model).seed(seed).run().unwrap();
            assert!(
                !summary.unbiased && says(&summary, "drift without end in free"),
                "{index}: {:?}",
                summary.warnings
            );
        }
    }
}

#[test]
fn divergences_heavy_tails_and_dominant_replicates_give_warnings() {
    let banana = models::banana().with_start(Start::normal(1.0, 0.3));
    let coarse = paper(&banana).step_size(0.1).leapfrog_steps(10).rwmh_scale(0.05).rwmh_probability(0.3);
    assert!(says(&coarse.replicates(500).run().unwrap(), "trajectories diverged"));

    // A pair that starts on both sides of a barrier must wait for one chain to cross it.
    let wells = mixture(1, 0.3, 0.0).with_start(Start::normal(1.0, 0.38));
    let sampler = paper(&wells).step_size(0.1).leapfrog_steps(5).rwmh_scale(0.1).rwmh_probability(0.5);
    let summary = sampler.k(0).m(10).replicates(200).max_iterations(1_000_000).run().unwrap();
    assert!(
        summary.unbiased && says(&summary, "heavy tail") && says(&summary, "one replicate carries"),
        "{:?}",
        summary.warnings
    );
}

#[test]
fn a_rare_count_is_no_reason_to_warn() {
    let program = "parameters { real x; } model { x ~ std_normal(); }
        generated quantities { array[20] int rare = bernoulli_rng(rep_vector(1e-4, 20)); }";
    let summary = stan(program, 1);
    assert!(summary.estimates[1..].iter().any(|rare| rare.mean > 0.0 && rare.mean_se > 0.9 * rare.mean));
    assert!(summary.warnings.is_empty(), "{:?}", summary.warnings);
}

#[test]
fn a_program_with_a_solver_has_its_tails_probed() {
    let program = "functions { vector decay(real t, vector y, real rate) { return -rate * y; } }
        parameters { real c; real<lower=0, upper=2> rate; }
        model { c ~ cauchy(0, 1); 0.4 ~ normal(ode_rk45(decay, [1]', 0, {1}, rate)[1, 1], 0.1); }";
    let summary = stan(program, 1);
    assert!(
        summary.unbiased && says(&summary, "c has tails so heavy that it has no mean"),
        "{:?}",
        summary.warnings
    );
}

/// With no prior, a log scale climbs until its exponential overflows, and the chains settle against that.
#[test]
fn a_forgotten_prior_is_named_and_nothing_else_is_said() {
    let counts = "transformed data { array[12] int y = {3, 5, 4, 6, 2, 4, 5, 3, 4, 7, 3, 4}; }
        parameters { real<lower=0> rate; real<lower=0> free; } model { y ~ neg_binomial_2(rate, free); }";
    let spread = "parameters { real<lower=0> free; } model { 1 ~ bernoulli(free / (1 + 2 * free)); }";
    for program in [counts, spread] {
        for seed in SEEDS {
            let summary = stan(program, seed);
            assert!(
                !summary.unbiased && says(&summary, "drift without end in free"),
                "{:?}",
                summary.warnings
            );
            assert_eq!(summary.warnings.len(), 1, "{:?}", summary.warnings);
        }
    }
}

#[test]
fn a_small_mode_that_no_start_is_near_is_found_and_weighed() {
    let program = "parameters { vector[2] x; }
        model { target += log_mix(0.04, normal_lpdf(x | -5, 0.4), normal_lpdf(x | 0, 1)); }";
    for seed in SEEDS {
        let summary = stan(program, seed);
        assert!(summary.unbiased, "{:?}", summary.warnings);
        assert_moments(&summary.estimates[0], -0.2, 0.96 + 0.04 * 25.16);
    }
}

/// The likelihood levels off as the log scale falls, so the vague prior's whole lower half keeps some mass.
#[test]
fn a_plateau_under_a_vague_prior_is_weighed() {
    let program = "parameters { real log_tau; }
        model { log_tau ~ normal(0, 15); rep_vector(2.2, 8) ~ normal(0, sqrt(1 + exp(2 * log_tau))); }";
    let weight = |log_tau: f64| {
        let variance = 1.0 + (2.0 * log_tau).exp();
        (-(log_tau / 15.0).powi(2) / 2.0 - 4.0 * (variance.ln() + 2.2 * 2.2 / variance)).exp()
    };
    let nodes = (-12_000..3000).map(|node| f64::from(node) / 100.0);
    let exact = nodes.clone().map(|node| node * weight(node)).sum::<f64>() / nodes.map(weight).sum::<f64>();
    for seed in SEEDS {
        let summary = stan(program, seed);
        assert!(summary.unbiased, "{:?}", summary.warnings);
        assert_within(summary.estimates[0].mean, summary.estimates[0].mean_se, exact, "log_tau");
    }
}

#[test]
fn more_small_modes_than_scouts_can_follow_up_are_reported() {
    let program = "parameters { vector[2] x; }
        model { vector[9] parts; parts[9] = normal_lpdf(x | 0, 1);
                for (k in 1:8) parts[k] = log(0.02) + normal_lpdf(x | 12 * [cos(k * pi() / 4), sin(k * pi() / 4)]', 0.5);
                target += log_sum_exp(parts); }";
    for seed in SEEDS {
        let summary = stan(program, seed);
        assert!(!summary.unbiased && says(&summary, "separate modes"), "{:?}", summary.warnings);
    }
}

/// As PyMC writes a Weibull density. Where `shape` is tiny, two terms in `log_scale` cancel, and leave noise.
#[test]
fn rounding_noise_far_from_the_posterior_holds_no_chain() {
    let program = "transformed data { vector[200] y = 9000 * -log(linspaced_vector(200, 0.01, 0.99)); }
        parameters { real mu; real a; }
        model { real shape = exp(10 * a); real log_scale = mu / shape; vector[200] z = log(y) - log_scale;
            mu ~ normal(0, 100); a ~ normal(0, 0.1); target += log(shape) + (shape - 1) * z - log_scale - exp(shape * z); }";
    // By quadrature, from the form in which nothing cancels.
    let log_y =
        Vec::from_iter((0..200).map(|row| (-9000.0 * (0.01 + 0.98 * f64::from(row) / 199.0).ln()).ln()));
    let mut grid = Vec::new();
    for a in (-200..200).map(|step| f64::from(step) / 4000.0) {
        let shape = (10.0 * a).exp();
        let [linear, powers] = [|x| x, f64::exp].map(|of| log_y.iter().map(|y| of(shape * y)).sum::<f64>());
        let height =
            |mu: f64| 200.0 * (10.0 * a - mu) + linear - powers / mu.exp() - mu * mu / 2e4 - 50.0 * a * a;
        grid.extend((200..800).map(|step| f64::from(step) / 50.0).map(|mu| (mu, height(mu))));
    }
    let peak = grid.iter().map(|cell| cell.1).fold(f64::MIN, f64::max);
    let moment = |power| grid.iter().map(|(mu, height)| mu.powi(power) * (height - peak).exp()).sum::<f64>();
    for seed in 1..11 {
        let summary = stan(program, seed);
        let found = &summary.estimates[0];
        assert!(summary.unbiased && found.mean_se < 0.05, "{seed}: {:?}", summary.warnings);
        assert_within(found.mean, found.mean_se, moment(1) / moment(0), "mu");
    }
}
