//! Quantiles, rare events and heavy tails: errors that cover, or a warning by name.

use unbiased_hmc::{Backend, Model, Sampler, Summary, models::Stan};

use crate::common::*;

const Z: f64 = 1.644_853_626_951_472;

fn of_a_gaussian(quantities: &str) -> Model {
    let program = format!(
        "parameters {{ real x; }} model {{ x ~ std_normal(); }} generated quantities {{ {quantities} }}"
    );
    Stan::text(program).compile().unwrap()
}

fn sampler(model: &Model, seed: u64) -> Sampler<'_> {
    Sampler::new(model).backend(Backend::Cpu).seed(seed)
}

/// Each quantity, with its exact 5%, 50% and 95% points.
fn quantile_cases() -> Vec<(&'static str, [f64; 3])> {
    let through = |function: fn(f64) -> f64| [-Z, 0.0, Z].map(function);
    vec![
        // Smooth.
        ("x", through(|x| x)),
        ("exp(x)", through(f64::exp)),
        ("x ^ 3", through(|x| x.powi(3))),
        // Bounded, with a flat density, one that is infinite at an edge, and one with a gap beside the median.
        ("Phi(x)", [0.05, 0.5, 0.95]),
        ("Phi(x) ^ 4", [0.05f64, 0.5, 0.95].map(|share| share.powi(4))),
        ("x + (x > 0.02)", through(|x| x + f64::from(x > 0.02))),
        // With an atom at an edge, and one inside.
        ("fmin(x, 1)", [-Z, 0.0, 1.0]),
        ("fmax(x, -1.66)", [-Z, 0.0, Z]),
        ("abs(x - 0.1) < 0.15 ? 0.1 : x", [-Z, 0.1, Z]),
        // Discrete, from 2 values to many in each bin.
        ("x > 1.6", [0.0, 0.0, 1.0]),
        ("binomial_rng(10, 0.5) / 10.0", [0.2, 0.5, 0.8]),
        ("poisson_rng(3)", [1.0, 3.0, 6.0]),
        ("floor(40 * x + 0.3) / 7", through(|x| (40.0 * x + 0.3).floor() / 7.0)),
    ]
}

/// The least share, over the quantities, of the three intervals that cover.
fn quantile_coverage(seeds: u64, settings: impl Fn(Sampler) -> Sampler) -> f64 {
    let cases = quantile_cases();
    let statements = cases.iter().enumerate().map(|(index, case)| format!("real q{index} = {};", case.0));
    let (model, mut covered) = (of_a_gaussian(&String::from_iter(statements)), vec![[0; 3]; cases.len()]);
    for seed in 1..=seeds {
        let summary = settings(sampler(&model, seed)).run().unwrap();
        for ((estimate, (text, exact)), covered) in
            summary.estimates[1..].iter().zip(&cases).zip(&mut covered)
        {
            for ((quantile, exact), covered) in estimate.quantiles.iter().zip(exact).zip(covered) {
                let error = (quantile.value - exact).abs() - 1e-9;
                assert!(error <= 5.0 * quantile.se, "{seed}, {text}: {quantile:?}, not {exact}");
                *covered += u64::from(error <= 1.96 * quantile.se);
            }
        }
    }
    cases.iter().zip(&covered).for_each(|(case, covered)| println!("{:32} {covered:?} of {seeds}", case.0));
    let least = covered.iter().map(|three| three.iter().sum::<u64>()).min().unwrap();
    least as f64 / (3 * seeds) as f64
}

#[test]
fn intervals_of_quantiles_cover() {
    assert!(quantile_coverage(100, |sampler| sampler) > 0.91);
    assert!(quantile_coverage(20, |sampler| sampler.replicates(32).m(12)) > 0.91);
}

#[test]
#[ignore = "takes minutes; docs/performance.md has the command"]
fn intervals_of_quantiles_cover_over_1000_seeds() {
    assert!(quantile_coverage(1000, |sampler| sampler) >= 0.93);
    assert!(quantile_coverage(1000, |sampler| sampler.width(4096)) >= 0.93);
    assert!(quantile_coverage(200, |sampler| sampler.target_se(0.003)) >= 0.93);
}

#[test]
fn quantiles_are_sharp_and_on_an_atom_exact() {
    let model = of_a_gaussian("real capped = fmin(x, 1); real share = binomial_rng(4, 0.5) / 4.0;");
    let summary = sampler(&model, 1).run().unwrap();
    let [x, capped, share] = [0, 1, 2].map(|quantity| &summary.estimates[quantity].quantiles);
    // 4,000 independent draws would give 0.033 and 0.020.
    assert!(x[0].se < 0.06 && x[1].se < 0.035, "{x:?}");
    assert_eq!([capped[2].value, capped[2].se, share[1].value, share[1].se], [1.0, 0.0, 0.5, 0.0]);
}

#[test]
fn more_replicates_sharpen_a_quantile_and_the_draws_change_none() {
    let model = of_a_gaussian("");
    let [few, many] =
        [200, 20_000].map(|replicates| sampler(&model, 1).replicates(replicates).run().unwrap());
    for (few, many) in few.estimates[0].quantiles.iter().zip(&many.estimates[0].quantiles) {
        assert!(many.se < few.se / 3.0, "{few:?} and {many:?}");
    }
    let without = sampler(&model, 1).replicates(200).draws(0).run().unwrap();
    assert_eq!(bits(&without)["estimates"], bits(&few)["estimates"]);
}

fn said(messages: &[String], words: &str) -> String {
    messages.iter().filter(|message| message.contains(words)).cloned().collect()
}

#[test]
fn intervals_of_rare_events_cover_and_constants_keep_no_error() {
    let model = of_a_gaussian(
        "int a = x > 3.3; int b = x > 3.7; int c = x < 4.2; real d = 1e6 * (x > 4); real one = 1;",
    );
    let exact = [4.834e-4, 1.078e-4, 1.0 - 1.335e-5, 31.67];
    let mut covered = 0;
    for seed in 1..=100 {
        let summary = sampler(&model, seed).run().unwrap();
        for (estimate, exact) in summary.estimates[1..].iter().zip(exact) {
            assert!((estimate.mean - exact).abs() < 4.5 * estimate.mean_se, "{seed}: {estimate:?}");
            covered += usize::from((estimate.mean_interval[0]..=estimate.mean_interval[1]).contains(&exact));
        }
        let (b, one) = (&summary.estimates[2], &summary.estimates[5]);
        assert!(b.mean_se < 1e-3 && (one.mean, one.mean_se) == (1.0, 0.0), "{seed}: {}", b.mean_se);
        assert!(
            said(&summary.notes, "rare event").contains("b, c, d:") && summary.warnings.is_empty(),
            "{summary:?}"
        );
    }
    assert!(covered >= 380, "{covered} of 400");
}

#[test]
fn an_unseen_event_of_unknown_size_is_warned_of() {
    let summary = sampler(&of_a_gaussian("real loss = fmax(x - 6, 0);"), 1).run().unwrap();
    assert!(summary.unbiased && summary.estimates[1].mean_se > 0.0);
    assert!(said(&summary.warnings, "only one value").contains("loss"), "{:?}", summary.warnings);
}

#[test]
fn a_heavy_tail_that_no_axis_shows_is_named_and_its_quantiles_stand() {
    // Both are Pareto, with k = 0.8 and with k = 0.1.
    let model = of_a_gaussian("real u = uniform_rng(0, 1); real heavy = -u ^ -0.8; real light = u ^ -0.1;");
    for seed in 1..=20 {
        let summary = sampler(&model, seed).run().unwrap();
        assert!(
            summary.unbiased && said(&summary.warnings, "Pareto k").contains("in heavy: the mean"),
            "{:?}",
            summary.warnings
        );
        let lowest = &summary.estimates[2].quantiles[0];
        assert_within(lowest.value, lowest.se, -(0.05f64.powf(-0.8)), "the 5% point");
    }
}

#[test]
fn many_light_tails_and_a_small_far_mode_give_no_warning() {
    let model = of_a_gaussian(
        "array[1000] real wait = exponential_rng(rep_vector(1, 1000)); array[500] int count = poisson_rng(rep_vector(0.1, 500));
         array[500] real t = student_t_rng(6, rep_vector(0, 500), 1); real far = x + 50 * bernoulli_rng(0.03);",
    );
    let warned = |summary: &Summary| !said(&summary.warnings, "Pareto").is_empty();
    assert!((1..=3).all(|seed| !warned(&sampler(&model, seed).run().unwrap())));
}

#[test]
fn no_effective_sample_size_is_negative() {
    // From a far start with no burn-in, the corrections make some variances negative.
    let model =
        unbiased_hmc::models::gaussian(20).unwrap().with_start(unbiased_hmc::Start::normal(0.0, 30.0));
    let summary = paper(&model).k(0).m(2).replicates(8).run().unwrap();
    assert!(summary.estimates.iter().any(|estimate| estimate.sd.is_nan()));
    assert!(
        summary
            .estimates
            .iter()
            .all(|estimate| estimate.sd.is_nan() == estimate.effective_sample_size.is_nan())
    );
}
