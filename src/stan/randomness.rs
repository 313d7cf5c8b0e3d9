//! Where a program's `_rng` functions get their numbers.

use rand::{RngExt, SeedableRng};

use super::halt::{Halt, OrHalt};
use super::library::constant;
use crate::base::random::Stream;
use crate::graph::tape::trace::{DRAW_PARAMETERS, Draw, Method, Real, Tape};

#[derive(Default)]
pub(crate) enum Randomness<'t> {
    #[default]
    Forbidden,
    Drawn(Stream),
    /// Draws are noted on the tape, to be made at each state. The number counts the sources so far.
    Traced(&'t Tape, usize),
}

/// The randomness of one draw.
#[derive(Clone, Copy)]
pub(crate) enum Source<'t> {
    Seed(u64),
    Traced(&'t Tape, usize),
}

impl<'t> Randomness<'t> {
    /// Each draw has a stream of its own, so that two chains keep sharing their numbers after one has
    /// used more of them than the other.
    pub fn source(&mut self) -> OrHalt<Source<'t>> {
        match self {
            Self::Forbidden => Err(Halt::new("random numbers cannot be drawn here")),
            Self::Drawn(parent) => Ok(Source::Seed(parent.random())),
            Self::Traced(tape, count) => {
                *count += 1;
                Ok(Source::Traced(tape, *count - 1))
            }
        }
    }
}

impl<'t> Source<'t> {
    /// What `method` gives from the start of this source's stream.
    #[track_caller]
    pub fn draw(self, method: Method, parameters: &[Real<'t>]) -> OrHalt<Real<'t>> {
        let mut all = [Real::ZERO; DRAW_PARAMETERS];
        all[..parameters.len()].copy_from_slice(parameters);
        match self {
            Self::Traced(tape, source) => Ok(tape.draw(Draw { method, source }, all)),
            Self::Seed(_) => {
                let [a, b, c] = all.map(constant);
                Ok(method(&mut self.stream()?, [a?, b?, c?]).into())
            }
        }
    }

    /// For draws that only the interpreter makes.
    pub fn stream(self) -> OrHalt<Stream> {
        match self {
            Self::Seed(seed) => Ok(Stream::seed_from_u64(seed)),
            Self::Traced(..) => Err(Halt::new("this draw cannot be traced")),
        }
    }
}
