//! The CPU back end: each vector lane is a chain, and a block of chains stays in cache for a
//! whole trajectory.

mod instructions;
mod interpret;
mod maths;
mod product;
mod real;
mod sequence;

use std::collections::HashMap;

use instructions::CHUNK_LEN;
use interpret::{Block, CpuProgram};
use real::{Aligned, Real, Rest, vectorized};

use super::{Arrivals, Engine, LANE_GROUP, Lanes, Launch, Slot};
use crate::error::Result;
use crate::graph::Target;
use crate::program::{Layout, Program, Step};

/// The share of the second-level cache that a block's work area may take.
const BLOCK_BYTES: usize = 128 << 10;
const MAX_WIDTH: usize = 256;
/// Lanes that must share each pass over a large matrix, for arithmetic to hide reading it.
const PRODUCT_WIDTH: usize = 64;
/// The work area beyond which even large products get by with the narrowest block.
const MAX_WORK_BYTES: usize = 256 << 20;

/// Repeats `$work` for each function, with `$name` a constant, so that the choice is made outside its loop.
macro_rules! for_each {
    ($kind:ident [$($variant:ident)*] $function:expr, $name:ident => $work:expr) => {
        match $function {
            $($kind::$variant => {
                const $name: $kind = $kind::$variant;
                $work
            })*
        }
    };
}

macro_rules! for_each_unary {
    ($($rest:tt)*) => {
        super::for_each!(Unary [
            Neg Abs Square Sqrt Exp Expm1 Log Log1p Logistic Softplus Tanh Sin Cos Atan Floor LogPhi LogGamma Digamma
        ] $($rest)*)
    };
}

macro_rules! for_each_binary {
    ($($rest:tt)*) => { super::for_each!(Binary [Add Sub Mul Div Less LogAddExp Share] $($rest)*) };
}

use {for_each, for_each_binary, for_each_unary};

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

    /// Fills `dimension` rows from `first_row` on. Padding repeats the last lane, which keeps
    /// stale and subnormal numbers out of it.
    fn load<'v, V: Copy + 'v>(
        memory: &mut [T],
        width: usize,
        live: usize,
        first_row: usize,
        lane: impl Fn(usize) -> &'v [V],
        convert: impl Fn(V) -> T,
    ) {
        for group in (0..width).step_by(LANE_GROUP) {
            let lanes: [&[V]; LANE_GROUP] =
                std::array::from_fn(|offset| lane((group + offset).min(live - 1)));
            let rows = memory[first_row * width..].chunks_exact_mut(width).take(lanes[0].len());
            for (element, row) in rows.enumerate() {
                for (cell, values) in row[group..group + LANE_GROUP].iter_mut().zip(lanes) {
                    *cell = convert(values[element]);
                }
            }
        }
    }

    /// `momentum += kick * step_size * gradient`, then `position += drift * step_size * momentum`.
    fn kick_and_drift(&mut self, step_sizes: &[T], kick: f64, drift: bool) {
        let (layout, width) = (self.engine.layout, self.width);
        let len = layout.dimension * width;
        let (position, others) = self.memory.split_at_mut(len);
        let (momentum, rest) = Rest::around(others, layout.momentum() * width - len, len);
        let gradient = rest.read(layout.gradient() * width - len, len);
        let kick = T::narrow(kick);
        vectorized(
            self.engine.arch,
            #[inline(always)]
            || {
                // The step sizes repeat for a whole chunk, so that short rows make long loops.
                let chunk = step_sizes.len();
                for ((position, momentum), gradient) in
                    position.chunks_mut(chunk).zip(momentum.chunks_mut(chunk)).zip(gradient.chunks(chunk))
                {
                    for (((q, p), &g), &step_size) in
                        position.iter_mut().zip(momentum).zip(gradient).zip(step_sizes)
                    {
                        *p = *p + kick * step_size * g;
                        if drift {
                            *q = *q + step_size * *p;
                        }
                    }
                }
            },
        );
    }

    /// Saves the block's states and reports them as lanes `first..`.
    fn arrive(
        &mut self,
        first: usize,
        slots: impl Iterator<Item = Slot>,
        moved: bool,
        arrivals: &mut Arrivals,
    ) {
        let (layout, width) = (self.engine.layout, self.width);
        let dimension = layout.dimension;
        let memory: &[T] = &self.memory;
        // Without momentum, zero times the gradient is still NaN where the gradient is not finite.
        let (row, factor) = if moved { (layout.momentum(), 1.0) } else { (layout.gradient(), 0.0) };
        let mut energies = [0.0; MAX_WIDTH];
        vectorized(
            self.engine.arch,
            #[inline(always)]
            || {
                for row in memory[row * width..][..dimension * width].chunks_exact(width) {
                    for (energy, value) in energies.iter_mut().zip(row) {
                        *energy += factor * value.widen() * value.widen();
                    }
                }
            },
        );
        for (lane, slot) in slots.enumerate() {
            let column =
                |first_row: usize| memory[first_row * width..].chunks_exact(width).map(move |row| row[lane]);
            let (position, gradient) =
                self.states[slot * 2 * dimension..][..2 * dimension].split_at_mut(dimension);
            position.iter_mut().zip(column(Layout::POSITION)).for_each(|(saved, value)| *saved = value);
            gradient.iter_mut().zip(column(layout.gradient())).for_each(|(saved, value)| *saved = value);
            let (reported, outputs) = arrivals.record_mut(first + lane).split_at_mut(dimension);
            reported.iter_mut().zip(position).for_each(|(reported, value)| *reported = value.widen());
            outputs
                .iter_mut()
                .zip(column(layout.outputs()))
                .for_each(|(output, value)| *output = value.widen());
            arrivals.log_density[first + lane] = self.totals[lane];
            arrivals.kinetic_energy[first + lane] = energies[lane] / 2.0;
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
            Self::load(&mut self.memory, self.width, live, Layout::POSITION, point, T::narrow);
            self.run(&engine.complete, live)?;
            self.arrive(first, slots.iter().copied(), false, arrivals);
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
            let width = live.next_multiple_of(LANE_GROUP);
            self.width = width;
            let states: &[T] = &self.states;
            for (part, row) in [Layout::POSITION, layout.gradient()].into_iter().enumerate() {
                let saved =
                    |lane: usize| &states[(2 * launches[lane].from + part) * dimension..][..dimension];
                Self::load(&mut self.memory, width, live, row, saved, |value| value);
            }
            let momentum = |lane: usize| &momenta[(first + lane) * dimension..][..dimension];
            Self::load(&mut self.memory, width, live, layout.momentum(), momentum, T::narrow);

            let step_sizes: Vec<T> =
                (0..width).map(|lane| T::narrow(launches[lane.min(live - 1)].step_size)).collect();
            let step_sizes = step_sizes.repeat((CHUNK_LEN / width).min(dimension));
            for step in 1..=steps {
                self.kick_and_drift(&step_sizes, if step == 1 { 0.5 } else { 1.0 }, true);
                self.run(if step == steps { &engine.complete } else { &engine.gradient }, live)?;
            }
            self.kick_and_drift(&step_sizes, 0.5, false);
            self.arrive(first, launches.iter().map(|launch| launch.to), true, arrivals);
        }
        Ok(())
    }
}
