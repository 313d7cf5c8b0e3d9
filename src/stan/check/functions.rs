//! The functions block.

use super::{Checker, Section, Suffix, Variable, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library;
use crate::stan::syntax::{Action, Form, Kind, Statement, Type, UserFunction, listed};

fn argument_types(function: &UserFunction) -> Vec<Type> {
    function.arguments.iter().map(|argument| argument.ty.clone()).collect()
}

impl Checker<'_> {
    pub(super) fn functions(
        &mut self,
        promised: &[UserFunction],
        bodies: &mut [Vec<Statement>],
    ) -> OrHalt<()> {
        for (index, function) in self.functions.iter().enumerate() {
            self.heading(function).map_err(|halt| halt.at(function.name.span))?;
            self.functions_by_name.entry(self.name(function.name)).or_default().push(index);
        }
        let mut promised_before = vec![false; self.functions.len()];
        for promise in promised {
            self.promise(promise, &mut promised_before).map_err(|halt| halt.at(promise.name.span))?;
        }
        self.functions.iter().zip(bodies).try_for_each(|(function, body)| self.body(function, body))
    }

    /// The place of the definition so far that has this name and these types.
    fn definition(&self, function: &UserFunction) -> Option<usize> {
        let (namesakes, types) =
            (self.functions_by_name.get(self.name(function.name))?, argument_types(function));
        namesakes.iter().copied().find(|&index| argument_types(&self.functions[index]) == types)
    }

    fn heading(&self, function: &UserFunction) -> OrHalt<()> {
        let (name, types) = (self.name(function.name), argument_types(function));
        let taken =
            |by: &str| format!("{name}({}) is {by}; choose another name, or other types", listed(&types));
        require(self.definition(function).is_none(), || taken("defined already"))?;
        require(!library::has_exactly(name, &types), || taken("one of Stan's own functions"))?;
        require(!library::is_reserved(name), || {
            format!("{name} is one of Stan's own functions; choose another name")
        })?;
        let suffix = Suffix::of(name);
        require(suffix != Suffix::Unnormalized, || {
            format!("{name} cannot be defined; define {}, which gives both", name.replace("_lup", "_lp"))
        })?;
        if matches!(suffix, Suffix::Density | Suffix::Tail) {
            let returns_real = function.returns.as_ref().is_some_and(|ty| ty.is(Kind::Real));
            require(returns_real, || format!("{name} is a probability function, so it must return a real"))?;
        }
        let (is_mass, is_discrete) = (name.ends_with("_lpmf"), types.first().map(Type::is_discrete));
        require(suffix != Suffix::Density || is_discrete == Some(is_mass), || {
            format!("{name} must take its outcome first: reals for an _lpdf, and ints for an _lpmf")
        })
    }

    fn promise(&self, promise: &UserFunction, promised_before: &mut [bool]) -> OrHalt<()> {
        let name = self.name(promise.name);
        let marks =
            |function: &UserFunction| Vec::from_iter(function.arguments.iter().map(|each| each.needs_data));
        let agrees = |&index: &usize| {
            self.functions[index].returns == promise.returns
                && marks(&self.functions[index]) == marks(promise)
        };
        let index = self.definition(promise).filter(agrees).ok_or_else(|| {
            Halt::new(format!("{name} is declared, but has no definition with these types; give it one"))
        })?;
        let is_repeated = std::mem::replace(&mut promised_before[index], true);
        require(!is_repeated, || format!("{name} is declared twice; remove this line"))
    }

    fn body(&mut self, function: &UserFunction, body: &mut [Statement]) -> OrHalt<()> {
        let name = self.name(function.name);
        (self.section, self.returns) = (Section::Function(Suffix::of(name)), function.returns.clone());
        self.scoped(|checker| {
            for argument in &function.arguments {
                let variable = Variable {
                    ty: argument.ty.clone(),
                    origin: checker.section,
                    is_data: argument.needs_data,
                    fixed_as: Some("a function's argument"),
                };
                checker.declare(argument.name, variable)?;
            }
            checker.statements(body)
        })?;
        require(function.returns.is_none() || ending(body) == Ending::Returns, || {
            format!("{name} can end without a value; end every path with return")
        })
        .map_err(|halt| halt.at(function.name.span))
    }
}

/// The worst that can happen to some statements, for a function that must give a value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    /// Or rejects, or never ends.
    Returns,
    GoesOn,
    /// By `break` or `continue`.
    Jumps,
}

fn ending(statements: &[Statement]) -> Ending {
    statements.iter().map(ending_of).find(|&ending| ending != Ending::GoesOn).unwrap_or(Ending::GoesOn)
}

fn ending_of(statement: &Statement) -> Ending {
    match &statement.action {
        Action::Return(_) | Action::Reject { .. } => Ending::Returns,
        Action::Break | Action::Continue => Ending::Jumps,
        Action::Block(statements) => ending(statements),
        Action::If { branches, otherwise } => {
            let last = otherwise.as_deref().map_or(Ending::GoesOn, ending_of);
            branches.iter().map(|(_, body)| ending_of(body)).fold(last, Ending::max)
        }
        Action::While { condition, body } if matches!(condition.form, Form::Int(1..)) && !breaks(body) => {
            Ending::Returns
        }
        // stanc takes it that a loop has at least one turn.
        Action::For { body, .. } | Action::ForEach { body, .. } | Action::While { body, .. } => {
            ending_of(body).min(Ending::GoesOn)
        }
        _ => Ending::GoesOn,
    }
}

/// Whether it may leave the loop whose body it is.
fn breaks(statement: &Statement) -> bool {
    match &statement.action {
        Action::Break => true,
        Action::Block(statements) => statements.iter().any(breaks),
        Action::If { branches, otherwise } => {
            branches.iter().map(|branch| &branch.1).chain(otherwise.as_deref()).any(breaks)
        }
        _ => false,
    }
}
