//! One thread's states, and their way through the work area a block at a time.

use super::CpuEngine;
use super::interpret::{Block, CpuProgram};
use super::kernel::Group;
use super::transpose::{Scattered, into_rows, out_of_rows};
use crate::backend::program::Layout;
use crate::backend::{Arrivals, LANE_GROUP, Lanes, Launch, Slot};
use crate::base::error::Result;
use crate::base::numeric::vectorized;
use crate::base::real::{Aligned, Real};

pub(super) struct CpuLanes<'a, T> {
    engine: &'a CpuEngine<T>,
    /// Each slot's position, and then its gradient if that is kept.
    states: Aligned<T>,
    slot_len: usize,
    memory: Aligned<T>,
    totals: Vec<f64>,
}

impl<'a, T: Real> CpuLanes<'a, T> {
    pub fn new(engine: &'a CpuEngine<T>, slots: usize) -> Result<Self> {
        let programs = engine.leap.iter().chain(&engine.leap_from_stored).chain([&engine.complete]);
        let (registers, sums) = CpuProgram::needs(programs, engine.width);
        let slot_len = engine.layout.dimension * if engine.leap_from_stored.is_some() { 2 } else { 1 };
        // Long states start on cache lines.
        let slot_len = if slot_len > LANE_GROUP { slot_len.next_multiple_of(LANE_GROUP) } else { slot_len };
        Ok(Self {
            engine,
            states: Aligned::new(slots * slot_len, "the chains")?,
            slot_len,
            memory: Aligned::new(engine.rows * engine.width + registers, "the model's work area")?,
            totals: vec![0.0; (sums + 1) * engine.width],
        })
    }

    fn run(&mut self, program: &CpuProgram<T>, live: usize, kick: f64, times: usize) -> Result<()> {
        let (registers, width) = (self.engine.rows * self.engine.width, live.next_multiple_of(LANE_GROUP));
        let mut block =
            Block { memory: &mut self.memory, registers, totals: &mut self.totals, width, live, kick };
        program.run(self.engine.arch, &mut block, times)
    }

    /// Of one `lane` of a block of this `width` that has just arrived.
    fn last_momentum(&self, lane: usize, width: usize) -> Vec<f64> {
        let (layout, at) = (self.engine.layout, |row: usize| self.memory[row * width + lane]);
        let kick = T::narrow(0.5) * at(layout.step_size());
        let element = |index| kick.mul_add(at(layout.gradient() + index), at(layout.momentum() + index));
        (0..layout.dimension).map(|index| element(index).widen()).collect()
    }

    /// Evaluates the block's positions, saves them, and reports them as lanes `first..`.
    fn arrive(
        &mut self,
        first: usize,
        launches: &[Launch],
        moved: bool,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let (engine, live, slot_len) = (self.engine, launches.len(), self.slot_len);
        let (arch, layout, width) = (engine.arch, engine.layout, live.div_ceil(LANE_GROUP));
        self.totals[..width * LANE_GROUP].fill(0.0);
        self.run(&engine.complete, live, 0.0, 1)?;
        arrivals.log_density[first..][..live].copy_from_slice(&self.totals[..live]);
        let (memory, states, len) = (self.memory.as_chunks().0, &mut *self.states, layout.dimension);
        vectorized(
            arch,
            #[inline(always)]
            || {
                for (group, launches) in launches.chunks(LANE_GROUP).enumerate() {
                    let (first, live, rows) = (first + group * LANE_GROUP, launches.len(), &memory[group..]);
                    let energies = kinetic_energies(rows, width, layout, moved);
                    arrivals.kinetic_energy[first..][..live].copy_from_slice(&energies[..live]);
                    let slots = &starts(0, live, |lane| launches[lane].to * slot_len);
                    let records = &starts(0, live, |lane| (first + lane) * layout.record_len());
                    let kept = [(Layout::POSITION, 0, layout.record_len()), (layout.gradient(), len, 0)];
                    for &(row, offset, reported) in
                        &kept[..1 + usize::from(engine.leap_from_stored.is_some())]
                    {
                        let saved = Scattered { lanes: &mut states[offset..], starts: slots, len };
                        let reported =
                            Scattered { lanes: &mut arrivals.records[..], starts: records, len: reported };
                        out_of_rows(arch, &rows[row * width..], width, live, saved, reported);
                    }
                }
            },
        );
        Ok(())
    }
}

/// Where each lane of a group starts. Padding repeats the last lane, which keeps stale and
/// subnormal numbers out of it.
#[inline(always)]
fn starts(group: usize, live: usize, start: impl Fn(usize) -> usize) -> [usize; LANE_GROUP] {
    let mut starts = [0; LANE_GROUP];
    for (offset, entry) in starts.iter_mut().enumerate() {
        *entry = start((group * LANE_GROUP + offset).min(live - 1));
    }
    starts
}

/// Fills the rows of a vector from `first_row` on.
fn load<T: Real, V: Real>(
    engine: &CpuEngine<T>,
    memory: &mut [T],
    first_row: usize,
    (lanes, live): (&[V], usize),
    start: impl Fn(usize) -> usize,
) {
    let (memory, width, len) = (memory.as_chunks_mut().0, live.div_ceil(LANE_GROUP), engine.layout.dimension);
    vectorized(
        engine.arch,
        #[inline(always)]
        || {
            for group in 0..width {
                let lanes = Scattered { lanes, starts: &starts(group, live, &start), len };
                into_rows(engine.arch, lanes, &mut memory[first_row * width + group..], width);
            }
        },
    );
}

/// After the momentum's last half step. Without one, zero times the gradient is still NaN where the
/// gradient is not finite.
#[inline(always)]
fn kinetic_energies<T: Real>(rows: &[Group<T>], width: usize, layout: Layout, moved: bool) -> Group<f64> {
    let still = [T::ZERO; LANE_GROUP];
    let (steps, mut energies) =
        (if moved { rows[layout.step_size() * width] } else { still }, [0.0; LANE_GROUP]);
    for element in 0..layout.dimension {
        let momenta = if moved { rows[(layout.momentum() + element) * width] } else { still };
        let gradients = rows[(layout.gradient() + element) * width];
        for lane in 0..LANE_GROUP {
            let momentum = (T::narrow(0.5) * steps[lane]).mul_add(gradients[lane], momenta[lane]).widen();
            energies[lane] += momentum * momentum;
        }
    }
    for energy in &mut energies {
        *energy /= 2.0;
    }
    energies
}

impl<T: Real> Lanes for CpuLanes<'_, T> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        let engine = self.engine;
        arrivals.prepare(slots.len(), engine.layout.record_len());
        for (block, launches) in Launch::in_place(slots).chunks(engine.width).enumerate() {
            let first = block * engine.width;
            let point = |lane: usize| (first + lane) * engine.layout.dimension;
            load(engine, &mut self.memory, Layout::POSITION, (points, launches.len()), point);
            self.arrive(first, launches, false, arrivals)?;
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
        let (engine, layout, slot_len) = (self.engine, self.engine.layout, self.slot_len);
        let leap = engine.leap.as_ref().expect("an engine for points is given no trajectory");
        arrivals.prepare(launches.len(), layout.record_len());
        for (block, launches) in launches.chunks(engine.width).enumerate() {
            let (first, live, memory) = (block * engine.width, launches.len(), &mut *self.memory);
            let slot = |lane: usize| launches[lane].from * slot_len;
            load(engine, memory, Layout::POSITION, (&self.states[..], live), slot);
            if engine.leap_from_stored.is_some() {
                load(engine, memory, layout.gradient(), (&self.states[layout.dimension..], live), slot);
            }
            load(engine, memory, layout.momentum(), (momenta, live), |lane| {
                (first + lane) * layout.dimension
            });
            let width = live.next_multiple_of(LANE_GROUP);
            for (lane, step_size) in memory[layout.step_size() * width..][..width].iter_mut().enumerate() {
                *step_size = T::narrow(launches[lane.min(live - 1)].step_size);
            }

            self.run(engine.leap_from_stored.as_ref().unwrap_or(leap), live, 0.5, 1)?;
            self.run(leap, live, 1.0, steps - 1)?;
            self.arrive(first, launches, true, arrivals)?;
            let asking = (0..live).filter(|&lane| launches[lane].reports_momentum);
            arrivals.momenta.extend(asking.map(|lane| (first + lane, self.last_momentum(lane, width))));
        }
        Ok(())
    }
}
