use std::sync::Arc;

use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::backend::Device;
use crate::base::numeric::dot;
use crate::graph::Unary;
use crate::graph::scalar_values::at_point;
use crate::graph::scalars::Scalars;
use crate::infer::target::{Extras, bare_target, target};
use crate::model::Model;
use crate::stan::Stan;
use crate::testing::{assert_close, gpu, gpu_as_hardware, random_model, rng, seeded, uniforms};

const ROWS: usize = 24;

/// Gaussian models with one hub, `s`: the other parameters, and their law and the data's.
const GAUSSIAN: [(&str, &str); 6] = [
    ("real mu; vector[4] u;", "u ~ normal(mu, s); y ~ normal(u[g], 1);"),
    ("real mu; vector[4] u;", "u ~ std_normal(); y ~ normal(mu + s * u[g], 1);"),
    ("vector[4] u; vector[3] v;", "u ~ normal(0, s); v ~ std_normal(); y ~ normal(u[g] + s * v[h], 1);"),
    ("vector[4] u; real b;", "u ~ normal(0, 2 * s); y ~ normal(u[g] + b * x, s);"),
    ("vector[N] w;", "w[1] ~ normal(0, s); w[2:] ~ normal(0.8 * w[:N - 1], s); y ~ normal(w, 1);"),
    (
        "vector[N] z;",
        "vector[N] w = s * z; for (t in 2:N) w[t] += 0.8 * w[t - 1]; z ~ std_normal(); y ~ normal(w, 1);",
    ),
];

fn program(parameters: &str, model: &str) -> Model {
    let rng = &mut rng(1);
    let cycle = |period: usize| Vec::from_iter((0..ROWS).map(|row| row % period + 1));
    let data = json!({ "N": ROWS, "g": cycle(4), "h": cycle(3), "x": uniforms(rng, ROWS), "y": uniforms(rng, ROWS) });
    let text = format!(
        "data {{ int N; array[N] int g; array[N] int h; vector[N] x; vector[N] y; }}
         parameters {{ real<lower=0> s; {parameters} }} model {{ s ~ exponential(1); {model} }}"
    );
    Stan::text(text).data_json(data.to_string()).compile().unwrap()
}

fn points(model: &Model, seed: u64, count: usize) -> Vec<Vec<f64>> {
    let rng = &mut rng(seed);
    (0..count).map(|_| uniforms(rng, model.dim())).collect()
}

fn change(model: &Model) -> Option<Change> {
    let draws = points(model, 2, 64);
    Structure::read(model, 0.0).filter(|structure| structure.funnel_depth(&draws).is_some())?.fit(&draws, 2)
}

fn log_density(model: &Model, point: &[f64]) -> f64 {
    Device::Reference.evaluate(&bare_target(model).into(), point).unwrap().log_density[0]
}

fn gradient(model: &Model, point: &[f64]) -> Vec<f64> {
    let (target, readout) = target(model, Extras::MODEL_SCALE);
    Device::Reference.evaluate(&target.into(), point).unwrap().record(0)[readout.gradient].to_vec()
}

/// The derivatives of `function` along each coordinate.
fn slopes(function: impl Fn(&[f64]) -> Vec<f64>, point: &[f64]) -> Vec<Vec<f64>> {
    let moved = |index: usize, by: f64| {
        let mut point = point.to_vec();
        point[index] += by;
        function(&point)
    };
    let slope = |index| moved(index, 1e-5).into_iter().zip(moved(index, -1e-5)).map(|(a, b)| (a - b) / 2e-5);
    (0..point.len()).map(|index| slope(index).collect()).collect()
}

/// The mapped density and gradient are the model's own under the map, by numerical derivatives.
fn assert_exact(model: &Model, change: &Change) {
    let mapped = model.mapped(&change.to_model);
    let log_jacobian = |point: &[f64]| {
        let columns = slopes(|point| change.to_model.at(&[point.to_vec()]).concat(), point);
        faer::Mat::from_fn(point.len(), point.len(), |row, column| columns[column][row])
            .determinant()
            .abs()
            .ln()
    };
    let mut gaps = Vec::new();
    for point in points(model, 3, 3) {
        let image = change.to_model.at(std::slice::from_ref(&point));
        assert_close(&change.from_model.at(&image)[0], &point, 1e-8, "there and back");
        let [new, old] = [mapped.log_density_at(&point), model.log_density_at(&image[0])].map(Result::unwrap);
        gaps.push(new - old - log_jacobian(&point));
        let expected = slopes(|point| vec![log_density(&mapped, point)], &point).concat();
        assert_close(&gradient(&mapped, &point), &expected, 1e-6, "gradient");
    }
    assert_close(&gaps, &[0.0; 3], 1e-6, "Jacobian");
}

#[test]
fn gaussian_effects_become_standard_normal_at_any_scale() {
    for (parameters, text) in GAUSSIAN {
        let model = program(parameters, text);
        let change = change(&model).expect(text);
        assert_eq!((&change.hubs[..], change.latents.len()), (&[0][..], model.dim() - 1), "{text}");
        assert_exact(&model, &change);
        let mapped = model.mapped(&change.to_model);
        for (mut point, log_scale) in points(&model, 4, 3).into_iter().zip([-6.0, 0.0, 3.0]) {
            point[0] = log_scale;
            let centre = [vec![log_scale], vec![0.0; model.dim() - 1]].concat();
            let fall = log_density(&mapped, &centre) - log_density(&mapped, &point);
            assert_close(&[fall], &[dot(&point[1..], &point[1..]) / 2.0], 1e-6, text);
        }
    }
}

#[test]
fn the_map_is_exact_under_other_laws_too() {
    for (parameters, text) in [
        ("real mu; vector[4] u;", "u ~ normal(mu, s); h ~ poisson_log(u[g]);"),
        ("vector[4] u;", "u ~ double_exponential(0, s); y ~ student_t(4, u[g], 1);"),
        (
            "vector[4] u; vector<lower=0>[4] l;",
            "l ~ cauchy(0, 1); u ~ normal(0, s * l); y ~ normal(u[g], 1);",
        ),
        (
            "matrix[2, 4] z; cholesky_factor_corr[2] L;",
            "matrix[2, 4] u = s * L * z; to_vector(z) ~ std_normal(); y ~ normal(u[1, g]' + u[2, g]' .* x, 1);",
        ),
    ] {
        let model = program(parameters, text);
        assert_exact(&model, &change(&model).expect(text));
    }
}

#[test]
fn fields_with_soft_sums_to_zero_become_standard_normal_and_keep_a_sparse_factor() {
    let model = program(
        "real mu; vector[72] u; vector[72] v;",
        "vector[72] z = rep_vector(y[1], 72) + linspaced_vector(72, 0, 3);
         target += -0.5 * (dot_self(u[2:] - u[:71]) + dot_self(v[2:] - v[:71]) / s^2) - 71 * log(s);
         sum(u) ~ normal(0, 0.07); sum(v) ~ normal(0.5, 0.07 * s); mu ~ normal(0, 3); z ~ normal(mu + s * u + v, 0.5);",
    );
    let change = change(&model).unwrap();
    assert_eq!((&change.hubs[..], change.latents.len()), (&[0][..], 145));
    assert!(change.to_model.depth() < 144, "a dense factor would take a round for each variable");
    assert_exact(&model, &change);
    let mapped = model.mapped(&change.to_model);
    for (mut point, log_scale) in points(&model, 4, 2).into_iter().zip([-1.0, 0.5]) {
        point[0] = log_scale;
        let slopes = gradient(&mapped, &point);
        let misfit = slopes.iter().zip(&point).skip(1).map(|(slope, z)| (slope + z).powi(2)).sum::<f64>();
        assert!(misfit < 0.01 * dot(&point, &point), "{misfit}");
    }
}

#[test]
fn a_factor_without_weak_ties_is_far_shorter_and_gives_nearly_the_same_mean() {
    const SIDE: usize = 30;
    let (mut code, count) = (crate::graph::scalars::Scalars::default(), SIDE * SIDE);
    let ties = (0..count)
        .flat_map(|at| [(at % SIDE > 0).then(|| (at, at - 1)), (at >= SIDE).then(|| (at, at - SIDE))]);
    let entries =
        Vec::from_iter(ties.flatten().map(|tie| (tie, -1.0)).chain((0..count).map(|at| ((at, at), 5.0))));
    let gaussian = elimination::Gaussian {
        precision: entries.iter().map(|&(place, entry)| (place, code.constant(entry))).collect(),
        linear: uniforms(&mut rng(1), count).into_iter().map(|term| Some(code.constant(term))).collect(),
    };
    let [(exact, exact_len), (rough, rough_len)] = [0.0, 0.005].map(|weakest| {
        let order = elimination::order(&entries, &vec![true; count], weakest, usize::MAX).unwrap();
        let mut means = vec![code.constant(0.0); count];
        for own in elimination::factor(&mut code, &gaussian, &order, &means.clone()).iter().rev() {
            let terms = own.mean(&mut code, &means);
            means[own.variable] = code.sum(0.0, terms);
        }
        let products: usize = order.iter().map(|pivot| pivot.1.len().pow(2)).sum();
        (Vec::from_iter(means.into_iter().map(|mean| code.as_constant(mean).unwrap())), products)
    });
    assert!(4 * rough_len < exact_len, "{rough_len} {exact_len}");
    assert!(crate::base::numeric::distance(&exact, &rough) < 0.05 * dot(&exact, &exact).sqrt());
}

#[test]
fn only_a_large_model_is_asked_how_far_its_scale_ranges() {
    let depth = |rows: usize, spread: f64| {
        let text =
            format!("u ~ normal(0, s); for (n in 1:{rows}) target += -log1p_exp(u[1 + n % 100] * sin(n));");
        let model = program("vector[100] u;", &text);
        let mut draws = points(&model, 2, 256);
        draws.iter_mut().for_each(|draw| draw[0] *= spread);
        Structure::read(&model, 0.0).unwrap().funnel_depth(&draws)
    };
    // A uniform's quartiles are 1 apart, and a Gaussian's 1.349 sds.
    assert_close(&[depth(40_000, 0.2).unwrap() / 0.2], &[1.0 / 1.349], 0.15, "depth");
    assert_eq!([depth(400, 0.2), depth(400, 0.01)], [Some(f64::INFINITY), None]);
}

#[test]
fn only_a_model_with_effects_by_group_is_said_to_be_too_large() {
    let is_too_large = |rows: usize, has_groups: bool| {
        let model = crate::ModelBuilder::new();
        let mut predictor = &model.matrix(rows, 80, vec![0.5; rows * 80]) * model.vector("b", 80);
        if has_groups {
            predictor =
                predictor + model.vector("a", 10).gather(&Vec::from_iter((0..rows).map(|row| row % 10)));
        }
        model.add_log_density(-predictor.softplus());
        Structure::is_too_large(&model.build().unwrap())
    };
    assert_eq!(
        [is_too_large(100_000, true), is_too_large(100_000, false), is_too_large(1000, true)],
        [true, false, false]
    );
}

#[test]
fn a_regression_is_left_as_it_is() {
    assert!(change(&program("real b;", "h ~ neg_binomial_2_log(b * x, s);")).is_none());
    let has_effects =
        |(parameters, text)| Structure::read(&program(parameters, text), 0.0).unwrap().has_effects();
    assert!(!has_effects(("real a; real b;", "y ~ normal(a + b * x, s);")));
    assert!(GAUSSIAN.into_iter().all(has_effects));
}

#[test]
fn every_level_of_many_crossed_factors_is_mapped() {
    let levels = [4, 5, 17, 49];
    let index = |levels: usize| Vec::from_iter((0..3000).map(|row| (row + row / 7) % levels + 1));
    let data = json!({ "g": levels.map(index), "y": uniforms(&mut rng(1), 3000) });
    let text = "data { array[4, 3000] int g; vector[3000] y; }
        parameters { vector<lower=0>[4] s; vector[4] a; vector[5] b; vector[17] c; vector[49] d; }
        model { s ~ exponential(1); a ~ normal(0, s[1]); b ~ normal(0, s[2]); c ~ normal(0, s[3]); d ~ normal(0, s[4]);
                y ~ normal(a[g[1]] + b[g[2]] + c[g[3]] + d[g[4]], 1); }";
    let change = change(&Stan::text(text).data_json(data.to_string()).compile().unwrap()).unwrap();
    assert_eq!((change.hubs.len(), change.latents.len()), (4, levels.iter().sum()));
}

#[test]
fn only_polynomial_tails_are_pulled_in_and_their_missing_moments_are_found() {
    let model = program("vector[4] t;", "t[1] ~ cauchy(0, 1); t[2:] ~ student_t([2, 3, 30], 0, 1);");
    let draws = points(&model, 5, 64);
    let sampler = crate::Sampler::new(&model).backend(crate::Backend::Cpu);
    let job = sampler.open(1).unwrap();
    let change = stretch(&Axes::new(&job, &draws, &[])).unwrap().unwrap();
    assert_eq!(change.stretched, [1, 2, 3]);
    assert_exact(&model, &change);
    let draws = change.from_model.at(&draws);
    let missing = missing_moments(&Axes::new(&job.mapped(Some(&change.to_model)), &draws, &[])).unwrap();
    assert!(missing == [(1, Lack::Mean), (2, Lack::Variance)]);
}

#[test]
fn the_hosts_check_applies_a_map_and_a_metric_as_the_graph_does() {
    use crate::api::devices::cases::{dense, diagonal, low_rank};
    let model = program(
        "real m; vector[7] a;",
        "m ~ cauchy(0, 1); a ~ normal(m, s); target += 3.5 + normal_lpdf(a[2:] | a[:6], 2);",
    );
    let sampler = crate::Sampler::new(&model).backend(crate::Backend::Reference);
    // Tripling every coordinate gives the Jacobian a constant, which engines leave out.
    let mut code = Scalars::default();
    let inputs = Vec::from_iter((0..model.dim()).map(|index| code.input(index)));
    let tripled = Vec::from_iter(inputs.iter().map(|&input| code.sum(0.0, [(3.0, input)])));
    let log_jacobian = code.constant(model.dim() as f64 * 3f64.ln());
    let map = change(&model).unwrap().to_model.after(&Map::new(&code, &tripled, log_jacobian));
    let job = sampler.open(1).unwrap().mapped(Some(&map));
    let (dimension, positions) = (model.dim(), points(&model, 3, 19).concat());
    for coordinates in &[diagonal, low_rank, dense].map(|metric| metric(dimension)) {
        let (arrivals, readout) = job.evaluate(coordinates, &positions).unwrap();
        let gradients = job.exact().gradients(coordinates, &positions).unwrap();
        let quantities = job.exact().quantities(dimension, coordinates, &positions).unwrap();
        assert_close(
            &job.exact().log_densities(coordinates, &positions).unwrap(),
            &arrivals.log_density,
            1e-10,
            "density",
        );
        for (lane, (gradient, quantities)) in gradients.iter().zip(&quantities).enumerate() {
            assert_close(
                &gradient.values,
                &arrivals.record(lane)[readout.len - dimension..],
                1e-10,
                "gradient",
            );
            assert_close(
                &quantities.values,
                &arrivals.record(lane)[readout.reported.clone()],
                1e-10,
                "quantities",
            );
        }
    }
}

#[test]
fn a_scale_that_may_be_zero_is_straightened_and_one_with_a_heavy_tail_is_not() {
    let model = program("real u;", "u ~ std_normal();");
    // The logs of an exponential variable and of its inverse.
    let logs = (0..96).map(|rank| (-(-(f64::from(rank) + 0.5) / 96.0).ln_1p()).ln());
    let draws = Vec::from_iter(logs.map(|log| vec![log, -log]));
    assert!(skew::straighten(&draws, &[1], &[]).is_none());
    let change = skew::straighten(&draws, &[0, 1], &[]).unwrap();
    assert_exact(&model, &change);
    let lopsidedness = |draws: &[Vec<f64>]| (draws[47][0] - draws[4][0]) / (draws[91][0] - draws[48][0]);
    let [before, after] = [lopsidedness(&draws), lopsidedness(&change.from_model.at(&draws))];
    assert!(before > 1.7 && (after - 1.0).abs() < 0.3, "{before} {after}");
}

#[test]
fn a_parameter_in_an_interval_is_straightened_only_near_its_bottom() {
    let model = program("real<lower=-1, upper=1> rho;", "rho ~ std_normal();");
    let logits = skew::logits(&model.unroll().unwrap().code);
    assert!(logits.contains(&1) && !logits.contains(&0));
    let logs = (0..96).map(|rank| (-(-(f64::from(rank) + 0.5) / 96.0).ln_1p()).ln());
    let around = |centre: f64| Vec::from_iter(logs.clone().map(|log| vec![0.0, centre + log]));
    assert_eq!(
        [-4.0, 4.0].map(|centre| skew::straighten(&around(centre), &[1], &logits).is_some()),
        [true, false]
    );
}

#[test]
fn a_deep_map_is_one_loop_that_every_back_end_gets_right() {
    let (model, mut code) = (crate::models::gaussian(80).unwrap(), Scalars::default());
    let (shared, mut image) = (code.input(0), Vec::new());
    for index in 0..model.dim() {
        let (own, before) = (code.input(index), code.mul(shared, image.last().copied().unwrap_or(shared)));
        let bent = code.unary(Unary::Tanh, before);
        image.push(code.sum(0.1, [(1.0, own), (0.5, bent)]));
    }
    let total = code.sum(0.0, image.iter().map(|&scalar| (0.1, scalar)));
    let map = Map::new(&code, &image, total);
    let (mapped, point) = (model.mapped(&map), &points(&model, 1, 1)[0]);
    let by_hand = |point: &[f64]| {
        let image = map.at(&[point.to_vec()]).remove(0);
        vec![log_density(&model, &image) + 0.1 * image.iter().sum::<f64>()]
    };
    assert_close(&gradient(&mapped, point), &slopes(by_hand, point).concat(), 1e-5, "gradient");

    let target = Arc::new(target(&mapped, Extras::MODEL_SCALE).0);
    assert!(target.needed().len() < 50, "{}", target.needed().len());
    let expected = Device::Reference.evaluate(&target, point).unwrap();
    for device in [Device::Cpu, Device::CpuDouble, gpu(), gpu_as_hardware()] {
        assert_close(device.evaluate(&target, point).unwrap().record(0), expected.record(0), 1e-4, "record");
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_graph_keeps_its_value_and_gradient_as_scalars(seed: u64) {
        let model = random_model(seed, 12, 6);
        let (unrolled, point) = (model.unroll().unwrap(), &points(&model, seed, 1)[0]);
        let (mut code, root) = (unrolled.code, unrolled.root);
        let inputs = Vec::from_iter((0..model.dim()).map(|index| code.input(index)));
        let values = code.evaluate(&[point.to_vec()]);
        let [values, adjoints] = [&values, &code.adjoints(&values, root)].map(|all| at_point(all, 0));
        assert_close(&[values[root as usize]], &[log_density(&model, point)], 1e-10, "density");
        let expected = gradient(&model, point);
        assert_close(&Vec::from_iter(inputs.iter().map(|&at| adjoints[at as usize])), &expected, 1e-9, "gradient");

        // Back into arrays: as a map's Jacobian, it doubles the density.
        let doubled = gradient(&model.mapped(&Map::new(&code, &inputs, root)), point);
        assert_close(&Vec::from_iter(doubled.iter().map(|slope| slope / 2.0)), &expected, 1e-9, "emitted");
    }
}
