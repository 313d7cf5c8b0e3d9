//! Declarations: of local variables, and of those that get their values from outside.

use super::Machine;
use super::index::write;
use crate::graph::tape::trace::Real;
use crate::stan::constraint::{Shape, Step, coordinates};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Constraint, Declaration, Expression, Kind, SizedType};
use crate::stan::value::{Value, check_fit, element_count};

/// Whether a declaration's bounds, offsets and multipliers are evaluated.
#[derive(Clone, Copy, PartialEq)]
enum Limits {
    Evaluated,
    Ignored,
}

impl<'t> Machine<'_, 't> {
    pub(super) fn declare(&mut self, declaration: &Declaration) -> OrHalt<()> {
        let (kind, ty) = (declaration.ty.kind, declaration.ty.without_sizes());
        if kind == Kind::Tuple || kind.is_complex() || declaration.reads_itself {
            let shapes = self.shapes(declaration, Limits::Ignored)?;
            self.assemble(declaration, shapes.iter().map(|shape| shape.filled(f64::NAN)).collect());
            self.charge(self.value(declaration.name.symbol).number_count())?;
            let Some(given) = &declaration.value else { return Ok(()) };
            let given = self.evaluate(given)?.promoted(&ty);
            return write(&mut self.variable_mut(declaration.name.symbol).value, &[], Real::ONE, &given);
        }
        let sizes = self.sizes(&declaration.ty, &[]).map_err(|halt| halt.at(declaration.name.span))?;
        let value = match &declaration.value {
            Some(value) => {
                let value = self.evaluate(value)?;
                // As in Stan, a variable with no elements takes any size.
                if !sizes.contains(&0) {
                    check_fit(kind, &sizes, &value)?;
                }
                value.promoted(&ty)
            }
            None if sizes.is_empty() => Value::scalar_of(kind, f64::NAN.into()),
            None => {
                let count = element_count(&sizes)?;
                self.charge(count)?;
                Value::new(kind, sizes, vec![f64::NAN.into(); count])
            }
        };
        self.bind(declaration.name.symbol, value, self.declares_data);
        Ok(())
    }

    /// Declares a variable with what `leaf` makes of each of its shapes.
    pub fn define(
        &mut self,
        declaration: &Declaration,
        leaf: impl FnMut(&mut Self, &Shape<'t>) -> OrHalt<Value<'t>>,
    ) -> OrHalt<()> {
        let shapes = self.shapes(declaration, Limits::Evaluated)?;
        let leaves = self.each_shape(declaration, &shapes, leaf)?;
        self.assemble(declaration, leaves);
        Ok(())
    }

    /// Declares a variable of zeros, where only its sizes matter. The shapes have no bounds.
    pub fn define_blank(&mut self, declaration: &Declaration) -> OrHalt<Vec<Shape<'t>>> {
        let shapes = self.shapes(declaration, Limits::Ignored)?;
        self.assemble(declaration, shapes.iter().map(|shape| shape.filled(0.0)).collect());
        Ok(shapes)
    }

    /// Gives a parameter its value, and adds the Jacobian to the target. `free` gives the unconstrained
    /// numbers of a shape, and is told their places among the parameter's. Returns how many there are.
    pub fn define_parameter(
        &mut self,
        declaration: &Declaration,
        mut free: impl FnMut(&Shape<'t>, &[usize]) -> OrHalt<Vec<Real<'t>>>,
    ) -> OrHalt<usize> {
        let shapes = self.shapes(declaration, Limits::Evaluated)?;
        let places = coordinates(&shapes).map_err(|halt| halt.at(declaration.name.span))?;
        let mut own_places = places.iter();
        let leaves = self.each_shape(declaration, &shapes, |machine, shape| {
            let free = free(shape, own_places.next().expect("each shape has its places"))?;
            let elements = shape.constrain(&mut machine.context, &free, &mut machine.target)?;
            Ok(Value::new(shape.kind, shape.sizes.clone(), elements))
        })?;
        self.assemble(declaration, leaves);
        Ok(places.iter().map(Vec::len).sum())
    }

    /// Requires that a variable meets its declared constraint.
    pub fn verify(&mut self, declaration: &Declaration) -> OrHalt<()> {
        if !declaration.ty.any(&|ty| !matches!(ty.constraint, Constraint::None)) {
            return Ok(());
        }
        let variable = self.variable(declaration.name.symbol).clone();
        let (shapes, mut leaves) =
            (self.shapes(declaration, Limits::Evaluated)?, variable.value.leaves().into_iter());
        let verified = self.each_shape(declaration, &shapes, |machine, shape| {
            let leaf = leaves.next().expect("each shape has its leaf");
            check_fit(shape.kind, &shape.sizes, leaf)?;
            // An element that is lost already must not take the others with it.
            let elements =
                if variable.loss.is_some() { &shape.excusing_nan(leaf.elements()) } else { leaf.elements() };
            shape.verify(&mut machine.context, elements)
        });
        verified.map(drop)
    }

    /// One shape for each leaf of the variable's value, without bounds.
    pub fn blank_shapes(&mut self, declaration: &Declaration) -> OrHalt<Vec<Shape<'t>>> {
        self.shapes(declaration, Limits::Ignored)
    }

    fn assemble(&mut self, declaration: &Declaration, leaves: Vec<Value<'t>>) {
        let value = Value::from_leaves(&declaration.ty.without_sizes(), 0, &mut leaves.into_iter());
        self.bind(declaration.name.symbol, value, self.declares_data);
    }

    fn each_shape<T>(
        &mut self,
        declaration: &Declaration,
        shapes: &[Shape<'t>],
        mut work: impl FnMut(&mut Self, &Shape<'t>) -> OrHalt<T>,
    ) -> OrHalt<Vec<T>> {
        self.statement = declaration.name.span;
        self.locate(declaration.name.span);
        let outcome: OrHalt<Vec<T>> = shapes.iter().map(|shape| work(self, shape)).collect();
        self.collect_requirements();
        outcome.map_err(|halt| halt.at(declaration.name.span))
    }

    /// Its own sizes, after those of the arrays around it.
    fn sizes(&mut self, ty: &SizedType, outer: &[usize]) -> OrHalt<Vec<usize>> {
        let mut sizes = outer.to_vec();
        for size in &ty.sizes {
            sizes.push(self.evaluate(size)?.size().map_err(|halt| halt.at(size.span))?);
        }
        element_count(&sizes).map(|_| sizes)
    }

    /// One for each leaf of the variable's value.
    fn shapes(&mut self, declaration: &Declaration, limits: Limits) -> OrHalt<Vec<Shape<'t>>> {
        let whole =
            Shape::new(self.checked.name(declaration.name.symbol), Kind::Real, Vec::new(), Constraint::None);
        let shapes = self.shapes_within(&whole, &declaration.ty, limits).and_then(|shapes| {
            element_count(&[shapes.iter().map(|shape| shape.sizes.iter().product::<usize>()).sum()])
                .map(|_| shapes)
        });
        shapes.map_err(|halt| halt.at(declaration.name.span))
    }

    fn shapes_within(&mut self, outer: &Shape<'t>, ty: &SizedType, limits: Limits) -> OrHalt<Vec<Shape<'t>>> {
        let sizes = self.sizes(ty, &outer.sizes)?;
        let constraint = self.constraint(&ty.constraint, &sizes, limits)?;
        let shape = Shape {
            name: outer.name.clone(),
            kind: ty.kind.real(),
            sizes,
            constraint,
            steps: outer.steps.clone(),
        };
        let own_rank = ty.sizes.len();
        if ty.kind.is_complex() {
            return Ok(vec![shape.inner(own_rank, Step::Real), shape.inner(own_rank, Step::Imaginary)]);
        }
        if ty.kind != Kind::Tuple {
            return Ok(vec![shape]);
        }
        let mut shapes = Vec::new();
        for (index, part) in ty.parts.iter().enumerate() {
            shapes.extend(self.shapes_within(&shape.inner(own_rank, Step::Part(index)), part, limits)?);
        }
        Ok(shapes)
    }

    fn constraint(
        &mut self,
        constraint: &Constraint<Expression>,
        sizes: &[usize],
        limits: Limits,
    ) -> OrHalt<Constraint<Value<'t>>> {
        let mut limit = |limit: &Option<Expression>| {
            let Some(expression) = limit else { return Ok(None) };
            let value = self.evaluate(expression)?;
            if !sizes.ends_with(value.sizes()) {
                let problem = format!(
                    "this is {}, which does not fit the variable; give one number, or one for each element",
                    value.describe()
                );
                return Err(Halt::new(problem).at(expression.span));
            }
            Ok(Some(value))
        };
        Ok(match (constraint, limits) {
            (Constraint::Structure(structure), _) => Constraint::Structure(*structure),
            (Constraint::None, _) | (_, Limits::Ignored) => Constraint::None,
            (Constraint::Bounds { lower, upper }, _) => {
                Constraint::Bounds { lower: limit(lower)?, upper: limit(upper)? }
            }
            (Constraint::Affine { offset, multiplier }, _) => {
                Constraint::Affine { offset: limit(offset)?, multiplier: limit(multiplier)? }
            }
        })
    }
}
