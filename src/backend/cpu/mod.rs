//! The CPU back end: each vector lane is a chain, and a block of chains stays in cache for a
//! whole trajectory.

mod evaluator;
mod fuse;
mod interpret;
mod kernel;
mod lanes;
mod map;
mod maths;
mod probe;
mod product;
mod script;
mod sequence;
mod transpose;

use super::{Engine, LANE_GROUP, Lanes};
use crate::backend::program::{FewerRows, Layout, LongLoops, Piece, Pieces, Product, Program, Step};
use crate::base::error::Result;
use crate::base::parallel::both;
use crate::base::profile::Counter;
use crate::base::real::Real;
use crate::graph::Target;
pub(crate) use evaluator::Evaluator;
use interpret::{CpuProgram, Packed};
use lanes::CpuLanes;
pub(crate) use probe::{Probe, Wanted};

/// The share of the second-level cache that a block's work area may take.
const BLOCK_BYTES: usize = 128 << 10;
/// Beyond this, a matrix or a work area is read from far away in every step.
const CACHE_BYTES: usize = 4 << 20;
const MAX_WIDTH: usize = 512;
/// Lanes that must share each pass over a large matrix, for arithmetic to hide reading it.
const PRODUCT_WIDTH: usize = 64;
/// The work area beyond which even large products get by with the narrowest block.
const MAX_WORK_BYTES: usize = 256 << 20;
/// A gradient with at most this work for each coordinate is computed again sooner than kept.
const KEEPING_WORK: f64 = 64.0;
/// With less work in a gradient, its programs are written before another thread would have started.
const SHARED_WORK: f64 = 1e5;

pub(super) struct CpuEngine<T> {
    arch: pulp::Arch,
    layout: Layout,
    rows: usize,
    width: usize,
    /// `None` in an engine that only evaluates points.
    leap: Option<CpuProgram<T>>,
    /// A trajectory's first leap, if states keep their gradients.
    leap_from_stored: Option<CpuProgram<T>>,
    complete: CpuProgram<T>,
}

impl<T: Real> CpuEngine<T> {
    pub fn new(target: &Target, threads: usize) -> Result<Self> {
        Self::with_arch(target, pulp::Arch::new(), threads)
    }

    pub fn with_arch(target: &Target, arch: pulp::Arch, threads: usize) -> Result<Self> {
        let threads = if target.work() < SHARED_WORK { 1 } else { threads };
        let lower = [Pieces::leap, Pieces::complete];
        let [leap, complete] = both(threads, lower, |lower| lower(target, LongLoops::InStrips, &FewerRows));
        Counter::Engines.add(1);
        Self::of(target, arch, Some(leap), complete, &mut Packed::new())
    }

    /// It runs no trajectory, and compiles in under half the time.
    pub fn for_points(target: &Target) -> Result<Self> {
        Counter::Engines.add(1);
        let complete = Pieces::complete(target, LongLoops::InStrips, &FewerRows);
        Self::of(target, pulp::Arch::new(), None, complete, &mut Packed::new())
    }

    fn of(
        target: &Target,
        arch: pulp::Arch,
        leap: Option<Pieces<T>>,
        complete: Pieces<T>,
        packed: &mut Packed<T>,
    ) -> Result<Self> {
        let (layout, busiest) = (Layout::of(target), leap.as_ref().unwrap_or(&complete));
        let rows = busiest.rows.max(complete.rows);
        let width = width(&busiest.pieces, rows);
        let mut compile = |program: Pieces<T>| CpuProgram::new(program.pieces, width, packed);
        let is_dear = target.calls_host() || target.work() > KEEPING_WORK * layout.dimension as f64;
        let from_stored =
            (is_dear && leap.is_some()).then(|| Pieces::whole(Program::leap_from_stored(layout)));
        Ok(Self {
            arch,
            layout,
            rows,
            width,
            leap: leap.map(&mut compile).transpose()?,
            leap_from_stored: from_stored.map(&mut compile).transpose()?,
            complete: compile(complete)?,
        })
    }
}

/// The lanes in a block of a program whose work area has so many `rows`.
fn width<T>(pieces: &[Piece<T>], rows: usize) -> usize {
    let lane_bytes = rows * size_of::<T>();
    let registers =
        pieces.iter().map(|piece| if let Piece::Script(script) = piece { script.registers } else { 0 });
    let all_bytes = lane_bytes + registers.max().unwrap_or(0) * size_of::<T>();
    let room = pieces.iter().map(room_for_lanes).max().unwrap_or(0);
    let least = (room / all_bytes).clamp(LANE_GROUP, PRODUCT_WIDTH);
    1 << (BLOCK_BYTES / lane_bytes).clamp(least, MAX_WIDTH).ilog2()
}

/// The work area that a step makes worth filling, since more lanes then share its fixed cost.
fn room_for_lanes<T>(piece: &Piece<T>) -> usize {
    let of_product =
        |Product { matrix, .. }: &Product| match matrix.rows() * matrix.columns() * size_of::<T>() {
            _ if matrix.rows().min(matrix.columns()) < LANE_GROUP => 0,
            ..CACHE_BYTES => CACHE_BYTES,
            _ => MAX_WORK_BYTES,
        };
    match piece {
        Piece::Step(Step::Product(product)) => of_product(product),
        Piece::Step(Step::Strips(strips)) => {
            strips.before.iter().chain(&strips.after).map(of_product).max().unwrap_or(0)
        }
        Piece::Step(Step::Callback { .. }) => MAX_WORK_BYTES,
        Piece::Script(_) | Piece::Step(Step::Sequence { .. }) => CACHE_BYTES,
        Piece::Step(Step::Map(_) | Step::Segments(_) | Step::Apart { .. }) => 0,
    }
}

impl<T: Real> Engine for CpuEngine<T> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(CpuLanes::new(self, slots)?))
    }

    fn pairs_in_flight(&self) -> usize {
        (2 * self.width).clamp(PRODUCT_WIDTH, MAX_WIDTH)
    }
}
