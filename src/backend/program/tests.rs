//! The shapes of programs. The back ends' tests check what they compute.

use super::{Destination, LongLoops, Program, STRIP_LEN, Step};
use crate::testing::{plain_target, rng, uniforms};
use crate::{ModelBuilder, models};

#[test]
fn a_long_regression_needs_rows_for_only_a_strip() {
    let model = ModelBuilder::new();
    let design = model.matrix(50_000, 4, uniforms(&mut rng(1), 200_000));
    let effects = model.vector("a", 10).gather(&Vec::from_iter((0..50_000).map(|row| row % 10)));
    model.add_log_density(-(&design * model.vector("b", 4) + effects).softplus());
    let target = plain_target(&model.build().unwrap());
    for lower in [Program::leap, Program::complete] {
        assert!(lower(&target, LongLoops::InStrips).rows < 5 * STRIP_LEN);
        assert!(lower(&target, LongLoops::InRuns).rows < 2 * STRIP_LEN);
    }
}

#[test]
fn a_leap_stores_no_gradient_that_it_can_use_at_once() {
    for model in [models::banana(), models::gaussian(100).unwrap()] {
        let program = Program::leap(&plain_target(&model), LongLoops::InStrips);
        let [Step::Map(map)] = &program.steps[..] else { panic!("{} steps", program.steps.len()) };
        assert!(map.sinks.iter().all(|sink| matches!(sink.destination, Destination::Leap(_))));
    }
}
