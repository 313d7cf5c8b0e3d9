//! Compares each adapter with the reference, and times it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::cases::{Case, cases, scattered};
use crate::backend::gpu::{Gpu, Rates, enumerate};
use crate::backend::{Adapter, Arrivals, Device, Engine, Launch};
use crate::base::error::Result;
use crate::infer::target::bare_target;
use crate::models;

const TIMING: Duration = Duration::from_millis(500);

#[derive(Debug, Serialize)]
pub struct AdapterCheck {
    #[serde(flatten)]
    pub adapter: Adapter,
    pub passed: bool,
    pub comparisons: Vec<Comparison>,
    /// The part of a product that one invocation computes.
    pub tile: Option<String>,
    /// On German credit, with one full batch in flight and no sampler around it.
    pub gradients_per_second: Option<f64>,
    /// What cut the check short.
    pub failure: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub name: &'static str,
    pub passed: bool,
    /// Infinite, and null in JSON, if only one side was finite.
    pub error: f64,
    pub tolerance: f64,
}

/// Every adapter, in the order of preference. One that fails does not stop the others.
pub fn check() -> Vec<AdapterCheck> {
    let check = |adapter: &wgpu::Adapter| {
        let (mut comparisons, mut tile) = (Vec::new(), None);
        let rate = Gpu::open(adapter).map(Arc::new).and_then(|gpu| {
            tile = Some(gpu.describe_tile());
            // A software adapter also runs the kernels that hardware gets.
            let second =
                gpu.software.then(|| Gpu::open(adapter).map(|gpu| Arc::new(gpu.with_hardware_kernels())));
            let devices =
                Vec::from_iter([gpu.clone()].into_iter().chain(second.transpose()?).map(Device::Gpu));
            for case in cases()? {
                let engines: Result<Vec<_>> = devices.iter().map(|device| case.engine(device)).collect();
                comparisons.push(compare(&case, &engines?)?);
            }
            Rates::anew(&gpu)?;
            gradients_per_second(&devices[0])
        });
        AdapterCheck {
            adapter: Adapter::of(adapter),
            passed: rate.is_ok() && comparisons.iter().all(|comparison| comparison.passed),
            comparisons,
            tile,
            failure: rate.as_ref().err().map(ToString::to_string),
            gradients_per_second: rate.ok(),
        }
    };
    enumerate().iter().map(check).collect()
}

fn compare(case: &Case, engines: &[Box<dyn Engine>]) -> Result<Comparison> {
    let (reference, mut error) = (case.engine(&Device::Reference)?, 0f64);
    for engine in engines {
        error = error.max(case.journey().error(&**engine, &*reference)?);
    }
    Ok(Comparison { name: case.name, passed: error <= case.tolerance, error, tolerance: case.tolerance })
}

fn gradients_per_second(device: &Device) -> Result<f64> {
    const STEPS: usize = 10;
    const MAX_LANES: usize = 1024;
    let target = Arc::new(bare_target(&models::german_credit()));
    let engine = device.compile(&target)?;
    let count = engine.pairs_in_flight().min(MAX_LANES);
    let (mut lanes, mut arrivals) = (engine.open(2 * count)?, Arrivals::default());
    let vectors = Vec::from_iter(scattered(count * target.dimension).iter().map(|value| 0.1 * value));
    let launches = Vec::from_iter((0..count).map(|from| Launch::new(from, count + from, 0.0125)));
    lanes.evaluate(&Vec::from_iter(0..count), &vectors, &mut arrivals)?;
    // Some drivers compile a shader on its first use.
    lanes.integrate(&launches, &vectors, 2, &mut arrivals)?;
    let (started, mut gradients) = (Instant::now(), 0);
    while started.elapsed() < TIMING {
        lanes.integrate(&launches, &vectors, STEPS, &mut arrivals)?;
        gradients += count * STEPS;
    }
    Ok(gradients as f64 / started.elapsed().as_secs_f64())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_back_end_that_is_slightly_off_or_not_finite_fails_every_comparison() {
        for case in cases().unwrap() {
            for factor in [1.0, 1.02, f64::NAN] {
                let mut changed = case.target.in_frame(case.frame());
                changed.outputs =
                    changed.outputs.iter().map(|&output| changed.graph.scale(factor, output)).collect();
                let changed = Arc::new(changed);
                let comparison = compare(&case, &[Device::Cpu.compile(&changed).unwrap()]).unwrap();
                assert_eq!(comparison.passed, factor == 1.0, "{factor}: {comparison:?}");
            }
        }
    }
}
