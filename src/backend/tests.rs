//! The fast back ends against the reference: functions, kernels and trajectories.

use std::sync::Arc;

use proptest::prelude::*;

use super::compare::Journey;
use super::cpu::CpuEngine;
use super::program::{FewerRows, LongLoops, Piece, Pieces, Step};
use super::{Arrivals, Device, Engine, Source};
use crate::api::devices::cases::{dense, diagonal, low_rank};
use crate::graph::{Frame, Graph, Matrix, Target, Unary};
use crate::model::{Expr, Model, ModelBuilder};
use crate::testing::{
    assert_close, gpu, gpu_as_hardware, plain_target, random_model, regression, rng, seeded, uniforms,
};

fn travel(
    engine: &dyn Engine,
    dimension: usize,
    points: &[f64],
    step_size: f64,
    steps: usize,
) -> [Arrivals; 2] {
    Journey { dimension, points, step_size, steps }.travel(engine).unwrap()
}

pub(super) fn assert_agrees(
    model: &Model,
    engines: &[(&dyn Engine, f64)],
    count: usize,
    step_size: f64,
    steps: usize,
) {
    let points = uniforms(&mut rng(7), count * model.dim());
    let reference = Device::Reference.compile(&plain_target(model)).unwrap();
    let expected = travel(&*reference, model.dim(), &points, step_size, steps);
    for &(engine, tolerance) in engines {
        for (found, expected) in travel(engine, model.dim(), &points, step_size, steps).iter().zip(&expected)
        {
            assert_close(&found.log_density, &expected.log_density, tolerance, "log density");
            assert_close(&found.kinetic_energy, &expected.kinetic_energy, tolerance, "kinetic energy");
            for lane in 0..count {
                assert_close(found.record(lane), expected.record(lane), tolerance, "record");
                assert_close(found.momentum(lane), expected.momentum(lane), tolerance, "momentum");
            }
        }
    }
}

fn assert_devices_agree(model: &Model, devices: &[Device], count: usize, step_size: f64, steps: usize) {
    let engines: Vec<_> =
        devices.iter().map(|device| device.compile(&plain_target(model)).unwrap()).collect();
    let tolerances = devices.iter().map(|device| if device.is_single_precision() { 2e-4 } else { 1e-11 });
    let engines: Vec<(&dyn Engine, f64)> = engines.iter().map(|engine| &**engine).zip(tolerances).collect();
    assert_agrees(model, &engines, count, step_size, steps);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn random_models_agree_on_the_cpu(seed: u64, longest in 2..70usize, count in 1..40usize) {
        assert_devices_agree(&random_model(seed, 30, longest), &[Device::Cpu, Device::CpuDouble, Device::Split(Box::new(Device::Cpu))], count, 0.01, 3);
    }
}

#[test]
fn random_models_agree_on_the_gpu() {
    for seed in 0..16 {
        assert_devices_agree(
            &random_model(seed, 25, [4, 90][seed as usize % 2]),
            &[gpu(), gpu_as_hardware()],
            19,
            0.01,
            4,
        );
    }
}

#[test]
fn every_metric_agrees_with_and_without_constants() {
    let devices = [Device::Cpu, gpu(), gpu_as_hardware(), Device::Split(Box::new(gpu()))];
    // Dense metrics for the script and for products. The last model's kernels read the script's rows.
    for (model, held) in [(regression(30, 9), 0), (regression(30, 11), 2), (regression(200, 135), 3)] {
        let (mut target, dimension) = ((*plain_target(&model)).clone(), model.dim());
        let mask =
            target.graph.constant(&Vec::from_iter((0..dimension).map(|at| f64::from(at + held < dimension))));
        target.gradient = target.graph.mul(mask, target.gradient);
        let (source, points) = (Source::new(Arc::new(target)), &uniforms(&mut rng(7), 7 * dimension));
        let journey = Journey { dimension, points, step_size: 0.02, steps: 3 };
        for (metric, reports) in
            [diagonal, low_rank, dense].into_iter().flat_map(|metric| [(metric, false), (metric, true)])
        {
            let coordinates = &metric(dimension - held);
            let frame = Frame { coordinates, held, reports_point: reports, reports_gradient: reports };
            let reference = Device::Reference.engine(1, &source, frame).unwrap();
            for device in &devices {
                let error = journey.error(&*device.engine(1, &source, frame).unwrap(), &*reference).unwrap();
                assert!(error < 2e-4, "{}, {dimension}: {error}", device.describe());
            }
        }
    }
}

#[test]
fn sizes_that_are_no_multiple_of_a_tile_agree() {
    for (rows, columns, count) in
        [(1, 1, 1), (13, 7, 17), (37, 19, 67), (1031, 3, 33), (5, 1100, 5), (401, 389, 130)]
    {
        assert_devices_agree(
            &regression(rows, columns),
            &[Device::Cpu, Device::CpuDouble, gpu()],
            count,
            0.02,
            3,
        );
    }
}

#[test]
fn a_leap_moves_no_coordinate_that_has_yet_to_be_read() {
    let shapes: [fn(Expr) -> Expr; 7] = [
        |x| -x.square(),
        |x| x.at(0) * x.at(1) + x.at(2) * x.at(x.len() - 1),
        |x| x.slice(0..x.len() / 2) * x.slice(x.len() / 2..x.len()),
        |x| -(x.slice(1..x.len()) - x.slice(0..x.len() - 1)).square(),
        |x| x * x.gather(&Vec::from_iter((0..x.len()).rev())),
        |x| -(x - x.at(1)).square() / x.len() as f64,
        |x| (x.slice(0..2).square() + x.slice(2..x.len()).tanh().sum() * x.slice(0..2)).sin(),
    ];
    for (shape, len) in shapes.into_iter().flat_map(|shape| [(shape, 4), (shape, 100)]) {
        let model = ModelBuilder::new();
        model.add_log_density(shape(model.vector("x", len)));
        assert_devices_agree(&model.build().unwrap(), &[Device::CpuDouble, gpu()], 18, 0.05, 4);
    }
}

#[test]
fn loops_in_strips_agree_however_their_arrays_are_shared() {
    let rows = 11 * crate::backend::program::STRIP_LEN + 5;
    let shapes: [for<'a> fn(Expr<'a>, Expr<'a>) -> Expr<'a>; 6] = [
        |first, second| -(first - second).softplus(),
        |first, second| -first.square() * second.tanh().exp(),
        // The first is needed again after a sum, in a later loop.
        |first, second| -(first - first.sum() / first.len() as f64 + second).square(),
        |first, second| -(first.slice(1..first.len()) - second.slice(0..first.len() - 1)).square(),
        |first, second| (first.gather(&Vec::from_iter((0..first.len()).rev())) * second).tanh(),
        |first, second| (first.at(700) * second + first).tanh(),
    ];
    for (shape, reports) in shapes.into_iter().flat_map(|shape| [(shape, false), (shape, true)]) {
        let (model, rng) = (ModelBuilder::new(), &mut rng(5));
        let (x, own) = (
            model.vector("x", 20),
            model.vector("own", 50).gather(&Vec::from_iter((0..rows).map(|row| row % 50))),
        );
        let first = &model.matrix(rows, 20, uniforms(rng, 20 * rows)) * x;
        let second = &model.matrix(rows, 3, uniforms(rng, 3 * rows)) * x.slice(2..5).tanh() + own;
        model.add_log_density(shape(first, second) / 100.0);
        if reports {
            model.add_quantity("first", first);
        }
        assert_devices_agree(&model.build().unwrap(), &[Device::CpuDouble, gpu()], 18, 0.05, 3);
    }
}

#[test]
fn scatters_in_strips_agree_however_their_operands_are_shared() {
    let rows = 90 * crate::backend::program::STRIP_LEN + 5;
    let shapes: [for<'a> fn(Expr<'a>, Expr<'a>, Expr<'a>) -> Expr<'a>; 4] = [
        |fixed, sorted, crossed| -(fixed + sorted + crossed).softplus(),
        |fixed, sorted, crossed| (sorted * (crossed - fixed)).tanh(),
        |fixed, sorted, crossed| (sorted + crossed.tanh().sum() * fixed / 20_000.0).tanh(),
        |_, sorted, crossed| {
            (sorted * crossed).scatter(&Vec::from_iter((0..sorted.len()).map(|row| row % 9)), 11).tanh()
        },
    ];
    for shape in shapes {
        let (model, rng) = (ModelBuilder::new(), &mut rng(5));
        let fixed = &model.matrix(rows, 3, uniforms(rng, 3 * rows)) * model.vector("b", 3);
        let sorted = model.vector("u", 30).gather(&Vec::from_iter((0..rows).map(|row| row / 1200)));
        let crossed = model.vector("v", 7).gather(&Vec::from_iter((0..rows).map(|row| row * row % 7)));
        model.add_log_density(shape(fixed, sorted, crossed) / 2000.0);
        assert_devices_agree(&model.build().unwrap(), &[Device::CpuDouble, gpu()], 18, 0.05, 3);
    }
}

#[test]
fn long_irregular_steps_agree_in_one_script() {
    let (model, rng, rows) = (ModelBuilder::new(), &mut rng(6), 5000);
    let index = |factor: usize, len: usize| Vec::from_iter((0..rows).map(|row| row * row * factor % len));
    let mut values = model.vector("x", 701);
    for turn in 1..4 {
        let products = values.gather(&index(turn, 701)) * values.gather(&index(turn + 7, 699));
        let few = &model.matrix(2, 701, uniforms(rng, 2 * 701)) * values;
        values = (products.scatter(&index(11, 701), 701) / 9.0 + few.tanh().sum() / 30.0).tanh();
    }
    model.add_log_density(-values.square());
    let model = model.build().unwrap();
    let leap = Pieces::<f64>::leap(&plain_target(&model), LongLoops::InStrips, &FewerRows);
    let is_array_step = |piece: &&Piece<f64>| matches!(piece, Piece::Step(Step::Map(_) | Step::Segments(_)));
    assert_eq!(leap.pieces.iter().filter(is_array_step).count(), 1, "only the leap itself");
    assert_devices_agree(&model, &[Device::CpuDouble, gpu()], 18, 0.01, 3);
}

#[test]
fn a_script_keeps_its_values_over_the_long_steps_between_its_parts() {
    let (model, rng) = (ModelBuilder::new(), &mut rng(7));
    let index = |rows: usize, factor: usize| Vec::from_iter((0..rows).map(|row| row * row * factor % 101));
    let mut values = model.vector("x", 101);
    for turn in 1..4 {
        let products = values.gather(&index(900, turn)) * values.gather(&index(900, turn + 7));
        let mixed = &model.matrix(101, 101, uniforms(rng, 101 * 101)) * values;
        values = (products.scatter(&index(900, 11), 101) / 9.0 + mixed / 30.0).tanh();
    }
    model.add_log_density(
        -(values.gather(&index(5000, 3)) * model.data(uniforms(rng, 5000))).softplus() / 50.0,
    );
    let model = model.build().unwrap();
    let leap = Pieces::<f64>::leap(&plain_target(&model), LongLoops::InStrips, &FewerRows);
    let shares = |piece: &&Piece<f64>| matches!(piece, Piece::Script(script) if script.shares_registers);
    assert!(leap.pieces.iter().filter(shares).count() > 6);
    // Lanes for two passes of a script, and a ragged end.
    assert_devices_agree(&model, &[Device::CpuDouble, gpu(), gpu_as_hardware()], 55, 0.01, 3);
}

#[test]
fn a_shader_beyond_the_limit_is_refused_before_a_driver_sees_it() {
    let model = ModelBuilder::new();
    model.add_log_density((0..20_000).fold(model.vector("x", 3).gather(&[0; 5000]), |x, _| x.sin()));
    let refusal = gpu().compile(&plain_target(&model.build().unwrap())).err().unwrap();
    assert!(refusal.to_string().contains("the limit is 1024"), "{refusal}");
}

#[test]
fn a_table_of_200_000_rows_agrees() {
    let model = regression(200_000, 5);
    assert_devices_agree(&model, &[Device::Cpu, gpu()], 3, 1e-4, 2);
    // Summed in f32, a total near 1e5 would be off by more than this.
    let points = uniforms(&mut rng(1), 8 * model.dim());
    let totals = |device: &Device| device.evaluate(&plain_target(&model), &points).unwrap().log_density;
    for device in [Device::Cpu, gpu()] {
        assert_close(&totals(&device), &totals(&Device::Reference), 1e-7, "log density");
    }
}

#[test]
fn loops_beyond_the_software_drivers_cap_run_to_their_end() {
    assert_devices_agree(&crate::models::gaussian(2).unwrap(), &[gpu()], 3, 2e-4, 70_000);
    let model = ModelBuilder::new();
    let (decay, shocks) = (model.scalar("decay").logistic(), model.data(uniforms(&mut rng(1), 70_000)));
    let [level] = model.recurrence(70_000, [decay], |[level]| [decay * level + shocks]);
    model.add_log_density(-level.square() / 70_000.0);
    assert_devices_agree(&model.build().unwrap(), &[Device::Cpu, gpu()], 2, 0.1, 2);
}

#[test]
fn every_instruction_set_agrees() {
    let mut sets = vec![pulp::Arch::Scalar, pulp::Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(pulp::Arch::V3));
    let model = regression(401, 31);
    for arch in sets {
        assert_agrees(
            &model,
            &[(&CpuEngine::<f32>::with_arch(&plain_target(&model), arch, 1).unwrap(), 2e-4)],
            50,
            0.02,
            2,
        );
    }
}

#[test]
fn triangular_matrices_skip_only_zeros() {
    let lower = Matrix::new(ndarray::Array2::from_shape_fn((500, 500), |(i, j)| {
        if j <= i && i % 40 > 13 { 0.01 } else { 0.0 }
    }));
    let model = ModelBuilder::new();
    model.add_log_density(-(&crate::DataMatrix(lower) * model.vector("x", 500)).square());
    assert_devices_agree(&model.build().unwrap(), &[Device::Cpu, Device::CpuDouble, gpu()], 20, 0.1, 2);
}

#[test]
fn a_lane_gives_the_same_bits_beside_any_others() {
    let model = regression(90, 21);
    let dimension = model.dim();
    let mut points = uniforms(&mut rng(3), 83 * dimension);
    // Rule 7: its neighbours here are not even finite.
    points[49 * dimension + 1] = f64::NAN;
    points[51 * dimension + 1] = f64::INFINITY;
    for device in [Device::Cpu, Device::CpuDouble, gpu(), Device::Reference] {
        let engine = device.compile(&plain_target(&model)).unwrap();
        let [_, crowd] = travel(&*engine, dimension, &points, 0.05, 5);
        let [_, alone] = travel(&*engine, dimension, &points[50 * dimension..51 * dimension], 0.05, 5);
        assert_eq!(crowd.record(50), alone.record(0));
        assert_eq!(
            (crowd.log_density[50], crowd.kinetic_energy[50]),
            (alone.log_density[0], alone.kinetic_energy[0])
        );
        let unusable: Vec<usize> = (0..83).filter(|&lane| !crowd.kinetic_energy[lane].is_finite()).collect();
        assert_eq!(unusable, [49, 51]);
    }
}

#[test]
fn a_gradient_that_is_not_finite_marks_its_point() {
    let model = ModelBuilder::new();
    model.add_log_density((model.scalar("x").ln() / 2.0).exp());
    let target = plain_target(&model.build().unwrap());
    for device in [Device::Cpu, gpu(), Device::Reference] {
        let [placed, _] = travel(&*device.compile(&target).unwrap(), 1, &[0.0, 1.0], 0.1, 1);
        assert!(
            placed.log_density[0] == 0.0
                && placed.kinetic_energy[0].is_nan()
                && placed.kinetic_energy[1] == 0.0
        );
    }
}

#[test]
fn functions_are_accurate_from_tiny_to_huge() {
    let mut graph = Graph::default();
    let x = graph.argument(0, 1);
    let outputs = Unary::ALL.map(|function| graph.unary(function, x)).to_vec();
    let target = Arc::new(Target::new(graph, x, x, x, outputs));
    let sizes = (-1200..=700).map(|step| f64::from(1.023_f32.powi(step)));
    let points: Vec<f64> = sizes.flat_map(|size| [size, -size]).chain([0.0]).collect();
    let exact = Device::Reference.evaluate(&target, &points).unwrap();
    for (device, fineness) in [(Device::Cpu, 1.0), (gpu(), 1.0), (Device::CpuDouble, 2e-8)] {
        let rough = device.evaluate(&target, &points).unwrap();
        for (lane, x) in points.iter().enumerate() {
            for (index, function) in Unary::ALL.into_iter().enumerate() {
                let (rough, exact) = (rough.record(lane)[1 + index], exact.record(lane)[1 + index]);
                let allowed = match function {
                    // These cross zero, so their error there is absolute.
                    Unary::LogGamma | Unary::Digamma => 5e-6 * exact.abs().max(1.0),
                    // WGSL promises no more, and nothing for large angles.
                    Unary::Sin | Unary::Cos => 5e-4 * x.abs().max(1.0),
                    // An argument's last bit is worth this much of an exponential.
                    Unary::LogPhi => 1e-6 * (1.0 + x.max(0.0).powi(2) / 8.0) * exact.abs() + 1e-37,
                    _ => 1e-6 * (1.0 + x.abs().min(90.0) / 4.0) * exact.abs() + 1e-37,
                };
                let same_kind = rough == exact
                    || (exact.is_nan() && rough.is_nan())
                    || (exact.abs() > 2e38 && rough == exact * f64::INFINITY);
                assert!(
                    same_kind || (rough - exact).abs() <= allowed * fineness,
                    "{function:?}({x}) = {rough}, not {exact}"
                );
            }
        }
    }
}
