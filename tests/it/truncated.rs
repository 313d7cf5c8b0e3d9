//! Exact HMC for truncated Gaussians.

use unbiased_hmc::models::{self, TruncatedGaussian};
use unbiased_hmc::{Backend, Sampler, Start};

use crate::common::*;

#[test]
fn the_papers_example_has_its_moments_and_never_leaves_its_region() {
    let (model, file) = (models::truncated_gaussian(), reference("truncated_gaussian"));
    let outside = |x: &[f64]| {
        let in_first = (x[0] - 4.0).powi(2) / 32.0 + (x[1] - 1.0).powi(2) / 8.0 <= 1.0;
        let out_of_second = 4.0 * x[0] * x[0] + 8.0 * x[1] * x[1] - 2.0 * x[0] * x[1] + 5.0 * x[1] >= 1.0;
        assert!(in_first && out_of_second, "{x:?}");
        0.0
    };
    for sampler in [paper(&model).k(0).m(20).replicates(4000), Sampler::new(&model).backend(Backend::Gpu)] {
        let summary = sampler.add_quantity("outside", outside).run().unwrap();
        assert!(
            summary.unbiased
                && summary.backend == Backend::Cpu
                && summary.notes[0].contains("machine precision")
        );
        for index in 0..2 {
            assert_moments(
                &summary.estimates[index],
                numbers(&file["mean"])[index],
                numbers(&file["second_moment"])[index],
            );
        }
    }
    assert!(paper(&model).backend(Backend::Gpu).meet().unwrap().warnings[0].contains("ran on the host"));
}

#[test]
fn a_correlated_gaussian_with_a_mean_is_cut_where_asked() {
    // The covariance is [[4, 2], [2, 2]]. Cut at its mean, x1 is 3 + 2|Z|, and x2 is -1 + |Z| + noise.
    let gaussian = TruncatedGaussian::new([3.0, -1.0], [0.5, -0.5, -0.5, 1.0]);
    let half = (2.0 / std::f64::consts::PI).sqrt();
    // The second wall is the first again within 20 sd: (x1 - 3) (43 - x1) >= 0.
    for gaussian in [
        gaussian.clone().linear([1.0, 0.0], -3.0),
        gaussian.quadratic([-1.0, 0.0, 0.0, 0.0], [46.0, 0.0], -129.0),
    ] {
        let summary = Sampler::new(&gaussian.build([4.0, 0.0]).unwrap()).run().unwrap();
        assert_moments(&summary.estimates[0], 3.0 + 2.0 * half, 13.0 + 12.0 * half);
        assert_moments(&summary.estimates[1], half - 1.0, 3.0 - 2.0 * half);
    }
}

#[test]
fn chains_that_always_bounce_still_meet() {
    let dimension = 12;
    let unit = |axis: usize| (0..dimension).map(|index| f64::from(index == axis)).collect::<Vec<_>>();
    let gaussian =
        TruncatedGaussian::new(vec![0.0; dimension], (0..dimension).flat_map(unit).collect::<Vec<_>>());
    let orthant = (0..dimension).fold(gaussian, |gaussian, axis| gaussian.linear(unit(axis), -0.5));
    let summary = Sampler::new(&orthant.build(vec![1.0; dimension]).unwrap()).target_se(0.03).run().unwrap();
    assert!(summary.unbiased, "{:?}", summary.warnings);
    // The inverse Mills ratio at 0.5.
    summary.estimates.iter().for_each(|estimate| assert_moments(estimate, 1.141_077_77, 1.570_538_89));
}

#[test]
fn bad_regions_and_starts_are_errors() {
    let gaussian = TruncatedGaussian::new([0.0, 0.0], [1.0, 0.0, 0.0, 1.0]);
    assert_error(
        gaussian.clone().linear([1.0, 0.0], -1.0).build([0.0, 0.0]),
        "outside the region: constraint 1 is -1",
    );
    assert_error(gaussian.linear([1.0], 0.0).build([0.0, 0.0]), "the vector of constraint 1 has 1 entries");
    assert_error(
        TruncatedGaussian::new([0.0, 0.0], [1.0, 2.0, 2.0, 1.0]).build([0.0, 0.0]),
        "positive definite",
    );
    assert_error(TruncatedGaussian::new([0.0, 0.0], [1.0, 0.5, 0.0, 1.0]).build([0.0, 0.0]), "symmetric");
    assert_error(
        paper(&models::truncated_gaussian().with_start(Start::point([0.0, 0.0]))).run(),
        "not finite at the starting point",
    );
}
