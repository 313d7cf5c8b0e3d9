//! Data that differ from pair to pair. The program is traced with those elements as if they were further parameters.

use super::constraint::{Shape, element_name};
use super::context::Context;
use super::data::Values;
use super::halt::{Halt, OrHalt};
use super::instance::required;
use super::machine::Machine;
use super::syntax::{Declaration, Kind};
use super::value::Value;
use crate::graph::tape::trace::Real;

/// The most elements that may differ. Each travels with every move of every chain.
const MAX_CONSTANTS: usize = 100_000;

#[derive(Default)]
pub(super) struct Varying {
    /// Each leaf of the data as the first file has it, and the places in it that differ.
    leaves: Vec<(Value<'static>, Vec<usize>)>,
    /// For each file, the numbers at those places.
    pub rows: Vec<Vec<f64>>,
    /// The variables that were taken from the files, and those of them that differ.
    pub taken: Vec<String>,
    pub differing: Vec<String>,
}

impl Varying {
    pub fn len(&self) -> usize {
        self.rows.first().map_or(0, Vec::len)
    }

    /// The next leaf of the data: from the common `values` if they have it, and else from the `given` files.
    pub fn read(
        &mut self,
        context: &mut Context<'static>,
        shape: &Shape<'static>,
        values: Option<&Values>,
        given: &[Values],
    ) -> OrHalt<Value<'static>> {
        let has = |values: &Values| values.names().any(|name| name == shape.variable());
        if values.is_some_and(has) || !given.iter().any(has) {
            let value = required(context, shape, values.or(given.first()))?;
            self.leaves.push((value.clone(), Vec::new()));
            return Ok(value);
        }
        let all =
            given.iter().map(|file| required(context, shape, Some(file))).collect::<OrHalt<Vec<_>>>()?;
        let number = |value: &Value, place: usize| value.elements()[place].known().unwrap_or(f64::NAN);
        let differs = |&place: &usize| {
            all.iter().any(|value| number(value, place).to_bits() != number(&all[0], place).to_bits())
        };
        let places = Vec::from_iter((0..all[0].elements().len()).filter(differs));
        let unfit = |&&place: &&usize| {
            shape.kind == Kind::Int || all.iter().any(|value| !number(value, place).is_finite())
        };
        if let Some(&place) = places.iter().find(unfit) {
            return Err(Halt::new(format!(
                "{} differs between the given data, where only finite real numbers may; declare it as real, or make a run for each",
                element_name(&shape.name, &shape.sizes, place)
            )));
        }
        if self.len() + places.len() > MAX_CONSTANTS {
            return Err(Halt::new(format!(
                "more than {MAX_CONSTANTS} numbers differ between the given data; make a run for each"
            )));
        }
        self.rows.resize(given.len(), Vec::new());
        for (row, value) in self.rows.iter_mut().zip(&all) {
            row.extend(places.iter().map(|&place| number(value, place)));
        }
        self.taken.push(shape.name.clone());
        self.differing.extend((!places.is_empty()).then(|| shape.name.clone()));
        self.leaves.push((all[0].clone(), places));
        Ok(all[0].clone())
    }

    /// Declares the data again, with each differing element from `constant`.
    pub fn define<'a, 't>(
        &self,
        machine: &mut Machine<'_, 't>,
        declarations: impl Iterator<Item = &'a Declaration>,
        constant: impl Fn(usize) -> Real<'t>,
    ) -> OrHalt<()> {
        let (mut leaves, mut constants) = (self.leaves.iter(), (0..).map(constant));
        for declaration in declarations {
            machine.declares_data = true;
            machine.define(declaration, |machine, _| {
                let (value, places) = leaves.next().expect("the data were read in this order");
                let mut value: Value<'t> = value.clone();
                machine.declares_data &= places.is_empty();
                places.iter().zip(&mut constants).for_each(|(&place, own)| value.elements_mut()[place] = own);
                Ok(value)
            })?;
        }
        machine.declares_data = false;
        Ok(())
    }
}
