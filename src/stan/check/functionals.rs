//! Calls whose first argument is a function.

use super::calls::misfit;
use super::{Callee, Checker, Meaning, Suffix, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::{Functional, Method};
use crate::stan::syntax::{Expression, Form, Type, listed};

impl Checker<'_> {
    pub(super) fn functional(
        &mut self,
        name: &str,
        functional: &'static Functional,
        arguments: &mut [Expression],
    ) -> OrHalt<Callee> {
        let [Expression { form: Form::Variable(symbol), span, .. }, arguments @ ..] = arguments else {
            return Err(Halt::new(format!("{name} takes a function's name first")));
        };
        let found = self.types(arguments)?;
        let (fit, inner) = functional
            .fit(&found)
            .ok_or_else(|| misfit(name, &found, "a function comes before these", functional.describe()))?;
        self.data_arguments(name, &fit.needs_data, arguments)?;

        let (passed, forwarded) = (&self.names[*symbol][..], fit.takes.len());
        let given: Vec<Type> = inner.takes.iter().chain(&found[forwarded..]).cloned().collect();
        let wanted = || {
            let returns = listed(&inner.returns);
            format!(
                "{name} needs one of the program's functions that takes ({}) and returns {returns}",
                listed(&given)
            )
        };
        let callee = self.passed(passed, functional, &given).map_err(|halt| halt.at(*span))?;
        let leading = inner.takes.len();
        let asks_no_more =
            callee.fit.needs_data.iter().zip(&inner.needs_data).all(|(asks, gets)| !asks || *gets);
        let is_own = matches!(callee.meaning, Meaning::Own(_));
        require(
            is_own && callee.fit.takes[..leading] == inner.takes && callee.fit.returns == inner.returns,
            wanted,
        )
        .and(require(asks_no_more, || {
            format!("{name} gives {passed} more than data; drop the word data from that argument")
        }))
        .map_err(|halt| halt.at(*span))?;
        self.data_arguments(passed, &callee.fit.needs_data[leading..], &arguments[forwarded..])?;
        let meaning = Meaning::Functional(functional, self.number(callee));
        Ok(Callee { name: name.into(), meaning, fit, unnormalized: false })
    }

    fn passed(&self, name: &str, functional: &Functional, given: &[Type]) -> OrHalt<Callee> {
        if self.overloads(name).is_empty() {
            return Err(self.unknown(name, "function", &[""]));
        }
        let is_allowed = match Suffix::of(name) {
            Suffix::Plain | Suffix::Tail => true,
            Suffix::Density | Suffix::Unnormalized => functional.method == Method::Sum,
            Suffix::Rng | Suffix::Lp | Suffix::Jacobian => false,
        };
        require(is_allowed, || {
            format!("a function with the ending of {name} cannot be passed here; use a plain one")
        })?;
        self.may_call(name).and_then(|()| self.resolve(name, given))
    }
}
