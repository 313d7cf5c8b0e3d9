//! A traced program, checked so that every index in it is in range.
//!
//! Each scalar is a numbered cell. The parameters are the first cells, and each step adds its results after those.

use serde::Deserialize;

use super::functions::{self, Function};
use crate::base::error::{Error, Result};

/// The most cells of a program, and the most that its steps read in all.
const MAX_CELLS: usize = 1 << 28;
const MAX_READS: usize = 1 << 30;

/// A list of cells: where it starts, and its length.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Cells {
    /// Consecutive ones.
    Run(u32, u32),
    /// One, repeated.
    Same(u32, u32),
    /// Those at this place in the program's lists.
    Listed(u32, u32),
}

impl Cells {
    pub fn len(self) -> usize {
        let (Self::Run(_, len) | Self::Same(_, len) | Self::Listed(_, len)) = self;
        len as usize
    }
}

/// A step's operation, site, whether it is in a loop, its length, the place of its numbers or its list, and its operands.
#[derive(Deserialize)]
pub(super) struct Written(String, u32, bool, u32, u32, Vec<Cells>);

#[derive(Clone, Copy)]
pub(super) enum Action<'a> {
    Parameters,
    Data(&'a [f64]),
    Each(Function),
    /// Adds each element of the operand to the result at its place.
    Sums(&'a [u32]),
    /// A matrix, row after row, times the operand.
    Product(&'a [f64]),
}

pub(super) struct Step<'a> {
    pub action: Action<'a>,
    /// Steps that differ only in a loop's turn have the same.
    pub site: u32,
    pub is_in_loop: bool,
    /// Its first cell.
    pub start: usize,
    pub len: usize,
    pub operands: &'a [Cells],
}

pub(super) struct Program<'a> {
    pub steps: Vec<Step<'a>>,
    /// The log density, and the two parts of what is reported.
    pub outputs: [Cells; 3],
    lists: &'a [u32],
}

pub(super) fn malformed(problem: impl std::fmt::Display) -> Error {
    Error::input(format!("the traced program is malformed: {problem}; make the model again"))
}

fn part<T>(all: &[T], start: u32, len: usize) -> Option<&[T]> {
    all.get(start as usize..)?.get(..len)
}

impl<'a> Program<'a> {
    pub fn new(
        dimension: usize,
        written: &'a [Written],
        outputs: [Cells; 3],
        lists: &'a [u32],
        numbers: &'a [f64],
    ) -> Result<Self> {
        let first = Step {
            action: Action::Parameters,
            site: 0,
            is_in_loop: false,
            start: 0,
            len: dimension,
            operands: &[],
        };
        let (mut program, mut start, mut reads) = (Self { steps: vec![first], outputs, lists }, dimension, 0);
        for (number, &Written(ref name, site, is_in_loop, len, place, ref operands)) in
            written.iter().enumerate()
        {
            let (len, read) = (len as usize, operands.first().map_or(0, |operand| operand.len()));
            reads += operands.iter().map(|operand| operand.len()).sum::<usize>();
            if start + len > MAX_CELLS || reads > MAX_READS {
                return Err(Error::input(format!(
                    "the traced program has more than {MAX_CELLS} values, or reads more than {MAX_READS}; use less \
                     data, or models.callback"
                )));
            }
            let action = match (name.as_str(), operands.len()) {
                ("data", 0) => part(numbers, place, len).map(Action::Data),
                ("sums", 1) => part(lists, place, read)
                    .filter(|places| places.iter().all(|&place| (place as usize) < len))
                    .map(Action::Sums),
                ("product", 1) => part(numbers, place, len * read).map(Action::Product),
                (name, count) => functions::named(name, count)
                    .filter(|_| operands.iter().all(|operand| operand.len() == len))
                    .map(Action::Each),
            };
            let fits = len > 0 && operands.iter().all(|&cells| cells.len() > 0 && program.has(cells, start));
            let action = action.filter(|_| fits).ok_or_else(|| {
                malformed(format!(
                    "step {} ({name:.40}) is unknown, or does not fit its operands",
                    number + 1
                ))
            })?;
            program.steps.push(Step { action, site, is_in_loop, start, len, operands });
            start += len;
        }
        match outputs.iter().all(|&cells| program.has(cells, start)) {
            true => Ok(program),
            false => Err(malformed("a result is not among its values")),
        }
    }

    /// Whether all the `cells` come before `end`.
    fn has(&self, cells: Cells, end: usize) -> bool {
        match cells {
            Cells::Run(first, len) => first as usize + len as usize <= end,
            Cells::Same(cell, _) => (cell as usize) < end,
            Cells::Listed(place, len) => part(self.lists, place, len as usize)
                .is_some_and(|cells| cells.iter().all(|&cell| (cell as usize) < end)),
        }
    }

    /// For each of the `cells`, its step's number and its place in that step.
    pub fn places(&self, cells: Cells) -> impl Iterator<Item = (usize, usize)> {
        let mut step = 0;
        (0..cells.len()).map(move |index| {
            let cell = match cells {
                Cells::Run(first, _) => first as usize + index,
                Cells::Same(cell, _) => cell as usize,
                Cells::Listed(place, _) => self.lists[place as usize + index] as usize,
            };
            if cell.wrapping_sub(self.steps[step].start) >= self.steps[step].len {
                step = self.steps.partition_point(|step| step.start <= cell) - 1;
            }
            (step, cell - self.steps[step].start)
        })
    }

    /// The steps that made the `cells`, in order.
    pub fn sources(&self, cells: Cells) -> Vec<usize> {
        let mut sources = Vec::new();
        for (step, _) in self.places(cells) {
            sources.extend((sources.last() != Some(&step)).then_some(step));
        }
        sources.sort_unstable();
        sources.dedup();
        sources
    }

    /// The step whose results are just these `cells`.
    pub fn whole_step(&self, cells: Cells) -> Option<usize> {
        let (step, place) = self.places(cells).next()?;
        (matches!(cells, Cells::Run(..)) && place == 0 && self.steps[step].len == cells.len()).then_some(step)
    }
}
