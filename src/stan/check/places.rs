//! Assignments.

use super::expressions::{is_multiple, operator_type};
use super::{Checker, Section, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Expression, Form, Index, Operator, Type};

/// One step from a variable toward a part of it.
#[derive(PartialEq)]
enum Step {
    Part(usize),
    Literal(i32),
    /// Any other index, or a range.
    Computed,
}

impl Checker<'_> {
    pub(super) fn assignment(
        &mut self,
        place: &mut Expression,
        operator: Option<Operator>,
        value: &mut Expression,
    ) -> OrHalt<()> {
        let wanted = self.expression(place)?;
        for place in place.places() {
            self.place(place).map_err(|halt| halt.at(place.span))?;
        }
        apart(&place.places())?;
        let Some(operator) = operator else { return self.assignable(&wanted, value) };
        let found = self.expression(value)?;
        let result = operator_type(operator, &wanted, &found)?;
        let is_elementwise = matches!(operator, Operator::ElementMultiply | Operator::ElementDivide);
        require(!is_elementwise || wanted.kind.rank() > 0, || {
            format!("the left side is {wanted}, which has no elements; drop the dot")
        })?;
        agree(&wanted, &result)
    }

    pub(super) fn assignable(&mut self, wanted: &Type, value: &mut Expression) -> OrHalt<()> {
        agree(wanted, &self.expression(value)?)
    }

    fn place(&self, place: &Expression) -> OrHalt<()> {
        match &place.form {
            Form::Variable(symbol) => {
                let variable = self.variable(*symbol)?;
                let role = match variable.origin {
                    origin if origin == self.section => variable.fixed_as,
                    Section::Data => Some("data"),
                    Section::TransformedData => Some("transformed data"),
                    Section::Parameters => Some("a parameter"),
                    _ => Some("a transformed parameter"),
                };
                role.map_or(Ok(()), |role| {
                    let name = &self.names[*symbol];
                    Err(Halt::new(format!(
                        "{name} is {role}, and cannot be assigned here; declare a new variable"
                    )))
                })
            }
            Form::Indexed { container: whole, .. } | Form::Part { tuple: whole, .. } => {
                let is_sliced =
                    matches!(&whole.form, Form::Indexed { indexes, .. } if indexes.iter().any(is_multiple));
                require(!is_sliced, || {
                    "a slice cannot be indexed again on the left side; put all indexes in one pair of brackets".into()
                })?;
                self.place(whole)
            }
            _ => Ok(()),
        }
    }
}

/// What is assigned must not depend on the order of the work.
fn apart(places: &[&Expression]) -> OrHalt<()> {
    const MAX_PLACES: usize = 1000;
    require(places.len() <= MAX_PLACES, || format!("one statement can assign at most {MAX_PLACES} places"))?;
    let paths: Vec<_> = places.iter().map(|place| (place.root(), steps(place))).collect();
    let may_meet = |(one, other): (&Step, &Step)| one == other || [one, other].contains(&&Step::Computed);
    let is_assigned = |part: &Expression| matches!(part.form, Form::Variable(symbol) if paths.iter().any(|path| path.0 == Some(symbol)));
    for (number, (place, (root, path))) in places.iter().zip(&paths).enumerate() {
        let problem = if paths[..number]
            .iter()
            .any(|other| other.0 == *root && path.iter().zip(&other.1).all(may_meet))
        {
            "this may be assigned twice in one statement; use two"
        } else if indexes(place).into_iter().flat_map(Index::parts).any(|index| index.any(&is_assigned)) {
            "an index here reads a variable that the statement assigns; compute the index beforehand"
        } else {
            continue;
        };
        return Err(Halt::new(problem).at(place.span));
    }
    Ok(())
}

fn agree(wanted: &Type, found: &Type) -> OrHalt<()> {
    require(wanted.accepts(found), || {
        format!("the left side is {wanted}, but the right is {found}; make them agree")
    })
}

fn indexes(place: &Expression) -> Vec<&Index> {
    match &place.form {
        Form::Indexed { container, indexes: own } => indexes(container).into_iter().chain(own).collect(),
        Form::Part { tuple, .. } => indexes(tuple),
        _ => Vec::new(),
    }
}

fn steps(place: &Expression) -> Vec<Step> {
    let step = |index: &Index| match index {
        Index::At(Expression { form: Form::Int(number), .. }) => Step::Literal(*number),

        _ => Step::Computed,
    };
    match &place.form {
        Form::Indexed { container, indexes } => {
            steps(container).into_iter().chain(indexes.iter().map(step)).collect()
        }
        Form::Part { tuple, index } => steps(tuple).into_iter().chain([Step::Part(*index)]).collect(),
        _ => Vec::new(),
    }
}
