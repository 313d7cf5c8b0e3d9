//! The CPU back end: each vector lane is a chain, and a block of chains stays in cache for a
//! whole trajectory.

mod evaluator;
mod fuse;
mod interpret;
mod kernel;
mod lanes;
mod map;
mod maths;
mod product;
mod script;
mod sequence;
mod transpose;

use super::{Engine, LANE_GROUP, Lanes};
use crate::backend::program::{FewerRows, Layout, LongLoops, Piece, Pieces, Product, Program, Step};
use crate::base::error::Result;
use crate::base::real::Real;
use crate::graph::Target;
pub(crate) use evaluator::Evaluator;
use interpret::{CpuProgram, Packed};
use lanes::CpuLanes;

/// The share of the second-level cache that a block's work area may take.
const BLOCK_BYTES: usize = 128 << 10;
const MAX_WIDTH: usize = 512;
/// Lanes that must share each pass over a large matrix, for arithmetic to hide reading it.
const PRODUCT_WIDTH: usize = 64;
/// The work area beyond which even large products get by with the narrowest block.
const MAX_WORK_BYTES: usize = 256 << 20;
/// A gradient with at most this work for each coordinate is computed again sooner than kept.
const KEEPING_WORK: f64 = 64.0;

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
    pub fn new(target: &Target) -> Result<Self> {
        Self::with_arch(target, pulp::Arch::new())
    }

    pub fn with_arch(target: &Target, arch: pulp::Arch) -> Result<Self> {
        Self::of(target, arch, Some(Pieces::leap(target, LongLoops::InStrips, &FewerRows)))
    }

    /// It runs no trajectory, and compiles in under half the time.
    pub fn for_points(target: &Target) -> Result<Self> {
        Self::of(target, pulp::Arch::new(), None)
    }

    fn of(target: &Target, arch: pulp::Arch, leap: Option<Pieces<T>>) -> Result<Self> {
        let (layout, complete) =
            (Layout::of(target), Pieces::complete(target, LongLoops::InStrips, &FewerRows));
        let busiest = leap.as_ref().unwrap_or(&complete);
        let rows = busiest.rows.max(complete.rows);
        let lane_bytes = rows * size_of::<T>();
        let wide = busiest.pieces.iter().any(wants_lanes) && lane_bytes * PRODUCT_WIDTH <= MAX_WORK_BYTES;
        let fitting =
            (BLOCK_BYTES / lane_bytes).clamp(if wide { PRODUCT_WIDTH } else { LANE_GROUP }, MAX_WIDTH);
        let (width, mut packed) = (1 << fitting.ilog2(), Packed::new());
        let mut compile = |program: Pieces<T>| CpuProgram::new(program.pieces, width, &mut packed);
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

/// Whether a step has a fixed cost that many lanes should share.
fn wants_lanes<T>(piece: &Piece<T>) -> bool {
    let Piece::Step(step) = piece else { return true };
    let is_large = |product: &Product| product.matrix.rows().min(product.matrix.columns()) >= LANE_GROUP;
    match step {
        Step::Product(product) => is_large(product),
        Step::Strips(strips) => strips.before.iter().chain(&strips.after).any(is_large),
        Step::Callback { .. } | Step::Sequence { .. } => true,
        Step::Map(_) | Step::Segments(_) => false,
    }
}

impl<T: Real> Engine for CpuEngine<T> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(CpuLanes::new(self, slots)?))
    }

    fn pairs_in_flight(&self) -> usize {
        (2 * self.width).min(MAX_WIDTH)
    }
}
