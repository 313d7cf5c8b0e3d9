use std::collections::HashSet;
use std::sync::Arc;

use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::kernels::{Shape, plan};
use super::lanes::GpuLanes;
use super::shaders::{TICK, Tile};
use super::{Gpu, GpuEngine};
use crate::backend::tests::assert_agrees;
use crate::backend::{Arrivals, Engine, Lanes};
use crate::testing::{open_gpu, plain_target, random_model, regression};
use crate::{ErrorKind, models};

fn translate(source: &str) {
    let module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    naga::back::spv::write_vec(&module, &info, &Default::default(), None).unwrap();
    let (_, metal) =
        naga::back::msl::write_string(&module, &info, &Default::default(), &Default::default()).unwrap();
    assert!(metal.entry_point_names.iter().all(Result::is_ok));
    let (mut text, options, pipeline) = (String::new(), Default::default(), Default::default());
    let direct3d =
        naga::back::hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
    assert!(direct3d.entry_point_names.iter().all(Result::is_ok));
}

#[test]
fn every_shader_validates_and_translates_to_spirv_msl_and_hlsl() {
    let mut all =
        vec![models::german_credit(), models::banana(), models::pines(8).unwrap(), regression(3000, 3)];
    all.push(models::truncated_gaussian());
    all.extend((0..20).map(|seed| random_model(seed, 25, [4, 90][seed as usize % 2])));
    let mut sources: HashSet<Arc<str>> = HashSet::from([TICK.into()]);
    for (model, side) in all.iter().zip([4, 8, 16, 32].into_iter().cycle()) {
        let shape = Shape { tile: Tile { rows: side, lanes: side }, piece_words: 1 << 21 };
        let (kernels, _) = plan(&plain_target(model), shape);
        let dispatches =
            [kernels.place_points, kernels.launch, kernels.finish, kernels.inner_steps.concat()].concat();
        sources.extend(dispatches.into_iter().map(|dispatch| dispatch.shader));
    }
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders")).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let heading = text.lines().next().unwrap();
        assert!(sources.iter().any(|source| source.contains(heading)), "not covered: {heading}");
    }
    sources.iter().for_each(|source| translate(source));
}

/// A device with the tile that hardware gets, and very little room.
fn cramped(bytes: usize) -> Arc<Gpu> {
    let mut gpu = open_gpu();
    gpu.shape = Shape { tile: Tile { rows: 8, lanes: 8 }, piece_words: 3000 };
    (gpu.preferred_bytes, gpu.max_bytes) = (bytes, bytes);
    Arc::new(gpu)
}

#[test]
fn a_job_beyond_the_limits_is_split() {
    let model = regression(5000, 11);
    // Room for a few tiles of lanes, then for less than one.
    for (bytes, width) in [(2_000_000, 16..32), (400_000, 4..5)] {
        let engine = GpuEngine::new(cramped(bytes), &plain_target(&model)).unwrap();
        assert!(width.contains(&engine.max_width), "{}", engine.max_width);
        assert_agrees(&model, &[(&engine, 2e-4)], 45, 0.005, 3);
    }
}

#[test]
fn too_little_memory_for_one_chain_is_an_error() {
    let error = GpuEngine::new(cramped(10_000), &plain_target(&regression(5000, 11))).err().unwrap();
    assert!(error.to_string().contains("use --backend cpu"), "{error}");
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
