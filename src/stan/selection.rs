//! Which of a program's variables a run estimates.

use super::constraint::element_name;
use super::halt::{Halt, OrHalt};
use super::link::Linked;
use super::machine::Machine;
use super::syntax::{Statement, Symbol, declarations};
use super::trace::Real;
use crate::base::error::{Error, Result};
use crate::base::spelling::suggestion;

/// Unless it is asked for, a derived variable is left out if it would pass this many quantities.
const DEFAULT_QUANTITIES: usize = 20_000;
const MAX_QUANTITIES: usize = 200_000;

/// Some elements of one variable.
pub(super) struct Output {
    pub symbol: Symbol,
    pub places: Vec<usize>,
}

/// The chosen elements, as `machine` has them now.
pub(super) fn output_values<'t>(machine: &Machine<'_, 't>, outputs: &[Output]) -> Vec<Real<'t>> {
    outputs
        .iter()
        .flat_map(|output| output.places.iter().map(|&place| machine.value(output.symbol).elements()[place]))
        .collect()
}

/// The names chosen so far, and what was left out.
pub(super) struct Chooser<'a> {
    linked: &'a Linked,
    wanted: Option<Vec<String>>,
    pub names: Vec<String>,
    pub notes: Vec<String>,
}

fn variable(name: &str) -> &str {
    name.split('[').next().unwrap_or(name)
}

impl<'a> Chooser<'a> {
    pub fn new(linked: &'a Linked, wanted: Option<&[String]>) -> Result<Self> {
        let known = || linked.program.outputs().map(|declaration| linked.name(declaration.name.symbol));
        let wanted = wanted.map(|names| names.iter().map(|name| name.replace(' ', "")).collect::<Vec<_>>());
        if let Some(name) = wanted
            .iter()
            .flatten()
            .map(|name| variable(name))
            .find(|name| !known().any(|known| known == *name))
        {
            let remedy =
                suggestion(name, known(), "name a parameter, transformed parameter or generated quantity");
            return Err(Error::input(format!("the program has no variable {name} to estimate; {remedy}")));
        }
        Ok(Self { linked, wanted, names: Vec::new(), notes: Vec::new() })
    }

    pub fn wants_any_of(&self, block: &[Statement]) -> bool {
        declarations(block).any(|declaration| self.wants(self.linked.name(declaration.name.symbol)))
    }

    fn wants(&self, name: &str) -> bool {
        self.wanted.as_ref().is_none_or(|wanted| wanted.iter().any(|wanted| variable(wanted) == name))
    }

    /// Chooses from the variables of a block that `machine` has run, in the order of Stan's columns.
    pub fn choose(&mut self, machine: &Machine, block: &[Statement], derived: bool) -> OrHalt<Vec<Output>> {
        let mut outputs = Vec::new();
        for declaration in declarations(block) {
            let (symbol, name) = (declaration.name.symbol, self.linked.name(declaration.name.symbol));
            if self.wants(name) {
                let places =
                    self.places(machine, symbol, derived).map_err(|halt| halt.at(declaration.name.span))?;
                self.names.extend(
                    places.iter().map(|&place| element_name(name, machine.value(symbol).sizes(), place)),
                );
                outputs.push(Output { symbol, places });
            }
        }
        Ok(outputs)
    }

    fn places(&mut self, machine: &Machine, symbol: Symbol, derived: bool) -> OrHalt<Vec<usize>> {
        let (name, value) = (self.linked.name(symbol), machine.value(symbol));
        let (sizes, len) = (value.sizes(), value.elements().len());
        if let Some(wanted) =
            self.wanted.as_ref().filter(|wanted| !wanted.iter().any(|wanted| wanted == name))
        {
            let mut places = Vec::new();
            for element in wanted.iter().filter(|wanted| variable(wanted) == name) {
                let place = place_of(&element[name.len()..], sizes);
                let place = place.ok_or_else(|| {
                    Halt::new(format!("{element} is not an element of {}", value.describe()))
                })?;
                places.extend((!places.contains(&place)).then_some(place));
            }
            return Ok(places);
        }
        if derived && self.wanted.is_none() && self.names.len() + len > DEFAULT_QUANTITIES {
            self.notes.push(format!(
                "{name} has {len} elements, and is left out of the estimates; name it in --variables to have it"
            ));
            return Ok(Vec::new());
        }
        if self.names.len() + len > MAX_QUANTITIES {
            return Err(Halt::new(format!(
                "this passes the limit of {MAX_QUANTITIES} quantities to estimate; choose fewer with --variables"
            )));
        }
        // The first index runs fastest.
        let place = |column: usize| {
            sizes.iter().fold((0, column), |(place, rest), size| (place * size + rest % size, rest / size)).0
        };
        let places: Vec<usize> = (0..len)
            .map(place)
            .filter(|&place| value.elements()[place].known().is_none_or(|known| !known.is_nan()))
            .collect();
        if places.len() < len {
            self.notes.push(format!(
                "{} of the {len} elements of {name} have no value, and are left out of the estimates",
                len - places.len()
            ));
        }
        Ok(places)
    }
}

/// From `[i,j]`.
fn place_of(brackets: &str, sizes: &[usize]) -> Option<usize> {
    let indexes: Vec<&str> = brackets.strip_prefix('[')?.strip_suffix(']')?.split(',').collect();
    let step = |place: usize, (index, size): (&&str, &usize)| {
        Some(place * size + index.parse::<usize>().ok()?.checked_sub(1).filter(|index| index < size)?)
    };
    indexes.iter().zip(sizes).try_fold(0, step).filter(|_| indexes.len() == sizes.len())
}
