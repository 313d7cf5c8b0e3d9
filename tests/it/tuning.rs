//! Runs with nothing set.

use unbiased_hmc::{Backend, Metric, Model, Plan, Sampler, models};

use crate::common::*;

#[test]
fn german_credit_meets_soon_and_gains_from_control_variates() {
    let model = models::german_credit();
    let plan = Sampler::new(&model).backend(Backend::Cpu).tune().unwrap();
    let sampler = Sampler::new(&model).backend(Backend::Cpu).plan(&plan);
    let (with, without) = (sampler.run().unwrap(), sampler.control_variates(false).run().unwrap());
    assert_reference_moments(&with, "german_credit");
    assert_reference_moments(&without, "german_credit");
    assert!(with.meeting_time.mean - with.settings.lag as f64 <= 25.0);
    let gains = with
        .estimates
        .iter()
        .zip(&without.estimates)
        .map(|(with, without)| (without.mean_se / with.mean_se).powi(2));
    assert!(gains.filter(|&gain| gain >= 2.5).count() > 151);
}

#[test]
fn the_small_built_in_models_have_their_moments() {
    for backend in FAST_BACKENDS {
        assert_banana(&Sampler::new(&models::banana()).backend(backend).run().unwrap());
        let gaussian = Sampler::new(&models::gaussian(20).unwrap()).backend(backend).run().unwrap();
        assert!(gaussian.unbiased && gaussian.backend == backend);
        gaussian.estimates.iter().for_each(|estimate| assert_moments(estimate, 0.0, 1.0));
    }
    assert_reference_moments(
        &Sampler::new(&models::pines(16).unwrap()).backend(Backend::Cpu).run().unwrap(),
        "pines_16",
    );
}

/// Scales from 1e-6 to 1e6, each mean 3 sd from 0, and neighbours correlated at 0.9999.
fn ill_conditioned() -> (Model, Vec<f64>) {
    let scales: Vec<f64> = [-6, 6, -3, 3, 0].map(|power| 10f64.powi(power)).to_vec();
    let model = build(|model| {
        let z = model.vector("x", 5) / model.data(&scales) - 3.0;
        model.add_log_density(-0.5 * z.at(0).square());
        model.add_log_density(
            -0.5 * (z.slice(1..5) - 0.9999 * z.slice(0..4)).square() / (1.0 - 0.9999 * 0.9999),
        );
    });
    (model, scales)
}

#[test]
fn wild_scales_and_correlations_are_found() {
    let (model, scales) = ill_conditioned();
    for backend in FAST_BACKENDS {
        let summary = Sampler::new(&model).backend(backend).run().unwrap();
        assert!(
            summary.unbiased && summary.meeting_time.mean - (summary.settings.lag as f64) < 15.0,
            "{:?}",
            summary.warnings
        );
        for (estimate, scale) in summary.estimates.iter().zip(&scales) {
            assert_moments(estimate, 3.0 * scale, 10.0 * scale * scale);
        }
    }
}

#[test]
fn a_large_model_with_a_few_strong_directions_gets_a_low_rank_metric() {
    // The sum has a hundredth of the sd that it would have alone.
    let model = build(|model| {
        let x = model.vector("x", 1000);
        model.add_log_density(-0.5 * x.square());
        model.add_log_density(-0.5 * 9.999 * x.sum().square());
        model.add_quantity("sum", x.sum());
    });
    let summary = Sampler::new(&model).backend(Backend::Cpu).run().unwrap();
    assert!(summary.unbiased && summary.settings.metric == Metric::LowRank, "{:?}", summary.settings);
    assert_moments(summary.estimate("sum").unwrap(), 0.0, 0.1);
    assert_moments(&summary.estimates[0], 0.0, 0.999);
}

#[test]
fn data_far_from_zero_are_found_in_f64() {
    let model = build(|model| {
        model.add_log_density(
            -0.5 * (model.scalar("mu") - model.data([1e6 - 1.0, 1e6, 1e6 + 1.0, 1e6])).square(),
        )
    });
    for backend in FAST_BACKENDS {
        let summary = Sampler::new(&model).backend(backend).run().unwrap();
        let mu = &summary.estimates[0];
        assert!(summary.unbiased && summary.device.contains("f64"), "{:?}", summary.warnings);
        assert_within(mu.mean, mu.mean_se, 1e6, "mean");
        assert_within(mu.sd, mu.sd_se, 0.5, "sd");
    }
}

/// The log of a gamma variable of shape 2.
fn skewed() -> Model {
    build(|model| {
        let x = model.scalar("x");
        model.add_log_density(2.0 * x - x.exp());
    })
}

const SKEWED_MEAN: f64 = 0.422_784_335_098_467;
const SKEWED_VARIANCE: f64 = 0.644_934_066_848_226;

#[test]
fn a_target_error_is_met_without_much_waste() {
    for target in [0.005, 0.002] {
        let summary = Sampler::new(&skewed()).control_variates(false).target_se(target).run().unwrap();
        let x = &summary.estimates[0];
        assert!((0.6..1.3).contains(&(x.mean_se / x.sd / target)), "{} for {target}", x.mean_se / x.sd);
        assert_moments(x, SKEWED_MEAN, SKEWED_VARIANCE + SKEWED_MEAN * SKEWED_MEAN);
        for (quantile, gamma_quantile) in
            x.quantiles.iter().zip([0.355_361_51f64, 1.678_346_99, 4.743_864_52])
        {
            assert_within(quantile.value, quantile.se, gamma_quantile.ln(), "quantile");
        }
    }
}

/// The share of 95% intervals for first and second moments that cover, with tuning anew for each seed.
fn coverage(seeds: u64, width: usize) -> [f64; 3] {
    let (gaussian, scales) = ill_conditioned();
    let targets = [
        (gaussian, scales.iter().map(|scale| (3.0 * scale, 10.0 * scale * scale)).collect()),
        (models::banana(), vec![(1.0, 1.5), (1.5, 4.8)]),
        (skewed(), vec![(SKEWED_MEAN, SKEWED_VARIANCE + SKEWED_MEAN * SKEWED_MEAN)]),
    ];
    targets.map(|(model, truths)| {
        let (mut means, mut seconds, mut untrusted) = (0, 0, 0);
        for seed in 1..=seeds {
            let summary = Sampler::new(&model).backend(Backend::Cpu).width(width).seed(seed).run().unwrap();
            untrusted += usize::from(!summary.unbiased);
            for (estimate, (mean, second)) in summary.estimates.iter().zip(&truths) {
                let [low, high] = estimate.mean_interval;
                means += usize::from((low..=high).contains(mean));
                let margin = (high - estimate.mean) / estimate.mean_se * estimate.second_moment_se;
                seconds += usize::from((estimate.second_moment - second).abs() <= margin);
            }
        }
        let share = |count: usize| count as f64 / (seeds as usize * truths.len()) as f64;
        println!(
            "means {:.4}, second moments {:.4}, untrusted runs {untrusted}",
            share(means),
            share(seconds)
        );
        assert!(untrusted as u64 <= seeds / 100);
        (share(means) + share(seconds)) / 2.0
    })
}

#[test]
fn intervals_cover() {
    for share in coverage(150, 16) {
        assert!((share - 0.95).abs() < 2.5 * (0.95 * 0.05f64 / 150.0).sqrt(), "{share}");
    }
}

#[test]
#[ignore = "takes minutes; docs/performance.md has the command"]
fn intervals_cover_over_1000_seeds() {
    assert!(coverage(1000, 16).iter().all(|share| (0.93..=0.97).contains(share)));
}

#[test]
#[ignore = "takes minutes; docs/performance.md has the command"]
fn intervals_of_wide_plans_cover_over_1000_seeds() {
    assert!(coverage(1000, 4096).iter().all(|share| (0.93..=0.97).contains(share)));
}

#[test]
fn a_saved_plan_gives_the_same_bits_and_fits_only_its_model() {
    let (folder, (model, _)) = (tempfile::tempdir().unwrap(), ill_conditioned());
    let (path, plan) = (folder.path().join("plan.json"), Sampler::new(&model).tune().unwrap());
    plan.save(&path).unwrap();
    let run = |plan: &Plan| bits(&Sampler::new(&model).plan(plan).run().unwrap());
    assert_eq!(run(&plan), run(&Plan::load(&path).unwrap()));
    assert_error(
        Sampler::new(&models::gaussian(5).unwrap()).plan(&plan).run(),
        "another model or other data",
    );
    let changed = Sampler::new(&model).plan(&plan).replicates(50).k(3).step_size(0.2).run().unwrap();
    assert_eq!((changed.replicates, changed.settings.k, changed.settings.step_size), (50, 3, 0.2));

    let text = std::fs::read_to_string(&path).unwrap();
    std::fs::write(&path, &text[..text.len() / 2]).unwrap();
    assert_error(Plan::load(&path), "not a whole plan");
    std::fs::write(&path, text.replace("\"plan_format\":3", "\"plan_format\":99")).unwrap();
    assert_error(Plan::load(&path), "format 99");
}

#[test]
fn a_wide_plan_is_shallow_right_and_keeps_its_width() {
    let model = models::banana();
    let run = |width, seed| Sampler::new(&model).width(width).seed(seed).run().unwrap();
    // A narrow plan's depth differs threefold from seed to seed.
    let [narrow, wide] =
        [128, 16_384].map(|width| (1..=12).map(|seed| run(width, seed).cost.depth.unwrap()).sum::<u64>());
    assert!(3 * wide < 2 * narrow, "{wide} {narrow}");
    let wide = run(16_384, 1);
    assert_banana(&wide);
    let plan = Sampler::new(&model).width(16_384).tune().unwrap();
    assert_eq!(bits(&Sampler::new(&model).plan(&plan).run().unwrap())["estimates"], bits(&wide)["estimates"]);
    assert_error(Sampler::new(&model).plan(&plan).width(64).run(), "for a width of 16384");
}

#[test]
fn depth_counts_the_gradients_that_wait_for_each_other() {
    let model = models::gaussian(2).unwrap();
    let depth = |width| {
        let plan = paper(&model)
            .rwmh_probability(0.0)
            .step_size(0.3)
            .leapfrog_steps(5)
            .k(10)
            .m(300)
            .width(width)
            .tune()
            .unwrap();
        Sampler::new(&model).plan(&plan).run().unwrap().cost
    };
    // A start, and then 300 trajectories.
    assert_eq!(depth(1000).depth, Some(1 + 300 * 5));
    assert_eq!(depth(1).depth, Some(depth(1).gradients));
}

#[test]
fn a_dear_model_aims_lower_and_says_so() {
    // Rows that tell nothing make a banana dear.
    let text = "transformed data { vector[20000] x = linspaced_vector(20000, -1, 1); } parameters { real a; real b; }
        model { a ~ normal(1, sqrt(0.5)); b ~ normal(square(a), sqrt(0.05)); target += 1e-9 * sum(log1p_exp(a * x)); }";
    let model = models::Stan::text(text).compile().unwrap();
    let summary = Sampler::new(&model).reparameterise(false).run().unwrap();
    assert_banana(&summary);
    assert!(summary.notes.concat().contains("slow to compute"), "{:?}", summary.notes);
}

#[test]
fn a_large_model_turns_in_fewer_steps_unless_a_step_size_is_given() {
    use unbiased_hmc::Integrator::{Leapfrog, Turning};

    // Each coordinate is the log of a gamma variable of shape 20.
    let model = build(|model| {
        let x = model.vector("x", 300);
        model.add_log_density(20.0 * x - x.exp());
    });
    let sampler = Sampler::new(&model).backend(Backend::Cpu);
    let (turning, leapfrog) =
        (sampler.run().unwrap(), sampler.clone().integrator(Leapfrog).tune().unwrap().settings());
    assert_eq!([turning.settings.integrator, leapfrog.integrator], [Turning, Leapfrog]);
    assert!(
        turning.unbiased && turning.settings.leapfrog_steps < leapfrog.leapfrog_steps,
        "{:?}",
        turning.settings
    );
    let (mean, variance) = (2.970_523_992, 0.051_270_823);
    turning.estimates.iter().for_each(|estimate| assert_moments(estimate, mean, variance + mean * mean));
    assert_eq!(sampler.step_size(0.3).tune().unwrap().settings().integrator, Leapfrog);
}
