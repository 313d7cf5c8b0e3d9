//! Which of a program's variables a run estimates.

use rustc_hash::FxHashSet;

use super::check::Checked;
use super::constraint::element_name;
use super::halt::{Halt, OrHalt};
use super::machine::Machine;
use super::syntax::{Kind, Statement, Symbol, declarations};
use super::value::Value;
use crate::base::error::{Error, Result};
use crate::base::spelling::suggestion;
use crate::graph::tape::trace::Real;

/// Unless it is asked for, a derived variable is left out if it would pass this many quantities.
const DEFAULT_QUANTITIES: usize = 20_000;
const MAX_QUANTITIES: usize = 200_000;

/// Some elements of one variable.
#[derive(Clone)]
pub(super) struct Output {
    pub symbol: Symbol,
    /// Among the leaves of its value.
    pub leaf: usize,
    pub places: Vec<usize>,
}

/// The chosen elements, as `machine` has them now.
pub(super) fn output_values<'t>(machine: &Machine<'_, 't>, outputs: &[Output]) -> Vec<Real<'t>> {
    let mut values = Vec::new();
    for output in outputs {
        let elements = machine.value(output.symbol).leaves()[output.leaf].elements();
        values.extend(output.places.iter().map(|&place| elements[place]));
    }
    values
}

/// For each chosen element, the model's span. `range` gives the width of its range, where that is known.
pub(super) fn output_spans<'t>(
    machine: &Machine<'_, 't>,
    outputs: &[Output],
    range: impl Fn(Real<'t>) -> f64,
) -> Vec<f64> {
    let mut spans = Vec::new();
    for output in outputs {
        let value = machine.value(output.symbol).leaves()[output.leaf];
        // A count that has no known bound is taken to move by one.
        let unknown = if value.kind() == Kind::Int { 1.0 } else { f64::INFINITY };
        let ranges = output.places.iter().map(|&place| range(value.elements()[place]));
        spans.extend(ranges.map(|range| if range.is_finite() { range } else { unknown }));
    }
    spans
}

/// The names chosen so far, and what was left out.
pub(super) struct Chooser<'a> {
    checked: &'a Checked,
    wanted: Option<Vec<String>>,
    pub names: Vec<String>,
    /// What the names stand for, in their order.
    pub outputs: Vec<Output>,
    /// As in the model.
    pub spans: Vec<f64>,
    pub notes: Vec<String>,
}

fn variable(name: &str) -> &str {
    name.split(['[', '.']).next().unwrap_or(name)
}

/// Whether `element` is what `wanted` names, or lies inside it.
fn covers(wanted: &str, element: &str) -> bool {
    element.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with(['[', '.']))
}

impl<'a> Chooser<'a> {
    pub fn new(checked: &'a Checked, wanted: Option<&[String]>) -> Result<Self> {
        let known = || checked.program.outputs().map(|declaration| checked.name(declaration.name.symbol));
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
        Ok(Self {
            checked,
            wanted,
            names: Vec::new(),
            outputs: Vec::new(),
            spans: Vec::new(),
            notes: Vec::new(),
        })
    }

    pub fn wants_any_of(&self, block: &[Statement]) -> bool {
        declarations(block).any(|declaration| self.wants(self.checked.name(declaration.name.symbol)))
    }

    fn wants(&self, name: &str) -> bool {
        self.wanted.as_ref().is_none_or(|wanted| wanted.iter().any(|wanted| variable(wanted) == name))
    }

    /// Chooses from the variables of a block that `machine` has run, in the order of Stan's columns.
    pub fn choose(
        &mut self,
        machine: &mut Machine,
        block: &[Statement],
        derived: bool,
    ) -> OrHalt<Vec<Output>> {
        let first = self.outputs.len();
        for declaration in declarations(block) {
            let (symbol, named) = (declaration.name.symbol, self.names.len());
            if !self.wants(self.checked.name(symbol)) {
                continue;
            }
            let shapes = machine.blank_shapes(declaration)?;
            for (leaf, (shape, value)) in shapes.iter().zip(machine.value(symbol).leaves()).enumerate() {
                let places = self
                    .places(&shape.name, value, derived)
                    .map_err(|halt| halt.at(declaration.name.span))?;
                self.names
                    .extend(places.iter().map(|&place| element_name(&shape.name, value.sizes(), place)));
                self.outputs.push(Output { symbol, leaf, places });
            }
            let is_missing = |wanted: &&String| {
                let name = self.checked.name(symbol);
                variable(wanted) == name
                    && *wanted != name
                    && !self.names[named..].iter().any(|found| covers(wanted, found))
            };
            if let Some(element) = self.wanted.iter().flatten().find(is_missing) {
                let problem = format!("{element} is not an element of {}", machine.value(symbol).describe());
                return Err(Halt::new(problem).at(declaration.name.span));
            }
        }
        Ok(self.outputs[first..].to_vec())
    }

    fn places(&mut self, name: &str, value: &Value, derived: bool) -> OrHalt<Vec<usize>> {
        let (sizes, len) = (value.sizes(), value.elements().len());
        if let Some(wanted) =
            self.wanted.as_ref().filter(|wanted| !wanted.iter().any(|wanted| wanted == variable(name)))
        {
            let (mut places, mut seen) = (Vec::new(), FxHashSet::default());
            for element in wanted.iter().filter(|wanted| variable(wanted) == variable(name)) {
                let found: Vec<usize> = match name == variable(name) {
                    true => place_of(&element[name.len()..], sizes).into_iter().collect(),
                    false => {
                        (0..len).filter(|&place| covers(element, &element_name(name, sizes, place))).collect()
                    }
                };
                places.extend(found.into_iter().filter(|&place| seen.insert(place)));
            }
            return Ok(places);
        }
        if derived && self.wanted.is_none() && self.names.len() + len > DEFAULT_QUANTITIES {
            self.notes.push(format!(
                "{name} has {len} elements, and is left out of the estimates; name it in `variables` to have it"
            ));
            return Ok(Vec::new());
        }
        if self.names.len() + len > MAX_QUANTITIES {
            return Err(Halt::new(format!(
                "this passes the limit of {MAX_QUANTITIES} quantities to estimate; choose fewer with `variables`"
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
