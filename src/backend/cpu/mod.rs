//! The CPU back end: each vector lane is a chain, and a block of chains stays in cache for a
//! whole trajectory.

mod fuse;
mod interpret;
mod kernel;
mod map;
mod maths;
mod product;
mod real;
mod sequence;
mod transpose;

use std::collections::HashMap;

use interpret::{Block, CpuProgram};
use kernel::{as_groups, keep_groups_apart};
use real::{Aligned, Real};

use super::{Arrivals, Engine, LANE_GROUP, Lanes, Launch, Slot};
use crate::error::Result;
use crate::graph::Target;
use crate::numeric::vectorized;
use crate::program::{Layout, Program, Step};

/// The share of the second-level cache that a block's work area may take.
const BLOCK_BYTES: usize = 128 << 10;
const MAX_WIDTH: usize = 256;
/// Lanes that must share each pass over a large matrix, for arithmetic to hide reading it.
const PRODUCT_WIDTH: usize = 64;
/// The work area beyond which even large products get by with the narrowest block.
const MAX_WORK_BYTES: usize = 256 << 20;

pub(super) struct CpuEngine<T> {
    arch: pulp::Arch,
    layout: Layout,
    rows: usize,
    width: usize,
    gradient: CpuProgram<T>,
    complete: CpuProgram<T>,
}

impl<T: Real> CpuEngine<T> {
    pub fn new(target: &Target) -> Result<Self> {
        Self::with_arch(target, pulp::Arch::new())
    }

    pub fn with_arch(target: &Target, arch: pulp::Arch) -> Result<Self> {
        let (gradient, complete) = (Program::gradient(target), Program::complete(target));
        let rows = gradient.rows.max(complete.rows);
        let width = block_width(&gradient, rows * size_of::<T>());
        let mut packed = HashMap::new();
        Ok(Self {
            arch,
            layout: Layout::of(target),
            rows,
            width,
            gradient: CpuProgram::new(gradient, width, &mut packed)?,
            complete: CpuProgram::new(complete, width, &mut packed)?,
        })
    }
}

fn block_width(program: &Program, lane_bytes: usize) -> usize {
    let wants_lanes = |step: &Step| match step {
        Step::Product { matrix, .. } => matrix.rows().min(matrix.columns()) >= LANE_GROUP,
        Step::Callback { .. } | Step::Sequence { .. } => true,
        _ => false,
    };
    let wide = program.steps.iter().any(wants_lanes) && lane_bytes * PRODUCT_WIDTH <= MAX_WORK_BYTES;
    let fitting = (BLOCK_BYTES / lane_bytes).clamp(if wide { PRODUCT_WIDTH } else { LANE_GROUP }, MAX_WIDTH);
    1 << fitting.ilog2()
}

impl<T: Real> Engine for CpuEngine<T> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        let [gradient, complete] = [&self.gradient, &self.complete].map(|program| program.needs(self.width));
        let (registers, sums) = (gradient.0.max(complete.0), gradient.1.max(complete.1));
        Ok(Box::new(CpuLanes {
            engine: self,
            states: Aligned::new(slots * 2 * self.layout.dimension, "the chains")?,
            memory: Aligned::new(self.rows * self.width + registers, "the model's work area")?,
            totals: vec![0.0; (sums + 1) * self.width],
            width: 0,
        }))
    }

    fn pairs_in_flight(&self) -> usize {
        2 * self.width
    }
}

struct CpuLanes<'a, T> {
    engine: &'a CpuEngine<T>,
    /// Each slot's position and gradient.
    states: Aligned<T>,
    memory: Aligned<T>,
    totals: Vec<f64>,
    /// The width of the block in `memory`.
    width: usize,
}

impl<T: Real> CpuLanes<'_, T> {
    fn run(&mut self, program: &CpuProgram<T>, live: usize) -> Result<()> {
        let registers = self.engine.rows * self.engine.width;
        let mut block =
            Block { memory: &mut self.memory, registers, totals: &mut self.totals, width: self.width, live };
        program.run(self.engine.arch, &mut block)
    }

    fn run_complete(&mut self, live: usize) -> Result<()> {
        self.totals[..self.width].fill(0.0);
        self.run(&self.engine.complete, live)
    }

    /// Fills rows from `first_row` on. Padding repeats the last lane, which keeps stale and
    /// subnormal numbers out of it.
    fn load<'v, V: Real>(
        arch: pulp::Arch,
        memory: &mut [T],
        live: usize,
        first_row: usize,
        lane: impl Fn(usize) -> &'v [V],
    ) {
        let (memory, width) = (as_groups(memory), live.div_ceil(LANE_GROUP));
        for group in 0..width {
            let lanes = std::array::from_fn(|offset| lane((group * LANE_GROUP + offset).min(live - 1)));
            vectorized(
                arch,
                #[inline(always)]
                || transpose::into_rows(arch, &lanes, &memory[first_row * width + group..], width),
            );
        }
    }

    /// `momentum += kick * step_size * gradient`, then `position += drift * step_size * momentum`.
    fn kick_and_drift(&mut self, step_sizes: &[[T; LANE_GROUP]], kick: f64, drift: bool) {
        let (layout, width, kick) = (self.engine.layout, step_sizes.len(), T::narrow(kick));
        let (memory, len) = (as_groups(&mut self.memory), layout.dimension * width);
        vectorized(
            self.engine.arch,
            #[inline(always)]
            move || {
                // Copies, which the fence below does not send back to memory.
                let (kick, drift) = (kick, drift);
                let positions = memory[..len].chunks_exact(width);
                let momenta = memory[layout.momentum() * width..][..len].chunks_exact(width);
                let gradients = memory[layout.gradient() * width..][..len].chunks_exact(width);
                for ((positions, momenta), gradients) in positions.zip(momenta).zip(gradients) {
                    for group in 0..width {
                        let (mut q, mut p, g, step) = (
                            positions[group].get(),
                            momenta[group].get(),
                            gradients[group].get(),
                            step_sizes[group],
                        );
                        for lane in 0..LANE_GROUP {
                            p[lane] = (kick * step[lane]).mul_add(g[lane], p[lane]);
                            q[lane] = step[lane].mul_add(p[lane], q[lane]);
                        }
                        momenta[group].set(p);
                        if drift {
                            positions[group].set(q);
                        }
                        keep_groups_apart();
                    }
                }
            },
        );
    }

    /// Saves the block's states and reports them as lanes `first..`.
    fn arrive(&mut self, first: usize, slots: &[Slot], moved: bool, arrivals: &mut Arrivals) {
        let (arch, layout, width) = (self.engine.arch, self.engine.layout, self.width / LANE_GROUP);
        let (dimension, memory, states) = (layout.dimension, as_groups(&mut self.memory), &mut *self.states);
        // Without momentum, zero times the gradient is still NaN where the gradient is not finite.
        let (moving, factor) = if moved { (layout.momentum(), 0.5) } else { (layout.gradient(), 0.0) };
        arrivals.log_density[first..][..slots.len()].copy_from_slice(&self.totals[..slots.len()]);
        for (group, slots) in slots.chunks(LANE_GROUP).enumerate() {
            let (first, rows) = (first + group * LANE_GROUP, |row: usize| &memory[row * width + group..]);
            vectorized(
                arch,
                #[inline(always)]
                || {
                    let mut energies = [0.0; LANE_GROUP];
                    for row in moving..moving + dimension {
                        let values = rows(row)[0].get();
                        for lane in 0..LANE_GROUP {
                            energies[lane] += factor * values[lane].widen() * values[lane].widen();
                        }
                    }
                    arrivals.kinetic_energy[first..][..slots.len()].copy_from_slice(&energies[..slots.len()]);
                    let mut starts = [0; LANE_GROUP];
                    for (part, row) in [Layout::POSITION, layout.gradient()].into_iter().enumerate() {
                        starts
                            .iter_mut()
                            .zip(slots)
                            .for_each(|(start, slot)| *start = (2 * slot + part) * dimension);
                        transpose::out_of_rows(
                            arch,
                            rows(row),
                            width,
                            dimension,
                            states,
                            &starts[..slots.len()],
                        );
                    }
                    starts
                        .iter_mut()
                        .zip(first..)
                        .for_each(|(start, lane)| *start = lane * layout.record_len());
                    transpose::out_of_rows(
                        arch,
                        rows(Layout::POSITION),
                        width,
                        layout.record_len(),
                        &mut arrivals.records,
                        &starts[..slots.len()],
                    );
                },
            );
        }
    }
}

impl<T: Real> Lanes for CpuLanes<'_, T> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        let engine = self.engine;
        let dimension = engine.layout.dimension;
        arrivals.prepare(slots.len(), engine.layout.record_len());
        for (block, slots) in slots.chunks(engine.width).enumerate() {
            let (first, live) = (block * engine.width, slots.len());
            self.width = live.next_multiple_of(LANE_GROUP);
            let point = |lane: usize| &points[(first + lane) * dimension..][..dimension];
            Self::load(engine.arch, &mut self.memory, live, Layout::POSITION, point);
            self.run_complete(live)?;
            self.arrive(first, slots, false, arrivals);
        }
        Ok(())
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let engine = self.engine;
        let (layout, dimension) = (engine.layout, engine.layout.dimension);
        arrivals.prepare(launches.len(), layout.record_len());
        for (block, launches) in launches.chunks(engine.width).enumerate() {
            let (first, live) = (block * engine.width, launches.len());
            self.width = live.next_multiple_of(LANE_GROUP);
            let states: &[T] = &self.states;
            for (part, row) in [Layout::POSITION, layout.gradient()].into_iter().enumerate() {
                let saved =
                    |lane: usize| &states[(2 * launches[lane].from + part) * dimension..][..dimension];
                Self::load(engine.arch, &mut self.memory, live, row, saved);
            }
            let momentum = |lane: usize| &momenta[(first + lane) * dimension..][..dimension];
            Self::load(engine.arch, &mut self.memory, live, layout.momentum(), momentum);

            let step_sizes: Vec<T> =
                (0..self.width).map(|lane| T::narrow(launches[lane.min(live - 1)].step_size)).collect();
            let step_sizes = step_sizes.as_chunks().0;
            self.kick_and_drift(step_sizes, 0.5, true);
            for _ in 1..steps {
                self.run(&engine.gradient, live)?;
                self.kick_and_drift(step_sizes, 1.0, true);
            }
            self.run_complete(live)?;
            self.kick_and_drift(step_sizes, 0.5, false);
            self.arrive(first, &launches.iter().map(|launch| launch.to).collect::<Vec<_>>(), true, arrivals);
        }
        Ok(())
    }
}
