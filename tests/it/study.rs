//! The paper's tools, on a standard Gaussian where their answers are known.

use unbiased_hmc::{Backend, Start, models, study};

use crate::common::*;

#[test]
fn the_scan_finds_the_quarter_turn() {
    let model = models::gaussian(5).unwrap();
    // Half a turn only mirrors the gap between the chains.
    let grid = [(0.1, 5), (0.157, 10), (0.157, 20)];
    for backend in ALL_BACKENDS {
        let scan = study::contraction_scan(&paper(&model).backend(backend), &grid, 150, 1e-5).unwrap();
        assert!(scan[0].distance < 1e-5 && scan[2].distance > 1.0 && scan[2].cost.is_none());
        assert_eq!(scan[1].cost, scan[1].meeting_time.as_ref().map(|time| 12.0 * time.mean));
        assert_eq!(study::cheapest(&scan).unwrap().leapfrog_steps, 10);
    }
}

#[test]
fn relaxed_meeting_times_follow_the_contraction_rate() {
    // Each trajectory multiplies the gap by cos(1.047) = 1/2, so a gap below 2 needs at most 11.
    let model = models::gaussian(1).unwrap().with_start(Start::uniform(-1.0, 1.0));
    let sampler = paper(&model).step_size(0.01047).leapfrog_steps(100).replicates(4000);
    let times = study::relaxed_meeting_times(&sampler, 1e-3).unwrap();
    let expected: f64 = (0..11).map(|t| (1.0 - 1e-3 * 2f64.powi(t) / 2.0).powi(2)).sum();
    assert_within(times.mean, times.mean_se, expected, "relaxed meeting time");
    assert_error(study::relaxed_meeting_times(&sampler.max_iterations(3), 1e-3), "raise the threshold");
}

#[test]
fn efficiencies_match_an_autoregression() {
    // With correlation 1/2, x has asymptotic variance 3, and its square 2 (1 + 1/4) / (1 - 1/4).
    let (model, expected) = (models::gaussian(1).unwrap(), 3.0 + 10.0 / 3.0);
    let sampler = paper(&model).step_size(0.05236).leapfrog_steps(20).replicates(2000);
    let plain = study::plain_chain(&sampler, 32, 100, 20_000).unwrap();
    assert_within(plain.asymptotic_variance, plain.asymptotic_variance_se, expected, "asymptotic variance");
    assert!((plain.autocorrelation_time - expected / 3.0).abs() < 0.1);

    let rows =
        study::window_efficiencies(&sampler.clone().backend(Backend::Cpu), &[(0, 5), (100, 1099)]).unwrap();
    // The random walk hardly moves, so a twentieth of the iterations repeat a state.
    let lazy = (expected + 0.05 * 3.0) / 0.95;
    assert_within(rows[1].variance, rows[1].variance_se, lazy / 1000.0, "variance of H");
    assert!(rows[0].relative_inefficiency(&plain) > 5.0 * rows[1].relative_inefficiency(&plain));
    for row in rows {
        let alone = sampler.clone().k(row.k).m(row.m).run().unwrap();
        let x = &alone.estimates[0];
        assert_eq!(row.transitions_per_replicate, alone.cost.transitions_per_replicate);
        assert!(
            (row.variance / (2000.0 * (x.mean_se.powi(2) + x.second_moment_se.powi(2))) - 1.0).abs() < 1e-9
        );
        let cost = |&time: &usize| (2 * (time - 1) + 1.max((row.m + 1).saturating_sub(time))) as f64 / 2000.0;
        assert!(
            (row.transitions_per_replicate - alone.meeting_time.each.iter().map(cost).sum::<f64>()).abs()
                < 1e-6
        );
    }
    assert!((study::mixture_loss_bound(0.05, 10, 4.0) - 229.0 / 228.0 * 1.01).abs() < 1e-12);
}
