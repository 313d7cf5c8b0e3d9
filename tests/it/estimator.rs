//! The estimator end to end, and the rules that keep it unbiased.

use unbiased_hmc::{Backend, Kernel, Model, RwmhCoupling, Sampler, Start, models};

use crate::common::*;

/// Chains that start six sd from a standard Gaussian and move slowly.
fn far_start() -> Model {
    models::gaussian(2).unwrap().with_start(Start::normal(6.0, 1.0))
}

fn slow(model: &Model) -> Sampler<'_> {
    paper(model).step_size(0.3).leapfrog_steps(3).rwmh_scale(0.3).rwmh_probability(0.3)
}

#[test]
fn the_correction_removes_a_large_bias() {
    let model = far_start();
    // The plain average of X(0), ..., X(5): pairs cut off just after their lag get no correction.
    let plain = |t| {
        slow(&model).lag(6).max_iterations(7).k(t).m(t).replicates(2000).run().unwrap().estimates[0].clone()
    };
    let steps: Vec<_> = (1..=5).map(plain).collect();
    let average = (6.0 + steps.iter().map(|step| step.mean).sum::<f64>()) / 6.0;
    for (backend, lag) in [(Backend::Cpu, 1), (Backend::Cpu, 4), (Backend::Gpu, 1), (Backend::Reference, 7)] {
        let summary = slow(&model).backend(backend).lag(lag).k(0).m(5).replicates(8000).run().unwrap();
        assert!(summary.unbiased);
        assert!(average > 50.0 * summary.estimates[0].mean_se, "{average}");
        summary.estimates.iter().for_each(|estimate| assert_moments(estimate, 0.0, 1.0));
    }
}

#[test]
fn every_kernel_is_unbiased_on_every_back_end() {
    let model = models::gaussian(2).unwrap().with_start(Start::normal(2.0, 1.0));
    let base = paper(&model).step_size(0.7).rwmh_scale(0.8).rwmh_probability(0.2).k(1).m(6).replicates(3000);
    for sampler in [
        base.clone().leapfrog_steps(2).kappa(1.0).jitter(0.4),
        base.clone().kernel(Kernel::Rwmh).lag(3),
        base.clone().kernel(Kernel::Rwmh).rwmh_coupling(RwmhCoupling::Rejection).lag(3),
        base.clone().kernel(Kernel::Mala),
        base.clone().kernel(Kernel::Mala).mala_threshold(1.0),
        base.clone().leapfrog_steps(2).metric(unbiased_hmc::Metric::Diagonal),
        base.clone().leapfrog_steps(2).metric(unbiased_hmc::Metric::Dense),
    ] {
        for backend in ALL_BACKENDS {
            let summary = sampler.clone().backend(backend).run().unwrap();
            assert!(summary.unbiased && summary.backend == backend, "{:?}", summary.warnings);
            summary.estimates.iter().for_each(|estimate| assert_moments(estimate, 0.0, 1.0));
        }
    }
}

#[test]
fn test_functions_histograms_and_quantiles_match_a_gaussian() {
    let model = far_start();
    let sampler =
        slow(&model).lag(10).k(10).m(60).replicates(4000).add_quantity("tail", |x| f64::from(x[0] > 1.0));
    let summary = sampler.add_quantity("exp", |x| x[1].exp()).run().unwrap();
    let cdf = |x: f64| libm::erfc(-x / 2f64.sqrt()) / 2.0;
    assert_moments(summary.estimate("tail").unwrap(), cdf(-1.0), cdf(-1.0));
    assert_moments(summary.estimate("exp").unwrap(), 0.5f64.exp(), 2f64.exp());
    let x = &summary.estimates[0];
    assert_within(x.sd, x.sd_se, 1.0, "sd");
    for (quantile, expected) in x.quantiles.iter().zip([-1.644_853_6, 0.0, 1.644_853_6]) {
        assert_within(quantile.value, quantile.se, expected, "quantile");
        assert!(quantile.se < 0.02);
    }
    let bounds = [&[f64::NEG_INFINITY][..], &x.histogram.edges, &[f64::INFINITY]].concat();
    for (bin, bounds) in
        bounds.windows(2).enumerate().filter(|(_, bounds)| cdf(bounds[1]) - cdf(bounds[0]) > 1e-3)
    {
        assert_within(
            x.histogram.probability[bin],
            x.histogram.probability_se[bin],
            cdf(bounds[1]) - cdf(bounds[0]),
            "bin",
        );
    }
}

#[test]
fn rule_2_threads_and_further_replicates_change_no_bit() {
    let model = models::pines(5).unwrap();
    for backend in ALL_BACKENDS {
        let sampler =
            paper(&model).backend(backend).leapfrog_steps(4).step_size(0.15).rwmh_probability(0.5).k(5).m(30);
        let [one, three] =
            [1, 3].map(|threads| sampler.clone().threads(threads).replicates(150).run().unwrap());
        assert_eq!(bits(&one), bits(&three));
        assert_eq!(
            sampler.clone().replicates(40).run().unwrap().meeting_time.each,
            one.meeting_time.each[..40]
        );
        assert_ne!(
            sampler.seed(2).replicates(39).run().unwrap().meeting_time.each,
            one.meeting_time.each[1..40]
        );
    }
}

#[test]
fn rule_4_a_run_only_follows_its_plan() {
    let model = models::banana();
    let plan = Sampler::new(&model).target_se(0.02).tune().unwrap();
    let whole = Sampler::new(&model).target_se(0.02).threads(1).run().unwrap();
    let planned = Sampler::new(&model).plan(&plan).run().unwrap();
    assert_eq!(bits(&whole)["estimates"], bits(&planned)["estimates"]);
    assert_eq!(
        (planned.cost.tuning_gradients, whole.cost.gradients - whole.cost.tuning_gradients),
        (0, planned.cost.gradients)
    );
    let other = Sampler::new(&model).plan(&plan).seed(9).run().unwrap();
    assert_eq!((other.replicates, other.settings), (plan.replicates(), plan.settings()));
}

#[test]
fn rule_6_slow_pairs_are_kept_and_reported() {
    let model = far_start();
    let sampler = slow(&model).k(0).m(5).replicates(500);
    let (patient, hasty) = (sampler.meet().unwrap(), sampler.max_iterations(12).run().unwrap());
    let late = patient.meeting_time.each.iter().filter(|&&time| time > 12).count();
    assert!(patient.unbiased && late > 0 && late < 500);
    assert_eq!((hasty.replicates, hasty.unmet, hasty.unbiased), (500, late, false));
    assert_eq!(
        hasty.meeting_time.each,
        patient.meeting_time.each.iter().map(|&time| time.min(12)).collect::<Vec<_>>()
    );
}

#[test]
fn rule_7_proposals_that_are_not_finite_are_counted_and_rejected() {
    // A Rayleigh density, which is NaN below 0.
    let model = build(|model| {
        let x = model.scalar("x");
        model.add_log_density(x.ln() - 0.5 * x.square());
    });
    for backend in ALL_BACKENDS {
        let summary = slow(&model).backend(backend).k(10).m(60).replicates(1000).run().unwrap();
        assert!(summary.unbiased && summary.non_finite_proposals > 100);
        assert_moments(&summary.estimates[0], (std::f64::consts::PI / 2.0).sqrt(), 2.0);
    }
}

#[test]
fn rule_8_a_mean_far_from_zero_moves_the_run_to_f64() {
    let model = build(|model| model.add_log_density(-0.5 * (model.vector("x", 2) - 3e6).square()));
    let model = model.with_start(Start::normal(3e6, 1.0));
    for backend in FAST_BACKENDS {
        let summary = slow(&model).backend(backend).replicates(500).run().unwrap();
        assert!(
            summary.device.contains("f64") && summary.notes.concat().contains("moved to f64"),
            "{:?}",
            summary.notes
        );
        let x = &summary.estimates[0];
        assert_within(x.mean, x.mean_se, 3e6, "mean");
        assert_within(x.sd, x.sd_se, 1.0, "sd");
        assert!(slow(&far_start()).backend(backend).run().unwrap().warnings.is_empty());
    }
}

/// With a step of sqrt(2), one leap-frog step on a standard Gaussian proposes N(0, 2) from anywhere.
/// A chain that starts at 0, where that proposal is least favoured, leaves with probability
/// 1 / sqrt(2) each time, and then has exactly the target's law (Liu, 1996).
#[test]
fn the_total_variation_bound_meets_the_exact_distance_of_an_independence_sampler() {
    let model = models::gaussian(1).unwrap().with_start(Start::point([0.0]));
    let sampler =
        paper(&model).kernel(Kernel::Mala).step_size(2f64.sqrt()).mala_threshold(1e9).replicates(100_000);
    for lag in [1, 20] {
        let bounds = sampler.clone().backend(Backend::Cpu).lag(lag).meet().unwrap().distance;
        let stay = 1.0 - 0.5f64.sqrt();
        for t in 1..6 {
            let (bound, se, exact) =
                (bounds.total_variation[t], bounds.total_variation_se[t], stay.powi(t as i32));
            assert_within(bound, se, exact, "total variation");
            // Moving the mass that is still at 0 costs E|Z| for each unit.
            assert_within(
                bounds.wasserstein[t],
                bounds.wasserstein_se[t],
                exact * (2.0 / std::f64::consts::PI).sqrt(),
                "Wasserstein",
            );
        }
        assert_eq!(bounds.burn_in, Some(4));
    }
}

/// The log of a gamma variable of so large a shape that its density is a difference of millions.
#[test]
fn rule_8_a_large_sum_leaves_the_gradients_on_the_gpu() {
    let shape: f64 = 2e5;
    let model = build(|model| {
        let x = model.scalar("x");
        model.add_log_density(shape * x - x.exp());
    });
    let (model, folder) = (model.with_start(Start::normal(shape.ln(), 0.01)), tempfile::tempdir().unwrap());
    let sampler = Sampler::new(&model).backend(Backend::Gpu);
    let summary = sampler.clone().output(folder.path()).run().unwrap();
    assert!(summary.unbiased && summary.backend == Backend::Gpu, "{:?}", summary.notes);
    assert!(summary.device.contains("densities in f64"), "{:?}", summary.notes);
    let x = &summary.estimates[0];
    assert_within(x.mean, x.mean_se, shape.ln() - 0.5 / shape, "mean");
    assert_within(x.sd, x.sd_se, shape.sqrt().recip(), "sd");

    std::fs::remove_file(folder.path().join("blocks/0000001.block")).unwrap();
    let resumed = Sampler::new(&model).resume(folder.path()).unwrap();
    let planned = sampler.clone().plan(&sampler.tune().unwrap()).run().unwrap();
    for again in [resumed, planned] {
        assert_eq!((&again.device, again.estimates[0].mean), (&summary.device, x.mean));
    }

    // A plan from a back end that needed no more precision.
    let elsewhere = sampler.clone().backend(Backend::Reference).tune().unwrap();
    assert_eq!(sampler.plan(&elsewhere).run().unwrap().device, summary.device);
}

/// The noise may vanish only where the series is rough, which no line through a typical point shows.
#[test]
fn rule_8_a_neck_that_lies_off_the_axes_moves_the_run_to_f64() {
    let program = "transformed data { vector[150] y; y[1] = 0; for (t in 2:150) y[t] = normal_rng(0.6 * y[t - 1], 1); }
        parameters { real m; real<lower=0, upper=1> phi; real<lower=0> noise; real<lower=0> s; vector[150] z; }
        model { vector[150] h = s * z; for (t in 2:150) h[t] += phi * h[t - 1];
                m ~ normal(0, 3); noise ~ std_normal(); s ~ std_normal(); z ~ std_normal(); y ~ normal(m + h, noise); }";
    let model = models::Stan::text(program).compile().unwrap();
    let moves = |seed: u64| {
        let summary = Sampler::new(&model).seed(seed).replicates(16).run().unwrap();
        summary.notes.concat().contains("wrong in a tail")
    };
    assert!((1..4).any(moves));
}

#[test]
fn rule_8_a_plan_from_any_back_end_is_not_run_where_f32_loses_a_tail() {
    // A standard normal, whose first two terms cancel until one overflows, at 2.5 in f32.
    let model = build(|model| {
        let x = model.scalar("x");
        model.add_log_density((1.0 + (35.0 * x).exp()).ln() - (35.0 * x).softplus() - 0.5 * x.square());
    });
    let (folder, sampler) = (tempfile::tempdir().unwrap(), Sampler::new(&model).backend(Backend::Cpu));
    let path = folder.path().join("plan.json");
    for tuned_on in [Backend::Cpu, Backend::Reference] {
        sampler.clone().backend(tuned_on).tune().unwrap().save(&path).unwrap();
        let summary = sampler.clone().plan(&unbiased_hmc::Plan::load(&path).unwrap()).run().unwrap();
        assert!(summary.notes.concat().contains("wrong in a tail"), "{:?}", summary.notes);
        assert_moments(&summary.estimates[0], 0.0, 1.0);
    }
}
