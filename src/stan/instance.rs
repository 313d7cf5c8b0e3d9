//! A program with its data, which can be run at any point.

use rand::RngExt;

use super::constraint::{Shape, element_name};
use super::context::Context;
use super::halt::{Halt, OrHalt};
use super::json::Values;
use super::link::Linked;
use super::machine::{Machine, Variables};
use super::syntax::{Declaration, Kind, Statement, declarations};
use super::trace::{Real, Tape};
use super::value::{Value, describe};
use crate::base::error::Result;
use crate::base::random::{Purpose, stream};
use crate::base::spelling::nearest;
use crate::model::DISPERSION;
use crate::model::MAX_DIMENSION;

/// Starting points made where some parameters have no starting value.
const PARTIAL_STARTS: usize = 64;

pub(super) struct Instance {
    pub linked: Linked,
    /// The data and the transformed data.
    data: Variables<'static>,
    /// One for each unconstrained parameter.
    pub coordinate_names: Vec<String>,
}

/// Runs a block, then checks its variables against their constraints.
pub(super) fn run_block(machine: &mut Machine, block: &[Statement]) -> OrHalt<()> {
    machine.run(block)?;
    declarations(block).try_for_each(|declaration| machine.verify(declaration))
}

impl Instance {
    pub fn new(linked: Linked, values: Option<Values>) -> Result<Self> {
        let prepare = || {
            let mut machine = Machine::new(&linked, None, Vec::new());
            machine.declares_data = true;
            for declaration in declarations(&linked.program.data) {
                let value = machine.with_shape(declaration, |machine, shape| {
                    required(&mut machine.context, shape, values.as_ref())
                })?;
                machine.define(declaration, value);
            }
            // A fixed stream, so that the posterior is the same in every run and shard.
            machine.context.stream = Some(stream(0, Purpose::Compile, 0));
            run_block(&mut machine, &linked.program.transformed_data)?;
            let data = machine.variables.clone();
            Ok((data, coordinate_names(&mut machine, &linked.program.parameters)?))
        };
        let (data, coordinate_names) = prepare().map_err(|halt| linked.error(halt))?;
        Ok(Self { linked, data, coordinate_names })
    }

    pub fn machine<'t>(&self, tape: Option<&'t Tape>) -> Machine<'_, 't> {
        Machine::new(&self.linked, tape, self.data.clone())
    }

    /// Runs the parameters and transformed parameters blocks, with `coordinate` giving the point.
    pub fn transform<'t>(
        &self,
        machine: &mut Machine<'_, 't>,
        coordinate: impl Fn(usize) -> Real<'t>,
    ) -> OrHalt<()> {
        let mut taken = 0;
        for declaration in declarations(&self.linked.program.parameters) {
            machine.define_parameter(declaration, |shape| {
                let first = taken;
                taken += shape.free_len()?;
                Ok((first..taken).map(&coordinate).collect())
            })?;
        }
        run_block(machine, &self.linked.program.transformed_parameters)
    }

    /// Why the density is not finite at `point`, if it is not.
    pub fn halt_at(&self, point: &[f64]) -> Option<Halt> {
        let mut machine = self.machine(None);
        let outcome = self.transform(&mut machine, |index| point[index].into());
        outcome.and_then(|()| machine.run(&self.linked.program.model)).err()
    }

    /// Unconstrained points with these starting values. Parameters that have none are drawn.
    pub fn starts(&self, values: &Values) -> OrHalt<Vec<Vec<f64>>> {
        let parameters = || declarations(&self.linked.program.parameters);
        let is_given = |declaration: &&Declaration| {
            values.names().any(|name| name == self.linked.name(declaration.name.symbol))
        };
        let count = match (parameters().filter(is_given).count(), parameters().next()) {
            (0, Some(first)) => {
                let problem = format!(
                    "{} gives a value to no parameter; use the names that the parameters block declares",
                    values.name()
                );
                return Err(Halt::new(problem).at(first.name.span));
            }
            (given, _) if given == parameters().count() => 1,
            _ => PARTIAL_STARTS,
        };
        let mut stream = stream(0, Purpose::Compile, 1);
        let mut start = || {
            let (mut machine, mut point) = (self.machine(None), Vec::new());
            for declaration in parameters() {
                machine.define_parameter(declaration, |shape| {
                    let free = match read(&mut Context::default(), shape, values)? {
                        Some(value) => shape.unconstrain(value.elements()),
                        None => (0..shape.free_len()?)
                            .map(|_| stream.random_range(-DISPERSION..DISPERSION).into())
                            .collect(),
                    };
                    point.extend(free.iter().filter_map(|coordinate| coordinate.known()));
                    match point.iter().all(|coordinate| coordinate.is_finite()) {
                        true => Ok(free),
                        false => Err(Halt::new(format!(
                            "in {}, {} is not finite or lies on a bound; start it strictly inside",
                            values.name(),
                            shape.name
                        ))),
                    }
                })?;
            }
            Ok(point)
        };
        (0..count).map(|_| start()).collect()
    }
}

fn coordinate_names(machine: &mut Machine, parameters: &[Statement]) -> OrHalt<Vec<String>> {
    let mut names = Vec::new();
    for declaration in declarations(parameters) {
        let shape = machine.define_blank(declaration)?;
        let len = shape.free_len().map_err(|halt| halt.at(declaration.name.span))?;
        if names.len() + len > MAX_DIMENSION {
            let problem = format!(
                "this brings the parameters to {}, and the limit is {MAX_DIMENSION}",
                names.len() + len
            );
            return Err(Halt::new(problem).at(declaration.name.span));
        }
        names.extend((0..len).map(|coordinate| shape.coordinate_name(coordinate)));
    }
    if names.is_empty() {
        return Err(Halt::new("the program has no parameters to sample; declare some in a parameters block"));
    }
    Ok(names)
}

fn required<'t>(context: &mut Context<'t>, shape: &Shape<'t>, values: Option<&Values>) -> OrHalt<Value<'t>> {
    let name = &shape.name;
    let problem = match (values.map(|values| read(context, shape, values)).transpose()?.flatten(), values) {
        (Some(value), _) => return Ok(value),
        _ if shape.sizes.contains(&0) => return Ok(Value::new(shape.kind, shape.sizes.clone(), Vec::new())),
        (None, None) => format!("the program needs the data {name}; give a JSON file with --data"),
        (None, Some(values)) => {
            let near =
                nearest(name, values.names()).map_or(String::new(), |near| format!(", or rename {near}"));
            format!("{} has no {name}; add it{near}", values.name())
        }
    };
    Err(Halt::new(problem))
}

/// The value, if `values` has one, checked against its declaration.
fn read<'t>(context: &mut Context<'t>, shape: &Shape<'t>, values: &Values) -> OrHalt<Option<Value<'t>>> {
    let (name, file, declared) = (&shape.name, values.name(), describe(shape.kind, &shape.sizes));
    let Some(found) = values.get(name, &shape.sizes) else { return Ok(None) };
    let numbers = found.map_err(|found| {
        Halt::new(format!("{name} is declared as {declared}, but {file} has {found}; make them agree"))
    })?;
    let is_int = |number: &f64| f64::from(*number as i32) == *number;
    if let Some(place) = numbers.iter().position(|number| shape.kind == Kind::Int && !is_int(number)) {
        let (element, number) = (element_name(name, &shape.sizes, place), numbers[place]);
        return Err(Halt::new(format!(
            "{name} is declared as {declared}, but in {file} {element} is {number}; give a whole number that fits 32 bits"
        )));
    }
    let elements: Vec<Real> = numbers.iter().map(|&number| number.into()).collect();
    shape.verify(context, &elements).map_err(|halt| {
        Halt::new(format!("in {file}, {}; correct the value or the declaration", halt.0.message))
    })?;
    Ok(Some(Value::new(shape.kind, shape.sizes.clone(), elements)))
}
