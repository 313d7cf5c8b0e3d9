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

#[test]
fn two_modes_of_real_mass_are_reported() {
    for (dimension, sd, log_odds) in [(1, 0.05, 0.0), (2, 0.1, -3.0), (50, 0.7, 1.0)] {
        for seed in SEEDS {
            let summary = Sampler::new(&mixture(dimension, sd, log_odds)).seed(seed).run().unwrap();
            assert!(
                !summary.unbiased && says(&summary, "2 separate modes"),
                "{dimension}: {:?}",
                summary.warnings
            );
        }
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
fn a_funnel_gives_the_right_answer_or_says_why_not() {
    for (dimension, sd) in [(9, 3.0), (1, 3.0), (4, 1.0)] {
        let model = build(|model| {
            let (v, x) = (model.scalar("v"), model.vector("x", dimension));
            model.add_log_density(-0.5 * (v / sd).square());
            model.add_log_density(-0.5 * (x.square() * (-v).exp() + v));
        });
        for seed in 1..3 {
            let summary = Sampler::new(&model).seed(seed).run().unwrap();
            if summary.unbiased {
                assert_moments(&summary.estimates[0], 0.0, sd * sd);
                assert_moments(&summary.estimates[1], 0.0, (sd * sd / 2.0).exp());
            } else {
                assert!(
                    says(&summary, "diverged") || says(&summary, "had not met"),
                    "{:?}",
                    summary.warnings
                );
            }
        }
    }
}

#[test]
fn the_centred_eight_schools_are_never_silently_wrong() {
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
        assert!(summary.unbiased || centred, "{:?}", summary.warnings);
        if summary.unbiased {
            // By quadrature over log tau, with the other parameters integrated out exactly.
            assert_moments(&summary.estimates[0], 0.80214, 2.01520);
        }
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
