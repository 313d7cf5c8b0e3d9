//! Runs of short or irregular steps, taken apart into one list of instructions on single rows.
//!
//! Arrays suit long, even work. A sparse Cholesky factor or a recursion spends most of its time there
//! on gathering, joining and filling with zeros. Followed row by row, all of that is only naming, and
//! what is left fuses into sums of products.

mod code;
mod instructions;
mod values;

use std::ops::Range;

pub(crate) use instructions::{Finish, Operand, Script};
use values::Values;

use super::{Destination, Layout, LongLoops, Map, Product, Program, Step, Value};
use crate::base::real::Real;
use crate::graph::Target;

/// A map up to this length, and a product of up to so many entries, is short.
const SHORT_MAP: usize = 2048;
const SHORT_PRODUCT: usize = 512;
/// A longer map would take longer to take apart than it saves.
const MAX_MAP_LEN: usize = 65_536;
/// A step that cuts a script in two has each row that is live there copied out and in again. That costs
/// about as much as this many entries lose by leaving the product's own kernel.
const ENTRIES_FOR_A_ROW: usize = 4;
/// A longer loop would take longer to take apart than it saves.
const MAX_LOOP_WORK: usize = 4_000_000;
/// What starting a step costs, in passes over one row.
const STEP_COST: usize = 8;

pub(crate) enum Piece<T> {
    Step(Step),
    Script(Script<T>),
}

/// A program, with scripts in place of some of its steps.
pub(crate) struct Pieces<T> {
    pub pieces: Vec<Piece<T>>,
    /// The height of the work area, without the scripts' registers.
    pub rows: usize,
}

/// Where a back end gains from a script.
pub(crate) trait Scripting<T> {
    /// Whether this step may be part of one. `live` are the rows that are read after it.
    fn admits(&self, step: &Step, live: &[bool]) -> bool;

    /// Whether `script` is quicker than the `steps` that it stands for.
    fn prefers(&self, script: &Script<T>, steps: &[Step]) -> bool;
}

/// By the rows that each reads and writes, as suits a CPU.
pub(crate) struct FewerRows;

impl<T> Scripting<T> for FewerRows {
    fn admits(&self, step: &Step, live: &[bool]) -> bool {
        let entries = || SHORT_PRODUCT.max(ENTRIES_FOR_A_ROW * live.iter().filter(|&&live| live).count());
        step.fits(MAX_MAP_LEN, entries)
    }

    fn prefers(&self, script: &Script<T>, steps: &[Step]) -> bool {
        // A loop or two are fused already, with the leap too, and run on far more lanes at a time.
        let is_fused = steps.len() <= 2 && steps.iter().all(|step| matches!(step, Step::Map(_)));
        !is_fused && script.cost() < steps.iter().map(cost).sum()
    }
}

impl<T: Real> Pieces<T> {
    pub fn whole(program: Program) -> Self {
        Self { pieces: program.steps.into_iter().map(Piece::Step).collect(), rows: program.rows }
    }

    /// As [`Program::leap`].
    pub fn leap(target: &Target, long: LongLoops, scripting: &impl Scripting<T>) -> Self {
        let layout = Layout::of(target);
        let mut leap =
            shorten(Program::gradient(target, long), layout, layout.gradient()..layout.momentum(), scripting);
        if !leap.pieces.iter().any(|piece| matches!(piece, Piece::Script(_))) {
            return Self::whole(Program::leap(target, long));
        }
        leap.pieces.extend(Self::whole(Program::leap_from_stored(layout)).pieces);
        leap
    }

    /// As [`Program::complete`].
    pub fn complete(target: &Target, long: LongLoops, scripting: &impl Scripting<T>) -> Self {
        let layout = Layout::of(target);
        shorten(Program::complete(target, long), layout, layout.outputs()..layout.momentum(), scripting)
    }
}

/// Only the rows of `results` are read afterwards.
pub(crate) fn shorten<T: Real>(
    program: Program,
    layout: Layout,
    results: Range<usize>,
    scripting: &impl Scripting<T>,
) -> Pieces<T> {
    let Program { mut steps, rows: array_rows } = program;
    let (mut live, mut pieces) = (vec![false; array_rows], Vec::new());
    live[results].fill(true);
    let (mut admitted, mut read_later) = (vec![false; steps.len()], live.clone());
    for (step, admitted) in steps.iter().zip(&mut admitted).rev() {
        *admitted = scripting.admits(step, &read_later);
        step_back(step, &mut read_later);
    }
    // From the end, since a script computes only what is read later.
    while !steps.is_empty() {
        let start = admitted[..steps.len()].iter().rposition(|admitted| !admitted).map_or(0, |last| last + 1);
        let run = steps.split_off(start.min(steps.len() - 1));
        let script = admitted[steps.len()].then(|| Values::of(&run, array_rows).write::<T>(&live));
        match script.filter(|script| scripting.prefers(script, &run)) {
            Some(script) => {
                script.results.iter().for_each(|&(row, _)| live[row as usize] = false);
                script.inputs.iter().for_each(|&(row, _)| live[row as usize] = true);
                pieces.push(Piece::Script(script));
            }
            None => {
                for step in run.into_iter().rev() {
                    step_back(&step, &mut live);
                    pieces.push(Piece::Step(step));
                }
            }
        }
    }
    pieces.reverse();
    let rows = if matches!(pieces[..], [Piece::Script(_)]) { layout.temporaries() } else { array_rows };
    Pieces { pieces, rows }
}

impl Step {
    pub fn is_short(&self) -> bool {
        self.fits(SHORT_MAP, || SHORT_PRODUCT)
    }

    /// Whether a script can do it, within so many `elements` of a map and `entries` of a product.
    fn fits(&self, elements: usize, entries: impl Fn() -> usize) -> bool {
        match self {
            Self::Map(map) => map.len <= elements,
            Self::Segments(segments) => segments.members.len() <= elements,
            Self::Product(Product { matrix, .. }) => {
                matrix.view().iter().filter(|entry| **entry != 0.0).nth(entries()).is_none()
            }
            Self::Sequence { sequence, .. } => sequence.work() <= MAX_LOOP_WORK,
            Self::Strips(_) | Self::Callback { .. } => false,
        }
    }
}

/// Roughly, the rows that a step reads and writes.
fn cost(step: &Step) -> usize {
    let passes = |map: &Map| {
        let moved = |value: &Value| match value {
            Value::Literal(_) | Value::Rows(_) | Value::Scalar(_) => 0,
            _ => 2,
        };
        map.values.iter().map(moved).sum::<usize>() + map.sinks.len()
    };
    STEP_COST
        + match step {
            Step::Map(map) => map.len * passes(map),
            Step::Segments(segments) => segments.members.len() + segments.starts.len(),
            Step::Product(Product { matrix, .. }) => matrix.rows() * matrix.columns() / 2,
            Step::Sequence { sequence, .. } => 2 * sequence.work(),
            Step::Strips(_) | Step::Callback { .. } => 0,
        }
}

/// From the rows that are read after `step` to those that are read from it on. Too many do no harm.
fn step_back(step: &Step, live: &mut [bool]) {
    match step {
        Step::Map(map) => {
            for sink in &map.sinks {
                match sink.destination {
                    Destination::Rows(row) => live[row..][..map.len].fill(false),
                    Destination::Sum(row) => live[row] = false,
                    Destination::Density | Destination::Leap(_) => {}
                }
            }
        }
        Step::Product(Product { matrix, output, .. }) => live[*output..][..matrix.rows()].fill(false),
        Step::Segments(segments) => live[segments.output..][..segments.starts.len() - 1].fill(false),
        Step::Callback { output, lens, .. } => live[*output..][..lens[1]].fill(false),
        Step::Strips(_) | Step::Sequence { .. } => {}
    }
    let rows = live.len();
    step.reads().into_iter().for_each(|read| live[read.start.min(rows)..read.end.min(rows)].fill(true));
}
