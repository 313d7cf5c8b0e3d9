use std::collections::HashSet;
use std::process::Command;
use std::sync::Arc;

use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::context::PORTABLE_BINDING_BYTES;
use super::dispatch::Shape;
use super::kernels::plan;
use super::lanes::GpuLanes;
use super::shaders::TICK;
use super::tile::Tile;
use super::{Gpu, GpuEngine, Rates};
use crate::api::devices::cases::cases;
use crate::backend::compare::Journey;
use crate::backend::device::gains_from_gpu;
use crate::backend::tests::assert_agrees;
use crate::backend::{Arrivals, Engine, Lanes};
use crate::graph::Target;
use crate::testing::{open_gpu, plain_target, random_model, regression, rng, uniforms};
use crate::{ErrorKind, Model, ModelBuilder, models};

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

fn sources(target: &Target, shape: Shape) -> Vec<Arc<str>> {
    let mut sources = vec![TICK.into()];
    plan(target, shape, PORTABLE_BINDING_BYTES).0.map(|dispatch| sources.push(dispatch.shader));
    sources
}

fn hardware_shapes() -> [Shape; 6] {
    Tile::FOR_HARDWARE.map(|tile| Shape { tile, ..Shape::HARDWARE })
}

fn every_source() -> HashSet<Arc<str>> {
    let mut all =
        vec![models::german_credit(), models::banana(), models::pines(8).unwrap(), regression(3000, 3)];
    all.push(models::truncated_gaussian());
    all.extend((0..20).map(|seed| random_model(seed, 25, [4, 90][seed as usize % 2])));
    let targets = all.iter().map(plain_target).chain(cases().unwrap().into_iter().map(|case| case.target));
    let shapes = [Shape::SOFTWARE].into_iter().chain(hardware_shapes()).cycle();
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
        .flat_map(|case| hardware_shapes().map(|shape| sources(&case.target, shape)).concat())
        .collect();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders")).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let heading = text.lines().next().unwrap();
        assert!(used.iter().any(|source| source.contains(heading)), "not covered: {heading}");
    }
}

#[test]
fn work_cut_up_as_for_hardware_agrees() {
    let mut gpu = open_gpu();
    gpu.shape = Shape::HARDWARE;
    let gpu = Arc::new(gpu);
    for model in [regression(1000, 301), triangular(300)] {
        let engine = GpuEngine::new(gpu.clone(), &plain_target(&model)).unwrap();
        assert_agrees(&model, &[(&engine, 2e-4)], 21, 0.02, 3);
    }
}

#[test]
fn no_tile_changes_a_bit() {
    let gpu = Arc::new(open_gpu());
    for model in [regression(700, 37), triangular(150)] {
        let (target, points) = (plain_target(&model), &uniforms(&mut rng(1), 70 * model.dim()));
        let journey = Journey { dimension: model.dim(), points, step_size: 0.02, steps: 2 };
        let engines = hardware_shapes().map(|shape| GpuEngine::shaped(shape, gpu.clone(), &target).unwrap());
        for engine in &engines[1..] {
            assert_eq!(journey.error(engine, &engines[0]).unwrap(), 0.0);
        }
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
    let (kernels, _) = plan(&plain_target(&triangular(1000)), Shape::HARDWARE, PORTABLE_BINDING_BYTES);
    let products = kernels.inner_steps[0].iter().filter(|dispatch| dispatch.load.lanes_each > 1);
    let operations: usize = products.map(|dispatch| dispatch.load.operations).sum();
    assert!((2_000_000..2_100_000).contains(&operations), "{operations}");
}

#[test]
fn independent_work_shares_a_dispatch() {
    let (kernels, _) = plan(&plain_target(&models::german_credit()), Shape::HARDWARE, PORTABLE_BINDING_BYTES);
    // Each of the two products, the sum of the first one's bands, the maps between them, the sums, and the leap.
    assert_eq!(kernels.inner_steps[0].len(), 6);
}

#[test]
fn auto_wants_a_gpu_only_for_wide_work() {
    let german = plain_target(&models::german_credit());
    let rates = Rates { slowness: 1.0, cpu_work_a_second: 4e11 };
    assert!(gains_from_gpu(&german, 1024, rates) && !gains_from_gpu(&german, 32, rates));
    assert!(!gains_from_gpu(&german, 1024, Rates { slowness: 30.0, ..rates }));
    assert!(gains_from_gpu(&plain_target(&models::pines(32).unwrap()), 128, rates));
    // As much work as German credit, but all of it in one long loop.
    let model = ModelBuilder::new();
    let (decay, shocks) = (model.scalar("decay"), model.data(vec![0.5; 30_000]));
    let [level] = model.recurrence(30_000, [decay], |[level]| [decay * level + shocks]);
    model.add_log_density(-level.square());
    let series = plain_target(&model.build().unwrap());
    assert!(series.work() > german.work() && !gains_from_gpu(&series, 1024, rates));
}

/// A device with the tile that hardware gets, and very little room.
fn cramped(bytes: usize) -> Arc<Gpu> {
    let mut gpu = open_gpu();
    gpu.shape = Shape { piece_words: 3000, ..Shape::HARDWARE };
    (gpu.preferred_bytes, gpu.max_bytes) = (bytes, bytes);
    Arc::new(gpu)
}

#[test]
fn a_job_beyond_the_limits_is_split() {
    let model = regression(5000, 11);
    // Room for a few tiles of lanes, then for less than one.
    for (bytes, width) in [(2_000_000, 16..32), (400_000, 4..5)] {
        let engine = GpuEngine::new(cramped(bytes), &plain_target(&model)).unwrap();
        assert!(width.contains(&engine.sizes.max_width), "{}", engine.sizes.max_width);
        assert_agrees(&model, &[(&engine, 2e-4)], 45, 0.005, 3);
    }
}

#[test]
fn too_little_memory_for_one_chain_is_an_error() {
    let error = GpuEngine::new(cramped(10_000), &plain_target(&regression(5000, 11))).err().unwrap();
    assert!(error.to_string().contains("use `backend` cpu"), "{error}");
    let engine = GpuEngine::new(Arc::new(open_gpu()), &plain_target(&models::banana())).unwrap();
    assert_eq!(engine.open(1 << 30).err().unwrap().kind(), ErrorKind::Failure);
}

#[test]
fn a_lost_device_is_an_error() {
    let engine = GpuEngine::new(Arc::new(open_gpu()), &plain_target(&models::banana())).unwrap();
    let mut lanes = engine.open(1).unwrap();
    lanes.evaluate(&[0], &[1.0, 1.0], &mut Arrivals::default()).unwrap();
    engine.gpu.device.destroy();
    let error = lanes.evaluate(&[0], &[1.0, 1.0], &mut Arrivals::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Failure);
    assert!(error.to_string().contains("lost"), "{error}");
}

#[test]
fn a_submission_that_never_ran_is_an_error() {
    let engine = GpuEngine::new(Arc::new(open_gpu()), &plain_target(&models::banana())).unwrap();
    let mut lanes = GpuLanes::new(&engine, 1);
    lanes.submissions += 1;
    let error = lanes.evaluate(&[0], &[1.0, 1.0], &mut Arrivals::default()).unwrap_err();
    assert!(error.to_string().contains("cut a submission short"), "{error}");
}
