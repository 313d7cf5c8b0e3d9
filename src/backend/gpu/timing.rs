//! Timing an adapter at its first use: which tile suits it, and how it compares with the CPU.
//!
//! The result is kept in the user's cache, so `auto` decides alike in every run. A tile is a candidate only if
//! it gives the bits of the usual one, so no result depends on which was quickest.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use etcetera::BaseStrategy;
use ndarray::Array2;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::dispatch::Shape;
use super::tile::Tile;
use super::{Gpu, GpuEngine, Projection};
use crate::backend::cpu::CpuEngine;
use crate::backend::device::CORES;
use crate::backend::{Arrivals, Engine, Errand, Launch};
use crate::base::draft::write_whole;
use crate::base::error::Result;
use crate::graph::{Graph, Matrix, Target};

/// The rows and columns of the regression that is timed, and the most lanes.
const SIZE: (usize, usize) = (1024, 320);
const MAX_LANES: usize = 1024;
/// Long enough to hide a round trip, and the clock's grain.
const TIMED: Duration = Duration::from_millis(20);
const MAX_STEPS: usize = 256;
const REPEATS: usize = 3;
/// A larger file is not one of ours.
const MAX_FILE_BYTES: u64 = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rates {
    /// The adapter's time over the projected one.
    pub slowness: f64,
    /// On all cores.
    pub cpu_work_a_second: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Timing {
    pub tile: Tile,
    pub rates: Rates,
}

impl Timing {
    /// From the cache, or else measured.
    pub fn of(gpu: &Arc<Gpu>) -> Result<Self> {
        let kept = cache_file(gpu).and_then(|path| Self::read(&path, candidates(gpu)));
        kept.map_or_else(|| Self::anew(gpu), Ok)
    }

    /// Measured, and put in the cache.
    pub fn anew(gpu: &Arc<Gpu>) -> Result<Self> {
        let timing = Self::measure(gpu, candidates(gpu))?;
        // Without a cache it is only measured again.
        drop(cache_file(gpu).map(|path| timing.write(&path)));
        Ok(timing)
    }

    /// The first of the `tiles` is the one whose bits count.
    pub(super) fn measure(gpu: &Arc<Gpu>, tiles: &[Tile]) -> Result<Self> {
        let (target, lanes) = (regression(), gpu.shape.lanes.min(MAX_LANES));
        let time = |&tile: &Tile| {
            let engine = GpuEngine::shaped(Shape { tile, ..gpu.shape }, gpu.clone(), &target)?;
            Ok((tile, Trial::of(&engine, lanes)?))
        };
        let trials: Vec<(Tile, Trial)> = tiles.iter().map(time).collect::<Result<_>>()?;
        let alike = trials.iter().filter(|(_, trial)| trial.gradients == trials[0].1.gradients);
        let (tile, best) =
            alike.min_by(|a, b| a.1.step_seconds.total_cmp(&b.1.step_seconds)).unwrap_or(&trials[0]);
        let projected = Projection::new(&target).batch(lanes, Errand::Integrate(best.steps)).seconds(1, 0.0)
            / best.steps as f64;
        let on_cpu = Trial::of(&CpuEngine::<f32>::new(&target, 1)?, lanes)?.step_seconds;
        let cpu_work_a_second = (*CORES * lanes) as f64 * target.work() / on_cpu;
        Ok(Self { tile: *tile, rates: Rates { slowness: best.step_seconds / projected, cpu_work_a_second } })
    }

    /// `None` if the file is missing or damaged.
    fn read(path: &Path, tiles: &[Tile]) -> Option<Self> {
        std::fs::metadata(path).ok().filter(|file| file.is_file() && file.len() <= MAX_FILE_BYTES)?;
        let timing: Self = serde_json::from_slice(&std::fs::read(path).ok()?).ok()?;
        let Rates { slowness, cpu_work_a_second } = timing.rates;
        (tiles.contains(&timing.tile) && slowness > 0.0 && cpu_work_a_second > 0.0).then_some(timing)
    }

    fn write(&self, path: &Path) -> std::io::Result<()> {
        path.parent().map(std::fs::create_dir_all).transpose()?;
        write_whole(path, &serde_json::to_vec(self)?)
    }
}

fn candidates(gpu: &Gpu) -> &'static [Tile] {
    if gpu.software { &Tile::FOR_SOFTWARE } else { &Tile::FOR_HARDWARE }
}

fn cache_file(gpu: &Gpu) -> Option<PathBuf> {
    let digest = Sha256::new().chain_update(&gpu.identity).chain_update(env!("CARGO_PKG_VERSION")).finalize();
    let name: String = digest[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    let folder = etcetera::choose_base_strategy().ok()?.cache_dir().join("unbiased-hmc");
    Some(folder.join(format!("adapter-{name}.json")))
}

/// A Gaussian whose gradient is two products, and is an output.
fn regression() -> Target {
    let entry = |(row, column): (usize, usize)| ((row * SIZE.1 + column) as f64).powi(2).sin() / 32.0;
    let (design, mut graph) = (Matrix::new(Array2::from_shape_fn(SIZE, entry)), Graph::default());
    let position = graph.argument(0, SIZE.1);
    let fitted = graph.product(&design, position);
    let squares = graph.mul(fitted, fitted);
    let total = graph.sum(squares);
    let log_density = graph.scale(-0.5, total);
    let slope = graph.product(&design.transpose(), fitted);
    let gradient = graph.scale(-1.0, slope);
    Target::new(graph, position, log_density, gradient, vec![gradient])
}

struct Trial {
    /// The records of some points.
    gradients: Vec<f64>,
    /// The length of the trajectories that were timed.
    steps: usize,
    step_seconds: f64,
}

impl Trial {
    fn of(engine: &dyn Engine, count: usize) -> Result<Self> {
        let (mut lanes, mut arrivals) = (engine.open(2 * count)?, Arrivals::default());
        let vectors = Vec::from_iter((0..count * SIZE.1).map(|index| (index as f64).sin()));
        lanes.evaluate(&Vec::from_iter(0..count), &vectors, &mut arrivals)?;
        let gradients = (0..count).flat_map(|lane| arrivals.record(lane)).copied().collect();
        let launches =
            Vec::from_iter((0..count).map(|from| Launch { from, to: count + from, step_size: 0.1 }));
        let mut time = |steps: usize| {
            let started = Instant::now();
            lanes.integrate(&launches, &vectors, steps, &mut arrivals).map(|()| started.elapsed())
        };
        // Some drivers compile a shader on its first use.
        let (mut steps, mut least) = (2, Duration::MAX);
        time(steps)?;
        while steps < MAX_STEPS && time(steps)? < TIMED {
            steps *= 2;
        }
        for _ in 0..REPEATS {
            least = least.min(time(steps)?);
        }
        Ok(Self { gradients, steps, step_seconds: least.as_secs_f64() / steps as f64 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timing_is_kept_and_a_damaged_one_is_not_used() {
        let folder = tempfile::tempdir().unwrap();
        let (path, tiles) = (folder.path().join("new/timing.json"), &Tile::FOR_HARDWARE);
        let timing = Timing { tile: tiles[4], rates: Rates { slowness: 1.0, cpu_work_a_second: 4e11 } };
        assert_eq!(Timing::read(&path, tiles), None);
        timing.write(&path).unwrap();
        assert_eq!(Timing::read(&path, tiles), Some(timing));
        let text = std::fs::read_to_string(&path).unwrap();
        for (old, new) in [("\"rows\":8", "\"rows\":0"), ("1.0", "-1.0"), ("}}", "")] {
            std::fs::write(&path, text.replace(old, new)).unwrap();
            assert_eq!(Timing::read(&path, tiles), None, "{new}");
        }
    }
}
