use proptest::prelude::*;

use super::Op;
use crate::testing::{assert_close, plain_target, random_model, rng, seeded, uniforms};
use crate::{Backend, Density, Model, ModelBuilder, Sampler, models};

fn density(model: &Model, points: &[Vec<f64>]) -> Density {
    Sampler::new(model).backend(Backend::Reference).density(points).unwrap()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn gradients_match_central_differences(seed: u64) {
        let model = random_model(seed, 25, 6);
        let point = uniforms(&mut rng(seed), model.dim());
        let moved = |index: usize, step: f64| {
            let mut point = point.clone();
            point[index] += step;
            point
        };
        let slope = |index| {
            let ends = density(&model, &[moved(index, 1e-5), moved(index, -1e-5)]).log_density;
            (ends[0] - ends[1]) / 2e-5
        };
        let differences: Vec<f64> = (0..point.len()).map(slope).collect();
        assert_close(&density(&model, std::slice::from_ref(&point)).gradient[0], &differences, 1e-6, "gradient");
    }
}

#[test]
fn simplifying_keeps_the_value() {
    let model = ModelBuilder::new();
    let (x, s) = (model.vector("x", 3), model.scalar("s"));
    let (ones, shared) = (model.data([1.0; 3]), (x * 2.0).sum());
    model.add_log_density((0.0 - x) * (3.0 * x) + -x - -(s * ones) + (x + x));
    model.add_log_density(shared + shared - s * x.exp().sum() + (s * x).sum() / 4.0);
    model.add_log_density(model.concat(&[x.slice(1..3), s, x.at(0)]).gather(&[3, 2, 2]).gather(&[1, 0]));
    let expected = |p: &[f64]| {
        let each: f64 =
            p[..3].iter().map(|x| -3.0 * x * x + p[3] + x + 4.0 * x - p[3] * x.exp() + p[3] * x / 4.0).sum();
        each + p[3] + p[0]
    };
    let points = [vec![0.3, -1.0, 0.7, 2.0], vec![1.5, 0.2, -0.4, -0.6]];
    let found = density(&model.build().unwrap(), &points).log_density;
    assert_close(&[found[0] - found[1]], &[expected(&points[0]) - expected(&points[1])], 1e-14, "difference");
}

#[test]
fn a_recurrence_matches_a_plain_loop() {
    let shocks = [0.3, -1.0, 0.4, 2.0];
    let model = ModelBuilder::new();
    let decay = model.scalar("decay");
    let [level, previous] = model.recurrence(4, [decay, model.constant(0.0)], |[level, _]| {
        [decay * level + model.data(shocks), level]
    });
    model.add_log_density(level * previous);
    let (mut level, mut expected) = (0.7, 0.0);
    for shock in shocks {
        expected += level * (0.7 * level + shock);
        level = 0.7 * level + shock;
    }
    assert_close(&density(&model.build().unwrap(), &[vec![0.7]]).log_density, &[expected], 1e-14, "sum");
}

#[test]
fn gradients_need_no_more_products_than_by_hand() {
    for (model, by_hand) in [(models::german_credit(), 2), (models::pines(4).unwrap(), 1)] {
        let target = plain_target(&model);
        let is_product = |&id: &usize| matches!(target.graph.node(id).op, Op::Product(_));
        assert_eq!(target.needed().into_iter().filter(is_product).count(), by_hand);
    }
}
