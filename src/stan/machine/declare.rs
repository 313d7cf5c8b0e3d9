//! Declarations: of local variables, and of those that get their values from outside.

use super::Machine;
use crate::stan::constraint::Shape;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Constraint, Declaration, Expression, Kind};
use crate::stan::trace::Real;
use crate::stan::value::{Value, check_fit, element_count};

impl<'t> Machine<'_, 't> {
    pub(super) fn declare(&mut self, declaration: &Declaration) -> OrHalt<()> {
        let (kind, sizes) = (declaration.kind, self.sizes(declaration)?);
        let value = match &declaration.value {
            Some(value) => {
                let value = self.evaluate(value)?;
                check_fit(kind, &sizes, &value)?;
                value.promoted(kind)
            }
            None if sizes.is_empty() => Value::scalar_of(kind, f64::NAN.into()),
            None => {
                let count = element_count(&sizes)?;
                self.charge(count)?;
                Value::new(kind, sizes, vec![f64::NAN.into(); count])
            }
        };
        self.define(declaration, value);
        Ok(())
    }

    pub fn define(&mut self, declaration: &Declaration, value: Value<'t>) {
        self.bind(declaration.name.symbol, value, self.declares_data);
    }

    /// Declares a variable of zeros, where only its sizes matter. The shape has no bounds.
    pub fn define_blank(&mut self, declaration: &Declaration) -> OrHalt<Shape<'t>> {
        let (kind, sizes) = (declaration.kind, self.sizes(declaration)?);
        self.define(declaration, Value::new(kind, sizes.clone(), vec![Real::ZERO; sizes.iter().product()]));
        let constraint = if let Constraint::Structure(structure) = declaration.constraint {
            Constraint::Structure(structure)
        } else {
            Constraint::None
        };
        Ok(Shape { name: self.linked.name(declaration.name.symbol).into(), kind, sizes, constraint })
    }

    fn sizes(&mut self, declaration: &Declaration) -> OrHalt<Vec<usize>> {
        let size = |size: &Expression| self.evaluate(size)?.size().map_err(|halt| halt.at(size.span));
        let sizes: Vec<usize> = declaration.sizes.iter().map(size).collect::<OrHalt<_>>()?;
        element_count(&sizes).map_err(|halt| halt.at(declaration.name.span))?;
        Ok(sizes)
    }

    /// Does `work` with the declaration's sizes and constraint as they are now.
    pub fn with_shape<T>(
        &mut self,
        declaration: &Declaration,
        work: impl FnOnce(&mut Self, &Shape<'t>) -> OrHalt<T>,
    ) -> OrHalt<T> {
        let (kind, sizes) = (declaration.kind, self.sizes(declaration)?);
        let mut limit = |limit: &Option<Expression>| {
            let Some(expression) = limit else { return Ok(None) };
            let value = self.evaluate(expression)?;
            if !sizes.ends_with(value.sizes()) || (kind == Kind::Int && value.kind() != Kind::Int) {
                let problem = format!(
                    "this is {}, which does not fit the variable; give one number, or one for each element",
                    value.describe()
                );
                return Err(Halt::new(problem).at(expression.span));
            }
            Ok(Some(value))
        };
        let constraint = match &declaration.constraint {
            Constraint::None => Constraint::None,
            Constraint::Bounds { lower, upper } => {
                Constraint::Bounds { lower: limit(lower)?, upper: limit(upper)? }
            }
            Constraint::Affine { offset, multiplier } => {
                Constraint::Affine { offset: limit(offset)?, multiplier: limit(multiplier)? }
            }
            Constraint::Structure(structure) => Constraint::Structure(*structure),
        };
        self.statement = declaration.name.span;
        self.locate(declaration.name.span);
        let shape = Shape { name: self.linked.name(declaration.name.symbol).into(), kind, sizes, constraint };
        let outcome = work(self, &shape);
        self.collect_requirements();
        outcome.map_err(|halt| halt.at(declaration.name.span))
    }

    /// Requires that a variable meets its declared constraint.
    pub fn verify(&mut self, declaration: &Declaration) -> OrHalt<()> {
        if matches!(declaration.constraint, Constraint::None) {
            return Ok(());
        }
        let value = self.value(declaration.name.symbol).clone();
        self.with_shape(declaration, |machine, shape| shape.verify(&mut machine.context, value.elements()))
    }

    /// Gives a parameter its value from unconstrained numbers, and adds the Jacobian to the target.
    pub fn define_parameter(
        &mut self,
        declaration: &Declaration,
        free: impl FnOnce(&Shape<'t>) -> OrHalt<Vec<Real<'t>>>,
    ) -> OrHalt<()> {
        self.with_shape(declaration, |machine, shape| {
            let elements = shape.constrain(&mut machine.context, &free(shape)?, &mut machine.target)?;
            machine.define(declaration, Value::new(shape.kind, shape.sizes.clone(), elements));
            Ok(())
        })
    }
}
