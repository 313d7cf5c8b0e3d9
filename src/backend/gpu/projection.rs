//! Counts what a batch asks of a hardware GPU, and projects its time on an assumed one.
//!
//! The counts are exact. The constants are assumptions, and docs/gpu.md lists them.

use super::context::PORTABLE_BINDING_BYTES;
use super::dispatch::Shape;
use super::kernels::{Kernels, MAX_SHADER_BYTES, Sizes, plan};
use super::load::{FULL_INVOCATIONS, Load, next_submission};
use crate::backend::Errand;
use crate::graph::Target;

const OPERATIONS_A_SECOND: f64 = 1e13;
const MEMORY_BYTES_A_SECOND: f64 = 4e11;
const BUS_BYTES_A_SECOND: f64 = 1.2e10;
/// The device's pause between two dispatches, and the host's time to record one.
const DISPATCH_GAP_SECONDS: f64 = 3e-6;
const RECORDING_SECONDS: f64 = 2e-6;
/// Submitting, waking and mapping, during which the device can serve another thread.
const ROUND_TRIP_SECONDS: f64 = 1e-4;

/// What batches ask of a GPU.
#[derive(Debug, Clone, Copy, Default)]
pub struct Traffic {
    /// Times that the host waits for the device.
    pub round_trips: f64,
    /// With the counter that ends each submission.
    pub dispatches: f64,
    /// To the device and back.
    pub bus_bytes: f64,
    /// Between the device and its own memory, if each dispatch reads a number once.
    pub memory_bytes: f64,
    /// The time for the arithmetic or for the memory, whichever is longer, with the whole device at work.
    pub busy_seconds: f64,
    /// With the gaps, the copies, and the dispatches too narrow to fill the device.
    pub device_seconds: f64,
}

impl Traffic {
    pub(crate) fn add(&mut self, other: Self) {
        self.round_trips += other.round_trips;
        self.dispatches += other.dispatches;
        self.bus_bytes += other.bus_bytes;
        self.memory_bytes += other.memory_bytes;
        self.busy_seconds += other.busy_seconds;
        self.device_seconds += other.device_seconds;
    }

    /// The time when each of `threads` has this traffic, and works for `host_seconds` on its lanes.
    pub(crate) fn seconds(&self, threads: usize, host_seconds: f64) -> f64 {
        let overheads = self.round_trips * ROUND_TRIP_SECONDS + self.dispatches * RECORDING_SECONDS;
        (host_seconds + overheads + self.device_seconds).max(threads as f64 * self.device_seconds)
    }
}

/// A target's dispatches on a hardware GPU, with no device.
pub(crate) struct Projection {
    loads: Kernels<Load>,
    pub(super) sizes: Sizes,
}

impl Projection {
    pub const LANE_TILE: usize = Shape::HARDWARE.tile.padding();

    pub fn new(target: &Target) -> Self {
        let (kernels, sizes) = plan(target, Shape::HARDWARE, PORTABLE_BINDING_BYTES);
        Self { loads: kernels.map(|dispatch| dispatch.load), sizes }
    }

    pub fn pairs_in_flight(&self) -> usize {
        self.sizes.pairs_in_flight
    }

    pub fn compiles(&self) -> bool {
        self.sizes.longest_shader <= MAX_SHADER_BYTES
    }

    pub fn wide_batch(&self) -> usize {
        self.sizes.wide_batch
    }

    pub fn batch(&self, lanes: usize, errand: Errand) -> Traffic {
        let (loads, Sizes { max_width, .. }) = (self.loads.of_move(errand), self.sizes);
        let mut traffic = Traffic::default();
        for first in (0..lanes).step_by(max_width) {
            traffic.add(self.pass(errand, &loads, max_width.min(lanes - first)));
        }
        traffic
    }

    fn pass(&self, errand: Errand, mut loads: &[&Load], live: usize) -> Traffic {
        let width = live.next_multiple_of(self.sizes.lane_tile);
        let bus_bytes = (4 * live * self.sizes.traffic(errand).iter().sum::<usize>()) as f64;
        let mut traffic = Traffic { round_trips: 1.0, bus_bytes, ..Traffic::default() };
        for load in loads {
            let [own, shared] = [width * load.values_moved, load.constants].map(|words| 4.0 * words as f64);
            let arithmetic = (width * load.operations) as f64 / OPERATIONS_A_SECOND;
            let busy = arithmetic.max((own + shared) / MEMORY_BYTES_A_SECOND);
            // The invocations that are missing would have shared the constants.
            let narrowness = FULL_INVOCATIONS as f64 / load.invocations(width) as f64;
            traffic.dispatches += 1.0;
            traffic.memory_bytes += own + shared;
            traffic.busy_seconds += busy;
            traffic.device_seconds += busy.max(narrowness * arithmetic.max(own / MEMORY_BYTES_A_SECOND));
        }
        while !loads.is_empty() {
            loads = &loads[next_submission(loads.iter().map(|&&load| load), width)..];
            traffic.dispatches += 1.0;
        }
        traffic.device_seconds += traffic.dispatches * DISPATCH_GAP_SECONDS + bus_bytes / BUS_BYTES_A_SECOND;
        traffic
    }
}
