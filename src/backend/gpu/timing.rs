//! Timing each kind of work on an adapter at its first use, so that `auto` can tell from counts what a model
//! would cost there. The result is kept in the user's cache, so `auto` decides alike in every run.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use etcetera::BaseStrategy;
use ndarray::Array2;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Gpu, GpuEngine, ModelKernels, StepLoad};
use crate::backend::cpu::CpuEngine;
use crate::backend::{Arrivals, Engine, Launch};
use crate::base::draft::write_whole;
use crate::base::error::Result;
use crate::graph::{Frame, Graph, Matrix, NodeId, Target, Unary};

/// Long enough to hide a round trip, and the clock's grain.
const TIMED: Duration = Duration::from_millis(5);
const MAX_STEPS: usize = 256;
const REPEATS: usize = 2;
/// A lane's vectors cross the bus once in so many steps.
const TYPICAL_STEPS: f64 = 4.0;
/// An operand of a script costs the CPU about as much as so many values of a row.
const CPU_OPERAND_VALUES: usize = 3;
/// A larger file is not one of ours.
const MAX_FILE_BYTES: u64 = 4096;

/// Seconds for each unit of a step's load, in a batch of [`LANES`](Self::LANES).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rates {
    pub dispatch: f64,
    pub operation: f64,
    pub value: f64,
    pub turn: f64,
    /// For sending one coordinate of each lane, and reading it back.
    pub coordinate: f64,
    /// One core's, for an operation of a product and for a value of a row.
    pub cpu_operation: f64,
    pub cpu_value: f64,
}

impl Rates {
    pub const LANES: usize = 128;

    /// From the cache, or else measured.
    pub fn of(gpu: &Arc<Gpu>) -> Result<Self> {
        cache_file(gpu).and_then(|path| Self::read(&path)).map_or_else(|| Self::anew(gpu), Ok)
    }

    /// Measured, and put in the cache.
    pub fn anew(gpu: &Arc<Gpu>) -> Result<Self> {
        let rates = Self::measure(gpu)?;
        // Without a cache it is only measured again.
        drop(cache_file(gpu).map(|path| rates.write(&path)));
        Ok(rates)
    }

    /// For one gradient of one lane.
    pub fn seconds(self, StepLoad { dimension, dispatches, load }: StepLoad) -> f64 {
        let parts = [
            (self.dispatch, dispatches),
            (self.operation, load.operations),
            (self.value, load.values + load.gathers),
            (self.turn, load.turns),
            (self.coordinate / TYPICAL_STEPS, dimension),
        ];
        parts.iter().map(|&(rate, count)| rate * count as f64).sum::<f64>() / Self::LANES as f64
    }

    /// The same on one core.
    pub fn cpu_seconds(self, StepLoad { load, .. }: StepLoad) -> f64 {
        let values = load.values + load.gathers + CPU_OPERAND_VALUES * load.operands;
        (self.cpu_operation * load.operations as f64 + self.cpu_value * values as f64) / Self::LANES as f64
    }

    /// Each target has mostly one kind of work, and its whole time counts as that. So no rate flatters the adapter.
    fn measure(gpu: &Arc<Gpu>) -> Result<Self> {
        let size = if gpu.software { 1 } else { 16 };
        let rate = |target: Target, count: fn(StepLoad) -> usize, most_steps: usize| -> Result<f64> {
            let kernels = ModelKernels::on(gpu, &target)?;
            let engine = GpuEngine::new(gpu.clone(), &kernels, Frame::PLAIN)?;
            Ok(step_seconds(&engine, target.dimension, most_steps)? / count(StepLoad::of(&kernels)) as f64)
        };
        let cpu_rate = |target: Target, count: fn(StepLoad) -> usize| -> Result<f64> {
            let seconds = step_seconds(&CpuEngine::<f32>::new(&target, 1)?, target.dimension, MAX_STEPS)?;
            Ok(seconds / count(StepLoad::of(&ModelKernels::on(gpu, &target)?)) as f64)
        };
        let values = |step: StepLoad| step.load.values + step.load.gathers;
        Ok(Self {
            dispatch: rate(regression(128, 96), |step| step.dispatches, MAX_STEPS)?,
            operation: rate(regression(1024 * size, 256), |step| step.load.operations, MAX_STEPS)?,
            value: rate(grouped(16_384 * size), values, MAX_STEPS)?,
            turn: rate(long_line(), |step| step.load.turns, MAX_STEPS)?,
            coordinate: rate(target(2048, |_, point| point), |step| step.dimension, 1)?,
            cpu_operation: cpu_rate(regression(1024, 256), |step| step.load.operations)?,
            cpu_value: cpu_rate(grouped(16_384), values)?,
        })
    }

    /// `None` if the file is missing or damaged.
    fn read(path: &Path) -> Option<Self> {
        std::fs::metadata(path).ok().filter(|file| file.is_file() && file.len() <= MAX_FILE_BYTES)?;
        let rates: Self = serde_json::from_slice(&std::fs::read(path).ok()?).ok()?;
        let Self { dispatch, operation, value, turn, coordinate, cpu_operation, cpu_value } = rates;
        [dispatch, operation, value, turn, coordinate, cpu_operation, cpu_value]
            .iter()
            .all(|&rate| rate > 0.0)
            .then_some(rates)
    }

    fn write(&self, path: &Path) -> std::io::Result<()> {
        path.parent().map(std::fs::create_dir_all).transpose()?;
        write_whole(path, &serde_json::to_vec(self)?)
    }
}

fn cache_file(gpu: &Gpu) -> Option<PathBuf> {
    let digest = Sha256::new().chain_update(&gpu.identity).chain_update(env!("CARGO_PKG_VERSION")).finalize();
    let name: String = digest[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    let folder = etcetera::choose_base_strategy().ok()?.cache_dir().join("unbiased-hmc");
    Some(folder.join(format!("adapter-{name}.json")))
}

/// The target under which the array that `write` makes of a point is standard normal.
fn target(dimension: usize, write: impl FnOnce(&mut Graph, NodeId) -> NodeId) -> Target {
    let mut graph = Graph::default();
    let (point, one) = (graph.argument(0, dimension), graph.literal(1.0));
    let array = write(&mut graph, point);
    let squares = graph.mul(array, array);
    let total = graph.sum(squares);
    let log_density = graph.scale(-0.5, total);
    let gradient = graph.pull_back(&[(log_density, one)], &[point])[0];
    Target::new(graph, point, log_density, gradient, Vec::new())
}

fn regression(rows: usize, columns: usize) -> Target {
    let entry = |(row, column): (usize, usize)| ((row * 31 + column * 17) % 23) as f64 / 1e4;
    target(columns, |graph, point| {
        graph.product(&Matrix::new(Array2::from_shape_fn((rows, columns), entry)), point)
    })
}

fn grouped(rows: usize) -> Target {
    const GROUPS: usize = 256;
    target(GROUPS, |graph, point| {
        let effects = graph.gather(point, (0..rows).map(|row| (row * 7 % GROUPS) as u32).collect());
        // Without data of its own, every row of a group would be the same.
        let data = graph.constant(&Vec::from_iter((0..rows).map(|row| (row % 13) as f64 / 13.0)));
        let predictor = graph.add(effects, data);
        graph.unary(Unary::Logistic, predictor)
    })
}

fn long_line() -> Target {
    target(2, |graph, point| (0..64).fold(point, |value, _| graph.unary(Unary::Logistic, value)))
}

/// Of a whole batch, in trajectories that are long enough to time or have the `most_steps`.
fn step_seconds(engine: &dyn Engine, dimension: usize, most_steps: usize) -> Result<f64> {
    let count = Rates::LANES;
    let (mut lanes, mut arrivals) = (engine.open(2 * count)?, Arrivals::default());
    let vectors = Vec::from_iter((0..count * dimension).map(|index| (index % 13) as f64 / 13.0));
    lanes.evaluate(&Vec::from_iter(0..count), &vectors, &mut arrivals)?;
    let launches = Vec::from_iter((0..count).map(|from| Launch::new(from, count + from, 1e-3)));
    let mut time = |steps: usize| {
        let started = Instant::now();
        lanes.integrate(&launches, &vectors, steps, &mut arrivals).map(|()| started.elapsed())
    };
    // Some drivers compile a shader on its first use.
    let (mut steps, mut least) = (most_steps.min(2), Duration::MAX);
    time(steps)?;
    while steps < most_steps && time(steps)? < TIMED {
        steps *= 2;
    }
    for _ in 0..REPEATS {
        least = least.min(time(steps)?);
    }
    Ok(least.as_secs_f64() / steps as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_sound_file_is_believed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("deeper/adapter.json");
        assert_eq!(Rates::read(&path), None);
        let rates = Rates::measure(&Arc::new(crate::testing::open_gpu())).unwrap();
        rates.write(&path).unwrap();
        assert_eq!(Rates::read(&path), Some(rates));

        Rates { turn: 0.0, ..rates }.write(&path).unwrap();
        assert_eq!(Rates::read(&path), None);
        std::fs::write(&path, "{\"dispatch\": 1e-6").unwrap();
        assert_eq!(Rates::read(&path), None);
    }
}
