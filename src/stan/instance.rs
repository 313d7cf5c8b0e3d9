//! A program with its data, which can be run at any point.

use rand::RngExt;

use super::check::Checked;
use super::constraint::{Shape, Step, coordinates, element_name};
use super::context::Context;
use super::data::Values;
use super::halt::{Halt, OrHalt};
use super::machine::{Machine, Variables};
use super::randomness::Randomness;
use super::syntax::{Declaration, Kind, Statement, declarations};
use super::trace::{Real, Tape};
use super::value::{Value, describe};
use crate::base::error::Result;
use crate::base::key::{Key, KeyMaker};
use crate::base::random::{Purpose, stream};
use crate::base::spelling::nearest;
use crate::model::DISPERSION;
use crate::model::MAX_DIMENSION;

/// Starting points made where some parameters have no starting value.
const PARTIAL_STARTS: usize = 64;

pub(super) struct Instance {
    pub checked: Checked,
    /// The data and the transformed data.
    data: Variables<'static>,
    /// One for each unconstrained parameter.
    pub coordinate_names: Vec<String>,
    /// What transformed data has printed.
    pub printed: Vec<String>,
    /// Of the program, and the values of the data that it declares.
    pub key: Key,
}

/// Runs a block, then checks its variables against their constraints.
fn run_block(machine: &mut Machine, block: &[Statement]) -> OrHalt<()> {
    machine.run(block)?;
    declarations(block).try_for_each(|declaration| machine.verify(declaration))
}

impl Instance {
    pub fn new(checked: Checked, values: Option<Values>) -> Result<Self> {
        let mut key = KeyMaker::default();
        key.add(&checked.program.key);
        let mut prepare = || {
            let mut machine = Machine::new(&checked, None, Vec::new());
            machine.declares_data = true;
            for declaration in declarations(&checked.program.data) {
                machine.define(declaration, |machine, shape| {
                    let value = required(&mut machine.context, shape, values.as_ref())?;
                    key.add_numbers(value.elements().iter().filter_map(|element| element.known()));
                    Ok(value)
                })?;
            }
            // A fixed stream, so that the posterior is the same in every run and shard.
            machine.context.randomness = Randomness::Drawn(stream(0, Purpose::Compile, 0));
            machine.printed = Some(Vec::new());
            run_block(&mut machine, &checked.program.transformed_data)?;
            let printed = machine.printed.take().unwrap_or_default();
            let data = machine.variables.clone();
            Ok((data, coordinate_names(&mut machine, &checked.program.parameters)?, printed))
        };
        let (data, coordinate_names, printed) = prepare().map_err(|halt| checked.error(halt))?;
        Ok(Self { checked, data, coordinate_names, printed, key: key.finish() })
    }

    pub fn machine<'t>(&self, tape: Option<&'t Tape>) -> Machine<'_, 't> {
        Machine::new(&self.checked, tape, self.data.clone())
    }

    /// Runs the parameters and transformed parameters blocks, with `coordinate` giving the point.
    pub fn transform<'t>(
        &self,
        machine: &mut Machine<'_, 't>,
        coordinate: impl Fn(usize) -> Real<'t>,
    ) -> OrHalt<()> {
        let mut taken = 0;
        for declaration in declarations(&self.checked.program.parameters) {
            taken += machine.define_parameter(declaration, |_, places| {
                Ok(places.iter().map(|place| coordinate(taken + place)).collect())
            })?;
        }
        run_block(machine, &self.checked.program.transformed_parameters)
    }

    /// What the blocks after transformed data print at `point`.
    pub fn printed_at(&self, point: &[f64]) -> Vec<String> {
        let (mut machine, program) = (self.machine(None), &self.checked.program);
        machine.printed = Some(Vec::new());
        machine.context.randomness = Randomness::Drawn(stream(0, Purpose::Compile, 3));
        // What was printed before a halt is the more useful for it.
        let _ = self
            .transform(&mut machine, |index| point[index].into())
            .and_then(|()| machine.run_scoped(&program.model))
            .and_then(|()| machine.run_forgiving(&program.generated_quantities));
        machine.printed.unwrap_or_default()
    }

    /// Why the density is not finite at `point`, if it is not.
    pub fn halt_at(&self, point: &[f64]) -> Option<Halt> {
        let mut machine = self.machine(None);
        let outcome = self.transform(&mut machine, |index| point[index].into());
        outcome.and_then(|()| machine.run(&self.checked.program.model)).err()
    }

    /// The names of the parameters' elements, in the order that [`unconstrain`](Self::unconstrain) takes them.
    pub fn parameter_elements(&self) -> OrHalt<Vec<String>> {
        let (mut machine, mut names) = (self.machine(None), Vec::new());
        for declaration in declarations(&self.checked.program.parameters) {
            for Shape { name, sizes, .. } in machine.define_blank(declaration)? {
                names.extend((0..sizes.iter().product()).map(|place| element_name(&name, &sizes, place)));
            }
        }
        Ok(names)
    }

    /// The point at which the parameters have these values. They are not checked, since they may be rounded.
    pub fn unconstrain(&self, values: &[f64]) -> OrHalt<Vec<f64>> {
        let mut values = values.iter().map(|&value| Real::from(value));
        self.point_from(|shape| {
            Ok(shape.unconstrain(&Vec::from_iter(values.by_ref().take(shape.sizes.iter().product()))))
        })
    }

    /// The point made of the coordinates that `free` gives for each shape of the parameters in turn.
    fn point_from(
        &self,
        mut free: impl FnMut(&Shape<'static>) -> OrHalt<Vec<Real<'static>>>,
    ) -> OrHalt<Vec<f64>> {
        let (mut machine, mut taken) = (self.machine(None), 0);
        let mut point = vec![0.0; self.coordinate_names.len().max(1)];
        for declaration in declarations(&self.checked.program.parameters) {
            taken += machine.define_parameter(declaration, |shape, places| {
                let free = free(shape)?;
                for (place, coordinate) in places.iter().zip(&free) {
                    point[taken + place] = coordinate.known().unwrap_or(f64::NAN);
                }
                Ok(free)
            })?;
        }
        Ok(point)
    }

    /// Unconstrained points with these starting values. Parameters that have none are drawn.
    pub fn starts(&self, values: &Values) -> OrHalt<Vec<Vec<f64>>> {
        let parameters = || declarations(&self.checked.program.parameters);
        let is_given = |declaration: &&Declaration| {
            values.names().any(|name| name == self.checked.name(declaration.name.symbol))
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
        let mut free = |shape: &Shape<'static>| {
            let free: Vec<Real> = match read(&mut Context::default(), shape, values)? {
                Some(value) => shape.unconstrain(value.elements()),
                None => (0..shape.free_len()?)
                    .map(|_| stream.random_range(-DISPERSION..DISPERSION).into())
                    .collect(),
            };
            match free.iter().all(|coordinate| coordinate.known().is_some_and(f64::is_finite)) {
                true => Ok(free),
                false => Err(Halt::new(format!(
                    "in {}, {} is not finite or lies on a bound; start it strictly inside",
                    values.name(),
                    shape.name
                ))),
            }
        };
        (0..count).map(|_| self.point_from(&mut free)).collect()
    }
}

fn coordinate_names(machine: &mut Machine, parameters: &[Statement]) -> OrHalt<Vec<String>> {
    let mut names = Vec::new();
    for declaration in declarations(parameters) {
        let (shapes, at_name) =
            (machine.define_blank(declaration)?, |halt: Halt| halt.at(declaration.name.span));
        let len = shapes.iter().map(Shape::free_len).sum::<OrHalt<usize>>().map_err(at_name)?;
        if names.len() + len > MAX_DIMENSION {
            let problem = format!(
                "this brings the parameters to {}, and the limit is {MAX_DIMENSION}",
                names.len() + len
            );
            return Err(Halt::new(problem).at(declaration.name.span));
        }
        let taken = names.len();
        names.resize(taken + len, String::new());
        for (shape, places) in shapes.iter().zip(coordinates(&shapes)?) {
            places
                .into_iter()
                .enumerate()
                .for_each(|(own, place)| names[taken + place] = shape.coordinate_name(own));
        }
    }
    Ok(names)
}

fn required<'t>(context: &mut Context<'t>, shape: &Shape<'t>, values: Option<&Values>) -> OrHalt<Value<'t>> {
    let name = shape.variable();
    let problem = match (values.map(|values| read(context, shape, values)).transpose()?.flatten(), values) {
        (Some(value), _) => return Ok(value),
        _ if shape.sizes.contains(&0) => return Ok(Value::new(shape.kind, shape.sizes.clone(), Vec::new())),
        (None, None) => format!("the program needs the data {name}; give it in `data`"),
        (None, Some(values)) => {
            let near =
                nearest(name, values.names()).map_or(String::new(), |near| format!(", or rename {near}"));
            format!("{} has no {name}; add it{near}", values.name())
        }
    };
    Err(Halt::new(problem))
}

/// A file writes a tuple as an object with numbered keys, and a complex number as a list of two.
fn numbers(shape: &Shape, values: &Values) -> Option<Result<Vec<f64>, String>> {
    let (mut parts, mut component) = (Vec::new(), None);
    for &(_, step) in &shape.steps {
        match step {
            Step::Part(index) => parts.push(index + 1),
            Step::Real => component = Some(0),
            Step::Imaginary => component = Some(1),
        }
    }
    let Some(component) = component else { return values.get(shape.variable(), &parts, &shape.sizes) };
    let pairs = values.get(shape.variable(), &parts, &[&shape.sizes[..], &[2]].concat())?;
    Some(pairs.map(|pairs| pairs.into_iter().skip(component).step_by(2).collect()))
}

/// The value, if `values` has one, checked against its declaration.
fn read<'t>(context: &mut Context<'t>, shape: &Shape<'t>, values: &Values) -> OrHalt<Option<Value<'t>>> {
    let (name, file, declared) = (&shape.name, values.name(), describe(shape.kind, &shape.sizes));
    let Some(found) = numbers(shape, values) else { return Ok(None) };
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
