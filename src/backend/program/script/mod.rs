//! Runs of short or irregular steps, taken apart into one list of instructions on single rows.
//!
//! Arrays suit long, even work. A sparse Cholesky factor or a recursion spends most of its time there
//! on gathering, joining and filling with zeros. Followed row by row, none of that needs an instruction, and
//! what is left fuses into sums of products.

mod code;
mod instructions;
mod values;

use std::ops::Range;

pub(crate) use instructions::{Finish, Operand, Script};
use values::Values;

use super::{Layout, LongLoops, Map, Product, Program, Step, Value};
use crate::base::real::Real;
use crate::graph::Target;

/// A product of up to so many entries is short.
const SHORT_PRODUCT: usize = 512;
/// A longer map would take longer to take apart than it saves.
const MAX_MAP_LEN: usize = 65_536;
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
    fn role(&self, step: &Step) -> Role;

    /// Whether these `parts` of a script are quicker than the `steps` that they stand for.
    fn prefers(&self, parts: &[Script<T>], steps: &[&Step]) -> bool;
}

/// What a step may be to a script.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    TakenIn,
    /// It runs between two parts of the script, whose registers outlast it.
    Pause,
    End,
}

/// By the rows that each reads and writes, as suits a CPU.
pub(crate) struct FewerRows;

impl<T> Scripting<T> for FewerRows {
    fn role(&self, step: &Step) -> Role {
        match step {
            _ if step.is_short() => Role::TakenIn,
            Step::Sequence { .. } => Role::End,
            _ => Role::Pause,
        }
    }

    fn prefers(&self, parts: &[Script<T>], steps: &[&Step]) -> bool {
        // A loop or two are fused already, with the leap too, and run on far more lanes at a time.
        let is_fused =
            steps.len() <= 2 * parts.len() && steps.iter().all(|step| matches!(step, Step::Map(_)));
        !is_fused && parts.iter().map(Script::cost).sum::<usize>() < steps.iter().copied().map(cost).sum()
    }
}

impl<T: Real> Pieces<T> {
    pub fn whole(program: Program) -> Self {
        Self { pieces: program.steps.into_iter().map(Piece::Step).collect(), rows: program.rows }
    }

    /// As [`Program::leap`].
    pub fn leap(target: &Target, long: LongLoops, scripting: &impl Scripting<T>) -> Self {
        let layout = Layout::of(target);
        let gradient = layout.gradient()..layout.momentum();
        let mut leap = shorten(Program::gradient(target, long), layout, &[gradient], scripting);
        if !leap.pieces.iter().any(|piece| matches!(piece, Piece::Script(_))) {
            return Self::whole(Program::leap(target, long));
        }
        leap.pieces.extend(Self::whole(Program::leap_from_stored(layout)).pieces);
        leap
    }

    /// As [`Program::complete`].
    pub fn complete(target: &Target, long: LongLoops, scripting: &impl Scripting<T>) -> Self {
        let layout = Layout::of(target);
        let results = layout.outputs()..layout.momentum();
        shorten(Program::complete(target, long), layout, &[results], scripting)
    }
}

/// Only the rows of `results` are read afterwards.
pub(crate) fn shorten<T: Real>(
    program: Program,
    layout: Layout,
    results: &[Range<usize>],
    scripting: &impl Scripting<T>,
) -> Pieces<T> {
    let Program { mut steps, rows: array_rows } = program;
    let (mut live, mut pieces) = (vec![false; array_rows], Vec::new());
    results.iter().for_each(|rows| live[rows.clone()].fill(true));
    let roles = Vec::from_iter(steps.iter().map(|step| scripting.role(step)));
    // From the end, since a script computes only what is read later.
    while !steps.is_empty() {
        let start =
            roles[..steps.len()].iter().rposition(|&role| role == Role::End).map_or(0, |last| last + 1);
        let run = Vec::from_iter(
            steps.split_off(start.min(steps.len() - 1)).into_iter().zip(roles[steps.len()..].iter().copied()),
        );
        let taken =
            Vec::from_iter(run.iter().filter(|(_, role)| *role == Role::TakenIn).map(|(step, _)| step));
        let parts = (!taken.is_empty()).then(|| Values::of(&run, array_rows).write::<T>(&live));
        let own = match parts.filter(|parts| scripting.prefers(parts, &taken)) {
            Some(parts) => {
                let mut pauses = run
                    .into_iter()
                    .filter(|(_, role)| *role == Role::Pause)
                    .map(|(step, _)| Piece::Step(step));
                let part = |part: Script<T>| {
                    (!part.is_empty()).then_some(Piece::Script(part)).into_iter().chain(pauses.next())
                };
                Vec::from_iter(parts.into_iter().flat_map(part))
            }
            None => run.into_iter().map(|(step, _)| Piece::Step(step)).collect(),
        };
        for piece in own.into_iter().rev() {
            piece.step_back(&mut live);
            pieces.push(piece);
        }
    }
    pieces.reverse();
    let rows = if matches!(pieces[..], [Piece::Script(_)]) { layout.temporaries() } else { array_rows };
    Pieces { pieces, rows }
}

impl Step {
    /// Whether a script on the CPU can do it.
    fn is_short(&self) -> bool {
        match self {
            Self::Map(map) => map.len <= MAX_MAP_LEN,
            Self::Segments(segments) => segments.members.len() <= MAX_MAP_LEN,
            Self::Product(product) => !product.has_more_entries_than(SHORT_PRODUCT),
            Self::Sequence { sequence, .. } => sequence.work() <= MAX_LOOP_WORK,
            Self::Strips(_) | Self::Callback { .. } | Self::Apart { .. } => false,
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
            Step::Strips(_) | Step::Callback { .. } | Step::Apart { .. } => 0,
        }
}

impl<T> Piece<T> {
    /// From the rows that are read after it to those that are read from it on. Too many do no harm.
    fn step_back(&self, live: &mut [bool]) {
        match self {
            Self::Script(script) => {
                script.results.iter().for_each(|&(row, _)| live[row as usize] = false);
                script.inputs.iter().for_each(|&(row, _)| live[row as usize] = true);
            }
            Self::Step(step) => {
                let rows = live.len();
                step.writes().into_iter().for_each(|written| live[written].fill(false));
                step.reads()
                    .into_iter()
                    .for_each(|read| live[read.start.min(rows)..read.end.min(rows)].fill(true));
            }
        }
    }
}
