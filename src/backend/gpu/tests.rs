use std::collections::HashSet;
use std::process::Command;
use std::sync::Arc;

use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::course::Course;
use super::framed::{Kernels, Stage};
use super::kernels::{ModelKernels, Work};
use super::library::Library;
use super::messages::Cargo;
use super::shaders::TICK;
use super::shape::Shape;
use super::trip::Trips;
use super::{Gpu, GpuEngine, Rates, StepLoad};
use crate::api::devices::cases::{cases, dense, diagonal, low_rank};
use crate::backend::device::gains_from_gpu;
use crate::backend::tests::assert_agrees;
use crate::backend::{Arrivals, Engine, Errand, Launch, Parcel, SLOTS_PER_PAIR, Workload};
use crate::graph::{Frame, Target};
use crate::testing::{open_gpu, plain_target, random_model, regression, rng, uniforms};
use crate::{ErrorKind, Expr, Model, ModelBuilder, models};

/// Returns the SPIR-V.
fn translate(source: &str) -> Vec<u32> {
    let module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    let (_, metal) =
        naga::back::msl::write_string(&module, &info, &Default::default(), &Default::default()).unwrap();
    assert!(metal.entry_point_names.iter().all(Result::is_ok));
    let (mut text, options, pipeline) = (String::new(), Default::default(), Default::default());
    let direct3d =
        naga::back::hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
    assert!(direct3d.entry_point_names.iter().all(Result::is_ok));
    naga::back::spv::write_vec(&module, &info, &Default::default(), None).unwrap()
}

fn of_model(target: &Target, shape: Shape) -> ModelKernels {
    ModelKernels::new(target, shape, &Library::default()).unwrap()
}

fn planned(target: &Target, shape: Shape) -> Kernels {
    Kernels::new(&of_model(target, shape), Frame::PLAIN, &Library::default())
}

fn step_load(model: &Model) -> StepLoad {
    StepLoad::of(&of_model(&plain_target(model), Shape::HARDWARE))
}

fn engine_on(gpu: Arc<Gpu>, model: &Model) -> crate::Result<GpuEngine> {
    GpuEngine::new(gpu.clone(), &ModelKernels::on(&gpu, &plain_target(model))?, Frame::PLAIN)
}

fn sources(target: &Target, shape: Shape) -> Vec<Arc<str>> {
    planned(target, shape)
        .dispatches
        .into_iter()
        .map(|dispatch| dispatch.shader)
        .chain([TICK.into()])
        .collect()
}

const SHAPES: [Shape; 3] = [Shape::SOFTWARE, Shape::HARDWARE, Shape { workgroup: 1024, ..Shape::HARDWARE }];

fn every_source() -> HashSet<Arc<str>> {
    let mut all =
        vec![models::german_credit(), models::banana(), models::pines(8).unwrap(), regression(3000, 3)];
    all.push(models::truncated_gaussian());
    all.extend((0..20).map(|seed| random_model(seed, 25, [4, 90][seed as usize % 2])));
    let targets = all.iter().map(plain_target).chain(cases().unwrap().into_iter().map(|case| case.target));
    let shapes = SHAPES.into_iter().cycle();
    targets.zip(shapes).flat_map(|(target, shape)| sources(&target, shape)).collect()
}

#[test]
fn every_shader_validates_and_translates_to_spirv_msl_and_hlsl() {
    every_source().iter().for_each(|source| drop(translate(source)));
}

#[test]
#[ignore = "needs spirv-val, from Debian's spirv-tools"]
fn every_shader_passes_spirv_val() {
    let (file, sources) = (tempfile::NamedTempFile::new().unwrap(), every_source());
    for source in &sources {
        std::fs::write(&file, bytemuck::cast_slice(&translate(source))).unwrap();
        let status = Command::new("spirv-val").args(["--target-env", "vulkan1.0"]).arg(file.path()).status();
        assert!(status.unwrap().success(), "{source}");
    }
    println!("{} shaders", sources.len());
}

#[test]
fn the_check_of_devices_uses_every_shader() {
    let used: Vec<_> = cases()
        .unwrap()
        .iter()
        .flat_map(|case| SHAPES.map(|shape| sources(&case.target, shape)).concat())
        .collect();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders")).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let heading = text.lines().next().unwrap();
        assert!(used.iter().any(|source| source.contains(heading)), "not covered: {heading}");
    }
}

#[test]
fn work_cut_up_as_for_hardware_agrees() {
    let gpu = Arc::new(open_gpu().with_hardware_kernels());
    for model in [regression(1000, 301), triangular(300)] {
        let engine = engine_on(gpu.clone(), &model).unwrap();
        assert_agrees(&model, &[(&engine, 2e-4)], 21, 0.02, 3);
    }
}

fn triangular(side: usize) -> Model {
    let entry = |index: usize| if index % side <= index / side { 0.1 * (index as f64).cos() } else { 0.0 };
    let model = ModelBuilder::new();
    let matrix = model.matrix(side, side, Vec::from_iter((0..side * side).map(entry)));
    model.add_log_density((&matrix * model.vector("x", side)).tanh());
    model.build().unwrap()
}

#[test]
fn a_triangular_product_costs_half() {
    let operations = step_load(&triangular(1000)).load.operations;
    assert!((2_000_000..2_300_000).contains(&operations), "{operations}");
}

/// Two crossed effects and a thin design.
fn crossed(rows: usize) -> Model {
    let (model, rng) = (ModelBuilder::new(), &mut rng(2));
    let effect = |name, groups| {
        model.vector(name, groups).gather(&Vec::from_iter((0..rows).map(|row| row * 7 % groups)))
    };
    let fixed = &model.matrix(rows, 4, uniforms(rng, 4 * rows)) * model.vector("b", 4);
    model.add_log_density(-(fixed + effect("u", 50) + effect("v", 333) * model.scalar("s").exp()).softplus());
    model.build().unwrap()
}

fn autoregression(len: usize, bend: fn(Expr) -> Expr) -> Model {
    let model = ModelBuilder::new();
    let (decay, shocks) = (model.scalar("decay").logistic(), model.vector("shock", len));
    let [level] = model.recurrence(len, [decay], |[level]| [decay * bend(level) + shocks]);
    model.add_log_density(-level.square() / 8.0);
    model.build().unwrap()
}

#[test]
fn a_table_of_rows_takes_two_dispatches_and_no_array_of_its_length() {
    let model = crossed(100_000);
    let (step, kernels) = (step_load(&model), planned(&plain_target(&model), Shape::HARDWARE));
    assert_eq!(step.dispatches, 2);
    assert!(kernels.height < 20_000, "{}", kernels.height);
}

#[test]
fn a_new_metric_needs_no_new_shader_and_no_new_table() {
    let (model, library) = (crossed(20_000), Library::default());
    let kernels = of_model(&plain_target(&model), Shape::HARDWARE);
    let [first, second] = [diagonal, low_rank].map(|metric| {
        Kernels::new(&kernels, Frame { coordinates: &metric(model.dim()), ..Frame::PLAIN }, &library)
            .dispatches
    });
    assert!(first.len() == 3 && second.len() == 3 && first[0].job != second[0].job);
    assert!(
        first
            .iter()
            .zip(&second)
            .all(|(a, b)| a.shader == b.shader && Arc::ptr_eq(&a.constants, &b.constants))
    );
}

#[test]
fn a_large_regression_under_a_dense_metric_takes_six_dispatches() {
    let (model, (rows, columns)) = (ModelBuilder::new(), (9000, 1100));
    let (intercept, slopes) = (model.scalar("a"), model.vector("b", columns));
    let predictor = &model.matrix(rows, columns, uniforms(&mut rng(3), rows * columns)) * slopes + intercept;
    model.add_log_density(-predictor.softplus().sum() - slopes.square().sum());
    let kernels = of_model(&plain_target(&model.build().unwrap()), Shape::HARDWARE);
    let frame = Frame { coordinates: &dense(columns + 1), ..Frame::PLAIN };
    assert_eq!(Kernels::new(&kernels, frame, &Library::default()).leap.len(), 6);
}

#[test]
fn a_recursion_takes_one_dispatch_for_a_trajectory_and_few_rounds_if_it_is_linear() {
    let [linear, bent] = [autoregression(700, |x| x), autoregression(700, |x| x.tanh())];
    let layers = [&linear, &bent].map(|model| {
        let kernels = planned(&plain_target(model), Shape::HARDWARE);
        let mut course = Course::new(&kernels, Shape::HARDWARE.script_turns);
        course.add(0, &[5; 8], 8);
        assert!(matches!((&course.legs[..], &kernels.leap[..]), ([_], [Stage::Script(..)])));
        let [Work::Pass(pass)] = of_model(&plain_target(model), Shape::HARDWARE).gradient[..] else {
            panic!("more passes")
        };
        pass.words[2] - pass.words[1]
    });
    assert!(layers[0] < 150 && layers[1] > 1400, "{layers:?}");
    let engine = engine_on(Arc::new(open_gpu().with_hardware_kernels()), &linear).unwrap();
    assert_agrees(&linear, &[(&engine, 2e-4)], 5, 0.05, 3);
}

#[test]
fn lanes_of_any_errand_and_thread_share_a_batch_and_keep_their_bits() {
    let model = crossed(5000);
    let (gpu, dimension) = (Arc::new(open_gpu()), model.dim());
    // This metric's product takes the leap, and must leave the lanes that wait alone.
    let frame = Frame { coordinates: &dense(dimension), ..Frame::PLAIN };
    let engine =
        GpuEngine::new(gpu.clone(), &ModelKernels::on(&gpu, &plain_target(&model)).unwrap(), frame).unwrap();
    let vectors = &uniforms(&mut rng(4), 3 * dimension);
    let launches = &[0, 1, 2].map(|from| Launch::new(from, 3 + from, 0.01));
    let parcel = |lane: usize, errand| Parcel {
        errand,
        launches: &launches[lane..=lane],
        vectors: &vectors[lane * dimension..][..dimension],
    };
    let parcels =
        &[parcel(0, Errand::Integrate(2)), parcel(1, Errand::Evaluate), parcel(2, Errand::Integrate(5))];
    let travel = |engine: &dyn Engine, together: usize| {
        let (mut lanes, mut arrivals, mut ends) = (engine.open(6).unwrap(), Arrivals::default(), Vec::new());
        lanes.evaluate(&[0, 1, 2], vectors, &mut arrivals).unwrap();
        for parcels in parcels.chunks(together) {
            lanes.run(parcels, &mut arrivals).unwrap();
            let end = |lane: usize| {
                (arrivals.record(lane).to_vec(), arrivals.log_density[lane], arrivals.kinetic_energy[lane])
            };
            ends.extend((0..parcels.len()).map(end));
        }
        ends
    };
    let alone = travel(&engine, 1);
    // With the more slots, the threads form two convoys.
    for slots in [6, 3000] {
        let shared = engine.shared_by(3, slots).unwrap().unwrap();
        std::thread::scope(|scope| {
            for together in 1..=3 {
                let (alone, shared) = (&alone, &*shared);
                scope.spawn(move || assert_eq!(&travel(shared, together), alone));
            }
        });
    }
}

#[test]
fn only_pairs_that_fill_a_device_twice_go_in_two_batches() {
    let share_a_batch = |model: &Model, pairs_each: usize| {
        let engine = engine_on(Arc::new(open_gpu().with_hardware_kernels()), model).unwrap();
        let shared = engine.shared_by(2, SLOTS_PER_PAIR * pairs_each).unwrap().unwrap();
        shared.open(1).unwrap().evaluate(&[0], &vec![1.0; model.dim()], &mut Arrivals::default()).unwrap();
        shared.open(1).unwrap().trips() == 1
    };
    assert!(share_a_batch(&crossed(100_000), 127) && !share_a_batch(&crossed(100_000), 128));
    // So little work leaves a device idle even then.
    assert!(share_a_batch(&models::banana(), 1000));
}

#[test]
fn auto_wants_a_gpu_only_for_much_work_that_is_wide() {
    // About those of a data centre's card, and of one core.
    let rates = Rates {
        dispatch: 5e-6,
        operation: 1e-11,
        value: 5e-11,
        turn: 2e-7,
        coordinate: 2e-7,
        cpu_operation: 2.5e-9,
        cpu_value: 7e-9,
    };
    let gains =
        |model: &Model, gradients, rates| gains_from_gpu(step_load(model), Workload { gradients }, rates, 8);
    let german = models::german_credit();
    assert!(gains(&german, 6e7, rates) && !gains(&german, 1e5, rates));
    assert!(!gains(&german, 6e7, Rates { operation: 1e-9, ..rates }));
    // Few operations, but many gathers and functions, which are slow on the CPU.
    assert!(gains(&crossed(100_000), 2e5, rates));
    // More work than German credit, but all of it in one long line.
    let series = autoregression(30_000, |x| x.tanh());
    assert!(plain_target(&series).work() > plain_target(&german).work() && !gains(&series, 6e7, rates));
}

/// A device with the tile that hardware gets, and very little room.
fn cramped(bytes: usize) -> Arc<Gpu> {
    let mut gpu = open_gpu().with_hardware_kernels();
    gpu.shape.piece_words = 3000;
    (gpu.preferred_bytes, gpu.max_bytes) = (bytes, bytes);
    Arc::new(gpu)
}

#[test]
fn a_job_beyond_the_limits_is_split() {
    // A product, and a loop that takes a thin one in.
    for model in [regression(5000, 30), crossed(5000)] {
        let engine = engine_on(cramped(400_000), &model).unwrap();
        assert!(engine.max_width < 45 && engine.commands.len() > 20, "{}", engine.max_width);
        assert_agrees(&model, &[(&engine, 2e-4)], 45, 0.005, 3);
    }
}

#[test]
fn too_little_memory_for_one_chain_is_an_error() {
    let error = engine_on(cramped(10_000), &regression(5000, 30)).err().unwrap();
    assert!(error.to_string().contains("use `backend` cpu"), "{error}");
    let engine = engine_on(Arc::new(open_gpu()), &models::banana()).unwrap();
    assert_eq!(engine.open(1 << 30).err().unwrap().kind(), ErrorKind::Failure);
}

#[test]
fn a_lost_device_is_an_error() {
    let engine = engine_on(Arc::new(open_gpu()), &models::banana()).unwrap();
    let mut lanes = engine.open(1).unwrap();
    lanes.evaluate(&[0], &[1.0, 1.0], &mut Arrivals::default()).unwrap();
    engine.gpu.device.destroy();
    let error = lanes.evaluate(&[0], &[1.0, 1.0], &mut Arrivals::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Failure);
    assert!(error.to_string().contains("lost"), "{error}");
}

#[test]
fn a_submission_that_never_ran_is_an_error() {
    let engine = engine_on(Arc::new(open_gpu()), &models::banana()).unwrap();
    let (mut trips, mut cargo) = (Trips::new(&engine, 1), Cargo::default());
    let parcel = Parcel { errand: Errand::Evaluate, launches: &Launch::in_place(&[0]), vectors: &[1.0, 1.0] };
    cargo.pack(&[parcel], 0, 2, engine.kernels.record_len);
    cargo.load(&engine.gpu).unwrap();
    trips.make(&[&cargo]).unwrap();
    trips.submissions += 1;
    let error = trips.make(&[&cargo]).err().unwrap();
    assert!(error.to_string().contains("cut a submission short"), "{error}");
}
