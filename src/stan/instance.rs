//! A program with its data, which can be run at any point.

use super::check::Checked;
use super::constraint::{Shape, Step, coordinates, element_name};
use super::context::Context;
use super::data::Values;
use super::given::Varying;
use super::halt::{Halt, OrHalt};
use super::machine::{Machine, Variables};
use super::randomness::Randomness;
use super::syntax::{Kind, Statement, declarations};
use super::value::{Value, describe};
use crate::base::error::{Error, Result};
use crate::base::key::{Key, KeyMaker};
use crate::base::random::{Purpose, stream};
use crate::base::spelling::nearest;
use crate::graph::tape::trace::{Real, Tape};
use crate::model::MAX_DIMENSION;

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
    pub varying: Varying,
}

/// Runs a block, then checks its variables against their constraints.
fn run_block(machine: &mut Machine, block: &[Statement]) -> OrHalt<()> {
    machine.run(block)?;
    declarations(block).try_for_each(|declaration| machine.verify(declaration))
}

fn transform_data(machine: &mut Machine, checked: &Checked) -> OrHalt<()> {
    // A fixed stream, so that the posterior is the same in every run and shard.
    let later =
        std::mem::replace(&mut machine.context.randomness, Randomness::Drawn(stream(0, Purpose::Compile, 0)));
    let outcome = run_block(machine, &checked.program.transformed_data);
    machine.context.randomness = later;
    outcome
}

impl Instance {
    pub fn new(checked: Checked, values: Option<Values>, given: &[Values]) -> Result<Self> {
        let (mut key, mut varying) = (KeyMaker::default(), Varying::default());
        key.add(&checked.program.key);
        let mut prepare = || {
            let mut machine = Machine::new(&checked, None, Vec::new());
            machine.declares_data = true;
            for declaration in declarations(&checked.program.data) {
                machine.define(declaration, |machine, shape| {
                    let value = varying.read(&mut machine.context, shape, values.as_ref(), given)?;
                    key.add_numbers(value.elements().iter().filter_map(|element| element.known()));
                    Ok(value)
                })?;
            }
            machine.printed = Some(Vec::new());
            transform_data(&mut machine, &checked)?;
            let printed = machine.printed.take().unwrap_or_default();
            let data = machine.variables.clone();
            Ok((data, coordinate_names(&mut machine, &checked.program.parameters)?, printed))
        };
        let (data, coordinate_names, printed) = prepare().map_err(|halt| checked.error(halt))?;
        if let (Some(first), []) = (given.first(), &varying.taken[..]) {
            return Err(Error::input(format!(
                "{} has none of the data that the program declares and `data` lacks; use the same names, and leave them out of `data`",
                first.name()
            )));
        }
        varying.rows.iter().for_each(|row| key.add_numbers(row.iter().copied()));
        Ok(Self { checked, data, coordinate_names, printed, key: key.finish(), varying })
    }

    /// The sampler needs something to move, so it is at least 1.
    pub fn dimension(&self) -> usize {
        self.coordinate_names.len().max(1)
    }

    pub fn machine<'t>(&self, tape: Option<&'t Tape>) -> Machine<'_, 't> {
        Machine::new(&self.checked, tape, self.data.clone())
    }

    /// Runs the parameters and transformed parameters blocks, with `coordinate` giving the point, and after it
    /// the data that differ from pair to pair.
    pub fn transform<'t>(
        &self,
        machine: &mut Machine<'_, 't>,
        coordinate: impl Fn(usize) -> Real<'t>,
    ) -> OrHalt<()> {
        if self.varying.len() > 0 {
            let constant = |index| coordinate(self.dimension() + index);
            self.varying.define(machine, declarations(&self.checked.program.data), constant)?;
            transform_data(machine, &self.checked)?;
        }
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
    pub fn point_from(
        &self,
        mut free: impl FnMut(&Shape<'static>) -> OrHalt<Vec<Real<'static>>>,
    ) -> OrHalt<Vec<f64>> {
        let (mut machine, mut taken) = (self.machine(None), 0);
        let mut point = vec![0.0; self.dimension()];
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

pub(super) fn required<'t>(
    context: &mut Context<'t>,
    shape: &Shape<'t>,
    values: Option<&Values>,
) -> OrHalt<Value<'t>> {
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
pub(super) fn read<'t>(
    context: &mut Context<'t>,
    shape: &Shape<'t>,
    values: &Values,
) -> OrHalt<Option<Value<'t>>> {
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
